"""Newton's method for the power flow of one island, with reactive limits, on a fixed pattern.

At each node, in per unit,

    V conj(Y V) = load · (constant + current |V| + impedance |V|²) − share · surplus + j Q_control

The unknowns of a node are its angle and the relative change of |V|, as one complex number; its two equations
are one as well. A node that holds its voltage fixes the second unknown, so neither a reactive limit nor an
outage changes the pattern. Nodes are numbered in the order of their elimination.

Where the units of other nodes hold a node's voltage, that node's second unknown is their Q instead.
"""

import math
from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Bools, Complexes, Floats, Ints
from gridsync.base.compiled import kernel
from gridsync.base.loops import turned
from gridsync.sparse.block_lu import FIRST, SECOND, Blocks, backward, blocks_for, factor, forward
from gridsync.sparse.elimination import Pattern

# The modes of a node: cut off; no control; V at its set point; Q at a limit; Q in a range without width.
DARK, FREE, HELD, AT_MAX, AT_MIN, PINNED = range(-1, 5)
NONE = -1
Gauge = tuple[int, int]  # a node's |V| as (node, NONE), the angle between two nodes, or NONE twice for t

# The voltage of a remotely held node gives way this much in the Jacobian, though not in the equations. Its
# pivot would else be zero if it came before its units' nodes.
_GIVE = 1e-9
_SETTLED = 0.03  # after a larger update, Q and V are too rough to decide on a limit


class Admittances(NamedTuple):
    """The nodal matrix Y, on the pattern of its factors."""

    pattern: Pattern
    diagonal: Complexes
    lower: Complexes
    upper: Complexes


class Remote(NamedTuple):
    """The nodes whose units hold a voltage together with, or in place of, those at its own node."""

    member: Ints
    target: Ints  # the node that it holds
    offset: Floats  # it gives offset + share · Q of their joint Q
    share: Floats
    entry: Ints  # of the pattern, that joins the two; NONE if they are one


class Schedule(NamedTuple):
    """What each node injects at a load of 1, and what it holds."""

    constant: Complexes
    current: Complexes
    impedance: Complexes
    share: Floats
    is_slack: Bools  # with none, the last node keeps its angle and the surplus is unknown
    vm_set: Floats  # NaN where none is held
    q_min: Floats  # of all that hold the node
    q_max: Floats
    is_remote: Bools  # whether it is the target of members
    remote: Remote


class Path(NamedTuple):
    """Problems along t: the load is `load` + `growth` · t, and (1 − t) · `rest` is injected too."""

    load: float
    growth: float
    rest: Complexes


class State(NamedTuple):
    vm: Floats
    va: Floats
    mode: Ints
    surplus: Floats  # one number


class Work(NamedTuple):
    """The last linearisation."""

    blocks: Blocks
    free: Ints
    voltage: Complexes
    excess: Complexes  # what the network takes beyond the schedule: a mismatch, or a control's output
    raw: Floats  # room for a Q at each node
    given: Floats  # the Q of all that hold each node
    update: Complexes
    tangent: Complexes  # the derivative of the state by t
    border: Complexes  # the column of the surplus, after `forward`
    scalars: Floats  # at these positions:


FLOATS, BORDER_PIVOT = range(2)


@kernel
def work_for(matrix: Admittances, schedule: Schedule) -> Work:
    n = len(matrix.diagonal)
    pairs, reals, scalars = np.empty((5, n), np.complex128), np.empty((2, n)), np.ones(2)
    for node in range(n):
        if schedule.is_slack[node]:
            scalars[FLOATS] = 0.0
    return Work(
        blocks_for(matrix.pattern),
        np.empty(n, np.int64),
        pairs[0],
        pairs[1],
        reals[0],
        reals[1],
        pairs[2],
        pairs[3],
        pairs[4],
        scalars,
    )


@kernel
def evaluate(matrix: Admittances, schedule: Schedule, path: Path, state: State, t: float, work: Work) -> None:
    """The excess at each node, the Jacobian, and in `tangent` the injections' derivative by t."""
    row, column, vm = matrix.pattern.row, matrix.pattern.column, state.vm
    voltage, excess, lower, upper, pivot = (
        work.voltage,
        work.excess,
        work.blocks.lower,
        work.blocks.upper,
        work.blocks.pivot,
    )
    for node in range(len(vm)):
        voltage[node] = vm[node] * turned(state.va[node])
        excess[node] = 0j
    for entry in range(len(row)):
        high, low = row[entry], column[entry]
        turn = voltage[high] * voltage[low].conjugate()
        down, up = matrix.lower[entry].conjugate() * turn, (matrix.upper[entry] * turn).conjugate()
        excess[high] += down
        excess[low] += up
        lower[entry, 0], lower[entry, 1] = complex(down.imag, -down.real), down
        upper[entry, 0], upper[entry, 1] = complex(up.imag, -up.real), up
    load, surplus = path.load + path.growth * t, state.surplus[0]
    for node in range(len(vm)):
        size, others = vm[node], excess[node]
        own = size * size * matrix.diagonal[node].conjugate()
        linear, square = size * schedule.current[node], size * size * schedule.impedance[node]
        wanted = schedule.constant[node] + linear + square
        pivot[node, 0] = complex(-others.imag, others.real)
        pivot[node, 1] = others + own + own - load * (linear + square + square)
        injected = load * wanted + (1.0 - t) * path.rest[node] - schedule.share[node] * surplus
        excess[node] = others + own - injected
        work.raw[node] = excess[node].imag
        work.tangent[node] = path.growth * wanted - path.rest[node]
    gather(schedule, work.raw, work.given)


