"""Operating points on one topology, least stable first."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Annotated, Any, Literal, Unpack, get_args

import numpy as np
import pandas as pd

from gridsync.base.arrays import Floats
from gridsync.base.errors import listed
from gridsync.io.pandapower.profiles import profile_points
from gridsync.io.tables.points import Columns, Points, read_points
from gridsync.io.tables.table import TableFormat, TableSource
from gridsync.model.balance import Balance, balanced, shares, suppliers
from gridsync.model.grid import Grid
from gridsync.runner import Row, RunOptions, run
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.planning.rows import (
    Cases,
    attempt,
    expect_solves,
    failure_warnings,
    levelled,
    solved,
    unsolved,
)
from gridsync.studies.result import Summary, counted, margin_notes, number, percent
from gridsync.studies.shared_options import Balancing, Coupling
from gridsync.sync.network import Network, islands, prepare

Measure = Literal["margin", "r_uni", "lambda_2"]
MEASURES = get_args(Measure)
_COLUMNS = "point status k_c2 k_c2_meshed margin r_uni lambda_2 critical_branch balancing_mw reason"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Ranking(Cases):
    """The result of `rank`. The table's index is each point's position in the input."""

    by: str

    @cached_property
    def agreement(self) -> dict[str, float]:
        """Spearman's correlation of each two orders, over the stable points; 1 is full agreement."""
        stable = self.table[self.table.status == "stable"]
        matrix = stable[[f"rank_{measure}" for measure in MEASURES]].astype(float).corr("spearman").to_numpy()
        return {f"{MEASURES[a]}_{MEASURES[b]}": float(matrix[a, b]) for a, b in ((0, 1), (0, 2), (1, 2))}

    @cached_property
    def critical_branches(self) -> pd.DataFrame:
        """How often each branch is the critical one, and the least margin at which it is."""
        groups = self.table.groupby("critical_branch").margin
        table = pd.DataFrame(
            {"points": groups.size(), "share": groups.size() / len(self.table), "margin": groups.min()}
        )
        return table.sort_values(["points", "margin"], ascending=[False, True]).reset_index()

    @cached_property
    def times(self) -> pd.Series | None:
        """The points as times, if all are dates, or text in ISO or day.month.year form."""
        points = self.table.point
        if not all(
            isinstance(point, date) or (isinstance(point, str) and len(point) >= 8) for point in points
        ):
            return None
        for form in ("ISO8601", "%d.%m.%Y %H:%M", "%d.%m.%Y %H:%M:%S", "%d.%m.%Y"):
            times = pd.to_datetime(points, format=form, errors="coerce", utc=True)
            if times.notna().all():
                return times.dt.tz_localize(None)
        return None

    def _fields(self) -> dict[str, Any]:
        own = {"by": self.by, "agreement": self.agreement, "critical_branches": self.critical_branches}
        return super()._fields() | own

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"points": self.table, "critical_branches": self.critical_branches}

    def _summary(self) -> Summary:
        table, worst = self.table, self.table.iloc[0]
        lost = int((table.status == "unstable").sum())
        points = f"{counted(len(table), 'operating point')} of {self.grid.name}"
        failed = int((table.status == "failed").sum())
        if failed == len(table):
            verdict = f"None of the {points} could be solved."
        elif lost:
            verdict = f"There is no operating state at {lost:,} of {points}. The worst is {worst.point}."
        else:
            verdict = (
                f"Of {points}, all {'that could be solved ' * bool(failed)}are stable. The least stable by "
                f"{self.by} is {worst.point}, with a margin of {percent(worst.margin)}."
            )
        return Summary(
            title=f"Operating points of {self.grid.name}",
            verdict=verdict,
            tone=self._tone(),
            facts=tuple(self._facts()),
            columns=(
                "point",
                "status",
                "k_c2",
                "margin",
                "r_uni",
                "lambda_2",
                "critical_branch",
                "balancing_mw",
            ),
            notes=margin_notes(self.grid, held=True),
        )

    def _facts(self) -> Iterator[tuple[str, str]]:
        margin = self.table.margin
        yield "Points", self._counts("status")
        yield "Margin", f"{percent(margin.min())} to {percent(margin.max())}"
        pairs = ("margin and r_uni", "margin and lambda_2", "r_uni and lambda_2")
        agreement = zip(pairs, self.agreement.values(), strict=True)
        yield "Rank correlation", ", ".join(f"{pair} {number(round(value, 2))}" for pair, value in agreement)
        often = self.critical_branches.head(4).itertuples()
        yield (
            "Critical",
            ", ".join(f"{row.critical_branch} ({row.share:.0%})" for row in often) or "no branch",
        )


