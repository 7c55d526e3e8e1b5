"""The critical clearing time of a fault in the classical model: the first time that is unstable.

Stability is not monotone in the clearing time, so the times are scanned upwards, one in each lane, on the
network reduced onto the machines. The integrator is the splitting of the ensemble kernels.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsync.compiled import compiled
from gridsync.dynamics.classical import ClassicalModel
from gridsync.dynamics.ensemble.arithmetic import DAMPING_RATES, DRIFTS, KICKS, cosine, crest, glide, sine
from gridsync.dynamics.ensemble.packs import (
    LANES,
    Pack,
    get,
    in_each_lane,
    lane_kernel,
    larger,
    packs,
    put,
    smaller,
)
from gridsync.errors import SolverError
from gridsync.grid import Bools, Complexes, Floats
from gridsync.limits import STEPS, check_limit

SCAN_S = 5e-4
PHASE = 1.0  # rad of the fastest swing in one step
# Narrow unstable windows gather just below a wide one, so the last intervals are scanned again, finer.
_INTERVALS_AGAIN = 4
_FINER_SCANS = (4 * LANES, LANES)


class Rotors(NamedTuple):
    """The machines of one island in one state of the network."""

    conductance: Floats  # the real and imaginary parts of the network reduced onto the machines, MW
    susceptance: Floats
    p_mech: Floats
    mobility: Floats  # 1/M
    decay: Floats  # D/M
    reference: Floats


class Motion(NamedTuple):
    """For each machine and lane."""

    angle: Floats
    speed: Floats
    old_angle: Floats  # at the start of the step
    old_speed: Floats
    push: Floats  # (P_mech − P_electrical) / M
    cos: Floats
    sin: Floats


@dataclass(frozen=True)
class Bracket:
    """Clearing times in s. `stable` is NaN if none is, and `unstable` if none was found."""

    stable: float
    unstable: float
    leader: int = -1  # the machine farthest from the centre of inertia when synchronism is lost


def rotors(model: ClassicalModel, reduced: Complexes, chosen: Bools) -> Rotors:
    """The `chosen` machines, which `reduced` must not couple to any others."""
    part, inertia = reduced[np.ix_(chosen, chosen)], model.inertia[chosen]
    return Rotors(
        conductance=np.array(part.real, order="C"),
        susceptance=np.array(part.imag, order="C"),
        p_mech=model.p_mech[chosen],
        mobility=1.0 / inertia,
        decay=model.damping[chosen] / inertia,
        reference=model.reference[chosen],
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
    phase: float = PHASE,
) -> Bracket:
    """Scan the clearing times from 0 to `longest` for a fault at t = 0, each followed until t = `horizon`.

    `during` and `after` are the reduced networks. `joined` are the machines on the island of the fault,
    and `staying` those of them that are judged: the ones that are still together after it is cleared.
    """
    faulted, cleared = rotors(model, during, joined), rotors(model, after, staying)
    rates = fastest_rate(faulted), fastest_rate(cleared)
    check_limit(STEPS, horizon * max(rates) / phase, "horizon")
    early, late = Motion(*packs(7, joined.sum())), Motion(*packs(7, staying.sum()))
    start, judged, everyone = model.angle[joined, None], staying[joined], staying[staying]
    run, (h, spread) = compiled(swing), packs(2)

    def lost_among(times: Floats) -> int:
        """The first unstable one of LANES clearing times, or LANES."""
        early.angle[:], early.speed[:], spread[:] = start, 0.0, 0.0
        steps = max(1, math.ceil(times[-1] * rates[0] / phase))
        h[:] = times / steps
        run(faulted, judged, early, h, steps, spread)
        late.angle[:], late.speed[:] = early.angle[judged], early.speed[judged]
        steps = max(1, math.ceil((horizon - times[0]) * rates[1] / phase))
        h[:] = (horizon - times) / steps
        lost = run(cleared, everyone, late, h, steps, spread)
        if not math.isfinite(late.angle[:, :lost].sum()):
            raise SolverError("The rotor angles overflowed.")
        return lost

    def first_among(times: Floats) -> int:
        """The position of the first unstable time, or their number."""
        padded = np.append(times, np.full(-len(times) % LANES, times[-1]))
        for first in range(0, len(times), LANES):
            if (lost := lost_among(padded[first : first + LANES])) < LANES:
                return first + lost
        return len(times)

    times = np.linspace(0.0, longest, max(1, math.ceil(longest / SCAN_S - 1e-9)) + 1)
    lost = first_among(times)
    if lost == len(times):
        return Bracket(longest, math.nan)
    stable, unstable = (times[max(0, lost - _INTERVALS_AGAIN)] if lost else math.nan), times[lost]
    for count in _FINER_SCANS if lost else ():
        times = np.linspace(stable, unstable, count + 2)
        lost = first_among(times[1:-1])
        stable, unstable = times[lost : lost + 2]
    # With the same time in every lane, the run stops at the step that loses synchronism.
    lost_among(np.full(LANES, unstable))
    leader = _leader(late.angle[:, 0] - cleared.reference, cleared.mobility)
    return Bracket(float(stable), float(unstable), int(np.flatnonzero(staying)[leader]))


def _leader(angle: Floats, mobility: Floats) -> int:
    centre = np.average(angle, weights=1.0 / np.maximum(mobility, 1e-30))
    return int(np.argmax(np.abs(angle - centre) * (mobility > 0)))


@lane_kernel
def swing(machines: Rotors, judged: Bools, motion: Motion, h: Floats, steps: int, spread: Floats) -> int:
    """Take so many steps of length h, and return the first lane that lost synchronism, or LANES.

    `spread` keeps the widest angle between two judged machines, and is exact wherever that is near π.
    The run ends once the first lane is lost, for then the others no longer matter.
    """
    count, span = len(judged), get(h, 0)
    _accelerate(machines, motion)
    for _ in range(steps):
        if spread[0] > math.pi:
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
        _watch(machines.reference, judged, motion, span, spread)
    for lane in range(LANES):
        if spread[lane] > math.pi:
            return lane
    return LANES


@lane_kernel
def _accelerate(machines: Rotors, motion: Motion) -> None:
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


@lane_kernel
def _watch(reference: Floats, judged: Bools, motion: Motion, h: Pack, spread: Floats) -> None:
    """Raise `spread` to the widest angle within the last step, if that may have passed π in any lane."""
    angle, speed, old_angle, old_speed = motion.angle, motion.speed, motion.old_angle, motion.old_speed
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
    widest = get(spread, 0)
    put(spread, 0, high - low)
    near = False
    for lane in range(LANES):
        near = near or spread[lane] > math.pi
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
    put(spread, 0, widest)
