"""The critical clearing time of a fault in the classical model: the first time that is unstable.

Stability is not monotone in the clearing time, so the times are scanned upwards, one in each lane, on the
network reduced onto the machines. An unstable window between two stable times shows in their trajectories:
they part as they pass a saddle, or they come near a limit on the spread. Such an interval is scanned again,
finer. The integrator is the splitting of the ensemble kernels.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Bools, Complexes, Floats
from gridsync.base.compiled import compiled, kernel
from gridsync.base.errors import SolverError
from gridsync.base.limits import STEPS, check_limit
from gridsync.base.packs import LANES, Pack, get, in_each_lane, larger, packs, put, smaller
from gridsync.swing.classical_model import ClassicalModel
from gridsync.swing.ensemble.arithmetic import DAMPING_RATES, DRIFTS, KICKS, cosine, crest, glide, sine

PHASE = 1.0  # rad of the fastest swing in one step
CLOSE = 0.25  # rad
_WIDEST_S = 0.0245  # between two clearing times that are tried
_NARROWEST_S = 1e-4  # no window is looked for between two stable times that are closer
_RESOLUTION_S = 2e-5
_NO_LIMIT = 1e300
_SHARES = np.linspace(0.0, 1.0, LANES)


class Rotors(NamedTuple):
    """The machines of one island in one state of the network."""

    conductance: Floats  # the real and imaginary parts of the network reduced onto the machines, MW
    susceptance: Floats
    p_mech: Floats
    mobility: Floats  # 1/M
    decay: Floats  # D/M
    reference: Floats
    max_spread: float  # rad; _NO_LIMIT where a pole slip decides


class RotorLanes(NamedTuple):
    """For each machine and lane."""

    angle: Floats
    speed: Floats
    old_angle: Floats  # at the start of the step
    old_speed: Floats
    push: Floats  # (P_mech − P_electrical) / M
    cos: Floats
    sin: Floats


class Watch(NamedTuple):
    """For each lane, the most that was seen so far, in rad."""

    # The angle between two judged machines, kept up once `bound` is past the limit. Infinite after a slip.
    spread: Floats
    bound: Floats  # no less than that angle
    gap: Floats  # the difference of a rotor angle from that in the next lane


@dataclass(frozen=True)
class Bracket:
    """Clearing times in s. `stable` is NaN if none is, and `unstable` if none was found."""

    stable: float
    unstable: float
    leader: int = -1  # the machine farthest from the centre of inertia as the rotors part


def rotors(
    model: ClassicalModel, reduced: Complexes, chosen: Bools, max_spread: float | None = None
) -> Rotors:
    """The `chosen` machines, which `reduced` must not couple to any others."""
    part, inertia = reduced[np.ix_(chosen, chosen)], model.inertia[chosen]
    return Rotors(
        conductance=np.array(part.real, order="C"),
        susceptance=np.array(part.imag, order="C"),
        p_mech=model.p_mech[chosen],
        mobility=1.0 / inertia,
        decay=model.damping[chosen] / inertia,
        reference=model.reference[chosen] * (max_spread is None),
        max_spread=max_spread or _NO_LIMIT,
    )


def fastest_rate(machines: Rotors) -> float:
    """A bound in rad/s on the small swings about any angles, and on the rates of acceleration and damping."""
    coupling = np.hypot(machines.conductance, machines.susceptance)
    np.fill_diagonal(coupling, 0.0)
    coupling = np.maximum(coupling, coupling.T)
    root = np.sqrt(machines.mobility)
    swings = np.linalg.eigvalsh(root[:, None] * (np.diag(coupling.sum(axis=1)) - coupling) * root)[-1]
    surplus = np.abs(machines.p_mech - machines.conductance.diagonal()) * machines.mobility
    # A rotor that a constant surplus drives through half a turn ends at the speed √(2π a).
    return max(
        math.sqrt(max(swings, 2 * math.pi * surplus.max())), DAMPING_RATES * float(machines.decay.max())
    )


def first_unstable(
    model: ClassicalModel,
    during: Complexes,
    after: Complexes,
    *,
    joined: Bools,
    staying: Bools,
    horizon: float,
    longest: float,
    max_spread: float | None = None,
    phase: float = PHASE,
    close: float = CLOSE,
) -> Bracket:
    """Scan the clearing times from 0 to `longest` for a fault at t = 0, each followed until t = `horizon`.

    `during` and `after` are the reduced networks. `joined` are the machines on the island of the fault,
    and `staying` those of them that are judged: the ones that are still together after it is cleared.
    Two trajectories have parted if any rotor angle differs by more than `close`.
    """
    faulted, cleared = rotors(model, during, joined, max_spread), rotors(model, after, staying, max_spread)
    rates = fastest_rate(faulted), fastest_rate(cleared)
    check_limit(STEPS, horizon * max(rates) / phase, "horizon")
    # The same numbers of steps for all clearing times, so that a verdict depends on the time alone.
    first_steps = max(1, math.ceil(longest * rates[0] / phase))
    later_steps = max(1, math.ceil(horizon * rates[1] / phase))
    early, late = RotorLanes(*packs(7, joined.sum())), RotorLanes(*packs(7, staying.sum()))
    start, judged, everyone = model.angle[joined, None], staying[joined], staying[staying]
    run, seen = compiled(take_steps), packs(3)
    watch = Watch(*seen)

    def follow(times: Floats) -> int:
        """The first unstable one of LANES clearing times, or LANES."""
        early.angle[:], early.speed[:], seen[:] = start, 0.0, 0.0
        run(faulted, judged, early, times / first_steps, first_steps, watch)
        late.angle[:], late.speed[:] = early.angle[judged], early.speed[judged]
        lost = run(cleared, everyone, late, (horizon - times) / later_steps, later_steps, watch)
        if not math.isfinite(late.angle[:, :lost].sum()):
            raise SolverError("The rotor angles overflowed.")
        return lost

    def search(low: float, high: float) -> tuple[float, float] | None:
        """The last stable and the first unstable time between two times, if one is unstable."""
        times, spacing = low + (high - low) * _SHARES, (high - low) * _SHARES[1]
        times[-1] = high
        lost = follow(times)
        if lost == 0:
            return math.nan, low
        room = cleared.max_spread - np.maximum(watch.bound[:-1], watch.bound[1:])
        doubtful = (watch.gap[:-1] > close) | (room < 2 * watch.gap[:-1])
        for lane in np.flatnonzero(doubtful[: lost - 1]) if spacing > _NARROWEST_S else ():
            if found := search(times[lane], times[lane + 1]):
                return found
        if lost == LANES:
            return None
        ends = times[lost - 1], times[lost]
        return search(*ends) if spacing > _RESOLUTION_S else ends

    edges = np.linspace(0.0, longest, math.ceil(longest / (_WIDEST_S * (LANES - 1))) + 1)
    found = next(filter(None, map(search, edges[:-1], edges[1:])), None)
    if found is None:
        return Bracket(longest, math.nan)
    # With the same time in every lane, the run stops at the step in which the rotors part.
    faulted, cleared = (each._replace(max_spread=max_spread or math.pi) for each in (faulted, cleared))
    follow(np.full(LANES, found[1]))
    leader = _leader(late.angle[:, 0] - cleared.reference, cleared.mobility)
    return Bracket(float(found[0]), float(found[1]), int(np.flatnonzero(staying)[leader]))


def _leader(angle: Floats, mobility: Floats) -> int:
    centre = np.average(angle, weights=1.0 / np.maximum(mobility, 1e-30))
    return int(np.argmax(np.abs(angle - centre) * (mobility > 0)))


@kernel
def take_steps(
    machines: Rotors, judged: Bools, motion: RotorLanes, h: Floats, steps: int, watch: Watch
) -> int:
    """Take so many steps of length h, and return the first lane that lost synchronism, or LANES.

    The run ends once the first lane is lost, for then the others no longer matter.
    """
    count, span = len(judged), get(h, 0)
    _accelerate(machines, motion)
    for _ in range(steps):
        if watch.spread[0] > machines.max_spread:
            break
        for machine in range(count):
            put(motion.old_angle, machine, get(motion.angle, machine))
            put(motion.old_speed, machine, get(motion.speed, machine))
        for stage in range(len(DRIFTS)):
            kick, drift = KICKS[stage] * span, DRIFTS[stage] * span
            for machine in range(count):
                kicked = get(motion.speed, machine) + kick * get(motion.push, machine)
                way = kicked * glide(machines.decay[machine], drift)
                put(motion.angle, machine, get(motion.angle, machine) + way)
                put(motion.speed, machine, kicked - machines.decay[machine] * way)
            _accelerate(machines, motion)
        for machine in range(count):
            put(
                motion.speed,
                machine,
                get(motion.speed, machine) + KICKS[0] * span * get(motion.push, machine),
            )
        _watch(machines, judged, motion, span, watch)
    for lane in range(LANES):
        if watch.spread[lane] > machines.max_spread:
            return lane
    return LANES


@kernel
def _accelerate(machines: Rotors, motion: RotorLanes) -> None:
    count, zero = len(machines.p_mech), in_each_lane(0.0)
    for machine in range(count):
        put(motion.cos, machine, cosine(get(motion.angle, machine)))
        put(motion.sin, machine, sine(get(motion.angle, machine)))
    for machine in range(count):
        # Four sums, so that none waits for another.
        g_cos, g_sin, b_cos, b_sin = zero, zero, zero, zero
        for other in range(count):
            g, b = machines.conductance[machine, other], machines.susceptance[machine, other]
            cos, sin = get(motion.cos, other), get(motion.sin, other)
            g_cos, g_sin, b_cos, b_sin = g_cos + g * cos, g_sin + g * sin, b_cos + b * cos, b_sin + b * sin
        power = get(motion.cos, machine) * (g_cos - b_sin) + get(motion.sin, machine) * (g_sin + b_cos)
        put(motion.push, machine, machines.mobility[machine] * (machines.p_mech[machine] - power))


@kernel
def _watch(machines: Rotors, judged: Bools, motion: RotorLanes, h: Pack, watch: Watch) -> None:
    """Take note of the last step."""
    angle, speed, old_angle, old_speed = motion.angle, motion.speed, motion.old_angle, motion.old_speed
    reference, limit = machines.reference, machines.max_spread
    # Seen from the first machine, the cubic through a step stays between its four Bézier points.
    low, high = in_each_lane(math.inf), in_each_lane(-math.inf)
    for machine in range(len(judged)):
        if judged[machine]:
            start = get(old_angle, machine) - get(old_angle, 0) - reference[machine]
            end = get(angle, machine) - get(angle, 0) - reference[machine]
            early = start + h * (1 / 3) * (get(old_speed, machine) - get(old_speed, 0))
            late = end - h * (1 / 3) * (get(speed, machine) - get(speed, 0))
            high = larger(high, larger(larger(start, early), larger(late, end)))
            low = smaller(low, smaller(smaller(start, early), smaller(late, end)))
    put(watch.bound, 0, larger(get(watch.bound, 0), high - low))
    widest, near = get(watch.spread, 0), False
    for lane in range(LANES):
        near = near or (watch.bound[lane] > limit and watch.spread[lane] <= limit)
    for machine in range(1, len(judged)):
        for lane in range(LANES - 1):
            apart = (angle[machine, lane + 1] - angle[0, lane + 1]) - (angle[machine, lane] - angle[0, lane])
            watch.gap[lane] = max(watch.gap[lane], abs(apart))
    for one in range(len(judged) if near else 0):
        for other in range(one):
            if judged[one] and judged[other]:
                offset = reference[one] - reference[other]
                start = get(old_angle, one) - get(old_angle, other) - offset
                end = get(angle, one) - get(angle, other) - offset
                before, after = (
                    get(old_speed, one) - get(old_speed, other),
                    get(speed, one) - get(speed, other),
                )
                widest = larger(widest, larger(abs(crest(start, h * before, end, h * after)), abs(end)))
    put(watch.spread, 0, widest)
    for lane in range(LANES if limit == _NO_LIMIT else 0):
        may_slip = watch.bound[lane] > math.pi and watch.spread[lane] <= limit
        if may_slip and _has_gap(angle, lane, reference, judged):
            watch.spread[lane] = math.inf


@kernel
def _has_gap(angle: Floats, lane: int, reference: Floats, judged: Bools) -> bool:
    """Whether the last angle cannot be reached from the first by hops of π or less."""
    reached, last = math.inf, -math.inf
    for machine in range(len(judged)):
        if judged[machine]:
            own = angle[machine, lane] - reference[machine]
            reached, last = min(reached, own), max(last, own)
    while reached + math.pi < last:
        start = reached
        for machine in range(len(judged)):
            own = angle[machine, lane] - reference[machine]
            if judged[machine] and reached < own <= start + math.pi:
                reached = own
        if reached == start:
            return True
    return False
