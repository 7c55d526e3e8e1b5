"""What a plan must achieve, in which situations, and how far a plan falls short."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridsync.base.errors import GridsyncError
from gridsync.io.tables.points import Points
from gridsync.model.change import Change, Setting
from gridsync.model.edits import change_of
from gridsync.model.scenario import ADDITIONS, Scenario
from gridsync.model.splits import MainPartLost
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.outage_cases import Outage
from gridsync.studies.planning.reinforce.candidates import Candidate, additions_of
from gridsync.studies.planning.screening.batches import case_row
from gridsync.sync.bottleneck import tied_blocks

VOLTAGE_WEIGHT = 5.0  # 0.01 pu outside a band weighs as much as 5% of overload
_NO_STATE = 20.0  # weighs more than the overloads that a state would show

Built = tuple[int, ...]  # positions among the candidates, in the order in which they are built


@dataclass(frozen=True)
class Aims:
    secure: bool = False
    ac_margin: float | None = None
    margin: float | None = None


class Situation(NamedTuple):
    point: int
    outage: Outage | int = ()  # a number is a candidate, of which one is lost


class Finding(NamedTuple):
    """One way in which a case misses the aims."""

    kind: str  # overload, voltage, collapse, ac_margin, margin or failed
    element: str
    value: float
    limit: float
    situation: Situation

    @property
    def excess(self) -> float:
        """On one scale for all kinds, where 0.01 is a per cent of overload or a point of margin."""
        if self.kind == "failed":
            return 2 * _NO_STATE
        gap = abs(self.value - self.limit)
        if self.kind == "collapse":
            return _NO_STATE * (1 + gap)
        return min(gap * {"overload": 0.01, "voltage": VOLTAGE_WEIGHT}.get(self.kind, 1.0), _NO_STATE)

    @property
    def key(self) -> tuple[object, ...]:
        """The same for findings that one remedy is likely to cure together."""
        own = self.situation.outage if self.kind in ("collapse", "failed") else self.value > self.limit
        return self.kind, self.element, own


def shortfall(findings: Iterable[Finding]) -> float:
    return sum(finding.excess for finding in findings)


def worst_of_each(findings: Iterable[Finding]) -> list[Finding]:
    """One for each key, the worst first."""
    worst: dict[tuple[object, ...], Finding] = {}
    for finding in findings:
        if finding.key not in worst or finding.excess > worst[finding.key].excess:
            worst[finding.key] = finding
    return sorted(worst.values(), key=lambda finding: -round(finding.excess, 9))


def next_to_watch(worst: Iterable[Finding], watched: Collection[Situation]) -> list[Situation]:
    """Only a few, as what cures the worst cures most of the rest."""
    new = [each for each in dict.fromkeys(finding.situation for finding in worst) if each not in watched]
    return new[: max(4, len(watched) // 2)]


@dataclass(frozen=True, eq=False)
class Task:
    root: Case
    aims: Aims
    points: Points | None
    outages: Sequence[Outage]
    loses_new: bool  # whether what is built can go out too
    candidates: Sequence[Candidate]

    @property
    def n_points(self) -> int:
        return len(self.points.labels) if self.points else 1

    def cost(self, built: Built) -> float:
        return sum(self.candidates[at].cost for at in built)


@dataclass(frozen=True, eq=False)
class Trial:
    """A plan on trial. It solves the situations that it is asked about."""

    task: Task
    built: Built = ()
    moves: Mapping[int, Setting] = field(default_factory=dict)  # the nominal MW of units, for some points

    @cached_property
    def _change(self) -> Change:
        root, candidates = self.task.root, self.task.candidates
        scenario = Scenario(name="plan", **additions_of(candidates[at] for at in self.built))
        return change_of(root.circuit, scenario, root.bus_voltages)

    @cached_property
    def case(self) -> Case:
        """At the grid's own operating point, without a redispatch."""
        return self.task.root.after(self._change, whole=True) if self.built else self.task.root

    @cached_property
    def new_elements(self) -> list[str]:
        """The name that each built thing gets."""
        keys, change = [self.task.candidates[at].key for at in self.built], self._change
        links, shunts = (iter(table.rows if table else ()) for table in (change.links, change.shunts))
        order = sorted(range(len(keys)), key=lambda step: ADDITIONS.index(keys[step]))
        names = {step: next(shunts if keys[step] == "add_shunt" else links) for step in order}
        return [names[step] for step in range(len(keys))]

    def extended(self, at: int) -> "Trial":
        """With one more candidate, from this trial's case. Its new elements may be numbered otherwise."""
        trial, alone = Trial(self.task, (*self.built, at)), Trial(replace(self.task, root=self.case), (at,))
        vars(trial).update(case=alone.case, new_elements=[*self.new_elements, *alone.new_elements])
        return trial

    def with_moves(self, moves: Mapping[int, Setting]) -> "Trial":
        trial = replace(self, moves=moves)
        vars(trial)["case"] = self.case
        return trial

    def situations(self, points: Iterable[int] | None = None) -> Iterator[Situation]:
        task = self.task
        new = [at for at in dict.fromkeys(self.built) if task.candidates[at].key != "add_shunt"]
        outages: list[Outage | int] = [(), *task.outages, *(new if task.loses_new else ())]
        for point in range(task.n_points) if points is None else points:
            yield from (Situation(point, outage) for outage in outages)

    def lost(self, situation: Situation) -> Outage:
        outage = situation.outage
        if not isinstance(outage, int):
            return outage
        return (self.new_elements[self.built.index(outage)],) if outage in self.built else ()

    @cached_property
    def _last(self) -> dict[int, Case]:
        return {}

    def intact(self, point: int) -> Case:
        if point not in self._last:
            case, points = self.case, self.task.points
            if points:
                change = points.columns.change(case.dispatch.roles, case.circuit, points.values[point])
                case = case.after(change, whole=True)
            if point in self.moves:
                case = case.after(Change(p_mw=self.moves[point]), whole=True)
            self._last.clear()
            self._last[point] = case
        return self._last[point]

    def at(self, situation: Situation) -> Case:
        case, lost = self.intact(situation.point), self.lost(situation)
        return case.after(Change(open=lost, is_outage=True)) if lost else case

    def findings(self, situations: Iterable[Situation]) -> Iterator[Finding]:
        for situation in situations:
            if isinstance(situation.outage, int) and situation.outage not in self.built:
                continue
            try:
                found = misses(self.at(situation), self.task.aims)
            except MainPartLost:
                found = [("collapse", "", 0.0, 1.0)]
            except GridsyncError:
                found = [("failed", "", 0.0, 0.0)]
            yield from (Finding(*each, situation) for each in found)

    @cached_property
    def worst(self) -> list[Finding]:
        """Over all situations. It is empty if the plan meets the aims."""
        return worst_of_each(self.findings(self.situations()))


def misses(case: Case, aims: Aims) -> list[tuple[str, str, float, float]]:
    """A case without a state misses every aim."""
    row = case_row(case)
    if row["security"] == "failed":
        return [("failed", "", 0.0, 0.0)]
    found = [tuple(each) for each in row["violations"] if aims.secure or each[0] == "collapse"]
    if row["security"] == "collapse":
        return found
    if aims.ac_margin is not None and row["ac_margin"] < aims.ac_margin:
        bus = "" if row["weakest_bus"] is None else f"bus:{row['weakest_bus']}"
        found.append(("ac_margin", bus, row["ac_margin"], aims.ac_margin))
    if aims.margin is not None and not row["margin"] >= aims.margin:
        if case.oscillators is None:
            return [("failed", "", 0.0, 0.0)]
        solution = case.solution(every_block=True)
        margin, edges = 1 - solution.k_c2 / case.rules.coupling, solution.limits.critical_edge
        # Each of several tied bottlenecks counts, so that relieving one of them is a gain.
        tied = case.site.frame.edges.element[edges[tied_blocks(solution)]] if np.isfinite(margin) else [""]
        found += [("margin", element, margin, aims.margin) for element in tied if margin < aims.margin]
    return found
