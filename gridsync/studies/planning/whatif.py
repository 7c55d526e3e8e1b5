"""Scenarios beside the base case."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import pandas as pd

from gridsync.base.errors import InputError
from gridsync.io.scenarios import read_scenarios
from gridsync.model.change import Change
from gridsync.model.edits import change_of
from gridsync.model.grid import Grid
from gridsync.model.scenario import Scenario
from gridsync.runner import Row
from gridsync.runner.progress import Progress
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.comparison import (
    Comparison,
    before_reason,
    failure_warnings,
    labelled,
    tabulated,
)
from gridsync.studies.planning.rows import Base, expect_solves, study_warnings
from gridsync.studies.planning.site import Rules
from gridsync.studies.result import Summary, counted, percent
from gridsync.studies.shared_options import Balancing, Coupling, MaxLoading, QLimits, VmRange

BASE = "base"
Scenarios = str | os.PathLike[str] | Iterable[Scenario]

_MEASURES = ["k_c2", "k_c2_meshed", "margin", "r_uni", "lambda_2"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WhatIf(Comparison):
    """The result of `whatif`: the base case, and then the scenarios in their own order."""

    _label, _noun, _after = "scenario", "scenario", "in"

    _own_row: Row

    def _base(self) -> Row:
        return self._own_row

    def _changed(self) -> pd.DataFrame:
        return self.table.iloc[1:]

    def _where(self, label: Any) -> str:
        return f'with "{label}"'

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"scenarios": self.table} | self._violations()

    def _summary(self) -> Summary:
        columns = ["status", "k_c2", "margin", "margin_change", "r_uni", "critical_branch"]
        if self._is_ac:
            columns = ["status", "security", "ac_margin", "max_loading_percent", "min_vm_pu", "margin"]
            columns = [name for name in columns if self.table[name].notna().any()]
        findings = self._findings() if self._is_ac else []
        return Summary(
            title=f"Scenarios for {self.grid.name}",
            verdict=" ".join([*findings, *self._margins(), *self._lost_load()]),
            tone=self._tone(),
            columns=("scenario", *columns),
            notes=self._notes(),
        )

    def _margins(self) -> Iterator[str]:
        base, scenarios = self.table.iloc[0], self._changed()
        if base.status == "failed":
            yield f"The base case of {self.grid.name} could not be solved."
        elif np.isinf(base.margin):
            yield f"{self.grid.name} is unstable at every coupling."
        failed, collapsed = scenarios.status == "failed", scenarios.ac_loadability.between(0, 1, "neither")
        known = scenarios[np.isfinite(scenarios.margin) & ~collapsed].sort_values("margin", kind="stable")
        spread = [f"{percent(base.margin)} as it stands"] if np.isfinite(base.margin) else []
        if len(known):
            low, whole = known.iloc[0], known.iloc[1:][known.cut_off_load_mw.iloc[1:] == 0]
            spread.append(
                f"{'at worst ' * (len(known) > 1)}{percent(low.margin)} {self._where(low.scenario)}"
            )
            if len(whole):
                spread.append(
                    f"at best {percent(whole.margin.iloc[-1])} {self._where(whole.scenario.iloc[-1])}"
                )
        if spread:
            subject = "Its angle margin is" if self._is_ac else f"{self.grid.name} has a margin of"
            yield f"{subject} {', '.join(spread[:-1])}{', and ' * (len(spread) > 1)}{spread[-1]}."
        for text, rows in (
            (
                f"{'The angle model has' if self._is_ac else 'There is'} no operating state in",
                scenarios.margin <= 0,
            ),
            ("The main part loses its supply in", scenarios.margin.isna() & ~failed & ~collapsed),
            ("Nothing could be solved in", failed & (scenarios.security != "failed")),
        ):
            if rows.any():
                yield f"{text} {counted(int(rows.sum()), 'scenario')}."


def change_in(case: Case, scenario: Scenario, place: str) -> Change:
    change = change_of(case.circuit, scenario, case.bus_voltages, place)
    if case.rules.balance == "generators" and (scenario.add_gen or scenario.add_sgen):
        warning = (
            "As all generators balance, an added one gives way too, and may deliver less than its p_mw. To "
            "keep it, let the scenario scale the others down."
        )
        return replace(change, warnings=(*change.warnings, warning))
    return change


def changes_of(case: Case, scenarios: Scenarios) -> dict[str, Change]:
    """Each scenario as a checked change, by its name."""
    source = ""
    if isinstance(scenarios, str | os.PathLike):
        source, scenarios = f"{scenarios}, ", read_scenarios(scenarios)
    chosen = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
    if not chosen or not all(isinstance(scenario, Scenario) for scenario in chosen):
        raise InputError("scenarios must be a TOML file, or a list of at least one gridsync.Scenario.")
    changes: dict[str, Change] = {}
    for position, scenario in enumerate(chosen, 1):
        place = f'{source}scenario {position} ("{scenario.name}")'
        if scenario.name in changes or scenario.name == BASE:
            raise InputError(f"{place}: this name is taken. Give each scenario its own, other than {BASE}.")
        changes[scenario.name] = change_in(case, scenario, place)
    return changes


def _rehearse(grid: Grid, scenarios: Scenarios) -> None:
    changes_of(Case.of(grid, Rules()), scenarios)


@analysis(rehearsal=_rehearse, gated=True)
def whatif(
    grid: Grid,
    scenarios: Annotated[Scenarios, option.file("A TOML file of scenarios.")],
    *,
    coupling: Coupling = 1.0,
    balance: Balancing = "slack",
    q_limits: QLimits = True,
    max_loading: MaxLoading = 100.0,
    vm_range: VmRange = None,
    progress: bool = False,
) -> WhatIf:
    """Compare scenarios with the base case.

    Each scenario, from a TOML file or a list, gets a power flow of its own.
    """
    rules = Rules(
        coupling=coupling, balance=balance, q_limits=q_limits, max_loading=max_loading, vm_range=vm_range
    )
    base = Base(grid, rules, 1)
    changes = changes_of(base.case, scenarios)
    expect_solves(grid, 1 + len(changes))
    rows, bar = [base.own_row], Progress("whatif", len(changes), wanted=progress)
    try:
        for change in changes.values():
            rows.append(base.row(change))
            bar.advance(1)
    finally:
        bar.close()
    table, violations = tabulated(rows, ["cut_off_mw"], base.own_row)
    table.insert(0, "scenario", [BASE, *changes])
    for measure in _MEASURES:
        before_reason(table, f"{measure}_change", table[measure] - table[measure].iloc[0])
    table["ac_margin_change"] = table.ac_margin - table.ac_margin.iloc[0]
    table["cut_off_load_mw"] = [row.get("cut_off_load_mw", math.nan) for row in rows]
    own = [
        f"{name}: {text}" for name, row in zip(table.scenario, rows, strict=True) for text in row["warnings"]
    ]
    return WhatIf(
        grid=grid,
        table=table,
        warnings=(*study_warnings(grid), *own, *failure_warnings(table, "scenario")),
        violations=labelled(violations, table.scenario),
        _rules=rules,
        _own_row=base.own_row,
    )
