"""The power flow without reactive limits after an outage, on the factors of the intact Jacobian J.

An outage takes U C Uᵀ from J, where U picks the ends of its edges and C is the derivative of their flows. So

    x = J⁻¹ r + Z (1 − C Uᵀ Z)⁻¹ C Uᵀ J⁻¹ r,   Z = J⁻¹ U

is Newton's update at the intact state, and the chord method repeats it with new mismatches r. All lanes read
the same factors, which therefore stay in the processor's cache.

A result counts if det (1 − C Uᵀ Z) is positive and every update is at most half the one before. Then the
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
    linearise,
    solve,
    work_for,
)
from gridsync.ac.outages.flows import Flows, Wiring, currents, darken, phasors, write
from gridsync.base.arrays import Bools, Complexes, Floats, Ints
from gridsync.base.compiled import kernel
from gridsync.sparse.losses import NO_EDGE, Losses

_FIRST_UPDATE = 0.5  # at most, in rad or per unit
_LAST_UPDATE = 1e-10
_UPDATES = 24
_PORTS = 8  # P and Q at the two ends of two edges


class Intact(NamedTuple):
    matrix: Admittances
    schedule: Schedule
    state: State
    work: Work


@kernel
def factorised(matrix: Admittances, schedule: Schedule, state: State) -> tuple[Work, int]:
    """The linearisation at a state, and its determinant's sign."""
    work = work_for(matrix, schedule)
    evaluate(matrix, schedule, Path(0.0, 1.0, np.zeros(len(state.vm), np.complex128)), state, 1.0, work)
    return work, linearise(matrix, schedule, state, work)


@kernel
def _lost_flows(
    intact: Intact, wiring: Wiring, out: tuple[int, int], mode: Ints, x: Complexes, ports: Floats
) -> None:
    """C Uᵀ x. A bridge stays in the equations of its dark end, which would else have nothing to hold it."""
    for side in (0, 1):
        edge = out[side]
        if edge != NO_EDGE:
            tail, head, y = (
                wiring.island.places[edge, 0],
                wiring.island.places[edge, 3],
                wiring.admittance[edge],
            )
            for end, near, far, own, mutual in ((0, tail, head, y[0], y[1]), (2, head, tail, y[3], y[2])):
                voltage, here, there = intact.work.voltage[near], x[near], x[far]
                across = voltage * (mutual * intact.work.voltage[far]).conjugate()
                change = across * complex(here.imag + there.imag, here.real - there.real)
                change += 2.0 * here.imag * (voltage * (own * voltage).conjugate())
                change = 0j if mode[near] == DARK else change
                ports[4 * side + end], ports[4 * side + end + 1] = change.real, change.imag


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
def _mismatch(intact: Intact, wiring: Wiring, out: tuple[int, int], state: State, x: Complexes) -> bool:
    """Fill `x` with the injections that are missing. Returns whether they are no more than a solve leaves."""
    (nodes, _, _, places), schedule = wiring.island, intact.schedule
    voltage, is_small = np.empty(len(x), np.complex128), True
    phasors(state, voltage)
    for at in range(len(x)):
        x[at] = wiring.shunt[nodes[at]] * voltage[at]
    for edge in range(len(places)):
        tail, head = places[edge, 0], places[edge, 3]
        into_tail, into_head = currents(wiring, out, edge, voltage[tail], voltage[head])
        x[tail] += into_tail
        x[head] += into_head
    for at in range(len(x)):
        size, own = state.vm[at], intact.matrix.diagonal[at]
        wanted = schedule.constant[at] + size * (schedule.current[at] + size * schedule.impedance[at])
        missing = wanted - schedule.share[at] * state.surplus[0] - voltage[at] * x[at].conjugate()
        x[at] = missing = 0j if state.mode[at] == DARK else missing
        p, q = (
            0.0 if schedule.is_slack[at] else missing.real,
            0.0 if intact.state.mode[at] == HELD else missing.imag,
        )
        is_small &= abs(p) + abs(q) <= 1e-9 * (abs(own.real) + abs(own.imag)) + 1e-12
    return is_small


@kernel
def chord_without(
    case: int, intact: Intact, wiring: Wiring, losses: Losses, solved: Bools, flows: Flows
) -> None:
    """Say whether one outage is `solved`, and if so fill its row of the flows."""
    matrix, schedule, start, work = intact
    n, out = len(start.vm), (losses.out[case, 0], losses.out[case, 1])
    state = State(start.vm.copy(), start.va.copy(), start.mode.copy(), start.surplus.copy())
    darken(case, wiring, losses, state.mode)
    x, z, z_surplus = np.empty(n, np.complex128), np.empty((_PORTS, n), np.complex128), np.empty(_PORTS)
    ports, inverse, count = np.zeros(_PORTS), np.empty((_PORTS, _PORTS)), 4 if out[1] == NO_EDGE else _PORTS
    for port in range(_PORTS):
        if port < count:
            for at in range(n):
                z[port, at] = 0j
            edge = out[0] if port < 4 else out[1]
            z[port, wiring.island.places[edge, 3 if port & 2 else 0]] = 1j if port & 1 else 1.0
            z_surplus[port] = solve(matrix, schedule, start, work, z[port])
            _lost_flows(intact, wiring, out, state.mode, z[port], ports)
        for row in range(_PORTS):
            inverse[row, port] = (1.0 if row == port else 0.0) - (ports[row] if port < count else 0.0)
    solved[case], allowed = False, _FIRST_UPDATE
    if not _invert(inverse) > 0.0:
        return
    for _ in range(_UPDATES):
        is_small = _mismatch(intact, wiring, out, state, x)
        state.surplus[0] += solve(matrix, schedule, start, work, x)
        _lost_flows(intact, wiring, out, state.mode, x, ports)
        for port in range(_PORTS):
            if port < count:
                weight = 0.0
                for other in range(_PORTS):
                    weight += inverse[port, other] * ports[other]
                state.surplus[0] += weight * z_surplus[port]
                for at in range(n):
                    x[at] += weight * z[port, at]
        size = total = 0.0
        for at in range(n):
            update = x[at]
            update = 0j if state.mode[at] == DARK else update
            size, total = max(size, abs(update.real), abs(update.imag)), total + update.real + update.imag
            state.va[at] += update.real
            state.vm[at] *= 1.0 + update.imag
        if not (size <= max(allowed, _LAST_UPDATE) and math.isfinite(total)):
            return
        if size <= _LAST_UPDATE:
            solved[case] = is_small
            break
        allowed = 0.5 * size
    if solved[case]:
        write(case, wiring, losses, state, flows)
