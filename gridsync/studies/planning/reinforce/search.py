"""Which candidates to build: a greedy plan, pruned, and then every cheaper plan if there are few enough.

Plans are compared on a few *watched* situations. A plan that passes them is tried on all, and the worst of
those that it misses are watched from then on.
"""

import heapq
import itertools
import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gridsync.ac.sensitivity import limit_sensitivity
from gridsync.base.errors import GridsyncError
from gridsync.studies.planning.reinforce.task import (
    Built,
    Finding,
    Situation,
    Task,
    Trial,
    next_to_watch,
    shortfall,
    worst_of_each,
)
from gridsync.studies.result import counted
from gridsync.sync.bottleneck import sensitivity, tied_blocks

MOST_BUILT = 100
_NEAREST = 40  # candidates that are tried against a finding
_SHORTLIST = 6  # of those, the best, which are tried on all watched situations
WORTH = 0.03  # the share of a finding that a step must remove
_NOTHING = 1e-3  # of shortfall: a tenth of a per cent of overload
_SAME_COST = 1e-9
_LOG = logging.getLogger("gridsync")


@dataclass(frozen=True, eq=False)
class Choice:
    trial: Trial
    cost_bound: float  # every plan that costs less misses the aims; infinite if all do


@dataclass(eq=False)
class Search:
    task: Task
    watched: list[Situation] = field(default_factory=list)
    hopeless: dict[object, float] = field(default_factory=dict)  # findings that nothing eased at that excess

    def best(self, trial: Trial, max_plans: int) -> Choice:
        """From a `trial` with nothing built, which misses the aims."""
        _LOG.info("Seeking a plan among %s.", counted(len(self.task.candidates), "candidate"))
        self._watch(trial.worst)
        while True:
            trial = Trial(self.task, self._pruned(self._grown(trial.built)))
            if not self._watch(trial.worst) or len(trial.built) >= MOST_BUILT:
                break
        return self._exact(trial if trial.worst else self._exchanged(trial), max_plans)

    def _watch(self, findings: list[Finding]) -> bool:
        """Whether any of their situations is new."""
        new = next_to_watch(findings, set(self.watched))
        self.watched = sorted([*self.watched, *new], key=lambda each: (each.point, str(each.outage)))
        return bool(new)

    def _findings(self, built: Built) -> list[Finding]:
        return list(Trial(self.task, built).findings(self.watched))

    def _grown(self, built: Built, barred: int = -1, budget: float = math.inf) -> Built:
        """Add what helps against the worst finding that can be helped, while the cost is below `budget`."""
        while len(built) < MOST_BUILT:
            findings = self._findings(built)
            for worst in worst_of_each(findings):
                if self.hopeless.get(worst.key) == round(worst.excess, 3):
                    continue
                room = budget - self.task.cost(built)
                if (step := self._step(built, findings, worst, barred, room)) is not None:
                    built = (*built, step)
                    break
                if budget < math.inf:
                    return built
                self.hopeless[worst.key] = round(worst.excess, 3)
            else:
                break
        return built

    def _step(
        self, built: Built, findings: list[Finding], worst: Finding, barred: int, room: float
    ) -> int | None:
        """Of the candidates that ease a finding, the one that lowers the shortfall most for its cost."""
        candidates, now = self.task.candidates, shortfall(findings)
        here = shortfall(each for each in findings if each.situation == worst.situation)
        least = WORTH * (abs(worst.value - worst.limit) if worst.kind == "collapse" else worst.excess)
        before = shortfall(f for f in findings if (f.situation, f.kind) == (worst.situation, worst.kind))
        present = Trial(self.task, built)
        offered = (
            at
            for at in self._nearest(present, worst)
            if at != barred and built.count(at) < candidates[at].most and candidates[at].cost < room
        )
        helpful = []
        for at in itertools.islice(offered, _NEAREST):
            trial = present.extended(at)
            after = list(trial.findings([worst.situation]))
            remains = shortfall(each for each in after if each.kind == worst.kind)
            if before - remains >= least and (gain := here - shortfall(after)) > 0:
                helpful.append((self._worth(at, gain), at, trial, shortfall(after)))
        others, best, most = [each for each in self.watched if each != worst.situation], None, (0.0, 0.0)
        for rank, (_, at, trial, own) in enumerate(sorted(helpful, key=lambda each: each[0], reverse=True)):
            if rank >= _SHORTLIST and best is not None:
                break
            if (worth := self._worth(at, now - own - shortfall(trial.findings(others)))) > most:
                best, most = at, worth
        return best

    def _worth(self, at: int, gain: float) -> tuple[float, float]:
        return round(gain, 9) / (self.task.candidates[at].cost or 1e-300), round(gain, 9)

    @cached_property
    def _graph(self) -> sparse.csr_array:
        frame = self.task.root.site.frame
        size = frame.topology.n_nodes
        return sparse.csr_array((np.ones(len(frame.tail)), (frame.tail, frame.head)), shape=(size, size))

    def _nearest(self, trial: Trial, finding: Finding) -> list[int]:
        """The candidates by their distance from a finding's element and from its outage."""
        candidates, circuit = self.task.candidates, trial.case.circuit
        if len(candidates) <= _NEAREST:
            return list(range(len(candidates)))
        node, links = self.task.root.site.frame.topology.node, circuit.links
        elements = [finding.element, *trial.lost(finding.situation), *_levers(trial, finding)]
        rows = [row for element in elements for row in links.rows.get(element, ())]
        seeds = node[
            np.r_[
                links.tail[rows], links.head[rows], np.flatnonzero(circuit.terminal_name == finding.element)
            ]
        ]
        hops = np.zeros(self._graph.shape[0])
        if (seeds >= 0).any():
            hops = dijkstra(self._graph, directed=False, indices=seeds[seeds >= 0], min_only=True)
        hops = np.append(hops, 0.0)  # for a bus that is not supplied yet
        distance = [
            (each.values.get("element") not in elements, hops[node[list(each.terminals)]].min(), each.cost)
            for each in candidates
        ]
        return sorted(range(len(candidates)), key=distance.__getitem__)

    def _pruned(self, built: Built) -> Built:
        """Without what later steps have made needless, the dearest first."""
        now = shortfall(self._findings(built))
        for at in sorted(built, key=lambda at: -self.task.candidates[at].cost):
            if shortfall(self._findings(fewer := without(built, at))) <= now + _NOTHING * (now > 0):
                built = fewer
        return built

    def _exchanged(self, trial: Trial) -> Trial:
        """Do without each part in turn, and fill the gap with others if they cost less."""
        cost = self.task.cost
        for at in sorted(set(trial.built), key=lambda at: (-self.task.candidates[at].cost, at)):
            if at in trial.built:
                # One part may make several needless, so the plan may cost more until it is pruned.
                budget = cost(trial.built) + max(self.task.candidates[at].cost, _SAME_COST)
                built = self._grown(self._pruned(without(trial.built, at)), at, budget)
                if not self._findings(built) and cost(built := self._pruned(built)) < cost(trial.built):
                    other = Trial(self.task, built)
                    self._watch(other.worst)
                    trial = trial if other.worst else other
        return trial

    def _exact(self, known: Trial, max_plans: int) -> Choice:
        """Try the plans that cost less than the known one, the cheapest first.

        A stronger grid can be a worse one, so no plan is passed over for being part of one that fails.
        """
        ceiling = math.inf if known.worst else self.task.cost(known.built)
        cheaper = itertools.takewhile(lambda plan: plan[0] < ceiling * (1 - _SAME_COST), _by_cost(self.task))
        plans = list(itertools.islice(cheaper, max_plans + 1))
        bound = plans[-1][0] if len(plans) > max_plans else ceiling
        plans = [plan for plan in plans if plan[0] < bound * (1 - _SAME_COST)]
        if len(plans) > _NEAREST:
            _LOG.info("Trying the %s that cost least.", counted(len(plans), "plan"))
        for cost, built in plans:
            trial = Trial(self.task, built)
            if (finding := self._first_miss(trial)) is None:
                return Choice(trial, min(cost, bound))
            if finding.kind == "failed":  # that refutes nothing
                bound = min(cost, bound)
        return Choice(known, bound)

    def _first_miss(self, trial: Trial) -> Finding | None:
        """The situation that refutes a plan is tried first on the next."""
        failure = None
        for finding in trial.findings(itertools.chain(self.watched, trial.situations())):
            if finding.kind != "failed":
                self.watched = list(dict.fromkeys([finding.situation, *self.watched]))
                return finding
            failure = finding
        return failure


