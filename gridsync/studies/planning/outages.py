"""Outage screening: the margin after the loss of each element, least stable first."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Unpack

import numpy as np
import pandas as pd

from gridsync.base.errors import InputError, listed
from gridsync.io.edit import applied
from gridsync.io.scenarios import Scenario
from gridsync.io.tables.table import TableFormat
from gridsync.model.grid import Grid
from gridsync.runner import Row, RunOptions, run
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.planning.outage_cases import Outage, Screening, choose, outage_rows
from gridsync.studies.planning.rows import Cases, attempt, failure_warnings, levelled, solved
from gridsync.studies.planning.whatif import scenario_row
from gridsync.studies.result import Summary, counted, margin_notes, number, percent
from gridsync.studies.shared_options import (
    Balancing,
    Coupling,
    Damping,
    Elements,
    Inertia,
    MachineSource,
    SwingModel,
    SystemFrequency,
    TripOverloads,
)
from gridsync.sync.critical import TIE

_COLUMNS = "status k_c2 k_c2_meshed margin r_uni lambda_2 critical_branch cut_off_mw reason"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Outages(Cases):
    """The result of `outages`. `base` holds the measures of the grid with nothing out."""

    base: dict[str, Any]
    estimated: bool  # whether the simulations rest on estimated machine data
    _notes: tuple[str, ...]

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | {"base": self.base, "estimated": self.estimated}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"outages": self.table}

    def _summary(self) -> Summary:
        dynamic = "transit" in self.table
        second = "transit" if dynamic else "k_c2_meshed"
        return Summary(
            title=f"Outages of {self.grid.name}",
            verdict=self._verdict(),
            tone="bad" if dynamic and self.table.fails_in_transit.any() else self._tone(),
            facts=tuple(self._facts()),
            columns=("element", "status", "k_c2", second, "margin", "critical_branch", "cut_off_mw"),
            notes=(*margin_notes(self.grid, held=True), *self._notes),
        )

    def _verdict(self) -> str:
        table, known = self.table, self.table.dropna(subset="margin")
        outages, failed = counted(len(table), "outage"), int((table.status == "failed").sum())
        lost, dark = int((known.margin <= 0).sum()), len(table) - len(known) - failed
        troubles = [
            f"{text} after {count:,}"
            for count, text in ((lost, "has no operating state"), (dark, "loses the supply of its main part"))
            if count
        ]
        if troubles:
            verdict = f"{self.grid.name} {' and '.join(troubles)} of {outages}."
        elif failed:
            verdict = f"{failed:,} of {outages} of {self.grid.name} could not be solved."
        else:
            verdict = (
                f"{self.grid.name} keeps an operating state after {'each of ' * (len(table) > 1)}{outages}."
            )
        if len(known) and np.isfinite(known.margin.iloc[0]):
            verdict += (
                f" The least margin is {percent(known.margin.iloc[0])}, without {known.element.iloc[0]}."
            )
        if "transit" in table and table.fails_in_transit.any():
            verdict += (
                f" But {counted(int(table.fails_in_transit.sum()), 'outage')} would fail on the way there."
            )
        return verdict

    def _facts(self) -> Iterator[tuple[str, str]]:
        table, base = self.table, self.base
        critical = f", at {base['critical_branch']}" if base["critical_branch"] else ""
        yield "Base case", f"margin {percent(base['margin'])}, K_c2 {number(base['k_c2'], 6)}{critical}"
        yield "Outages", self._counts("status")
        if "transit" in table:
            yield "In transit", self._counts("transit")
            yield "Fail only in transit", listed(table.element[table.fails_in_transit]) or "none"
        split = table[table.status == "islanded"]
        if len(split):
            largest = split.loc[split.cut_off_mw.idxmax()]
            yield "Most cut off", f"{number(largest.cut_off_mw)} MW, without {largest.element}"
        raising = table[table.raises_margin & (table.status != "islanded")].sort_values("k_c2")
        if len(raising):
            clear = int((raising.k_c2 < 0.999 * base["k_c2"]).sum())
            yield (
                "Raise the margin",
                f"{len(raising):,} ({clear:,} lower K_c2 by over 0.1%): {listed(raising.element, 3)}",
            )


def _rehearse(grid: Grid, coupling: float, table_format: TableFormat | None, **given: Any) -> None:
    choose(
        grid,
        given["elements"],
        generators=given["generators"],
        pairs=given["pairs"],
        table_format=table_format,
    )
    swing = swing_options(**given)
    if given["dynamic"]:
        from gridsync.studies.dynamics.outage_swings import transits

        transits(grid, [], coupling=coupling, table_format=table_format, **swing)


@analysis(rehearsal=_rehearse, gated=True)
def outages(
    grid: Grid,
    *,
    elements: Elements = None,
    generators: Annotated[bool, option.switch("Add every generator.")] = False,
    pairs: Annotated[bool, option.switch("Take out each two of them (N-2).")] = False,
    coupling: Coupling = 1.0,
    balance: Balancing = "slack",
    dynamic: Annotated[bool, option.switch("Also simulate each outage.")] = False,
    horizon: Annotated[
        float | None, option.number("SECONDS", "For how long; 10 by default.", above=0)
    ] = None,
    trip_overloads: TripOverloads = False,
    machines: MachineSource = None,
    dynamics: SwingModel = "network",
    inertia: Inertia = None,
    damping: Damping = None,
    f_hz: SystemFrequency = None,
    table_format: TableFormat | None = None,
    **options: Unpack[RunOptions],
) -> Outages:
    """Screen the loss of each branch, or of each of the given elements, least stable first.

    `elements` is a list of names, or a file with the column `element`; "line:1+line:2" takes both out at
    once. `generators` adds every generator. `pairs` screens each two of all these in place of each one.
    With `dynamic`, each outage is also simulated for `horizon` seconds, with the options of `simulate`.
    """
    chosen = choose(grid, elements, generators=generators, pairs=pairs, table_format=table_format)
    swing = swing_options(**locals())
    transit = None
    if dynamic:
        from gridsync.studies.dynamics.outage_swings import transits

        transit = transits(grid, chosen, coupling=coupling, table_format=table_format, **swing, **options)
    screening = Screening(grid, coupling, balance, len(chosen))
    base = solved(screening.network, grid.p, coupling)
    rows = _rows(screening, chosen, options)
    table = pd.DataFrame([rows[outage] for outage in chosen], columns=_COLUMNS.split())
    table.insert(0, "element", ["+".join(outage) for outage in chosen])
    names = _names(grid)
    table.insert(1, "name", [" + ".join(filter(None, map(names.get, outage))) for outage in chosen])
    table["k_c2"], table["k_c2_meshed"] = levelled(table.k_c2), levelled(table.k_c2_meshed)
    table["margin"] = 1 - table.k_c2 / coupling
    table.insert(len(table.columns) - 1, "margin_change", (table.margin - base["margin"]).round(12) + 0.0)
    table.insert(len(table.columns) - 1, "raises_margin", table.k_c2 < (1 - TIE) * base["k_c2"])
    if transit:
        table = table.join(transit.table)
        table["fails_in_transit"] = (table.margin > 0) & table.transit.isin(["lost", "tripped"])
    # A main part without supply is the worst that can happen; failed rows say nothing, and go last.
    severity = table.k_c2.mask(table.k_c2.isna() & (table.status != "failed"), np.inf)
    order = np.lexsort((-table.cut_off_mw.fillna(0), -table.k_c2_meshed.fillna(0), -severity))
    table = table.iloc[order].reset_index(drop=True)
    del base["reason"]
    return Outages(
        grid=grid,
        table=table,
        warnings=(
            *grid.warnings,
            *(transit.warnings if transit else ()),
            *failure_warnings(table, "element"),
        ),
        coupling=coupling,
        balance=balance,
        base=base,
        estimated=bool(transit and transit.estimated),
        _notes=transit.notes if transit else (),
    )


def swing_options(*, dynamic: bool, **given: Any) -> dict[str, Any]:
    """Those of the `given` options that steer the simulations. A static screening takes none."""
    names = ("horizon", "machines", "inertia", "damping", "f_hz")
    swing = {name: given[name] for name in names if given[name] is not None}
    swing |= {"trip_overloads": True} if given["trip_overloads"] else {}
    swing |= {"dynamics": given["dynamics"]} if given["dynamics"] != "network" else {}
    if swing and not dynamic:
        raise InputError(
            f"{next(iter(swing))} has no effect on a static screening. Add the option dynamic (--dynamic)."
        )
    return swing


def _rows(screening: Screening, chosen: list[Outage], options: RunOptions) -> dict[Outage, Row]:
    grid, settings = screening.grid, (screening.coupling, screening.balance)
    # A branch without reactance is hidden in a node, and an xward is more than its edge: these need the net.
    hidden = {branch.element for branch in grid.idle if branch.reason == "merged"}
    hidden |= {element for element in grid.branches.element if element.startswith("xward:")}
    plain = [outage for outage in chosen if hidden.isdisjoint(outage)]
    found = run(outage_rows, screening, plain, label="outages", inputs=(grid, *settings), **options)
    rows = dict(zip(plain, found, strict=True))
    for outage in chosen:
        if outage not in rows:
            scenario = Scenario(name="outage", open=outage)
            rows[outage] = attempt(scenario_row, applied(grid, scenario), scenario, *settings)
    return rows


def _names(grid: Grid) -> dict[str, str]:
    names = {branch.element: branch.name for branch in grid.idle}
    for part in (grid.branches, grid.units):
        names |= zip(part.element, part.name, strict=True)
    return names
