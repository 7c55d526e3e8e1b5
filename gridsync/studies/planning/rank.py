"""Operating points on one topology, least stable first."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Unpack, get_args

import numpy as np
import pandas as pd

from gridsync.base.arrays import Floats
from gridsync.base.errors import listed
from gridsync.io.pandapower.profiles import series_points
from gridsync.io.tables.points import Columns, Points, read_points
from gridsync.io.tables.table import TableFormat, TableSource
from gridsync.io.tables.times import DateOrder, as_times
from gridsync.model.grid import Grid
from gridsync.runner import Row, RunOptions, run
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
from gridsync.studies.planning.rows import Base, study_warnings
from gridsync.studies.planning.site import Rules
from gridsync.studies.result import Summary, counted, number, percent
from gridsync.studies.shared_options import Balancing, Coupling, MaxLoading, QLimits, VmRange

Order = Literal["margin", "r_uni", "lambda_2", "ac_margin"]
MEASURES = get_args(Order)[:3]  # those of the angle model


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Ranking(Comparison):
    """The result of `rank`. The table's index is each point's position in the input."""

    _label, _noun, _after = "point", "operating point", "at"

    by: str
    _dates: DateOrder | None = None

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
        """The points as times, if all are dates, or text in ISO form or with day, month and year."""
        return as_times(self.table.point, self._dates)

    def _where(self, label: Any) -> str:
        return f"at {'point ' * str(label).isdecimal()}{label}"

    def _fields(self) -> dict[str, Any]:
        own = {"by": self.by, "agreement": self.agreement, "critical_branches": self.critical_branches}
        return super()._fields() | own

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"points": self.table, "critical_branches": self.critical_branches} | self._violations()

    def _summary(self) -> Summary:
        columns = ["k_c2", "margin", "r_uni", "lambda_2", "critical_branch", "balancing_mw"]
        if self._is_ac:
            columns = ["security", "ac_margin", "max_loading_percent", "min_vm_pu", "margin", "r_uni"]
            columns = [name for name in columns if self.table[name].notna().any()]
        return Summary(
            title=f"Operating points of {self.grid.name}",
            verdict=" ".join(self._verdict()),
            tone=self._tone(),
            facts=tuple(self._facts()),
            columns=("point", *(["status"] if len(columns) < 6 or not self._is_ac else []), *columns),
            rows=self._worst_first() if self._is_ac and self.by == "margin" else None,
            notes=self._notes(),
        )

    def _verdict(self) -> Iterator[str]:
        table, known = self.table, self.table[self.table.status == "stable"]
        points = f"{counted(len(table), 'operating point')} of {self.grid.name}"
        failed = int((table.status == "failed").sum())
        lost = table[(table.status != "failed") & ~(table.margin > 0) & (table.security != "collapse")]
        if failed == len(table):
            yield f"None of the {points} could be solved."
            return
        if self._is_ac:
            yield from self._findings()
        if len(lost):
            start = "The angle model has" if self._is_ac else "There is"
            yield f"{start} no operating state at {len(lost):,} of {points}."
            yield f"The worst is {lost.point.iloc[0]}."
        elif not self._is_ac:
            yield (
                f"Of {points}, all {'that could be solved ' * bool(failed)}are stable. The least stable by "
                f"{self.by} is {known.point.iloc[0]}, with a margin of {percent(known.margin.iloc[0])}."
            )
        elif len(known):
            least = known.loc[known.margin.idxmin()]
            yield f"The least angle margin is {percent(least.margin)}, {self._where(least.point)}."

    def _facts(self) -> Iterator[tuple[str, str]]:
        margin = self.table.margin
        yield "Points", self._counts("status")
        if self._is_ac:
            yield "Security", self._counts("security")
            yield (
                "AC margin",
                f"{percent(self.table.ac_margin.min())} to {percent(self.table.ac_margin.max())}",
            )
        if margin.isna().all():
            return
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
    base: Base
    columns: Columns


def _rows(study: _Study, points: Floats) -> list[Row]:
    case = study.base.case
    return [
        study.base.row(study.columns.change(case.dispatch.roles, case.circuit, point)) for point in points
    ]


def slack_warnings(base: Base, columns: Columns) -> Iterator[str]:
    grid, roles = base.grid, base.case.dispatch.roles
    alone = roles.is_slack & (np.bincount(roles.topology.island, roles.is_slack) == 1)[roles.topology.island]
    slacks = columns.units[grid.units.is_slack[columns.units] & alone[grid.units.node[columns.units]]]
    names = [*grid.units.element[slacks], *grid.node_name[columns.nodes[alone[columns.nodes]]]]
    if names:
        yield (
            f"The slack takes up the difference, so the values of {listed(names)} change only "
            "balancing_mw. With --balance generators they count."
        )


def checked_points(grid: Grid, points: Any, table_format: TableFormat | None, by: str = "") -> Points:
    check_order(grid, by)
    if points is None or isinstance(points, Mapping):
        points = series_points(grid if points is None else points, grid.circuit.power_flow == "ac")
    return read_points(points, grid, table_format)


@analysis(rehearsal=checked_points, gated=True)
def rank(
    grid: Grid,
    points: Annotated[
        TableSource | Mapping[Any, pd.DataFrame] | None,
        option.file("A table of operating points; by default the grid's own profiles."),
    ] = None,
    *,
    by: Annotated[Order, option.choice(Order, "The measure to order by.")] = "margin",
    coupling: Coupling = 1.0,
    balance: Balancing = "slack",
    q_limits: QLimits = True,
    max_loading: MaxLoading = 100.0,
    vm_range: VmRange = None,
    table_format: TableFormat | None = None,
    **options: Unpack[RunOptions],
) -> Ranking:
    """Order operating points, least stable first.

    `points` is a table or its file, or time series as `profile_points` takes them. Without it, the
    grid's own profiles are used.
    """
    read = checked_points(grid, points, table_format, by)
    rules = Rules(
        coupling=coupling, balance=balance, q_limits=q_limits, max_loading=max_loading, vm_range=vm_range
    )
    base = Base(grid, rules, len(read.labels), holds_slacks=True)
    rows = run(
        _rows,
        _Study(base, read.columns),
        read.values,
        label="rank",
        inputs=(grid, *read.columns.identity, *checkpoint_inputs(base)),
        revision=revision(base),
        **options,
    )
    table, violations = tabulated(rows, ["balancing_mw"], base.own_row if base.case.is_ac else None)
    table.insert(0, "point", pd.Series(read.labels))
    table["balancing_mw"] = table.balancing_mw.astype(float).round(9)
    table = _ordered(table, by, coupling)
    return Ranking(
        grid=grid,
        table=table,
        warnings=(
            *study_warnings(grid),
            *read.warnings,
            *slack_warnings(base, read.columns),
            *row_warnings(rows, read.labels),
            *failure_warnings(table, "point"),
        ),
        violations=labelled(violations, table.point),
        by=by,
        _dates=read.dates,
        _rules=rules,
    )


def _ordered(table: pd.DataFrame, by: str, coupling: float) -> pd.DataFrame:
    """Add the ranks, 1 for the least stable. Points without a state lead, and failed ones trail."""
    table["k_c2"] = levelled(table.k_c2)
    table["margin"] = 1 - table.k_c2 / coupling
    failed = table.status == "failed"
    lost = ~failed & ~(table.margin > 0) | (table.status == "unstable")
    worst_first = table.ac_margin.fillna(table.margin).fillna(-np.inf)[lost].rank(method="min")
    for measure, stability in zip(MEASURES, (-table.k_c2, table.r_uni, -table.lambda_2), strict=True):
        place = stability[~lost & ~failed].rank(method="min") + lost.sum()
        before_reason(
            table, f"rank_{measure}", place.reindex(table.index).fillna(worst_first).astype("Int64")
        )
    table["rank_ac_margin"] = table.ac_margin.rank(method="min").astype("Int64")
    return table.sort_values(list(dict.fromkeys([f"rank_{by}", "rank_margin", "rank_r_uni"])), kind="stable")