def without(built: Built, at: int) -> Built:
    last = len(built) - 1 - built[::-1].index(at)
    return built[:last] + built[last + 1 :]


def _by_cost(task: Task) -> Iterator[tuple[float, Built]]:
    """Every plan once, by rising cost. Its successors add a part, or change its last for the next dearer."""
    order = sorted(range(len(task.candidates)), key=lambda at: task.candidates[at].cost)
    queue: list[tuple[float, int, Built]] = [(0.0, 0, ())]
    while queue:
        cost, _, ranks = heapq.heappop(queue)
        yield cost, tuple(order[rank] for rank in ranks)
        successors: list[Built] = [(0,)]
        if ranks:
            last = ranks[-1]
            is_used_up = ranks.count(last) == task.candidates[order[last]].most
            successors = [(*ranks, last + is_used_up), (*ranks[:-1], last + 1)]
        for each in successors:
            if each[-1] < len(order):
                heapq.heappush(queue, (task.cost(tuple(order[rank] for rank in each)), len(each), each))


def _levers(trial: Trial, finding: Finding, count: int = 6) -> list[str]:
    """The branches on which a limit depends most. They can lie far from where it shows."""
    if finding.kind not in ("collapse", "ac_margin", "margin"):
        return []
    with suppress(GridsyncError):
        case = trial.at(finding.situation)
        if case.is_ac and finding.kind != "margin":
            gain = limit_sensitivity(case.problem(case.rules.q_limits), case.full).elasticity
        else:
            solution = case.solution(every_block=True)
            gain = np.zeros(len(solution.network.w))
            for block in tied_blocks(solution):
                gain -= np.nan_to_num(sensitivity(solution, block).elasticity)
        return [case.site.frame.edges.element[at] for at in np.argsort(-gain)[:count] if gain[at] > 0]
    return []
