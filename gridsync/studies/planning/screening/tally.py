"""Batches added up by state, by outage and by element. They may come in any order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base.arrays import Floats, Ints
from gridsync.runner import Row
from gridsync.studies.planning.screening.batches import INTACT, MOST_VIOLATIONS, Work, worst_first

MOST_OUTAGES = 50_000
_PICTURED = 30  # outages
_PERIODS = 366
# Which way is worse, for the measures that a state or an outage keeps its worst of.
_WORSE = {
    "ac_margin": -1,
    "ac_reserve_mw": -1,
    "margin": -1,
    "max_loading_percent": 1,
    "min_vm_pu": -1,
    "cut_off_load_mw": 1,
}
_COUNTS = ("cases", "insecure", "new", "collapses", "failed", "cut_off")


class _Worst:
    """For each of some items, counts of its cases, its worst measures, and the partner of its worst case."""

    def __init__(self, count: int) -> None:
        self.counts = np.zeros((count, len(_COUNTS)), np.int64)
        self.measures = np.full((count, len(_WORSE)), math.nan)  # with the signs of _WORSE
        self.score, self.partner = np.full(count, -math.inf), np.full(count, -1)

    def add(self, at: Any, counts: Ints, measures: Floats, score: Any, partner: int) -> None:
        self.counts[at] += counts
        self.measures[at] = np.fmax(self.measures[at], measures)
        worse = (score > self.score[at]) | ((score == self.score[at]) & (partner < self.partner[at]))
        self.score[at], self.partner[at] = (
            np.fmax(self.score[at], score),
            np.where(worse, partner, self.partner[at]),
        )

    def table(self, index: range | None = None) -> pd.DataFrame:
        measures = self.measures * list(_WORSE.values()) + 0.0
        columns = zip((*_COUNTS, *_WORSE), (*self.counts.T, *measures.T), strict=True)
        return pd.DataFrame(dict(columns, score=self.score, partner=self.partner), index)


@dataclass
class _Block:
    worst: _Worst
    heat: Floats  # the worst of each outage in each period, with the sign of _WORSE; infinite for a collapse
    missing: int  # states


class Tally:
    def __init__(self, work: Work, pictured: str) -> None:
        self.work, self.pictured = work, pictured
        self.states, self.intact = _Worst(work.states), _Worst(work.states)
        self.spectrum = np.full((work.states, 2), math.nan)  # r_uni and lambda_2
        self.periods = min(work.states, _PERIODS)
        self.violation_count = self.outage_count = 0
        self.warnings: dict[int, list[str]] = {}  # of the first few states that have some
        self.failure: tuple[int, str] | None = None
        self._blocks: dict[int, _Block] = {}
        self._outages: list[pd.DataFrame] = []
        self._heat: dict[int, tuple[float, Floats]] = {}
        self._violations: list[tuple[Any, ...]] = []
        self._elements: dict[tuple[str, str], list[Any]] = {}

    def add(self, batch: int, row: Row) -> None:
        block, state = divmod(batch, self.work.states)
        outage, score, security = (
            np.array(row["outage"], int),
            np.array(row["score"]),
            np.array(row["security"]),
        )
        measures = np.array([row[name] for name in _WORSE], float).T * list(_WORSE.values())
        failed = security == "failed"
        flags = [outage == outage, (security != "secure") & ~failed, np.array(row["new"]) > 0]
        counts = np.array([*flags, security == "collapse", failed, measures[:, -1] > 0], np.int64).T
        own = outage != INTACT
        if block == 0:
            self.intact.add(state, counts[0], measures[0], score[0], INTACT)
            self.spectrum[state] = row["r_uni"], row["lambda_2"]
            if row["warnings"]:
                self.warnings = dict(sorted({**self.warnings, state: row["warnings"]}.items())[:20])
        if own.any():
            worst = np.flatnonzero(own)[score[own].argmax()]
            self.states.add(
                state, counts[own].sum(axis=0), np.fmax.reduce(measures[own]), score[worst], outage[worst]
            )
        heat = np.where(security == "collapse", math.inf, measures[:, list(_WORSE).index(self.pictured)])
        self._add_outages(block, state, outage[own], counts[own], measures[own], score[own], heat[own])
        self._add_violations(state, row)
        if row["reason"] and (self.failure is None or batch < self.failure[0]):
            self.failure = batch, row["reason"]

    def _add_outages(
        self,
        number: int,
        state: int,
        outage: Ints,
        counts: Ints,
        measures: Floats,
        score: Floats,
        heat: Floats,
    ) -> None:
        span, states = self.work.block(number), self.work.states
        if number not in self._blocks:
            self._blocks[number] = _Block(
                _Worst(len(span)), np.full((len(span), self.periods), math.nan), states
            )
        block, at, period = self._blocks[number], outage - span.start, state * self.periods // states
        block.worst.add(at, counts, measures, score, state)
        block.heat[at, period] = np.fmax(block.heat[at, period], heat)
        block.missing -= 1
        if block.missing:
            return
        table = self._blocks.pop(number).worst.table(span)
        table = table[table.cases > 0]
        self.outage_count += len(table)
        self._outages.append(table)
        if len(self._outages) > 2 * MOST_OUTAGES // self.work.block_size:
            self._outages = [self.outages()]
        for own, worst in table.score.nlargest(_PICTURED).items():
            self._heat[own] = worst, block.heat[own - span.start].copy()
        self._heat = dict(sorted(self._heat.items(), key=lambda item: (-item[1][0], item[0]))[:_PICTURED])

    def _add_violations(self, state: int, row: Row) -> None:
        self._violations += ((*found, state) for found in row["violations"])
        if len(self._violations) > 3 * MOST_VIOLATIONS:
            self._violations = self.violations()
        for kind, element, count, new, value, limit, outage in row["elements"]:
            self.violation_count += count
            tally = self._elements.setdefault((kind, element), [0, 0, value, limit, state, outage])
            tally[0], tally[1] = tally[0] + count, tally[1] + new
            if _badness(value, limit, state, outage) > _badness(*tally[2:]):
                tally[2:] = value, limit, state, outage

    def outages(self) -> pd.DataFrame:
        """The worst first, by their numbers."""
        table = pd.concat(self._outages).sort_index()
        return table.sort_values("score", ascending=False, kind="stable").head(MOST_OUTAGES)

    def violations(self) -> list[tuple[Any, ...]]:
        """Each has its outage's number, kind, element, value and limit, whether it is new, and its state."""
        return worst_first(self._violations, 6, 0, 2)[:MOST_VIOLATIONS]

    def elements(self) -> list[Sequence[Any]]:
        """Each has its kind and element, its counts of all and of new violations, and the worst one."""
        worst = [(0, *key, *tally[2:4], True) for key, tally in self._elements.items()]
        return [(*own[1:3], *self._elements[own[1:3]]) for own in worst_first(worst, 2)]

    def heat(self) -> dict[int, Floats]:
        """For the worst outages, the pictured measure in each period; infinite where there is a collapse."""
        sign = _WORSE[self.pictured]
        return {number: np.where(np.isinf(own), own, sign * own) for number, (_, own) in self._heat.items()}


def _badness(value: float, limit: float, state: int, outage: int) -> tuple[float, int, int]:
    return abs(value / limit - 1), -state, -outage
