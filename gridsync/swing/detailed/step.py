"""The kernels that take the detailed model through time, by a Rosenbrock method with error control."""

from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Complexes, Floats, Ints
from gridsync.base.compiled import kernel
from gridsync.base.stepper import combine, stepper
from gridsync.base.tableau import Tableau
from gridsync.sparse.block_lu import Blocks, backward, factor, forward
from gridsync.sparse.elimination import Indices, Pattern
from gridsync.swing.detailed.tape import Tape, run

# The rows of the ports, through which the lanes meet the network. A complex number takes two,
# and so does the SHIFT of the diagonal: one for the states that take time, and one for the instant ones.
VOLTAGE, CHANGE, CURRENT, SLOPES, SHIFT, POWER_STEP, VOLTAGE_STEP, PORTS = 0, 2, 4, 6, 10, 12, 13, 14

FROZEN = 1e30  # a mass that no rate moves
UNSETTLED, STALLED = -1, -2

_LONGEST_S = 0.1  # a longer step would damp a swing that grows from nothing
_SHORTEST_S = 1e-12
_SETTLED_PU = 1e-10
_NEWTON_STEPS = 150


class Tapes(NamedTuple):
    factor: Tape
    forward: Tape
    backward: Tape
    limit: Tape  # between two steps, it puts the states back within their limits


class System(NamedTuple):
    """The first four arrays are parts of the registers."""

    states: Floats
    past: Floats
    change: Floats
    ports: Floats
    registers: Floats
    tapes: Tapes
    # For each lane.
    position: Indices  # of its node
    base_mva: Floats  # 0 once it is lost
    mass: Floats  # 1, or FROZEN; a row for each SHIFT
    # The network, in the order of elimination.
    pattern: Pattern
    y_node: Complexes
    y_lower: Complexes
    y_upper: Complexes
    entries: Indices  # those of the pattern that are no fill
    free: Ints  # a node without voltage has no free unknown
    blocks: Blocks
    voltage: Complexes
    mismatch: Complexes


@kernel
def _load(system: System, y: Floats) -> None:
    n, voltage, ports = len(system.states), system.voltage, system.ports
    for at in range(n):
        system.states[at] = y[at]
    for node in range(len(voltage)):
        voltage[node] = complex(y[n + 2 * node], y[n + 2 * node + 1])
    for lane in range(len(system.position)):
        own = voltage[system.position[lane]]
        ports[VOLTAGE, lane], ports[VOLTAGE + 1, lane] = own.real, own.imag


@kernel
def _fill(blocks: Complexes, y: Complexes) -> None:
    for at in range(len(y)):
        blocks[at, 0], blocks[at, 1] = y[at], complex(-y[at].imag, y[at].real)


@kernel
def _solve_stage(
    system: System, gamma: float, h: float, stage: int, point: Floats, past: Floats, u: Floats
) -> bool:
    n, ports, position, blocks = len(system.states), system.ports, system.position, system.blocks
    _load(system, point)
    for at in range(n):
        system.past[at] = past[at]
    if stage == 0:
        for lane in range(len(position)):
            for kind in range(2):
                ports[SHIFT + kind, lane] = system.mass[kind, lane] / (gamma * h)
        run(system.tapes.factor, system.registers)
        _fill(blocks.pivot, system.y_node)
        _fill(blocks.lower, system.y_lower)
        _fill(blocks.upper, system.y_upper)
        for lane in range(len(position)):
            base = system.base_mva[lane]
            for side in range(2 if base != 0.0 else 0):
                row = SLOPES + 2 * side
                blocks.pivot[position[lane], side] -= complex(
                    base * ports[row, lane], base * ports[row + 1, lane]
                )
        if factor(system.pattern, blocks, system.free) == 0:
            return False
    run(system.tapes.forward, system.registers)
    voltage, mismatch = system.voltage, system.mismatch
    for node in range(len(voltage)):
        mismatch[node] = -system.y_node[node] * voltage[node]
    for entry in system.entries:
        low, high = system.pattern.column[entry], system.pattern.row[entry]
        mismatch[high] -= system.y_lower[entry] * voltage[low]
        mismatch[low] -= system.y_upper[entry] * voltage[high]
    for lane in range(len(position)):
        base = system.base_mva[lane]
        if base != 0.0:
            mismatch[position[lane]] += complex(base * ports[CURRENT, lane], base * ports[CURRENT + 1, lane])
    forward(system.pattern, blocks, (mismatch,))
    backward(system.pattern, blocks, (mismatch,))
    for lane in range(len(position)):
        own = mismatch[position[lane]]
        ports[CHANGE, lane], ports[CHANGE + 1, lane] = own.real, own.imag
    run(system.tapes.backward, system.registers)
    for at in range(n):
        u[at] = system.change[at]
    for node in range(len(voltage)):
        u[n + 2 * node], u[n + 2 * node + 1] = mismatch[node].real, mismatch[node].imag
    return True


