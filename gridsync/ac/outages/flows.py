"""What the kernels of many outages read, and the flows that they write."""

import math
from typing import NamedTuple

import numpy as np

from gridsync.ac.frame import Island
from gridsync.ac.newton import DARK, State
from gridsync.base.arrays import Complexes, Floats, Ints
from gridsync.base.compiled import kernel
from gridsync.base.loops import turned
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


class Flows(NamedTuple):
    """A row for each outage. An array without columns is not filled."""

    vm: Floats  # in the island's order, like `va`; NaN where it is cut off
    va: Floats
    loading: Floats  # NaN where it is out or cut off
    p: Floats  # the angle model, as in `Mesh.oscillators`
    w: Floats  # as if no edge were out


@kernel
def darken(case: int, wiring: Wiring, losses: Losses, mode: Ints) -> None:
    span = losses.cut_off[case, 0], losses.cut_off[case, 1]
    for at in range(len(mode)):
        if is_cut_off(span, losses.rank[wiring.island.nodes[at]]):
            mode[at] = DARK


@kernel
def currents(wiring: Wiring, edge: int, voltage: Complexes) -> tuple[complex, complex]:
    """What enters an edge at its tail and at its head."""
    y, ends = wiring.admittance[edge], wiring.island.places[edge]
    at_tail, at_head = voltage[ends[0]], voltage[ends[3]]
    return y[0] * at_tail + y[1] * at_head, y[2] * at_tail + y[3] * at_head


@kernel
def write(case: int, wiring: Wiring, losses: Losses, state: State, voltage: Complexes, flows: Flows) -> None:
    """Fill one row of the flows. `voltage` is room for each node."""
    nodes, _, _, places = wiring.island
    n, out = len(nodes), (losses.out[case, 0], losses.out[case, 1])
    for at in range(flows.vm.shape[1]):
        size = state.vm[at]
        flows.vm[case, at] = math.nan if state.mode[at] == DARK else size
    for at in range(flows.va.shape[1]):
        flows.va[case, at] = state.va[at]
    if flows.loading.shape[1] + flows.w.shape[1] == 0:
        return
    p = np.zeros(flows.p.shape[1])
    for at in range(n):
        voltage[at] = state.vm[at] * turned(state.va[at])
    for edge in range(len(places)):
        tail, head = places[edge, 0], places[edge, 3]
        is_dark = (state.mode[tail] == DARK) | (state.mode[head] == DARK)
        into = currents(wiring, edge, voltage)
        into_tail, into_head = (0j, 0j) if is_out(out, edge) else into
        if flows.loading.shape[1]:
            first = wiring.loading[0, edge] * _size(into_tail)
            second = wiring.loading[1, edge] * _size(into_head)
            worse = second if math.isnan(first) else max(first, second)
            flows.loading[case, edge] = math.nan if is_dark | is_out(out, edge) else worse
        if flows.w.shape[1]:
            flow = (voltage[tail] * into_tail.conjugate()).real - (voltage[head] * into_head.conjugate()).real
            p[tail] += 0.0 if is_dark else flow
            p[head] -= 0.0 if is_dark else flow
            flows.w[case, edge] = wiring.coupling[edge] * state.vm[tail] * state.vm[head]
    for at in range(len(p)):
        flows.p[case, nodes[at]] = 0.5 * wiring.base_mva * p[at]


@kernel
def _size(z: complex) -> float:
    """abs would guard against overflow, one lane at a time."""
    return math.sqrt(z.real * z.real + z.imag * z.imag)