@dataclass(frozen=True, eq=False)
class _Study:
    grid: Grid
    columns: Columns
    coupling: float
    balance: Balance
    count: int

    @cached_property
    def network(self) -> Network:
        expect_solves(self.grid, self.count)
        return prepare(self.grid)

    @cached_property
    def slack_shares(self) -> Floats | None:
        """The shares in balancing, where the slack buses alone decide them."""
        supply, island = suppliers(self.grid), self.network.forest.island
        if self.balance == "slack" and np.bincount(island, supply.slack).all():
            return shares(supply, island, "slack")
        return None

    def warnings(self) -> Iterator[str]:
        grid, columns = self.grid, self.columns
        slack = suppliers(grid).slack * (self.balance == "slack")
        island = islands(grid)
        alone = (slack > 0) & (np.bincount(island, slack) == 1)[island]
        slacks = columns.units[grid.units.is_slack[columns.units] & alone[grid.units.node[columns.units]]]
        names = [*grid.units.element[slacks], *grid.node_name[columns.nodes[alone[columns.nodes]]]]
        if names:
            yield (
                f"The slack takes up the difference, so the values of {listed(names)} change only "
                "balancing_mw. With --balance generators they count."
            )

    def row(self, point: Floats) -> Row:
        island, share = self.network.forest.island, self.slack_shares
        p, unit_p = self.columns.injections(self.grid, point)
        if share is None:
            share = shares(suppliers(self.grid, unit_p), island, self.balance)
            if ((np.bincount(island, share) == 0)[island] & (p != 0)).any():
                return unsolved("failed", "An island has load, and no generator to supply it.")
        p, moved = balanced(p, island, share)
        return solved(self.network, p, self.coupling) | {"balancing_mw": moved}


def _rows(study: _Study, points: Floats) -> list[Row]:
    return [attempt(study.row, point) for point in points]


def _checked_points(grid: Grid, points: Any, table_format: TableFormat | None) -> Points:
    if points is None or isinstance(points, Mapping):
        points = profile_points(grid if points is None else points)
    return read_points(points, grid, table_format)


@analysis(rehearsal=_checked_points, gated=True)
def rank(
    grid: Grid,
    points: Annotated[
        TableSource | Mapping[Any, pd.DataFrame] | None,
        option.file("A table of operating points; by default the grid's own profiles."),
    ] = None,
    *,
    by: Annotated[Measure, option.choice(Measure, "The measure to order by.")] = "margin",
    coupling: Coupling = 1.0,
    balance: Balancing = "slack",
    table_format: TableFormat | None = None,
    **options: Unpack[RunOptions],
) -> Ranking:
    """Order operating points, least stable first.

    `points` is a table or its file, or time series as `profile_points` takes them. Without it, the
    grid's own profiles are used.
    """
    read = _checked_points(grid, points, table_format)
    study = _Study(grid, read.columns, coupling, balance, len(read.labels))
    inputs = (grid, read.columns.units, read.columns.nodes, coupling, balance)
    rows = run(_rows, study, read.values, label="rank", inputs=inputs, **options)
    table = pd.DataFrame(rows, columns=_COLUMNS.split())
    table["point"] = pd.Series(read.labels)
    table["balancing_mw"] = table.balancing_mw.astype(float).round(9)
    table = _ordered(table, by, coupling)
    warnings = (*grid.warnings, *read.warnings, *study.warnings(), *failure_warnings(table, "point"))
    return Ranking(grid=grid, table=table, warnings=warnings, coupling=coupling, balance=balance, by=by)


def _ordered(table: pd.DataFrame, by: str, coupling: float) -> pd.DataFrame:
    """Add the three ranks, 1 for the least stable. Points without a state lead, and failed ones trail."""
    table["k_c2"] = levelled(table.k_c2)
    table["margin"] = 1 - table.k_c2 / coupling
    lost = table.status == "unstable"
    worst_first = (-table.k_c2[lost]).rank(method="min")
    for measure, stability in zip(MEASURES, (-table.k_c2, table.r_uni, -table.lambda_2), strict=True):
        place = (stability[~lost].rank(method="min") + lost.sum()).reindex(table.index).fillna(worst_first)
        table.insert(len(table.columns) - 1, f"rank_{measure}", place.astype("Int64"))
    return table.sort_values(list(dict.fromkeys([f"rank_{by}", "rank_margin", "rank_r_uni"])), kind="stable")
