"""The angle model of one island after each of many outages of its edges, side by side in lanes.

All stay on the blocks of the intact island. A bridge that is out keeps its coupling: nothing is injected
behind it, so that part is unloaded and sets no limit, and the measures leave it out.
"""

import math
from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Floats, Ints
from gridsync.base.compiled import kernel
from gridsync.sparse.losses import NO_EDGE, Losses, is_cut_off, is_out
from gridsync.sync.critical import has_state, trace
from gridsync.sync.laplacian import Laplacian
from gridsync.sync.rest import READY, settle
from gridsync.sync.spectrum import examine


class Found(NamedTuple):
    """A row for each outage."""

    structural_modes: Ints  # -1 where the solver gave up
    k_c2: Floats
    k_c2_meshed: Floats
    critical_edge: Ints
    # Of the block of each edge that is out. They tell whether a bridge that the outage has made decides.
    block_k: Floats
    block_edge: Ints
    # These are for the cases that have a state at the load. Without columns they are not filled.
    examined: Floats  # what `examine` returns
    carried: Floats  # |w sin δ| of each edge; NaN where it is out or cut off


@kernel
def trace_without(
    case: int,
    intact: Laplacian,
    all_shifts: Floats,
    block: Ints,
    losses: Losses,
    injections: Floats,
    couplings: Floats,
    loads: Floats,
    found: Found,
) -> None:
    """Fill a row of what is found, from one of `injections` and `couplings`. `loads` has 1/K, or nothing."""
    n, m = len(intact.node), len(intact.edge)
    span = losses.cut_off[case, 0], losses.cut_off[case, 1]
    out = losses.out[case, 0], losses.out[case, 1]
    opened = NO_EDGE if span[0] < span[1] else out[0], out[1]
    p, present, w, shifts, rest = np.empty(n), np.ones(n + 1), np.empty(m), np.empty(m), np.empty(m)
    for at in range(n):
        p[at] = injections[case, at]
        present[at] = 0.0 if is_cut_off(span, losses.rank[intact.node[at]]) else 1.0
    for place in range(m):
        is_open, own, shift = (
            is_out(opened, intact.edge[place]),
            couplings[case, intact.edge[place]],
            all_shifts[place],
        )
        w[place], shifts[place] = (0.0, 0.0) if is_open else (own, shift)
    laplacian = intact._replace(w=w)
    found.structural_modes[case] = -1
    structural, outcome, _ = settle(laplacian, shifts, rest)
    if outcome != READY:
        return
    limits, states, (k_c2, meshed, critical, failed) = trace(laplacian, rest, p, loads, False)
    if failed >= 0:
        return
    found.structural_modes[case], found.k_c2[case], found.k_c2_meshed[case] = structural, k_c2, meshed
    found.critical_edge[case] = limits.critical_edge[critical] if critical >= 0 else NO_EDGE
    for side in (0, 1):
        if opened[side] != NO_EDGE:
            found.block_k[case, side] = limits.k[block[opened[side]]]
            found.block_edge[case, side] = limits.critical_edge[block[opened[side]]]
    if len(loads) == 0 or not has_state(1.0 / loads[0], k_c2):
        return
    if found.examined.shape[1]:
        numbers = examine(laplacian, p, loads[0], states[0], present)
        for at in (0, 1, 2, 3, 4):
            found.examined[case, at] = numbers[at]
    for place in range(found.carried.shape[1]):
        is_there = present[intact.tail[place]] * present[intact.head[place]] * w[place] != 0.0
        carried = abs(w[place] * math.sin(states[0, place]))
        found.carried[case, intact.edge[place]] = carried if is_there else math.nan
