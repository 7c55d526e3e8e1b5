"""The power flow without reactive limits after an outage, on the factors of the intact Jacobian J.

An outage takes nearly U C from J. Here C x is the change of the current into the head of each lost edge,
and U has the powers that such a current draws at the edge's two ends. So

    x = J⁻¹ r + Z (1 − C Z)⁻¹ C J⁻¹ r,   Z = J⁻¹ U

is nearly Newton's update at the intact state, and the chord method repeats it with new mismatches r. All
lanes read the same factors. Those and Z only steer, so they are kept in single precision, which lets a large
grid stay in the processor's cache. The state and the mismatches, and so the result, are in double precision.

A result counts if det (1 − C Z) is positive and every update is at most half the one before. Then the
Jacobian there has the sign of the intact one, and the state is the one that the intact state leads to.
"""

import math
from typing import NamedTuple

import numpy as np

from gridsync.ac.newton import (
    DARK,
    HELD,
    Admittances,
    Path,
    Schedule,
    State,
    Work,
    evaluate,
    factorise,
    solve,
    work_for,
)
from gridsync.ac.outages.flows import Flows, Wiring, currents, darken, write
from gridsync.base.arrays import Bools, Complexes, Floats, Ints
from gridsync.base.compiled import kernel
from gridsync.base.loops import turned
from gridsync.sparse.block_lu import Blocks
from gridsync.sparse.elimination import Indices
from gridsync.sparse.losses import NO_EDGE, Losses

_FIRST_UPDATE = 0.5  # at most, in rad or per unit
_ERROR = 1e-11
_UPDATES = 24
_PORTS = 4  # the real and the imaginary current of two edges


class Intact(NamedTuple):
    matrix: Admittances
    schedule: Schedule
    state: State
    work: Work
    ends: Indices  # the row and the column of each entry of the matrix that is no fill
    mutual: Complexes  # its lower and its upper admittance

    @classmethod
    def of(cls, matrix: Admittances, schedule: Schedule, state: State, work: Work) -> "Intact":
        real = (matrix.lower != 0) | (matrix.upper != 0)
        ends = np.column_stack([matrix.pattern.row, matrix.pattern.column])[real]
        with np.errstate(all="ignore"):  # the scratch may hold anything
            blocks = Blocks._make(part.astype(np.complex64) for part in work.blocks)
        mutual = np.column_stack([matrix.lower, matrix.upper])[real]
        return cls(matrix, schedule, state, work._replace(blocks=blocks), ends, mutual)


class _Lost(NamedTuple):
    """What an outage changes in a solve."""

    is_pair: bool
    z: np.ndarray
    surplus: Floats  # that goes with each row of z
    inverse: Floats  # of 1 − C Z


@kernel
def factorised(matrix: Admittances, schedule: Schedule, state: State) -> tuple[Work, int]:
    """The linearisation at a state, and its determinant's sign."""
    work = work_for(matrix, schedule)
    evaluate(matrix, schedule, Path(0.0, 1.0, np.zeros(len(state.vm), np.complex128)), state, 1.0, work)
    return work, factorise(matrix, schedule, state, work)


@kernel
def _draw(intact: Intact, wiring: Wiring, edge: int, current: complex, mode: Ints, x: Complexes) -> None:
    """Put a column of U into the zeros `x`.

    A bridge stays in the equations of its dark end, which nothing else would hold.
    """
    y, ends = wiring.admittance[edge], wiring.island.places[edge]
    at_tail = y[1] * y[3].conjugate() * (1.0 / (y[3] * y[3].conjugate()).real) * current
    for node, own in ((ends[0], at_tail), (ends[3], current)):
        x[node] = 0j if mode[node] == DARK else intact.work.voltage[node] * own.conjugate()


@kernel
def _read(intact: Intact, wiring: Wiring, out: tuple[int, int], x: Complexes, ports: Floats) -> None:
    """C x. A change of |V| by the share s and of the angle by a is one of V by V (s + j a)."""
    for side in (0, 1):
        change = 0j
        if out[side] != NO_EDGE:
            y, ends = wiring.admittance[out[side]], wiring.island.places[out[side]]
            for node, own in ((ends[0], y[2]), (ends[3], y[3])):
                change += own * intact.work.voltage[node] * complex(x[node].imag, x[node].real)
        ports[2 * side], ports[2 * side + 1] = change.real, change.imag


@kernel
def _invert(matrix: Floats) -> float:
    """In place, without pivoting. Returns the determinant."""
    determinant = 1.0
    for at in range(len(matrix)):
        pivot, matrix[at, at] = matrix[at, at], 1.0
        determinant *= pivot
        for column in range(len(matrix)):
            matrix[at, column] /= pivot
        for row in range(len(matrix)):
            if row != at:
                share, matrix[row, at] = matrix[row, at], 0.0
                for column in range(len(matrix)):
                    matrix[row, column] -= share * matrix[at, column]
    return determinant


