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

from gridsync.base.arrays import Bools, Floats
from gridsync.base.compiled import compiled, kernel
from gridsync.base.errors import SolverError
from gridsync.base.limits import STEPS, check_limit
from gridsync.base.packs import LANES, Pack, get, if_less, in_each_lane, larger, packs, put, smaller
from gridsync.swing.classical_model import ClassicalModel
from gridsync.swing.ensemble.arithmetic import DAMPING_RATES, DRIFTS, KICKS, cosine, crest, glide, sine
from gridsync.swing.reduction import Reduction, power, take_sums, to_matrix

PHASE = 1.0  # rad of the fastest swing in one step
CLOSE = 0.25  # rad
_WIDEST_S = 0.0245  # between two clearing times that are tried
_NARROWEST_S = 1e-4  # no window is looked for between two stable times that are closer
_RESOLUTION_S = 2e-5
_NO_LIMIT = 1e300
_KRYLOV = 32  # vectors
_SHARES = np.linspace(0.0, 1.0, LANES)


class Rotors(NamedTuple):
    """The machines of one island in one state of the network."""

    network: Reduction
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
    next_angle: Floats  # `angle` itself, seen from one lane further on; its last lane means nothing
    phasors: Floats  # the x of the network's sums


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
    model: ClassicalModel, network: Reduction, chosen: Bools, max_spread: float | None = None
) -> Rotors:
    """The `chosen` machines, which `network` must not couple to any others."""
    inertia = model.inertia[chosen]
    return Rotors(
        network=network.among(chosen),
        p_mech=model.p_mech[chosen],
        mobility=1.0 / inertia,
        decay=model.damping[chosen] / inertia,
        reference=model.reference[chosen] * (max_spread is None),
        max_spread=max_spread or _NO_LIMIT,
    )


def rotor_lanes(machines: Rotors) -> RotorLanes:
    room = packs(4, len(machines.p_mech))
    next_angle = room.ravel()[1 : 1 + room[0].size].reshape(room[0].shape)
    return RotorLanes._make([*room, next_angle, packs(machines.network.size)])


def fastest_rate(machines: Rotors) -> float:
    """A bound in rad/s on the small swings about any angles, and on the rates of acceleration and damping."""
    reduced = to_matrix(machines.network)
    coupling = np.abs(reduced)
    np.fill_diagonal(coupling, 0.0)
    coupling = np.maximum(coupling, coupling.T)
    np.fill_diagonal(coupling, -coupling.sum(axis=1))
    root = np.sqrt(machines.mobility)
    coupling *= root
    coupling *= -root[:, None]
    swings = _largest_eigenvalue(coupling)
    surplus = np.abs(machines.p_mech - reduced.real.diagonal()) * machines.mobility
    # A rotor that a constant surplus drives through half a turn ends at the speed √(2π a).
    return max(
        math.sqrt(max(swings, 2 * math.pi * surplus.max())), DAMPING_RATES * float(machines.decay.max())
    )


def _largest_eigenvalue(matrix: Floats) -> float:
    """Of a symmetric matrix. That of a large one comes from a Krylov space, as in Lanczos' method."""
    if len(matrix) > 2 * _KRYLOV:
        basis, images = np.zeros((2, _KRYLOV, len(matrix)))
        vector = np.cos(np.arange(len(matrix)) ** 2.0)  # no symmetry of a grid hides a mode from this
        for at in range(_KRYLOV):
            length = math.sqrt(vector @ vector)
            for _ in range(2):
                vector = vector - basis @ vector @ basis
            if not (rest := math.sqrt(vector @ vector)) > 1e-10 * length:
                break
            basis[at] = vector / rest
            images[at] = vector = matrix @ basis[at]
        matrix = basis @ images.T
    return float(np.linalg.eigvalsh(matrix)[-1])


