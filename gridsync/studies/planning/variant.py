"""A changed grid as a Grid of its own, for any analysis."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from gridsync.base.errors import InputError, check_choice, listed
from gridsync.io.load import load
from gridsync.io.pandapower.profiles import profile_points
from gridsync.io.scenarios import read_scenarios
from gridsync.io.tables.points import read_points
from gridsync.io.tables.table import TableFormat
from gridsync.model.change import Change
from gridsync.model.circuit import BALANCES, Balance
from gridsync.model.grid import Grid
from gridsync.model.scenario import Scenario
from gridsync.model.splits import MainPartLost
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.outage_cases import outage_of
from gridsync.studies.planning.site import Rules
from gridsync.studies.planning.whatif import change_in


def variant(
    grid: Grid,
    scenario: Scenario | str | os.PathLike[str] | None = None,
    point: Any = None,
    without: str | Iterable[str] | None = None,
    *,
    balance: Balance = "slack",
    table_format: TableFormat | None = None,
) -> Grid:
    """The Grid after a scenario, at an operating point, and without some elements, in this order.

    `scenario` may be a file with one scenario. `point` is one row of operating points: a Series, a dict or a
    table, or else a time of the grid's own profiles. `without` is as in "line:1+gen:2", or a list; where it
    splits an island, only the main part stays, as in the rows of `outages`.
    """
    check_choice("balance", balance, BALANCES)
    grid = load(grid, table_format=table_format)
    if scenario is None and point is None and without is None and balance != "weights":
        return grid
    case, notes = Case.of(grid, Rules(balance=balance)), list[str]()
    if scenario is not None:
        place = "" if isinstance(scenario, Scenario) else str(scenario)
        scenario = _only(scenario)
        change = change_in(case, scenario, place)
        case, notes = case.after(change, whole=True), [f"{scenario.name}: {text}" for text in change.warnings]
        grid = case.to_grid(grid, f'{grid.name} with "{scenario.name}"')
    if point is not None:
        read = read_points(_one_row(grid, point), grid, table_format)
        if len(read.labels) != 1:
            raise InputError(f"point has {len(read.labels):,} rows. Give one operating point.")
        case = case.after(read.columns.change(case.dispatch.roles, case.circuit, read.values[0]), whole=True)
        grid, notes = case.to_grid(grid, f"{grid.name} at point {read.labels[0]}"), [*notes, *read.warnings]
    if without is not None:
        outage = outage_of(grid, without, "without")
        try:
            case = case.after(Change(open=outage, is_outage=True))
        except MainPartLost as lost:
            raise InputError(f"{grid.name} without {'+'.join(outage)} cannot be analysed. {lost}") from None
        if case.split:
            buses = grid.circuit.terminal_name[: len(case.split.buses)][case.split.buses]
            notes.append(f"Cut off and left out: {listed(buses)}.")
        grid = case.to_grid(grid, f"{grid.name} without {'+'.join(outage)}")
    if case.parent is None:
        grid = case.to_grid(grid)
    circuit = grid.circuit.edited(warnings=(*grid.circuit.warnings, *notes))
    return replace(grid, circuit=circuit, warnings=(*grid.warnings, *notes))


def _only(scenario: Scenario | str | os.PathLike[str]) -> Scenario:
    if isinstance(scenario, Scenario):
        return scenario
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"scenario is a {type(scenario).__name__}. Give a gridsync.Scenario or a TOML file.")
    found = read_scenarios(scenario)
    if len(found) > 1:
        raise InputError(
            f"{scenario} has {len(found):,} scenarios: {listed(each.name for each in found)}. Give a file "
            "with only one, or compare them all with `gridsync whatif`."
        )
    return found[0]


def _one_row(grid: Grid, point: Any) -> Any:
    if isinstance(point, pd.DataFrame | os.PathLike) or (isinstance(point, str) and os.path.isfile(point)):
        return point
    if isinstance(point, pd.Series | Mapping):
        return pd.DataFrame([dict(point)], index=[getattr(point, "name", None) or 0])
    points = profile_points(grid)
    try:
        return points.iloc[[points.index.get_loc(point)]]
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        raise InputError(
            f"point is {point!r}, which is not one time of the profiles of {grid.name}. They run from "
            f"{points.index[0]} to {points.index[-1]}."
        ) from None
