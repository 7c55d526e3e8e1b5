"""The result of a screen: its tables under the user's names, and its verdict."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridsync.model.grid import Grid
from gridsync.studies.planning.comparison import row_warnings, worst_security
from gridsync.studies.planning.rows import SECURITIES
from gridsync.studies.planning.screening.tally import Tally
from gridsync.studies.planning.site import Rules
from gridsync.studies.planning.whatif import BASE
from gridsync.studies.planning.words import Names, for_chosen, limit_notes, megawatts, unrated
from gridsync.studies.result import Result, Summary, Tone, counted, percent

_MEASURES = ["ac_margin", "margin", "max_loading_percent", "min_vm_pu"]


class Labels(NamedTuple):
    scenarios: list[str]
    points: list[Any]
    grids: list[Grid]  # of the scenarios

    def of(self, state: int) -> tuple[str, Any]:
        scenario, point = divmod(state, len(self.points))
        return self.scenarios[scenario], self.points[point]

    def table(self, states: Any) -> pd.DataFrame:
        return pd.DataFrame(map(self.of, states), columns=["scenario", "point"])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Screening(Result):
    """The result of `screen`. The table's index is the position of each scenario and point in the input."""

    cases: int  # that were solved, the intact ones too
    violations: pd.DataFrame
    violation_count: int  # of which `violations` may hold only the worst
    outages: pd.DataFrame
    elements: pd.DataFrame
    _rules: Rules
    _names: Names
    _heat: pd.DataFrame  # a row for each of the worst outages, and a column for each period
    _pictured: str  # the measure in it
    _reserve_mw: float  # the least
    _criterion: str
    _chosen: int  # how many outages the user named; 0 if every branch was screened

    @property
    def security(self) -> str | None:
        return worst_security(self.table.security)

    @property
    def margin(self) -> float:
        """The least margin; NaN if that of any case is not known."""
        return math.nan if self.table.failed_outages.any() else float(self.table.margin.min(skipna=False))

    @property
    def ac_margin(self) -> float:
        return math.nan if self.table.failed_outages.any() else float(self.table.ac_margin.min(skipna=False))

    def _fields(self) -> dict[str, Any]:
        names = "security ac_margin margin cases violation_count violations outages elements"
        fields = {name: getattr(self._rules, name) for name in ("coupling", "balance", "q_limits")}
        fields |= {name: getattr(self, name) for name in names.split()}
        return fields | ({"power_flow": "ac"} if self.grid.circuit.power_flow == "ac" else {})

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {name: getattr(self, name) for name in ("outages", "elements", "violations")}
        return {"screen": self.table} | {name: table for name, table in tables.items() if len(table)}

    def _summary(self) -> Summary:
        table = self.table
        labels = [name for name in ("scenario", "point") if (table[name] != BASE).any()]
        measures = [
            name for name in ("ac_margin", "max_loading_percent", "min_vm_pu") if table[name].notna().any()
        ]
        measures = (
            [*measures, "margin"] if table.ac_margin.isna().all() and table.margin.notna().any() else measures
        )
        columns = [*labels, "security", "insecure_outages", "worst_outage", *measures]
        tone: Tone = "caution" if table.cut_off_outages.any() else "good"
        return Summary(
            title=f"Screen of {self.grid.name}",
            verdict=" ".join(self._verdict()),
            tone=tone if self.security == "secure" and not (table.margin <= 0).any() else "bad",
            facts=tuple(self._facts()),
            columns=tuple(columns[: 7 - len(labels) // 2]),
            notes=self._notes(),
        )

    def _notes(self) -> tuple[str, ...]:
        if self.grid.circuit.power_flow == "dc":
            return ("Loadings are the angle model's flows of active power. Voltages are not checked.",)
        return limit_notes(self.grid, self._rules) if self._rules.to_limit else ("No margins were sought.",)

    def _where(self, row: Any) -> str:
        words = f"without {self._names(row.outage)}" if isinstance(row.outage, str) else "with nothing out"
        words += "" if row.point == BASE else f" at {row.point}"
        return words if row.scenario == BASE else f'{words} in "{row.scenario}"'

    def _among(self, chosen: pd.Series) -> str:
        """Such as " at 3 of 24 operating points"; nothing if there is only one."""
        count, total = int(chosen.sum()), len(self.table)
        several = "".join(noun for noun in ("scenario", "point") if self.table[noun].nunique() > 1)
        noun = {"scenario": "scenario", "point": "operating point"}.get(several, "combination")
        share = f"{count:,} of" if count < total else "all"
        return f" {'at' if several == 'point' else 'in'} {share} {counted(total, noun)}" * (total > 1)

    def _verdict(self) -> Iterator[str]:
        table, name, is_ac = self.table, self.grid.name, self.grid.circuit.power_flow == "ac"
        insecure, at_rest = (table[own].isin(SECURITIES[:3]) for own in ("security", "intact_security"))
        reserve = ""
        if math.isfinite(self._reserve_mw) and self.security != "collapse":
            reserve = f"; its least reserve to voltage collapse is {megawatts(self._reserve_mw)}"
        if insecure.any():
            worst = self.elements.iloc[0]
            found = f"{self._where(worst)}, {self._finding(worst)}"
            yield f"{name} fails {self._criterion}{self._among(insecure)}: {found}{reserve}."
            if at_rest.any():
                yield f"Even with nothing out, it is insecure{self._among(at_rest)}."
        elif self.security == "secure":
            extent = for_chosen(self._chosen) + self._among(~insecure)
            yield f"{name} is {self._criterion} secure{extent}{reserve}."
            yield from unrated(self.grid) if table.max_loading_percent.isna().all() else ()
        if failed := int(table.failed_outages.sum() + (table.intact_security == "failed").sum()):
            yield f"{failed:,} of {counted(self.cases, 'case')} of {name} could not be solved."
        if is_ac and (table.margin <= 0).any():
            yield f"The angle model loses its operating state{self._among(table.margin <= 0)}."
        if len(losses := self.outages[self.outages.cut_off_load_mw > 0]):
            worst = losses.loc[losses.cut_off_load_mw.idxmax()]
            size = megawatts(worst.cut_off_load_mw, self.grid.kind != "graph")
            outages = f"{counted(len(losses), 'outage cuts', 'outages cut')} off load"
            yield f"{outages}, up to {size} without {self._names(worst.outage)}."

    def _finding(self, found: Any) -> str:
        if found.kind != "collapse":
            return _is_at(self._names, found)
        if found.value == 0:
            return "the main part loses its supply"
        state = "the voltage collapses" if self.grid.circuit.power_flow == "ac" else "synchrony is lost"
        return f"{state} at {percent(found.value)} of the load"

    def _facts(self) -> Iterator[tuple[str, str]]:
        table, outages = self.table, self.outages
        sizes = [
            (table.scenario.nunique(), "scenario"),
            (len(table) // table.scenario.nunique(), "operating point"),
        ]
        parts = [counted(count, noun) for count, noun in sizes if count > 1]
        yield "Cases", f"{self.cases:,}" + f" in {' and '.join(parts)}" * bool(parts)
        if len(table) > 1:
            yield (
                "Security",
                ", ".join(f"{count:,} {kind}" for kind, count in table.security.value_counts().items()),
            )
        harmful = outages[outages.with_new_violations > 0]
        often = (
            f"{row.outage}" + f" ({row.with_new_violations:,})" * (len(table) > 1)
            for row in harmful.head(4).itertuples()
        )
        yield (
            "Harmful outages",
            f"{counted(len(harmful), 'causes', 'cause')} new violations"
            + f"; worst {', '.join(often)}" * bool(len(harmful)),
        )
        for kind, label in (("overload", "Overloaded"), ("voltage", "Outside their bands")):
            if len(own := self.elements[self.elements.kind == kind]):
                worst = ", ".join(map(self._names.violation, own.head(3).itertuples()))
                yield label, f"{len(own):,}: {worst}"
        for field, label in (("ac_margin", "Least AC margin"), ("margin", "Least angle margin")):
            if np.isfinite(table[field]).any():
                yield label, percent(table[field][np.isfinite(table[field])].min())


def _is_at(names: Names, found: Any) -> str:
    element = names(found.element)
    return f"{element} is{names.violation(found)[len(element) :]}"


def _security(table: pd.DataFrame) -> np.ndarray:
    """From the score of the worst case."""
    kinds = [table.collapses > 0, table.score > 2, table.score > 1, table.failed > 0]
    return np.select(kinds, ["collapse", "overload", "voltage", "failed"], "secure").astype(object)


def screening_of(tally: Tally, labels: Labels, warnings: list[str]) -> Screening:
    work, names = tally.work, Names(*labels.grids)
    grid, name = work.base.grid, functools.cache(work.listing.name)
    after, intact = tally.states.table(), tally.intact.table()
    either = after[["collapses", "failed"]] + intact[["collapses", "failed"]]
    either["score"] = np.fmax(after.score, intact.score)
    table = labels.table(range(work.states)).assign(
        security=_security(either),
        insecure_outages=after.insecure,
        worst_outage=[name(number) for number in after.partner],
        **{own: (np.fmax if "max" in own else np.fmin)(after[own], intact[own]) for own in _MEASURES},
        r_uni=tally.spectrum[:, 0],
        lambda_2=tally.spectrum[:, 1],
        outages_with_new_violations=after.new,
        cut_off_outages=after.cut_off,
        failed_outages=after.failed,
        intact_security=_security(intact),
        **{f"intact_{own}": intact[own] for own in _MEASURES},
    )
    if not work.base.rules.to_limit and grid.circuit.power_flow == "ac":
        table["margin"] = math.nan
    worst = tally.outages()
    outages = pd.DataFrame({"outage": [name(number) for number in worst.index]}).assign(
        name=lambda own: [
            " + ".join(filter(None, map(names.own, str(each).split("+")))) for each in own.outage
        ],
        security=_security(worst),
        **worst[
            ["cases", "insecure", "new", "collapses", "failed", *_MEASURES, "cut_off_load_mw"]
        ].reset_index(drop=True),
        **labels.table(worst.partner),
    )
    listed, found = tally.violations(), tally.elements()
    violations = pd.DataFrame(listed, columns=["outage", "kind", "element", "value", "limit", "new", "state"])
    violations["outage"] = list(map(name, violations.outage.tolist()))
    violations["element"] = [own[2] or None for own in listed]
    violations = labels.table(violations.pop("state").tolist()).join(
        violations.astype({"value": float, "limit": float, "new": bool})
    )
    elements = pd.DataFrame(
        ((own[1] or None, names.own(own[1]), own[0], *own[2:6], name(own[7])) for own in found),
        columns=["element", "name", "kind", "violations", "new", "value", "limit", "outage"],
    ).join(labels.table(own[6] for own in found))
    heat, starts = tally.heat(), -(-np.arange(tally.periods) * work.states // tally.periods)
    return Screening(
        grid=grid,
        table=table.iloc[np.argsort(-either.score.to_numpy(), kind="stable")],
        warnings=(*warnings, *_warnings(tally, labels, len(listed), len(outages))),
        cases=int(after.cases.sum()) + work.states,
        violations=violations,
        violation_count=tally.violation_count,
        outages=outages.rename(columns={"new": "with_new_violations"}),
        elements=elements,
        _rules=work.base.rules,
        _names=names,
        _heat=pd.DataFrame(list(heat.values()), [name(number) for number in heat], starts),
        _pictured=tally.pictured,
        _criterion="N-2" if work.listing.pairs else "N-1",
        _chosen=tally.outage_count * work.listing.is_chosen,
        _reserve_mw=float(np.fmin(after.ac_reserve_mw, intact.ac_reserve_mw).min()),
    )


def _warnings(tally: Tally, labels: Labels, violations: int, outages: int) -> Iterator[str]:
    states = [
        " at ".join(str(label) for label in labels.of(state) if label != BASE) for state in tally.warnings
    ]
    yield from row_warnings([{"warnings": own} for own in tally.warnings.values()], states)
    for kept, count, what in (
        (violations, tally.violation_count, "violations"),
        (outages, tally.outage_count, "outages"),
    ):
        if kept < count:
            yield f"The table of {what} has the worst {kept:,} of {count:,}. --cases FILE.csv writes all."
    if tally.failure:
        reason = f"The first reason: {tally.failure[1]}"
        yield f"Some cases could not be solved, which says nothing about the grid. {reason}"