def first_unstable(
    model: ClassicalModel,
    during: Reduction,
    after: Reduction,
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
    early, late = rotor_lanes(faulted), rotor_lanes(cleared)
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
    network, decay, angle, speed = machines.network, machines.decay, motion.angle, motion.speed
    for machine in range(count):
        _turn(network, motion, machine, get(angle, machine))
    take_sums(network.sums, motion.phasors)
    for _ in range(steps):
        if watch.spread[0] > machines.max_spread:
            break
        for machine in range(count):
            put(motion.old_angle, machine, get(angle, machine))
            put(motion.old_speed, machine, get(speed, machine))
        for stage in range(len(DRIFTS)):
            kick, drift = KICKS[stage] * span, DRIFTS[stage] * span
            for machine in range(count):
                kicked = get(speed, machine) + kick * _push(machines, motion, machine)
                way = kicked * glide(decay[machine], drift)
                put(angle, machine, get(angle, machine) + way)
                put(speed, machine, kicked - decay[machine] * way)
            for machine in range(count):
                _turn(network, motion, machine, get(angle, machine))
            take_sums(network.sums, motion.phasors)
        for machine in range(count):
            put(speed, machine, get(speed, machine) + KICKS[0] * span * _push(machines, motion, machine))
        _watch(machines, judged, motion, span, watch)
    for lane in range(LANES):
        if watch.spread[lane] > machines.max_spread:
            return lane
    return LANES


@kernel
def _turn(network: Reduction, motion: RotorLanes, machine: int, angle: Pack) -> None:
    put(motion.phasors, network.inlet[machine], cosine(angle))
    put(motion.phasors, network.inlet[machine] + 1, sine(angle))


@kernel
def _push(machines: Rotors, motion: RotorLanes, machine: int) -> Pack:
    surplus = machines.p_mech[machine] - power(machines.network, motion.phasors, machine)
    return machines.mobility[machine] * surplus


@kernel
def _range(reference: Floats, motion: RotorLanes, h: Pack, machine: int) -> tuple[Pack, Pack]:
    """Seen from the first machine, the cubic through a step stays between its four Bézier points."""
    angle, speed, old_angle, old_speed = motion.angle, motion.speed, motion.old_angle, motion.old_speed
    start = get(old_angle, machine) - get(old_angle, 0) - reference[machine]
    end = get(angle, machine) - get(angle, 0) - reference[machine]
    early = start + h * (1 / 3) * (get(old_speed, machine) - get(old_speed, 0))
    late = end - h * (1 / 3) * (get(speed, machine) - get(speed, 0))
    return smaller(smaller(start, early), smaller(late, end)), larger(larger(start, early), larger(late, end))


@kernel
def _watch(machines: Rotors, judged: Bools, motion: RotorLanes, h: Pack, watch: Watch) -> None:
    """Take note of the last step."""
    reference, limit = machines.reference, machines.max_spread
    low, high, gap = in_each_lane(math.inf), in_each_lane(-math.inf), get(watch.gap, 0)
    first, next_first = get(motion.angle, 0), get(motion.next_angle, 0)
    for machine in range(len(judged)):
        apart = (get(motion.next_angle, machine) - next_first) - (get(motion.angle, machine) - first)
        gap = larger(gap, abs(apart))
        if judged[machine]:
            least, most = _range(reference, motion, h, machine)
            low, high = smaller(low, least), larger(high, most)
    put(watch.gap, 0, gap)
    put(watch.bound, 0, larger(get(watch.bound, 0), high - low))
    # A lane that is lost needs no closer look.
    low = if_less(limit, get(watch.spread, 0), math.inf, low)
    if limit == _NO_LIMIT:
        if _anywhere_above(high - low, math.pi):
            _note_slips(reference, judged, motion.angle, watch)
    elif _anywhere_above(high - low, limit):
        for one in range(len(judged)):
            if judged[one] and _anywhere_above(_range(reference, motion, h, one)[1] - low, limit):
                _note_spread(reference, judged, motion, h, one, watch)


@kernel
def _anywhere_above(value: Pack, limit: float) -> bool:
    lanes, found = np.empty(LANES), False
    put(lanes, 0, value)
    for lane in range(LANES):
        found |= lanes[lane] > limit
    return found


@kernel
def _note_spread(
    reference: Floats, judged: Bools, motion: RotorLanes, h: Pack, one: int, watch: Watch
) -> None:
    """The angles between one machine and the others."""
    angle, speed, old_angle, old_speed = motion.angle, motion.speed, motion.old_angle, motion.old_speed
    widest = get(watch.spread, 0)
    for other in range(len(judged)):
        if judged[other]:
            offset = reference[one] - reference[other]
            start = get(old_angle, one) - get(old_angle, other) - offset
            end = get(angle, one) - get(angle, other) - offset
            before, after = get(old_speed, one) - get(old_speed, other), get(speed, one) - get(speed, other)
            widest = larger(widest, larger(abs(crest(start, h * before, end, h * after)), abs(end)))
    put(watch.spread, 0, widest)


@kernel
def _note_slips(reference: Floats, judged: Bools, angle: Floats, watch: Watch) -> None:
    """A pole has slipped where the last angle cannot be reached from the first by hops of π or less."""
    reached, last = in_each_lane(math.inf), in_each_lane(-math.inf)
    for machine in range(len(judged)):
        if judged[machine]:
            own = get(angle, machine) - reference[machine]
            reached, last = smaller(reached, own), larger(last, own)
    spread = get(watch.spread, 0)
    while _anywhere_above(if_less(spread, math.inf, last - (reached + math.pi), 0.0), 0.0):
        start = reached
        for machine in range(len(judged)):
            if judged[machine]:
                own = get(angle, machine) - reference[machine]
                reached = larger(reached, if_less(start + math.pi, own, start, own))
        spread = if_less(start, reached, spread, if_less(start + math.pi, last, math.inf, spread))
    put(watch.spread, 0, spread)
