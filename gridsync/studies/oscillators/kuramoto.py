"""One trajectory of the Kuramoto model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridsync.base import limits
from gridsync.base.arrays import Floats
from gridsync.base.errors import SolverError, check_number
from gridsync.io.load import load
from gridsync.model.grid import Grid
from gridsync.studies.oscillators.order_parameters import TIME, one_state
from gridsync.studies.result import Result, Summary, counted, number
from gridsync.studies.stepping import check_tolerance, sample_times
from gridsync.sync.kuramoto.trajectory import Run, build, refuse_structural_modes
from gridsync.sync.network import prepare
from gridsync.sync.order_parameters import order_of, rest_angles, weigh


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Trajectory(Result):
    """The result of `kuramoto`. `table` has a row for each time and a column for each node, in rad."""

    coupling: float

    @property
    def times(self) -> Floats:
        return self.table.index.to_numpy()

    @property
    def theta(self) -> Floats:
        return self.table.to_numpy()

    def _fields(self) -> dict[str, Any]:
        return {"coupling": self.coupling}

    def _summary(self) -> Summary:
        order = order_of(weigh(self.grid), self.theta[len(self.table) // 2 :])
        return Summary(
            title=f"Kuramoto dynamics of {self.grid.name}",
            verdict=f"{counted(len(self.table), 'state')} of {self.grid.name} at K = {self.coupling:g}, "
            f"up to t = {self.times[-1]:g}.",
            facts=tuple((name, number(value, 6)) for name, value in order._asdict().items()),
            notes=("The order parameters are plain means over the second half of the run.",),
        )


def kuramoto(
    grid: Grid,
    *,
    until: float,
    coupling: float = 1.0,
    start: ArrayLike | None = None,
    interval: float | None = None,
    tolerance: float = 1e-7,
) -> Trajectory:
    """Integrate θ̇ = p − K Σ w sin δ from t = 0 to `until`, and keep a sample each `interval` and at the end.

    `start` holds the first angles in rad. By default they are those at no load, which are zero without
    phase shifts. `tolerance` bounds the error of each step, in rad. The angles are not wrapped.
    """
    until, coupling = check_number("until", until, above=0), check_number("coupling", coupling, least=0)
    tolerance, grid = check_tolerance("tolerance", tolerance), load(grid)
    times = sample_times(until, interval, grid.n_nodes)
    times = np.append(times[times < until * (1 - 1e-9)], until)
    first = None if start is None else one_state(grid, start, "start")
    if grid.kind != "graph" and (grid.w < 0).any():
        refuse_structural_modes(prepare(grid), "Use simulate, in which only machines are oscillators.")
    model = build(grid)
    run = Run(
        model,
        model.method(coupling, until),
        coupling,
        rest_angles(grid) if first is None else first,
        tolerance,
    )
    theta = np.vstack([run.theta.copy(), run.sample(times[1:], limits.STEPS.most)])
    if len(theta) < len(times):
        raise SolverError(
            f"{grid.name}: {limits.STEPS.most:,} steps, which is the limit, reached only t = {run.time:g}. "
            "Ask for a shorter run."
        )
    table = pd.DataFrame(theta, pd.Index(times, name=TIME), list(grid.node_name))
    return Trajectory(grid=grid, table=table, warnings=grid.warnings, coupling=coupling)
