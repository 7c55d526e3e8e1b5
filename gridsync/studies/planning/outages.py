"""Outage screening: the margin after the loss of each element, least stable first."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Unpack

import numpy as np
import pandas as pd

from gridsync.base.errors import InputError, listed
from gridsync.io.tables.table import TableFormat
from gridsync.model.grid import Grid
from gridsync.runner import Revision, Row, RunOptions, run
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.planning.comparison import (
    Comparison,
    before_reason,
    check_order,
    checkpoint_inputs,
    failure_warnings,
    labelled,
    levelled,
    revision,
    row_warnings,
    tabulated,
)
from gridsync.studies.planning.outage_cases import Outage, choose
from gridsync.studies.planning.rows import NO_AC, NO_ANGLES, Base, study_warnings
from gridsync.studies.planning.site import Rules
from gridsync.studies.planning.words import Names, megawatts
from gridsync.studies.result import Summary, counted, number, percent
from gridsync.studies.shared_options import (
    Balancing,
    Coupling,
    Damping,
    DyrFile,
    Elements,
    FrequencyRange,
    Inertia,
    LoadModel,
    MachineSource,
    MaxLoading,
    MaxSpread,
    QLimits,
    Substitute,
    SwingModel,
    SystemFrequency,
    TripOverloads,
    VmRange,
)
from gridsync.sync.critical import TIE

Order = Literal["margin", "ac_margin"]

_NEARLY_ALL = 0.9  # of the outages, for a tie that the summary speaks of
_TIED = 1e-3  # margins that are this close look the same in a summary


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Outages(Comparison):
    """The result of `outages`. `base` holds the measures of the grid with nothing out."""

    _label, _noun, _after = "outage", "outage", "after"

    by: str
    estimated: bool  # whether the simulations rest on estimated machine data
    _intact: Row
    _swing_notes: tuple[str, ...]

    @property
    def base(self) -> dict[str, Any]:
        return {name: self._intact[name] for name in ("status", *NO_ANGLES, *NO_AC)}

    def _base(self) -> Row:
        return self._intact

    def _changed(self) -> pd.DataFrame:
        return self.table.rename(columns={"element": "outage"})

    def _where(self, label: Any) -> str:
        return f"without {self._names(label)}"

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | {"by": self.by, "base": self.base, "estimated": self.estimated}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"outages": self.table} | self._violations()

    def _summary(self) -> Summary:
        dynamic, rows = "transit" in self.table, None
        columns = ["status", "k_c2", "transit" if dynamic else "k_c2_meshed", "margin", "critical_branch"]
        if self._is_ac:
            columns = ["status", "security", "ac_margin", "max_loading_percent", "min_vm_pu", "margin"]
            columns = [name for name in columns if self.table[name].notna().any()]
            columns[:1] = ["transit"] if dynamic else columns[:1]
            rows = self._worst_first() if self.by == "margin" else None
        elif self._tied().any():
            rows = self.table.iloc[np.argsort(self._tied().to_numpy(), kind="stable")]
        return Summary(
            title=f"Outages of {self.grid.name}",
            verdict=" ".join(self._verdict()),
            tone="bad"
            if dynamic and (self.table.fails_in_transit | self._strained()).any()
            else self._tone(),
            facts=tuple(self._facts()),
            columns=("element", *columns, "cut_off_mw"),
            rows=rows,
            notes=(*self._notes(), *self._swing_notes),
        )

    def _strained(self) -> pd.Series:
        return self.table.transit_concerns != ""

    def _tied(self) -> pd.Series:
        """The outages that leave the margin where it was, if nearly all do."""
        tied = (self.table.margin - self._intact["margin"]).abs() < _TIED
        return tied & (len(tied) > 10 and tied.mean() >= _NEARLY_ALL)

    def _verdict(self) -> Iterator[str]:
        table, known = self.table, self.table.dropna(subset="margin").sort_values("margin", kind="stable")
        failed = int((table.status == "failed").sum())
        lost = int((known.margin <= 0).sum())
        dark = int(((table.status == "islanded") & table.margin.isna() & ~(table.ac_loadability > 0)).sum())
        troubles = [
            f"{text} {self._of_all(count)}"
            for count, text in ((lost, "has no operating state"), (dark, "loses the supply of its main part"))
            if count
        ]
        if self._is_ac:
            yield from self._findings()
        if troubles:
            subject = "In the angle model it" if lost else "It"
            yield f"{subject if self._is_ac else self.grid.name} {' and '.join(troubles)}."
        elif failed and not (table.security == "failed").any():
            yield f"{failed:,} of {counted(len(table), 'outage')} of {self.grid.name} could not be solved."
        elif not self._is_ac:
            yield f"{self.grid.name} keeps an operating state {self._of_all(len(table))}."
        yield from self._lost_load()
        margin = "angle margin" if self._is_ac else "margin"
        if (tied := self._tied()).any():
            yield (
                f"{tied.sum():,} of them leave the {margin} at {percent(self._intact['margin'])}, which "
                f"{self._names(self._intact['critical_branch'])} sets."
            )
        if len(known) and np.isfinite(known.margin.iloc[0]) and not tied[known.index[0]]:
            least = known.iloc[0]
            yield f"The least {margin} is {percent(least.margin)}, {self._where(least.element)}."
        if "transit" in table and table.fails_in_transit.any():
            yield f"But {counted(int(table.fails_in_transit.sum()), 'outage')} would fail on the way there."
        if "transit" in table and (strained := int(self._strained().sum())):
            yield f"The frequency or a voltage is not acceptable in transit {self._of_all(strained)}."

    def _facts(self) -> Iterator[tuple[str, str]]:
        table, base = self.table, self._intact
        critical = f", at {base['critical_branch']}" if base["critical_branch"] else ""
        state = f"{base['security']}, AC margin {percent(base['ac_margin'])}; " if self._is_ac else ""
        yield (
            "Base case",
            f"{state}margin {percent(base['margin'])}, K_c2 {number(base['k_c2'], 6)}{critical}",
        )
        yield "Outages", self._counts("status")
        if self._is_ac:
            yield (
                "Security",
                f"{self._counts('security')}; {(table.new_violations > 0).sum():,} with new violations",
            )
        if "transit" in table:
            yield "In transit", self._counts("transit")
            yield "Fail only in transit", listed(table.element[table.fails_in_transit]) or "none"
        split = table[(table.status == "islanded") & table.cut_off_mw.notna()]
        if len(split):
            largest = split.loc[split.cut_off_mw.idxmax()]
            size = megawatts(largest.cut_off_mw, self.grid.kind != "graph")
            yield "Most cut off", f"{size} net, {self._where(largest.element)}"
        raising = table[table.raises_margin & (table.status == "stable")].sort_values("k_c2")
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
    check_order(grid, given["by"])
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
    by: Annotated[Order, option.choice(Order, "The measure to order by.")] = "margin",
    coupling: Coupling = 1.0,
    balance: Balancing = "slack",
    q_limits: QLimits = True,
    max_loading: MaxLoading = 100.0,
    vm_range: VmRange = None,
    dynamic: Annotated[bool, option.switch("Also simulate each outage.")] = False,
    horizon: Annotated[
        float | None, option.number("SECONDS", "For how long; 10 by default.", above=0)
    ] = None,
    trip_overloads: TripOverloads = False,
    machines: MachineSource = None,
    dyr: DyrFile = None,
    loads: LoadModel = "impedance",
    substitute: Substitute = False,
    dynamics: SwingModel = "network",
    inertia: Inertia = None,
    damping: Damping = None,
    f_hz: SystemFrequency = None,
    max_spread: MaxSpread = None,
    f_range: FrequencyRange = None,
    table_format: TableFormat | None = None,
    **options: Unpack[RunOptions],
) -> Outages:
    """Screen the loss of each branch, or of each of the given elements, least stable first.

    `elements` is a list of names, or a file with the column `element`; "line:1+line:2" takes both out at
    once. `generators` adds every generator. `pairs` screens each two of all these in place of each one.
    With `dynamic`, each outage is also simulated for `horizon` seconds, with the options of `simulate`.
    """
    chosen = choose(grid, elements, generators=generators, pairs=pairs, table_format=table_format)
    check_order(grid, by)
    swing = swing_options(**locals())
    transit = None
    if dynamic:
        from gridsync.studies.dynamics.outage_swings import transits

        transit = transits(grid, chosen, coupling=coupling, table_format=table_format, **swing, **options)
    rules = Rules(
        coupling=coupling, balance=balance, q_limits=q_limits, max_loading=max_loading, vm_range=vm_range
    )
    base = Base(grid, rules, 0, holds_slacks=True, outages=len(chosen))
    rows = run(
        _rows,
        base,
        chosen,
        label="outages",
        inputs=(grid, *checkpoint_inputs(base)),
        revision=_revision(base, chosen),
        **options,
    )
    table, violations = _table(base, chosen, rows)
    if transit:
        table = table.join(transit.table)
        table["fails_in_transit"] = (table.margin > 0) & table.transit.isin(["lost", "tripped"])
    own = tuple(row_warnings(rows, table.element))
    table = table.iloc[_order(table, by)]
    violations = labelled(violations, table.element.rename("outage"))
    violations.index = table.index.get_indexer(violations.index)
    return Outages(
        grid=grid,
        table=table.reset_index(drop=True),
        warnings=(
            *study_warnings(grid),
            *(transit.warnings if transit else ()),
            *own,
            *failure_warnings(table, "element"),
        ),
        violations=violations,
        by=by,
        estimated=bool(transit and transit.estimated),
        _rules=rules,
        _intact=base.own_row,
        _swing_notes=transit.notes if transit else (),
    )


def swing_options(*, dynamic: bool, **given: Any) -> dict[str, Any]:
    """Those of the `given` options that steer the simulations. A static screening takes none."""
    names = ("horizon", "machines", "dyr", "inertia", "damping", "f_hz", "max_spread", "f_range")
    swing = {name: given[name] for name in names if given[name] is not None}
    swing |= {"trip_overloads": True} if given["trip_overloads"] else {}
    swing |= {"dynamics": given["dynamics"]} if given["dynamics"] != "network" else {}
    swing |= {"loads": given["loads"]} if given["loads"] != "impedance" else {}
    swing |= {"substitute": True} if given["substitute"] else {}
    if swing and not dynamic:
        raise InputError(
            f"{next(iter(swing))} has no effect on a static screening. Add the option dynamic (--dynamic)."
        )
    return swing | {name: given[name] for name in ("q_limits", "vm_range")}


def _rows(base: Base, chosen: list[Outage]) -> list[Row]:
    return base.outage_rows(chosen)


def _revision(base: Base, chosen: list[Outage]) -> Revision:
    grid = base.grid
    # The first release kept no rows for xwards and for branches without reactance.
    unkept = {branch.element for branch in grid.idle if branch.reason == "merged"}
    unkept |= {element for element in grid.branches.element if element.startswith("xward:")}
    loads = set(grid.units.element[~grid.units.is_generator])
    return revision(base, loses_load=not all(map(loads.isdisjoint, chosen)), in_version_1=unkept.isdisjoint)


def _table(base: Base, chosen: list[Outage], rows: list[Row]) -> tuple[pd.DataFrame, pd.DataFrame]:
    intact, names = base.own_row, Names(base.grid)
    table, violations = tabulated(rows, ["cut_off_mw"], intact)
    table.insert(0, "element", ["+".join(outage) for outage in chosen])
    table.insert(1, "name", [" + ".join(filter(None, map(names.own, outage))) for outage in chosen])
    table["cut_off_load_mw"] = [row.get("cut_off_load_mw", math.nan) for row in rows]
    table["k_c2"], table["k_c2_meshed"] = levelled(table.k_c2), levelled(table.k_c2_meshed)
    table["margin"] = 1 - table.k_c2 / base.rules.coupling
    before_reason(table, "margin_change", (table.margin - intact["margin"]).round(12) + 0.0)
    whole = (table.cut_off_load_mw == 0) & ~table.security.isin(["collapse", "failed"])
    before_reason(table, "raises_margin", whole & (table.k_c2 < (1 - TIE) * intact["k_c2"]))
    return table, violations


def _order(table: pd.DataFrame, by: str) -> np.ndarray:
    """What has no state at all is the worst that can happen. Failed rows say nothing, and go last."""
    failed = table.status == "failed"
    stateless = ~failed & (table.k_c2.isna() | (table.security == "collapse"))
    first = table.ac_margin.where(stateless | (by == "ac_margin")).fillna(0)
    ties = -table.cut_off_mw.fillna(0), -table.k_c2_meshed.fillna(0), -table.k_c2.fillna(np.inf)
    return np.lexsort((*ties, first, ~stateless, failed))
