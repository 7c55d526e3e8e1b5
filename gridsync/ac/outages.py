"""The AC state and limit of one island after each of many outages of its edges, side by side in lanes.

All stay on the pattern of the intact island. Nodes that an outage cuts off keep their places, as DARK ones.
There is one attempt for each, from the intact state. What it does not solve is left to `Problem.solve`.
"""

import math
from typing import NamedTuple

import numpy as np

from gridsync.ac.continuation import QUICK, Marks, reach
from gridsync.ac.frame import Island
from gridsync.ac.newton import DARK, Admittances, Schedule, State
from gridsync.base.arrays import Complexes, Floats, Ints
from gridsync.base.compiled import kernel
from gridsync.base.loops import sin_cos
from gridsync.sparse.losses import Losses, is_cut_off, is_out


class Wiring(NamedTuple):
    """The intact island, which is the whole grid."""

    island: Island
    admittance: Complexes  # (y_ff, y_ft, y_tf, y_tt) of each edge
    shunt: Complexes
    # For each edge, its loading at a current of 1 pu into its tail and into its head; NaN without a rating.
    loading: Floats
    coupling: Floats  # its w in MW, at 1 pu
    base_mva: float


class Found(NamedTuple):
    """A row for each outage, by the grid's nodes and edges. An array without columns is not filled."""

    ending: Ints
    sign: Ints  # that the determinant must have, or 0; it becomes the one that it has
    loadability: Floats
    vm: Floats  # NaN where it is cut off, like `loading`
    loading: Floats
    move: Floats  # of each voltage at the limit
    p: Floats  # the angle model, as in `Mesh.oscillators`
    w: Floats  # as if no edge were out


@kernel
def _matrix(case: int, wiring: Wiring, losses: Losses) -> Admittances:
    """As `frame.nodal`. The sums are made afresh, as taking a very short branch away would leave its noise."""
    nodes, _, pattern, places = wiring.island
    n, entries = len(nodes), len(pattern.row)
    values, out = np.zeros(n + 2 * entries, np.complex128), (losses.out[case, 0], losses.out[case, 1])
    for edge in range(len(places)):
        weight = 0.0 if is_out(out, edge) else 1.0
        for part in (0, 1, 2, 3):
            values[places[edge, part]] += weight * wiring.admittance[edge, part]
    for at in range(n):
        values[at] += wiring.shunt[nodes[at]]
    return Admittances(pattern, values[:n], values[n : n + entries], values[n + entries :])


@kernel
def solve_without(
    case: int,
    wiring: Wiring,
    losses: Losses,
    schedule: Schedule,
    start: State,
    marks: Marks,
    until: float,
    found: Found,
) -> None:
    """Fill one row of what is found. The load is followed from 1 to `until`."""
    nodes, n = wiring.island.nodes, len(start.vm)
    state = State(start.vm.copy(), start.va.copy(), start.mode.copy(), np.zeros(1))
    span = losses.cut_off[case, 0], losses.cut_off[case, 1]
    for at in range(n):
        if is_cut_off(span, losses.rank[nodes[at]]):
            state.mode[at] = DARK
    last = State(np.empty(n), np.empty(n), np.empty(n, np.int64), np.empty(1))
    excess, traces, sign = np.empty(n, np.complex128), np.empty((2, n)), found.sign[case]
    matrix = _matrix(case, wiring, losses)
    found.ending[case], found.sign[case], found.loadability[case], _, _ = reach(
        matrix, schedule, state, 1.0, until, sign, False, QUICK, marks, last, excess, traces
    )
    for at in range(found.vm.shape[1]):
        size = state.vm[at]
        found.vm[case, nodes[at]] = math.nan if state.mode[at] == DARK else size
    for at in range(found.move.shape[1]):
        found.move[case, nodes[at]] = abs(traces[0, at])
    if found.vm.shape[1]:
        _flows(case, wiring, losses, state, found)


@kernel
def _flows(case: int, wiring: Wiring, losses: Losses, state: State, found: Found) -> None:
    nodes, _, _, places = wiring.island
    n, y, out = len(nodes), wiring.admittance, (losses.out[case, 0], losses.out[case, 1])
    sin, cos, p = np.empty(n), np.empty(n), np.zeros(n)
    sin_cos(state.va, sin, cos)
    for edge in range(len(places)):
        tail, head = places[edge, 0], places[edge, 3]
        is_dark = (state.mode[tail] == DARK) | (state.mode[head] == DARK)
        weight = 0.0 if is_dark | is_out(out, edge) else 1.0
        at_tail = state.vm[tail] * complex(cos[tail], sin[tail])
        at_head = state.vm[head] * complex(cos[head], sin[head])
        into_tail = weight * (y[edge, 0] * at_tail + y[edge, 1] * at_head)
        into_head = weight * (y[edge, 2] * at_tail + y[edge, 3] * at_head)
        if found.loading.shape[1]:
            first = wiring.loading[0, edge] * _size(into_tail)
            second = wiring.loading[1, edge] * _size(into_head)
            worse = second if math.isnan(first) else max(first, second)
            found.loading[case, edge] = math.nan if is_dark else worse
        if found.w.shape[1]:
            flow = (at_tail * into_tail.conjugate()).real - (at_head * into_head.conjugate()).real
            p[tail] += flow
            p[head] -= flow
            found.w[case, edge] = wiring.coupling[edge] * state.vm[tail] * state.vm[head]
    for at in range(found.p.shape[1]):
        found.p[case, nodes[at]] = 0.5 * wiring.base_mva * p[at]


@kernel
def _size(z: complex) -> float:
    """abs would guard against overflow, one lane at a time."""
    return math.sqrt(z.real * z.real + z.imag * z.imag)