@kernel
def gather(schedule: Schedule, q: Floats, joint: Floats) -> None:
    """From a Q at each node to that of all the units which hold each node."""
    for node in range(len(q)):
        joint[node] = 0.0 if schedule.is_remote[node] else q[node]
    remote = schedule.remote
    for at in range(len(remote.member)):
        joint[remote.target[at]] += q[remote.member[at]]


@kernel
def spread(schedule: Schedule, state: State, held: Floats, q: Floats) -> None:
    """The Q that controls inject at each node: their limit, or as in `held` while they hold their voltage."""
    for node in range(len(q)):
        q[node] = 0.0 if schedule.is_remote[node] else _output(schedule, state, held, node)
    remote = schedule.remote
    for at in range(len(remote.member)):
        joint = _output(schedule, state, held, remote.target[at])
        q[remote.member[at]] += remote.offset[at] + remote.share[at] * joint


@kernel
def _output(schedule: Schedule, state: State, held: Floats, node: int) -> float:
    mode = state.mode[node]
    if mode <= HELD:
        return held[node] if mode == HELD else 0.0
    return schedule.q_min[node] if mode == AT_MIN else schedule.q_max[node]


@kernel
def _swap_unknowns(matrix: Admittances, schedule: Schedule, state: State, blocks: Blocks) -> None:
    """Make the column of each remotely held voltage that of its members' Q."""
    pattern, remote = matrix.pattern, schedule.remote
    for node in range(len(state.mode) if len(remote.member) else 0):
        if schedule.is_remote[node] and state.mode[node] == HELD:
            blocks.pivot[node, 1] *= _GIVE
            for entry in range(pattern.column_start[node], pattern.column_start[node + 1]):
                blocks.lower[entry, 1] *= _GIVE
            for place in range(pattern.row_start[node], pattern.row_start[node + 1]):
                blocks.upper[pattern.row_entry[place], 1] *= _GIVE
    for at in range(len(remote.member)):
        member, target = remote.member[at], remote.target[at]
        if state.mode[target] == HELD:
            side = blocks.pivot if member == target else blocks.lower if member > target else blocks.upper
            side[target if member == target else remote.entry[at], 1] += complex(0.0, remote.share[at])


@kernel
def _net_of_voltage(work: Work, pair: complex) -> float:
    """The P of the last node's pair, once its voltage has taken up the Q."""
    last = len(work.free) - 1
    by_voltage = work.blocks.pivot[last, 1]
    return pair.real - pair.imag * by_voltage.real / by_voltage.imag if work.free[last] else pair.real


@kernel
def factorise(matrix: Admittances, schedule: Schedule, state: State, work: Work) -> int:
    """Factorise what `evaluate` left. Returns the determinant's sign, or 0."""
    n, floats = len(work.free), work.scalars[FLOATS] != 0.0
    for node in range(n):
        mode, is_own = state.mode[node], not schedule.is_remote[node]
        angle = 0 if schedule.is_slack[node] or (floats and node == n - 1) else FIRST
        work.free[node] = 0 if mode == DARK else angle + (0 if mode == HELD and is_own else SECOND)
    _swap_unknowns(matrix, schedule, state, work.blocks)
    sign = factor(matrix.pattern, work.blocks, work.free)
    if floats and sign != 0:
        for node in range(n):
            work.border[node] = schedule.share[node]
        forward(matrix.pattern, work.blocks, (work.border,))
        pivot = work.scalars[BORDER_PIVOT] = _net_of_voltage(work, work.border[n - 1])
        sign = sign if pivot > 0.0 else -sign if pivot < 0.0 else 0
    return sign


@kernel
def linearise(matrix: Admittances, schedule: Schedule, state: State, work: Work) -> int:
    """As `factorise`, and solve for the tangent."""
    sign = factorise(matrix, schedule, state, work)
    if sign != 0:
        solve(matrix, schedule, state, work, (work.tangent,))
    return sign


@kernel
def solve(
    matrix: Admittances, schedule: Schedule, state: State, work: Work, vectors: tuple[Complexes, ...]
) -> tuple[float, float]:
    """Overwrite one or two vectors of more injection with the changes of the state.

    Returns the change of the surplus for the first, and for the last.
    """
    forward(matrix.pattern, work.blocks, vectors)
    first = last = 0.0
    if work.scalars[FLOATS] != 0.0:
        first = _net_of_voltage(work, vectors[0][-1]) / work.scalars[BORDER_PIVOT]
        for x in vectors:
            last = _net_of_voltage(work, x[-1]) / work.scalars[BORDER_PIVOT]
            for node in range(len(x)):
                x[node] -= last * work.border[node]
    backward(matrix.pattern, work.blocks, vectors)
    for target in schedule.remote.target:
        if state.mode[target] == HELD:
            for x in vectors:
                x[target] = x[target].real
    return first, last