_fill_stages = stepper(_solve_stage)


@kernel
def _largest(error: Floats, weight: Floats) -> float:
    """Infinite if any is not a number."""
    largest = total = 0.0
    for at in range(len(weight)):
        size = abs(error[at]) * weight[at]
        largest, total = max(largest, size), total + size
    return largest if total < np.inf else np.inf


@kernel
def _settle(system: System, y: Floats, past: Floats, u: Floats) -> bool:
    """Newton's method for the voltages, in a stage of no length. Its steps shorten, which breaks cycles."""
    n, longest = len(system.states), 1.0
    for at in range(n):
        past[at] = 0.0
    for _ in range(_NEWTON_STEPS):
        if not _solve_stage(system, 1.0, 1.0 / FROZEN, 0, y, past, u):
            return False
        size = 0.0
        for at in range(n, len(y)):
            size = max(size, abs(u[at])) if abs(u[at]) < np.inf else np.inf
        if size == np.inf:
            return False
        for at in range(n, len(y)):
            y[at] += u[at] * min(1.0, longest / size)
        if size < _SETTLED_PU:
            return True
        longest *= 0.93
    return False


@kernel
def _limit(system: System, y: Floats) -> None:
    _load(system, y)
    run(system.tapes.limit, system.registers)
    for at in range(len(system.states)):
        y[at] = system.states[at]


@kernel
def advance(
    system: System,
    method: Tableau,
    y: Floats,
    weight: Floats,
    settles: bool,
    span: tuple[float, float, float],
    stages: Floats,
    sums: Floats,
    times: Floats,
    terms: Floats,
) -> tuple[int, float]:
    """Step from times[0] until `enough`, and never past `until`. `span` is (h, enough, until).

    The weighted error of a step is at most 1. Each step leaves its end in `times`, and in `terms` its start
    and its interpolant. Returns the number of steps, or UNSETTLED or STALLED, and the next h.
    """
    h, enough, until = span
    if settles:
        if not _settle(system, y, sums[1], stages[0]):
            return UNSETTLED, h
        _limit(system, y)
    count, growth = 0, 5.0
    while times[count] < enough and count < len(terms):
        left = until - times[count]
        step, error = min(h, left), np.inf
        if _fill_stages(system, method, y, step, 0, stages, sums):
            error = _largest(stages[-1], weight)
        scale = min(max(0.85 * max(error, 1e-30) ** (-1.0 / method.error_order), 0.15), growth)
        if error > 1.0:
            h, growth = step * scale, 1.0
            if h < _SHORTEST_S:
                return (count if count else STALLED), h
            continue
        for at in range(len(y)):
            terms[count, 0, at] = y[at]
        for row in range(len(method.dense)):
            combine(y, 0.0, method.dense[row], len(stages), stages, terms[count, row + 1])
        for at in range(len(y)):
            y[at] += terms[count, 1, at]
        _limit(system, y)
        times[count + 1] = until if step == left else times[count] + step
        h, growth = min(step * scale, _LONGEST_S) if step == h else h, 5.0
        count += 1
    return count, h


@kernel
def interpolate(ends: Floats, terms: Floats, times: Floats, skipped: int, rows: Floats) -> None:
    """y at each of the times, after the first columns of its row."""
    for row in range(len(times)):
        step = 0
        while step < len(ends) - 2 and times[row] > ends[step + 1]:
            step += 1
        s = (times[row] - ends[step]) / (ends[step + 1] - ends[step])
        start, line, bend, twist, y = (
            terms[step, 0],
            terms[step, 1],
            terms[step, 2],
            terms[step, 3],
            rows[row, skipped:],
        )
        for at in range(len(y)):
            y[at] = start[at] + s * (line[at] + (1.0 - s) * (bend[at] + s * twist[at]))
