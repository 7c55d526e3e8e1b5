"""Whether a result meets what is asked of it, each criterion with the number that decides."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gridsync.base.errors import InputError, check_keys
from gridsync.report.findings import findings_of, has_findings, worst
from gridsync.studies.gates import GATES, gates_of
from gridsync.studies.planning.analyze import Analysis
from gridsync.studies.planning.comparison import Comparison
from gridsync.studies.planning.headroom import Headroom
from gridsync.studies.planning.reinforce.result import Reinforcement
from gridsync.studies.planning.screening.result import Screening
from gridsync.studies.result import Result, Tone, counted, percent

_INSECURE = ("collapse", "failed", "overload", "voltage")


@dataclass(frozen=True)
class Criterion:
    asked: str
    met: bool
    found: str


def checked(result: Result, given: Mapping[str, Any]) -> dict[str, Any]:
    """The gates that a caller gives for a result, with their values checked."""
    if not isinstance(given, Mapping):
        raise InputError(f'criteria is {given!r}. Give a dict such as {{"secure": True}}.')
    if given and not has_findings(result):
        raise InputError(f"A {type(result).__name__} takes no criteria. Those of a study are in its file.")
    gates = gates_of("headroom" if isinstance(result, Headroom) else "analyze")
    check_keys(given, (), tuple(gates))
    values = {name: gates[name].option.check(name, value) for name, value in given.items()}
    return {name: value for name, value in values.items() if value is not False}


def criteria_of(result: Result, gates: Mapping[str, Any] | None) -> list[Criterion]:
    """With None for `gates`, security where that is known. The target of a plan always counts."""
    if gates is None:
        judged = isinstance(result, Analysis | Comparison | Screening) and result.security is not None
        gates = {"secure": True} if judged else {}
    criteria = list(_target(result)) if isinstance(result, Reinforcement) else []
    for name, value in gates.items():
        gate = GATES[name]
        met = gate.missed(result, value) is None
        found = gate.found(result) if gate.found else _security(result, met)
        if isinstance(result, Headroom):
            found += _conditions(result)
        elif name == "secure" and met and any(each.kind == "cut_off" for each in findings_of(result)):
            found += "; load that is cut off does not count"
        criteria.append(Criterion(gate.asks.format(value) + _scope(result), met, found))
    return criteria


def decision(criteria: Sequence[Criterion], tones: Sequence[Tone]) -> tuple[str, Tone]:
    """The criteria in one sentence. What an analysis found beside them keeps it from being green."""
    if not criteria:
        return "", "neutral"
    missed, total = sum(not each.met for each in criteria), len(criteria)
    if missed:
        some = f"{missed} of {total} criteria {'is' if missed == 1 else 'are'}"
        return f"{some if total > 1 else 'The criterion is'} missed.", "bad"
    words = f"All {total} criteria are met" if total > 1 else "The criterion is met"
    if {"bad", "caution"} & set(tones):
        return f"{words}, but there are findings beyond {'them' if total > 1 else 'it'}.", "caution"
    return f"{words}.", "good"


def _scope(result: Result) -> str:
    """What the cases of a criterion are."""
    if isinstance(result, Headroom):
        buses = f" at each of {len(result.table):,} buses" * (len(result.table) > 1)
        under = f"after any of {counted(result.outages, 'outage')}" if result.outages else "with nothing out"
        return f" of {result.kind}{buses}, {under}"
    if isinstance(result, Comparison):
        return f" ({counted(len(result._changed()), result._noun)})"
    if isinstance(result, Screening):
        return f" ({counted(result.cases, 'case')}, with outages)"
    return "" if isinstance(result, Reinforcement) and result.n_1 else " (nothing out)"


def _conditions(result: Headroom) -> str:
    """Headroom is counted from the grid as it is, so enough of it does not make the grid secure."""
    cut_off = result.table.cut_off_by.notna().any()
    doubts = ["the grid breaks a limit even without it"] * bool(result._violated)
    doubts += [f"an outage cuts off {'a' if len(result.table) > 1 else 'the'} bus"] * bool(cut_off)
    return "".join(f"; {doubt}" for doubt in doubts)


def _security(result: Any, met: bool) -> str:
    if isinstance(result, Reinforcement):
        return result._finding or (_after_plan(result) if met else "not shown to be secure")
    if met:
        return _extremes(result if isinstance(result, Analysis) else result.table)
    if found := worst([each for each in findings_of(result) if each.kind in _INSECURE], 1):
        return found[0].text
    return "not known without an AC power flow" if result.security is None else "a case is not secure"


def _extremes(cases: Any) -> str:
    """Of a result or a table, the loading and the voltage that come nearest to their limits."""
    loading, voltage = cases.max_loading_percent, cases.min_vm_pu
    if not isinstance(cases, Analysis):
        loading, voltage = loading.max(), voltage.min()
    parts = [f"highest loading {loading:.1f}%" if math.isfinite(loading) else "no ratings to check"]
    return ", ".join(parts + [f"lowest voltage {voltage:.3f} pu"] * math.isfinite(voltage))


def _after_plan(result: Reinforcement) -> str:
    parts = [_extremes(result.screen.table)] if result.n_1 and result.screen is not None else []
    if result.target_margin is not None or not math.isfinite(result.ac_margin):
        parts.append(f"angle margin {percent(result.reached_margin)}")
    if math.isfinite(result.ac_margin):
        parts.append(f"AC margin {percent(result.ac_margin)}")
    return ", ".join(parts)


def _target(result: Reinforcement) -> Iterator[Criterion]:
    if result.reached is None:
        return
    means = f"with {result._means()}" if result._means() else "with nothing built"
    found = f"{means}: {_after_plan(result)}"
    if not result.reached and result.reason:
        found += f". {result.reason.removesuffix('.')}"
    scope = ["at the grid's own load"] * (result._n_points == 1)
    if result.n_1 and result.screen is not None:
        scope.insert(0, counted(len(result.screen.outages), "outage"))
    asked = f"A plan for {result._targets().removeprefix('the target of ')}"
    yield Criterion(asked + f" ({', '.join(scope)})" * bool(scope), result.reached, found)
