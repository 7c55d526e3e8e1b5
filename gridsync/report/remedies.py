"""What would help: a plan where one was made, and else what follows from the findings."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gridsync.base.errors import listed
from gridsync.report.findings import Finding, has_findings, located
from gridsync.studies.planning.analyze import Analysis
from gridsync.studies.planning.headroom import Headroom
from gridsync.studies.planning.rank import Ranking
from gridsync.studies.planning.reinforce.result import Reinforcement
from gridsync.studies.planning.screening.result import Screening
from gridsync.studies.planning.whatif import WhatIf
from gridsync.studies.planning.words import Names, megawatts
from gridsync.studies.result import Result, number, percent

_MOST_PARTS = 8  # of a plan that the first page names


@dataclass(frozen=True)
class Remedy:
    text: str
    parts: tuple[str, ...] = ()


def remedies(results: Sequence[Result], findings: Sequence[Finding]) -> list[Remedy]:
    plans = [result for result in results if isinstance(result, Reinforcement)]
    found = [remedy for plan in plans for remedy in _planned(plan)]
    troubles = [each for each in findings if each.is_trouble or each.kind == "room"]
    rest = [each for each in troubles if not any(_cures(plan, each) for plan in plans)]
    found += [Remedy(text) for text in dict.fromkeys(map(_eased, rest)) if text]
    for result in results:
        if isinstance(result, Analysis) and len(found) < 3:
            found += map(Remedy, _levers(result))
    if any(each.kind in ("collapse", "overload", "voltage", "room") for each in rest) and not plans:
        found.append(Remedy("These are pointers. The analysis “reinforce” finds a plan, and checks it."))
    if findings and not troubles and not plans:
        found.insert(0, Remedy(_all_clear(results)))
    return found


def _cures(plan: Reinforcement, finding: Finding) -> bool:
    """Whether a plan for security was made for the case of a finding."""
    result = finding.result
    if not (plan.target_secure and plan.reached) or finding.kind in ("cut_off", "transit"):
        return False
    covered = [None, *(plan.screen.outages.outage if plan.n_1 and plan.screen is not None else ())]
    points = len(result.table) if isinstance(result, Ranking | Screening) else 1
    is_same = result.grid.name == plan.grid.name and points == plan._n_points
    return is_same and finding.outage in covered and not isinstance(result, WhatIf)


def _all_clear(results: Sequence[Result]) -> str:
    if all(getattr(result, "security", None) == "secure" for result in filter(has_findings, results)):
        return "No limit is broken in the cases that were studied."
    return "The grid keeps an operating state. Ratings and voltages were not judged in every case."


def _planned(result: Reinforcement) -> Iterator[Remedy]:
    names, branches = Names(result.grid), result.grid.circuit.links.rows
    if not (means := result._means()):
        if result.reached:
            yield Remedy(f"Nothing needs to be built for {result._targets()}.")
        for row in result.upgrades.head(3 * (result.reached is None)).itertuples():
            upgrade = f"An upgrade of {located(result, names, row.element)}"
            yield Remedy(f"{upgrade} raises the angle margin to {percent(row.margin)}.")
        return
    parts = []
    for element, steps in () if result.plan is None else result.plan.groupby("element", sort=False):
        what = f"{len(steps)} × " * (len(steps) > 1)
        what += (
            f"a circuit beside {located(result, names, element)}" if element in branches else names(element)
        )
        parts.append(what + f", cost {number(steps.cost.sum())}" * result._has_prices)
    if len(parts) > _MOST_PARTS:
        parts[_MOST_PARTS - 1 :] = [f"{len(parts) - _MOST_PARTS + 1:,} more, in the table of what is built"]
    if result.redispatch is not None and len(moves := result.redispatch):
        largest = moves.loc[moves.change_mw.abs().sort_values(ascending=False, kind="stable").index]
        texts = (
            f"{names(row.element)} {row.change_mw:+.4g} MW"
            for row in largest.drop_duplicates("element").itertuples()
        )
        parts.append(f"redispatch{' of up to' * ('point' in moves)}: {listed(texts, 3)}")
    outcome = "meets" if result.reached else "is the best that was found, but misses"
    scope = " at the grid's own load" * (result._n_points == 1)
    yield Remedy(f"A plan with {means} {outcome} {result._targets()}{scope}:", tuple(parts))


def _eased(finding: Finding) -> str:
    result, element = finding.result, finding.element or ""
    names = Names(result.grid)
    place = located(result, names, element)
    if finding.kind == "overload":
        links, factor = result.grid.circuit.links, finding.value / finding.limit
        ratings = links.rating_mw[links.rows.get(element, [])]
        rating = (
            f" ({math.ceil(factor * ratings[0]):,} instead of {ratings[0]:,.0f} MVA)"
            if len(ratings) == 1 and ratings[0] >= 10
            else ""
        )
        return f"{place} needs {percent(factor - 1)} more rating{rating}, a new circuit or a redispatch."
    if finding.kind == "voltage":
        cure = "a reactor or a lower" if finding.value > finding.limit else "a capacitor or a higher"
        excess = abs(finding.value - finding.limit)
        return f"{place} is {excess:.2g} pu outside its band: try {cure} set point nearby."
    if finding.kind == "cut_off" and finding.outage:
        return f"The load behind {located(result, names, finding.outage)} needs a second supply."
    if finding.kind == "collapse" and element.startswith("bus:"):
        return f"Support the voltage near {place}, or carry less power there."
    if isinstance(result, Headroom) and element:
        cure = "Voltage control at" if element.startswith("bus:") else "An upgrade of"
        return f"{cure} {place} would make room, up to the next limit."
    return (
        f"Strengthen {place}, or carry less power across it."
        if finding.kind == "collapse" and element
        else ""
    )


def _levers(result: Analysis) -> Iterator[str]:
    names, limits = Names(result.grid), result.limits[result.limits.limit == "collapse"]
    if (result.bus.ac_per_mvar > 0).any() and len(limits) and result.ac_loadability != 1:
        load, bus = result.ac_reserve_mw / (result.ac_loadability - 1), result.bus.ac_per_mvar.idxmax()
        gain = megawatts(load * result.bus.ac_per_mvar[bus])
        yield f"Reactive power helps most at {names.bus(bus)}: the first Mvar adds {gain} of reserve."
    elif result.critical_branch and result.stable:
        yield f"For more angle margin, start with {located(result, names, result.critical_branch)}."
