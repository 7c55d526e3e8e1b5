"""Whether a grid survives the swings that follow each of many outages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridsync import runner
from gridsync.base.errors import SolverError, listed
from gridsync.model.grid import Grid
from gridsync.runner import Revision, Row, RunOptions
from gridsync.sparse.placement import Placement, placement_of
from gridsync.studies.dynamics.disturbances import opening
from gridsync.studies.dynamics.outcome import rating_warnings, reason_of
from gridsync.studies.dynamics.swing_model import Model, bands_of, changed_options, swing_model
from gridsync.swing.network_model import NetworkModel
from gridsync.swing.transient.bands import Bands
from gridsync.swing.transient.course import course_of

HORIZON = 10.0  # s

_TOLERANCE = 1e-6  # rad; a verdict needs less than a trace does
_LONGER = 8  # a run that is too short to tell is repeated this many times as long
_COLUMNS = ["transit", "transit_s", "transit_trips", "transit_reason", "transit_concerns"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Transits:
    """`table` has one row an outage, in the order given.

    `transit` is "synchronized" (each island that is left stays in step by itself), "lost", "tripped"
    (in step, but further branches opened), "undecided" or "failed" (the solver did). `transit_s` is the
    time from the outage to the first pole slip, the collapse or the first trip, else NaN.
    `transit_concerns` says where the frequency or a voltage is not acceptable.
    """

    table: pd.DataFrame
    estimated: bool
    warnings: tuple[str, ...]  # without the grid's own
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Shared:
    model: Model
    horizon: float
    trip_overloads: bool
    bands: Bands

    @cached_property
    def within_nodes(self) -> dict[str, str]:
        return _within_nodes(self.model.grid)

    @cached_property
    def placement(self) -> Placement | None:
        if not isinstance(self.model, NetworkModel):
            return None
        grid = self.model.grid
        return placement_of(grid.tail, grid.head, grid.n_nodes)


def transits(
    grid: Grid,
    outages: Sequence[Sequence[str]],
    *,
    horizon: float = HORIZON,
    trip_overloads: bool = False,
    max_spread: float | None = None,
    f_range: tuple[float, float] | None = None,
    vm_range: tuple[float, float] | None = None,
    **options: Any,
) -> Transits:
    """Simulate each outage for `horizon` seconds. An outage names branches and units that go at once.

    The `options` are those of the runner and of `swing_model`.
    """
    running = {name: options.pop(name) for name in RunOptions.__annotations__ if name in options}
    setup = swing_model(grid, **options)
    cases = [list(outage) for outage in outages]
    within_nodes = _within_nodes(grid)
    for element in dict.fromkeys(element for case in cases for element in case):
        if element not in within_nodes:
            opening(grid, element, 0.0, "outages")
    model, warnings = setup.model, setup.warnings[len(grid.warnings) :]
    if trip_overloads and (rest := course_of(model, [], 0.0, samples=np.empty(0)).trace):
        warnings += tuple(rating_warnings(grid, rest.loading[0]))
    # The machine table counts by its content, not by its path.
    given = options.get("inertia"), options.get("damping"), options.get("coupling", 1.0)
    inputs: tuple[Any, ...] = (
        grid,
        setup.machine_inputs(),
        setup.dynamics,
        *given,
        model.f_hz,
        horizon,
        trip_overloads,
    )
    inputs += changed_options(max_spread=(max_spread, None), f_range=(f_range, None))
    if not isinstance(model, NetworkModel):
        inputs += changed_options(q_limits=(options.get("q_limits", True), True), vm_range=(vm_range, None))
    shared = _Shared(model, horizon, trip_overloads, bands_of(model, max_spread, f_range, vm_range))
    rows = runner.run(
        _rows, shared, cases, label="transit", inputs=inputs, revision=_revision(model), **running
    )
    return Transits(
        table=pd.DataFrame(rows, columns=_COLUMNS),
        estimated=setup.estimated,
        warnings=warnings,
        notes=(f"Each outage is simulated for {horizon:g} s.", *setup.notes),
    )


def _within_nodes(grid: Grid) -> dict[str, str]:
    return {branch.element: branch.reason for branch in grid.idle if branch.reason in ("merged", "internal")}


def _revision(model: Model) -> Revision:
    """The first release judged no frequency, and its classical model went by a spread of 180°."""

    def upgrade(row: Row, number: int) -> Row | None:
        stands = isinstance(model, NetworkModel) and (model.grid.kind == "graph" or row["transit"] == "lost")
        return row | {"transit_concerns": ""} if stands else None

    return Revision(2, upgrade, "Runs are now judged by a pole slip, and by their frequency and voltages.")


def _rows(shared: _Shared, cases: Sequence[Sequence[str]]) -> list[Row]:
    return [dict(zip(_COLUMNS, _transit(shared, case), strict=True)) for case in cases]


def _transit(shared: _Shared, outage: Sequence[str]) -> tuple[str, float, list[str], str, str]:
    grid, within = shared.model.grid, shared.within_nodes
    if merged := [element for element in outage if within.get(element) == "merged"]:
        reason = f"{merged[0]} has no reactance, so its ends are one node, which a run cannot part."
        return "undecided", math.nan, [], reason, ""
    # A branch beside a closed switch carries nothing, so its loss moves nothing.
    events = [opening(grid, element, 0.0, "outages") for element in outage if element not in within]
    try:
        for until in (shared.horizon, _LONGER * shared.horizon):
            done = course_of(
                shared.model,
                events,
                until,
                trip_overloads=shared.trip_overloads,
                tolerance=_TOLERANCE,
                bands=shared.bands,
                placement=shared.placement,
            )
            if done.verdict.in_step is not None:
                break
    except SolverError as error:
        return "failed", math.nan, [], str(error), ""
    trips = [event for event in done.events if event.action == "trip"]
    names = [event.element for event in trips]
    concerns = " ".join(done.concerns)
    if trips and done.verdict.in_step is not False:
        return "tripped", trips[0].time, names, f"Overloads open {listed(names)}.", concerns
    status = {True: "synchronized", False: "lost", None: "undecided"}[done.verdict.in_step]
    return status, float(done.verdict.time), names, reason_of(done), concerns
