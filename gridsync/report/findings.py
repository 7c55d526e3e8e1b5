"""What is wrong with a grid, or nearest to it, in a form in which the findings of analyses compare."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import singledispatch
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from gridsync.studies.planning.analyze import Analysis
from gridsync.studies.planning.comparison import Comparison, severity
from gridsync.studies.planning.headroom import Headroom
from gridsync.studies.planning.outages import Outages
from gridsync.studies.planning.reinforce.result import Reinforcement
from gridsync.studies.planning.screening.result import Screening
from gridsync.studies.planning.whatif import BASE
from gridsync.studies.planning.words import Names, megawatts
from gridsync.studies.result import Result, counted, percent

TROUBLES = ("collapse", "failed", "transit", "overload", "start", "cut_off", "voltage")  # the worst first
_KINDS = (*TROUBLES, "room", "limit", "reserve", "margin")  # the rest say what comes nearest
_EACH = 3  # findings of a kind that an analysis offers


@dataclass(frozen=True, eq=False)
class Finding:
    result: Result
    kind: str
    size: float  # larger is worse, among those of a kind
    text: str
    element: str | None = None  # where it shows
    outage: str | None = None
    value: float = math.nan  # of a violation
    limit: float = math.nan

    @property
    def is_trouble(self) -> bool:
        return self.kind in TROUBLES


def has_findings(result: Result) -> bool:
    return isinstance(result, Analysis | Comparison | Screening | Headroom | Reinforcement)


def worst(findings: Sequence[Finding], count: int) -> list[Finding]:
    """The worst trouble of each kind, then further troubles, then what comes nearest. No element twice."""
    # What a plan starts from is told better by an analysis of the same grid.
    told = {each.result.grid.name for each in findings if each.kind in ("collapse", "overload", "voltage")}
    distinct: dict[tuple[str, str | None], Finding] = {}
    for each in sorted(findings, key=_order):
        if each.kind != "start" or each.result.grid.name not in told or _is_alone(each, findings):
            distinct.setdefault((each.kind, each.element or each.outage), each)
    firsts = {each.kind: each for each in reversed(distinct.values())}
    chosen = sorted(distinct.values(), key=lambda each: (not each.is_trouble, firsts[each.kind] is not each))
    return sorted(chosen[:count], key=_order)


def _order(finding: Finding) -> tuple[int, float]:
    return _KINDS.index(finding.kind), -finding.size


def _is_alone(finding: Finding, findings: Sequence[Finding]) -> bool:
    return all(each.result is finding.result for each in findings)


def located(result: Result, names: Names, element: str) -> str:
    """An element with its name, or else a branch with its buses."""
    links = result.grid.circuit.links
    if names(element) != element or len(rows := links.rows.get(element, [])) != 1:
        return names(element)
    return f"{element} (bus {links.from_bus[rows[0]]} to {links.to_bus[rows[0]]})"


@singledispatch
def findings_of(result: Result) -> Iterator[Finding]:
    yield from ()


def _violations(
    result: Result, names: Names, found: pd.DataFrame, where: Callable[[Any], str]
) -> Iterator[Finding]:
    for kind in ("overload", "voltage"):
        own = found[found.kind == kind]
        own = own.iloc[np.argsort(-severity(own).to_numpy(float), kind="stable")].drop_duplicates("element")
        for row in own.head(_EACH).itertuples():
            state = names.violation(row)[len(names(row.element)) :]
            side = "above" if row.value > row.limit else "below"
            band = f", {side} its limit of {row.limit:g} pu" + "," * bool(where(row))
            text = f"{located(result, names, row.element)} is{state}{band * (kind == 'voltage')} {where(row)}"
            outage = _text(getattr(row, "outage", None))
            yield Finding(
                result, kind, severity(row), text.rstrip(), row.element, outage, row.value, row.limit
            )


def _text(value: Any) -> str | None:
    return value if isinstance(value, str) and value else None


def _margins(
    result: Result, names: Names, case: Any, where: str, outage: str | None = None, *, which: str
) -> Iterator[Finding]:
    """What one case's "ac_margin" or "margin" says. `where` starts with a space unless it is empty."""
    if which == "margin":
        branch = _text(case.critical_branch)
        at = f"; the weakest branch is {located(result, names, branch)}" if branch else ""
        text = f"the angle margin is {percent(case.margin)}{where}"
        text += ", so there is no operating state" * bool(case.margin <= 0) + at
        # Without an AC state, a margin is that of the dc model, and would read as comfort.
        if not math.isnan(case.margin) and case.security != "collapse":
            yield Finding(
                result, "margin" if case.margin > 0 else "collapse", -case.margin, text, branch, outage
            )
        return
    bus = None if pd.isna(case.weakest_bus) else f"bus:{case.weakest_bus}"
    at = f"; the weakest bus is {names(bus)}" if bus else ""
    if case.security == "collapse" and not case.ac_loadability > 0:
        yield Finding(result, "collapse", math.inf, f"the main part loses its supply{where}", None, outage)
    elif case.security == "collapse":
        short = f"{percent(case.ac_loadability)} of the load, {megawatts(-case.ac_reserve_mw)} short"
        text = f"the voltage collapses{where} at {short}{at}"
        yield Finding(result, "collapse", -case.ac_margin, text, bus, outage)
    elif math.isfinite(case.ac_reserve_mw):
        text = f"the reserve to voltage collapse is {megawatts(case.ac_reserve_mw)}{where}{at}"
        yield Finding(result, "reserve", -case.ac_margin, text, bus, outage)


