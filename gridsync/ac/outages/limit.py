"""The AC state after an outage and its limit, by `reach` on the outage's own factors.

There is one attempt, from a given start. What it does not solve is left to `Problem.solve`.
"""

from typing import NamedTuple

import numpy as np

from gridsync.ac.continuation import QUICK, Marks, reach
from gridsync.ac.newton import Admittances, Schedule, State
from gridsync.ac.outages.flows import Flows, Wiring, darken, write
from gridsync.base.arrays import Floats, Ints
from gridsync.base.compiled import kernel
from gridsync.sparse.losses import Losses, is_out


class Ends(NamedTuple):
    """For each outage, as `reach` returns them."""

    ending: Ints
    sign: Ints  # that the determinant must have, or 0; it becomes the one that it has
    loadability: Floats
    move: Floats  # of each voltage at the limit, by the grid's nodes; or no columns


@kernel
def _matrix(case: int, wiring: Wiring, losses: Losses) -> Admittances:
    """As `frame.nodal`. To take a very short branch away from the sums would leave its rounding in them."""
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
def reach_without(
    case: int,
    wiring: Wiring,
    losses: Losses,
    schedule: Schedule,
    starts: State,
    marks: Marks,
    until: float,
    ends: Ends,
    flows: Flows,
) -> None:
    """Follow one outage from the load 1 to `until`. The voltages of `starts` have a row for each."""
    n = len(starts.mode)
    state = State(starts.vm[case].copy(), starts.va[case].copy(), starts.mode.copy(), starts.surplus.copy())
    darken(case, wiring, losses, state.mode)
    last = State(np.empty(n), np.empty(n), np.empty(n, np.int64), np.empty(1))
    excess, traces, sign = np.empty(n, np.complex128), np.empty((2, n)), ends.sign[case]
    ends.ending[case], ends.sign[case], ends.loadability[case], _, _ = reach(
        _matrix(case, wiring, losses),
        schedule,
        state,
        1.0,
        until,
        sign,
        False,
        QUICK,
        marks,
        last,
        excess,
        traces,
    )
    for at in range(ends.move.shape[1]):
        ends.move[case, wiring.island.nodes[at]] = abs(traces[0, at])
    write(case, wiring, losses, state, excess, flows)