@kernel
def reading(gauge: Gauge, x: Complexes) -> float:
    return x[gauge[0]].imag if gauge[1] == NONE else x[gauge[0]].real - x[gauge[1]].real


@kernel
def _release(schedule: Schedule, state: State, spared: int) -> int:
    """Nodes at a limit whose voltage has crossed the set point hold it again. Returns how many."""
    count = 0
    for node in range(len(state.mode)):
        mode = state.mode[node]
        if (mode == AT_MAX or mode == AT_MIN) and node != spared:  # noqa: SIM109
            above = state.vm[node] - schedule.vm_set[node]
            if (above if mode == AT_MAX else -above) > 1e-10:
                state.mode[node], state.vm[node] = HELD, schedule.vm_set[node]
                count += 1
    return count


@kernel
def _restrain(matrix: Admittances, schedule: Schedule, state: State, work: Work) -> int:
    """Nodes whose Q has left its range go to that limit. Returns how many."""
    count = 0
    for node in range(len(state.mode)):
        if state.mode[node] == HELD:
            q, noise = work.given[node], 1e-11 * abs(matrix.diagonal[node].imag)
            if q > schedule.q_max[node] + noise or q < schedule.q_min[node] - noise:
                state.mode[node] = AT_MAX if q > schedule.q_max[node] else AT_MIN
                count += 1
    return count


@kernel
def correct(
    matrix: Admittances,
    schedule: Schedule,
    path: Path,
    state: State,
    t: float,
    work: Work,
    gauge: Gauge,
    spared: int,
    expected: int,
    reach: float,
    tolerance: float,
    rough: bool,
) -> tuple[int, float, int]:
    """Solve in place, with t free if a `gauge` is held instead. All nodes but `spared` change their modes.

    A state is near already if `reach`, the largest change of a voltage that an update may make, is finite.
    Only then is the tangent solved for, and only then may a gauge be held.
    If it is `rough`, its own Q decides on no limit. The solve ends at once on a determinant that has not the
    `expected` sign, unless that is 0. Returns the sign (0 if it gave up), t, and how many modes it changed.
    """
    near, update = reach < math.inf, work.update
    size = 0.0 if near and not rough else math.inf
    switches = stalls = 0
    for _ in range(10 if near else 30):
        switched = _release(schedule, state, spared) if size <= _SETTLED else 0
        evaluate(matrix, schedule, path, state, t, work)
        if size <= _SETTLED and switched == 0:
            switched = _restrain(matrix, schedule, state, work)
        switches += switched
        sign = factorise(matrix, schedule, state, work)
        if sign == 0 or sign == -expected:
            break
        spread(schedule, state, work.given, work.raw)
        for node in range(len(update)):
            update[node] = complex(0.0, work.raw[node]) - work.excess[node]
        if near:
            surplus, rate = solve(matrix, schedule, state, work, (update, work.tangent))
        else:
            surplus, rate = solve(matrix, schedule, state, work, (update,))
        if gauge[0] != NONE:
            more = -reading(gauge, update) / reading(gauge, work.tangent)
            t, surplus = t + more, surplus + more * rate
            for node in range(len(update)):
                update[node] += more * work.tangent[node]
        turn = swell = total = 0.0
        for node in range(len(update)):
            turn, swell = max(turn, abs(update[node].real)), max(swell, abs(update[node].imag))
            total += update[node].real + update[node].imag
        before, size = size, max(0.3 * turn, swell)
        stalls += 1 if switched == 0 and size > 0.7 * before > 0.0 else 0
        if not (math.isfinite(total) and swell <= reach) or stalls > (0 if near else 3):
            break
        length = min(1.0, 0.3 / swell) if swell > 0.0 else 1.0
        state.surplus[0] += length * surplus
        for node in range(len(update)):
            state.va[node] += length * update[node].real
            state.vm[node] *= 1.0 + length * update[node].imag
        if size <= tolerance and switched == 0:
            # The limits have not been looked at if the start itself was the solution.
            if before > _SETTLED:
                switched = _release(schedule, state, spared) + _restrain(matrix, schedule, state, work)
            if switched == 0:
                return sign, t, switches
            switches, size = switches + switched, 0.0
    return 0, t, switches


@kernel
def holds(matrix: Admittances, schedule: Schedule, state: State, work: Work) -> bool:
    """Whether the mismatch that `evaluate` left is no more than a converged solve leaves."""
    spread(schedule, state, work.given, work.raw)
    for node in range(len(state.mode)):
        p = 0.0 if schedule.is_slack[node] else work.excess[node].real
        q = work.excess[node].imag - work.raw[node]
        own, wanted = matrix.diagonal[node], schedule.constant[node]
        scale = abs(own.real) + abs(own.imag) + abs(wanted.real) + abs(wanted.imag)
        if not abs(p) + abs(q) <= 1e-9 * scale + 1e-12 and state.mode[node] != DARK:
            return False
    return True