@kernel
def _mismatch(
    intact: Intact, wiring: Wiring, out: tuple[int, int], state: State, voltage: Complexes, x: Complexes
) -> bool:
    """Fill `x` with the injections that are missing. Returns whether they are no more than a solve leaves."""
    matrix, schedule, is_small = intact.matrix, intact.schedule, True
    for at in range(len(x)):
        voltage[at] = state.vm[at] * turned(state.va[at])
        x[at] = matrix.diagonal[at] * voltage[at]
    for entry in range(len(intact.ends)):
        high, low = intact.ends[entry, 0], intact.ends[entry, 1]
        x[high] += intact.mutual[entry, 0] * voltage[low]
        x[low] += intact.mutual[entry, 1] * voltage[high]
    for edge in out:
        if edge != NO_EDGE:
            into_tail, into_head = currents(wiring, edge, voltage)
            x[wiring.island.places[edge, 0]] -= into_tail
            x[wiring.island.places[edge, 3]] -= into_head
    surplus = state.surplus[0]
    for at in range(len(x)):
        size, own = state.vm[at], matrix.diagonal[at]
        wanted = schedule.constant[at] + size * (schedule.current[at] + size * schedule.impedance[at])
        missing = wanted - schedule.share[at] * surplus - voltage[at] * x[at].conjugate()
        x[at] = missing = 0j if state.mode[at] == DARK else missing
        is_slack, is_held = schedule.is_slack[at], intact.state.mode[at] == HELD
        left = (0.0 if is_slack else abs(missing.real)) + (0.0 if is_held else abs(missing.imag))
        is_small &= left <= 1e-9 * (abs(own.real) + abs(own.imag)) + 1e-12
    return is_small


@kernel
def _update(lost: _Lost, ports: Floats, x: Complexes, state: State) -> float:
    """Add x + Z (1 − C Z)⁻¹ `ports` to the state. Returns its size, which is NaN if any part is."""
    weights = np.zeros(_PORTS)
    for port in range(_PORTS):
        for other in range(_PORTS):
            weights[port] += lost.inverse[port, other] * ports[other]
        state.surplus[0] += weights[port] * lost.surplus[port]
    size = total = 0.0
    for at in range(len(x)):
        update = x[at] + weights[0] * lost.z[0, at] + weights[1] * lost.z[1, at]
        if lost.is_pair:
            update += weights[2] * lost.z[2, at] + weights[3] * lost.z[3, at]
        update = 0j if state.mode[at] == DARK else update
        size, total = max(size, abs(update.real), abs(update.imag)), total + (update.real + update.imag)
        state.va[at] += update.real
        state.vm[at] *= 1.0 + update.imag
    return size if math.isfinite(total) else math.nan


@kernel
def chord_without(
    case: int, intact: Intact, wiring: Wiring, losses: Losses, solved: Bools, flows: Flows
) -> None:
    """Say whether one outage is `solved`, and if so fill its row of the flows."""
    matrix, schedule, start, work, _, _ = intact
    n, out = len(start.vm), (losses.out[case, 0], losses.out[case, 1])
    state = State(start.vm.copy(), start.va.copy(), start.mode.astype(np.int8), start.surplus.copy())
    darken(case, wiring, losses, state.mode)
    x, voltage, ports = np.zeros(n, np.complex128), np.empty(n, np.complex128), np.empty(_PORTS)
    z = np.empty((_PORTS, n), np.complex64)
    lost = _Lost(out[1] != NO_EDGE, z, np.zeros(_PORTS), np.zeros((_PORTS, _PORTS)))
    for port in range(_PORTS):
        edge, lost.inverse[port, port] = out[0] if port < 2 else out[1], 1.0
        if edge != NO_EDGE:
            _draw(intact, wiring, edge, 1j if port & 1 else 1.0 + 0j, state.mode, x)
            lost.surplus[port] = solve(matrix, schedule, start, work, (x,))[0]
            _read(intact, wiring, out, x, ports)
            for at in range(n):
                z[port, at], x[at] = x[at], 0j
            for row in range(_PORTS):
                lost.inverse[row, port] -= ports[row]
    # At the intact state, the mismatch is nearly U times the currents that are lost.
    for side in (0, 1):
        current = 0j if out[side] == NO_EDGE else currents(wiring, out[side], work.voltage)[1]
        ports[2 * side], ports[2 * side + 1] = current.real, current.imag
    solved[case], allowed = False, _FIRST_UPDATE
    if not _invert(lost.inverse) > 0.0:
        return
    before = _update(lost, ports, x, state)
    if not before <= allowed:
        return
    for _ in range(_UPDATES):
        is_small = _mismatch(intact, wiring, out, state, voltage, x)
        state.surplus[0] += solve(matrix, schedule, start, work, (x,))[0]
        _read(intact, wiring, out, x, ports)
        size = _update(lost, ports, x, state)
        # An update leaves about its size times the rate at which they shrink.
        rate = size / before if size < 0.5 * before else 1.0
        solved[case] = is_small and rate * size <= _ERROR
        if solved[case] or not size <= allowed:
            break
        before, allowed = size, 0.5 * size
    if solved[case]:
        write(case, wiring, losses, state, voltage, flows)
