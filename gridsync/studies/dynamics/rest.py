"""The state that the models with voltages start from: the AC power flow with reactive limits."""

from gridsync.ac.conversion import with_flow
from gridsync.base.errors import InputError, SolverError
from gridsync.model.grid import Grid
from gridsync.studies.planning.case import Case, Rules

_SAME_PU = 1e-7


def at_rest(grid: Grid, dynamics: str, q_limits: bool) -> tuple[Grid, list[str]]:
    """The grid with the voltages and outputs of that state, and warnings about it."""
    if grid.ac is None:
        raise InputError(
            f"The {dynamics} model needs an AC power flow, and {grid.name} has none. "
            "Load it with --power-flow ac, and see that this converges."
        )
    if not q_limits:
        return grid, []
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
