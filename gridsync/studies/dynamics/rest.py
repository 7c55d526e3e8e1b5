"""The state that the models with voltages start from: the AC power flow with reactive limits."""

from dataclasses import replace

import numpy as np

from gridsync.ac.conversion import with_flow
from gridsync.base.arrays import add_up
from gridsync.base.errors import InputError, SolverError
from gridsync.model.grid import Grid
from gridsync.model.roles import WIDE_MVAR
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.site import Rules

_SAME_PU = 1e-7
_NO_ROOM_MVAR = 1e-9


def at_rest(grid: Grid, dynamics: str, q_limits: bool) -> tuple[Grid, list[str]]:
    """The grid with the voltages and outputs of that state, and warnings about it."""
    if grid.ac is None:
        raise InputError(
            f"The {dynamics} model needs an AC power flow, and {grid.name} has none. "
            "Load it with --power-flow ac, and see that this converges."
        )
    rest, warnings = _limited(grid) if q_limits else (grid, [])
    return (_as_stored(rest) if grid.kind == "psse" else rest), warnings


def _as_stored(grid: Grid) -> Grid:
    """Units that hold one bus share its reactive power as in the file, and any difference by their room."""
    assert grid.ac is not None
    own, node = grid.circuit.injections.take(grid.circuit.injections.is_unit), grid.units.node
    holds = ~np.isnan(own.vm_pu) & (node >= 0)

    def at_node(values: np.ndarray) -> np.ndarray:
        return add_up(grid.n_nodes, node, np.where(holds, values, 0.0))[node]

    low, high = np.nan_to_num(own.min_q_mvar, nan=-WIDE_MVAR), np.nan_to_num(own.max_q_mvar, nan=WIDE_MVAR)
    stored = np.clip(own.nominal.imag, low, high)
    missing = at_node(grid.ac.q_mvar - stored)
    room = np.clip(np.where(missing > 0, high - stored, stored - low), _NO_ROOM_MVAR, WIDE_MVAR)
    shared = stored + missing * room / np.maximum(at_node(room), _NO_ROOM_MVAR)
    return replace(grid, ac=replace(grid.ac, q_mvar=np.where(holds, shared, grid.ac.q_mvar)))


def _limited(grid: Grid) -> tuple[Grid, list[str]]:
    assert grid.ac is not None
    case = Case.of(grid, Rules(to_limit=False))
    try:
        flow, why = case.full.flow, "has no AC state within its reactive limits"
    except SolverError:
        flow, why = None, "could not be solved with its reactive limits"
    if flow is None:
        return grid, [f"{grid.name} {why}, so the run starts from the state without them."]
    if abs(flow.nodes.vm - abs(grid.ac.voltage)).max() < _SAME_PU:
        return grid, []
    return with_flow(grid, case.dispatch, case.mesh, (flow.voltage, flow.surplus)), []