def _failed(result: Result, count: int) -> Iterator[Finding]:
    if count:
        yield Finding(
            result, "failed", count, f"{counted(count, 'case')} could not be solved, and may hide worse"
        )


def _cut_off(result: Result, power: float, where: str, outage: str | None) -> Finding:
    text = f"a load of {megawatts(power, result.grid.kind != 'graph')} is cut off {where}"
    return Finding(result, "cut_off", power, text, None, outage)


@findings_of.register
def _analysis(result: Analysis) -> Iterator[Finding]:
    names = Names(result.grid)
    yield from _violations(result, names, result.violations, lambda _: "")
    yield from _failed(result, result.security == "failed")
    for which in ("ac_margin", "margin"):
        yield from _margins(result, names, result, "", which=which)
    ahead = result.limits[~result.limits.passed & ~result.limits.limit.isin(["collapse", "synchrony"])]
    for row in ahead.dropna(subset=["element", "reserve_mw"]).itertuples():
        limit = "voltage limit" if row.limit == "voltage" else "rating"
        place = located(result, names, row.element)
        text = f"{place} reaches its {limit} at {megawatts(row.reserve_mw)} more load"
        yield Finding(result, "limit", -row.loadability, text, row.element)


@findings_of.register
def _comparison(result: Comparison) -> Iterator[Finding]:
    names, table, label = result._names, result._changed(), result._label

    def where(row: Any) -> str:
        own = getattr(row, label)
        return "as the grid stands" if label == "scenario" and own == BASE else result._where(own)

    def outage(row: Any) -> str | None:
        return row.outage if isinstance(result, Outages) else None

    yield from _violations(result, names, result.violations, where)
    if (base := result._base()) is not None:
        own = pd.DataFrame(base["violations"], columns=["kind", "element", "value", "limit"])
        yield from _violations(result, names, own, lambda _: "as the grid stands")
        for which in ("ac_margin", "margin"):
            yield from _margins(result, names, SimpleNamespace(**base), " as the grid stands", which=which)
    yield from _failed(result, int(((table.status == "failed") | (table.security == "failed")).sum()))
    for which in ("ac_margin", "margin"):
        for row in table.dropna(subset=which).sort_values(which, kind="stable").head(_EACH).itertuples():
            yield from _margins(result, names, row, f" {where(row)}", outage(row), which=which)
    if len(losses := result._load_losses()):
        for row in losses.nlargest(_EACH, "cut_off_load_mw").itertuples():
            yield _cut_off(result, row.cut_off_load_mw, where(row), outage(row))
    if "fails_in_transit" in table:
        for row in table[table.fails_in_transit.astype(bool)].head(_EACH).itertuples():
            text = f"the grid fails on the way to its new state {where(row)}"
            yield Finding(result, "transit", 0, text, None, outage(row))


