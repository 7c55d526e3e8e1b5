"""Scenarios beside the base case."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd

from gridsync.base.arrays import Floats
from gridsync.base.errors import InputError
from gridsync.io.edit import applied
from gridsync.io.edit.editor import Editor
from gridsync.io.scenarios import Scenario, read_scenarios
from gridsync.model.balance import Balance, balanced, shares, suppliers
from gridsync.model.grid import Grid, element_key
from gridsync.model.topology import NothingSupplied
from gridsync.runner import Row
from gridsync.runner.progress import Progress
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.planning.rows import Cases, attempt, failure_warnings, main_parts, solved, unsupplied
from gridsync.studies.planning.state_tables import bus_injections
from gridsync.studies.result import Summary, counted, margin_notes, percent
from gridsync.studies.shared_options import Balancing, Coupling
from gridsync.sync.network import islands, prepare

BASE = "base"
_MEASURES = ["k_c2", "k_c2_meshed", "margin", "r_uni", "lambda_2"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WhatIf(Cases):
    """The result of `whatif`: the base case, and then the scenarios in their own order."""

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"scenarios": self.table}

    def _summary(self) -> Summary:
        return Summary(
            title=f"Scenarios for {self.grid.name}",
            verdict=self._verdict(),
            tone=self._tone(),
            columns=("scenario", "status", "k_c2", "margin", "margin_change", "r_uni", "critical_branch"),
            notes=margin_notes(self.grid),
        )

    def _verdict(self) -> str:
        base, scenarios = self.table.iloc[0], self.table.iloc[1:]
        if base.status == "failed":
            verdict = f"The base case of {self.grid.name} could not be solved."
        elif np.isinf(base.margin):
            verdict = f"{self.grid.name} is unstable at every coupling."
        else:
            verdict = f"{self.grid.name} has a margin of {percent(base.margin)}."
        failed = scenarios.status == "failed"
        known = scenarios[np.isfinite(scenarios.margin)].sort_values("margin", kind="stable")
        if len(known):
            low, high = known.iloc[0], known.iloc[-1]
            subject = "It" if np.isfinite(base.margin) else "The margin"
            worst = "the worst" if len(known) == len(scenarios) else "the least"
            verdict += f' {subject} is {percent(low.margin)} with "{low.scenario}"'
            verdict += (
                f', {worst}, and {percent(high.margin)} with "{high.scenario}", the best.'
                if len(known) > 1
                else "."
            )
        for text, rows in (
            ("There is no operating state in", scenarios.margin <= 0),
            ("The main part loses its supply in", scenarios.margin.isna() & ~failed),
            ("Nothing could be solved in", failed),
        ):
            if rows.any():
                verdict += f" {text} {counted(int(rows.sum()), 'scenario')}."
        return verdict


def checked_scenarios(grid: Grid, scenarios: str | os.PathLike[str] | Iterable[Scenario]) -> list[Scenario]:
    source = ""
    if isinstance(scenarios, str | os.PathLike):
        source, scenarios = f"{scenarios}, ", read_scenarios(scenarios)
    chosen = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
    if not chosen or not all(isinstance(scenario, Scenario) for scenario in chosen):
        raise InputError("scenarios must be a TOML file, or a list of at least one gridsync.Scenario.")
    names = {BASE}
    for position, scenario in enumerate(chosen, 1):
        place = f'{source}scenario {position} ("{scenario.name}")'
        if scenario.name in names:
            raise InputError(f"{place}: this name is taken. Give each scenario its own, other than {BASE}.")
        names.add(scenario.name)
        applied(grid, scenario, place)
    return chosen


@analysis(rehearsal=checked_scenarios, gated=True)
def whatif(
    grid: Grid,
    scenarios: Annotated[
        str | os.PathLike[str] | Iterable[Scenario], option.file("A TOML file of scenarios.")
    ],
    *,
    coupling: Coupling = 1.0,
    balance: Balancing = "slack",
    progress: bool = False,
) -> WhatIf:
    """Compare scenarios with the base case.

    Solve each scenario, from a TOML file or a list, on an edited copy with its own power flow.
    """
    chosen = checked_scenarios(grid, scenarios)
    rows = [attempt(lambda: solved(prepare(grid), grid.p, coupling) | {"cut_off_mw": 0.0, "warnings": []})]
    bar = Progress("whatif", len(chosen), wanted=progress)
    try:
        for scenario in chosen:
            rows.append(attempt(scenario_row, applied(grid, scenario), scenario, coupling, balance))
            bar.advance(1)
    finally:
        bar.close()
    table = pd.DataFrame(rows, columns=["status", *_MEASURES, "critical_branch", "cut_off_mw", "reason"])
    table.insert(0, "scenario", [BASE, *(scenario.name for scenario in chosen)])
    for measure in _MEASURES:
        table.insert(len(table.columns) - 1, f"{measure}_change", table[measure] - table[measure].iloc[0])
    own = [
        f"{name}: {text}"
        for name, row in zip(table.scenario, rows, strict=True)
        for text in row.get("warnings", ())
    ]
    warnings = (*grid.warnings, *own, *failure_warnings(table, "scenario"))
    return WhatIf(grid=grid, table=table, warnings=warnings, coupling=coupling, balance=balance)


def scenario_row(editor: Editor, scenario: Scenario, coupling: float, balance: Balance) -> Row:
    """The row of an edited grid; of its main part, where the edits split an island."""
    base = editor.base
    # Buses are compared, as the nodes are numbered anew.
    supplied = base.buses.node >= 0
    former, power = base.buses.node[supplied], _remaining_power(base, scenario)[supplied]
    try:
        grid = editor.grid()
    except NothingSupplied:
        return unsupplied(len(former)) | {"cut_off_mw": abs(float(power.sum())), "warnings": editor.warnings}
    island, node = islands(grid), grid.buses.node[supplied]
    dark = {branch.element for branch in grid.idle if branch.reason == "unsupplied"}
    dark_part = islands(base, base.w * np.array([element in dark for element in base.branches.element]))
    part = np.where(node >= 0, island[node], island.max() + 1 + dark_part[former])
    size = 1 + 1e-3 * (node >= 0) * suppliers(grid).slack[node] / len(node)
    main = main_parts(islands(base)[former], part, size)
    warnings = [*editor.warnings, *(text for text in grid.warnings if text not in base.warnings)]
    if (node[main] < 0).any():
        lost = abs(float(power[node < 0].sum()))
        return unsupplied(int((node < 0).sum())) | {"cut_off_mw": lost, "warnings": warnings}
    extra = {"cut_off_mw": float(np.abs(np.bincount(part, power * ~main)).sum()), "warnings": warnings}
    kept = ~np.isin(island, np.setdiff1d(island[node[~main & (node >= 0)]], island[node[main]]))
    p = grid.p if balance == "slack" else _shared_out(base, grid, scenario.factors.get("", 1.0))
    row = solved(prepare(grid, grid.w * kept[grid.tail]), p * kept, coupling) | extra
    return row if main.all() else row | {"status": "islanded"}


def _remaining_power(base: Grid, scenario: Scenario) -> Floats:
    """Each bus's injection in the base case, less that of the units which the scenario takes out."""
    power, units, opened = bus_injections(base), base.units, set(map(element_key, scenario.open))
    for unit, element in enumerate(units.element):
        if element in opened:
            power[base.bus_row(units.bus[unit], element)] -= units.p_mw[unit]
    return power


def _shared_out(base: Grid, grid: Grid, scale: float) -> Floats:
    """The injections when all generators share what the power flow added to the slacks."""
    units, island = grid.units, islands(grid)
    p, unit_p = grid.p.copy(), units.p_mw.copy()
    before = dict(zip(base.units.element, base.units.p_mw, strict=True))
    for unit in np.flatnonzero(units.is_slack & (units.node >= 0)):
        unit_p[unit] = scale * before.get(units.element[unit], 0.0)
        p[units.node[unit]] += unit_p[unit] - units.p_mw[unit]
    return balanced(p, island, shares(suppliers(grid, unit_p), island, "generators"))[0]