@findings_of.register
def _screening(result: Screening) -> Iterator[Finding]:
    names, table, outages = result._names, result.table, result.outages
    yield from _violations(result, names, result.elements, result._where)
    for row in result.elements[result.elements.kind == "collapse"].head(_EACH).itertuples():
        text = f"{result._finding(row)} {result._where(row)}"
        size = 1 / row.value - 1 if row.value else math.inf
        yield Finding(result, "collapse", size, text, _text(row.element), _text(row.outage))
    yield from _failed(result, int(table.failed_outages.sum() + (table.intact_security == "failed").sum()))
    for row in outages[outages.cut_off_load_mw > 0].nlargest(_EACH, "cut_off_load_mw").itertuples():
        yield _cut_off(result, row.cut_off_load_mw, f"without {names(row.outage)}", row.outage)
    for column, kind, words in (("ac_margin", "reserve", "AC"), ("margin", "margin", "angle")):
        for row in outages[np.isfinite(outages[column])].nsmallest(1, column).itertuples():
            least = getattr(row, column)
            text = f"the {words} margin falls to {percent(least)} without {names(row.outage)}"
            if least > 0 or result.security != "collapse":  # else it is told above
                yield Finding(result, kind if least > 0 else "collapse", -least, text, None, row.outage)
    for row in outages.dropna(subset="max_loading_percent").nlargest(1, "max_loading_percent").itertuples():
        if not (result.elements.kind == "overload").any():
            text = f"the highest loading is {row.max_loading_percent:.1f}%, without {names(row.outage)}"
            yield Finding(result, "limit", row.max_loading_percent, text, None, row.outage)


@findings_of.register
def _headroom(result: Headroom) -> Iterator[Finding]:
    table = result.table
    if not result._has_state:
        yield Finding(result, "collapse", 0, "there is no operating state as the grid stands")
        return
    yield from _failed(result, int((table.limit == "failed").sum()))
    known = table[np.isfinite(table.headroom_mw)]
    for element, own in known.groupby("limit_element", sort=False, dropna=False):
        row = own.iloc[-1]
        text = f"{result._stopped(row)} holds {result._names.bus(row.bus)} to {result._mw(row.headroom_mw)}"
        text += ", and is passed already" * bool(row.already_violated)
        text += f". This element limits {len(own):,} buses" * (len(own) > 1)
        yield Finding(result, "room", len(own), text, _text(element), _text(row.outage))


@findings_of.register
def _reinforcement(result: Reinforcement) -> Iterator[Finding]:
    has_plan = bool(result._means())
    if result._start and has_plan and not result._is_about_angles:
        yield Finding(result, "start", 0, f"before the plan, {result._start}")
    elif result.bottlenecks and math.isfinite(result.margin):
        branch = result.bottlenecks[0]
        place = located(result, Names(result.grid), branch)
        text = f"{place} holds the angle margin to {percent(result.margin)}"
        kind = "margin" if result.margin > 0 else "collapse"
        yield Finding(result, kind, -result.margin, "before the plan, " * has_plan + text, branch)
    if result.screen is not None:
        for each in filter(lambda each: each.is_trouble, findings_of(result.screen)):
            text = "after the plan, " * has_plan + each.text.replace(' in "plan"', "")
            yield replace(each, result=result, text=text)
    elif result._finding:
        yield Finding(result, "start", 1, "after the plan, " * has_plan + result._finding)
