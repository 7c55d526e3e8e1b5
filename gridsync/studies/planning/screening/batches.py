"""The cases of a screen, cut into batches, and the findings of each.

A *state* is one scenario at one operating point. A *batch* is one state with one block of the outages.
Batches are numbered block by block, so that a process meets the same few outages many times in a row.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from gridsync.ac.security import violation_key
from gridsync.base.arrays import Floats
from gridsync.base.errors import GridsyncError
from gridsync.io.tables.points import Columns
from gridsync.model.change import Change
from gridsync.model.splits import MainPartLost
from gridsync.runner import Row
from gridsync.studies.planning import rows
from gridsync.studies.planning.answers import Alone, Answers, Depth
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.outage_cases import Outage
from gridsync.studies.planning.together import Together

INTACT = -1  # in place of an outage's number
KEPT = (
    "security",
    "score",
    "ac_margin",
    "ac_reserve_mw",
    "margin",
    "max_loading_percent",
    "min_vm_pu",
    "cut_off_load_mw",
    "new",
)
STREAMED = ("status", *rows.NO_AC, "k_c2", "margin", "critical_branch", "cut_off_mw", "cut_off_load_mw")

_NOTHING_CUT = {"cut_off_mw": 0.0, "cut_off_load_mw": 0.0}

MOST_VIOLATIONS = 20_000
_BLOCK_EDGES = 4_000_000  # outages times edges in a block, which then takes a few seconds
_KEPT_EDGES = 200_000  # likewise, of the outages that are solved alone and whose matrices a process keeps


@dataclass(frozen=True, eq=False)
class Listing:
    """The outages by number. Pairs are made when they are asked for, as there may be hundreds of millions."""

    singles: list[Outage]
    pairs: bool
    is_chosen: bool  # by the user, in place of every branch

    def __len__(self) -> int:
        count = len(self.singles)
        return count * (count - 1) // 2 if self.pairs else count

    def parts(self, number: int) -> tuple[Outage, ...]:
        if not self.pairs:
            return (self.singles[number],)
        second = (1 + math.isqrt(1 + 8 * number)) // 2
        return self.singles[number - second * (second - 1) // 2], self.singles[second]

    def name(self, number: int) -> str | None:
        parts = () if number == INTACT else self.parts(number)
        return "+".join(dict.fromkeys(element for part in parts for element in part)) or None


@dataclass(frozen=True, eq=False)
class Stage:
    """One scenario."""

    change: Change | None
    absent: frozenset[str]  # the elements of the listing that it does not have in service
    columns: Columns | None
    points: Floats  # a row for each


@dataclass(frozen=True, eq=False)
class Work:
    base: rows.Base
    stages: list[Stage]
    listing: Listing
    streams: bool  # whether a batch has all the fields of its cases

    @property
    def states(self) -> int:
        return len(self.stages) * len(self.stages[0].points)

    @property
    def block_size(self) -> int:
        return min(max(_BLOCK_EDGES // max(self.base.grid.n_edges, 1), 32), 256)

    @property
    def blocks(self) -> int:
        return -(-len(self.listing) // self.block_size)

    @property
    def most_violations(self) -> int:
        """That a batch lists."""
        return max(100, 4 * MOST_VIOLATIONS // (self.states * self.blocks))

    def block(self, number: int) -> range:
        return range(len(self.listing))[number * self.block_size : (number + 1) * self.block_size]

    @cached_property
    def _staged(self) -> dict[int, Case]:
        return {}

    def _scenario(self, state: int) -> Case:
        if (number := state // len(self.stages[0].points)) not in self._staged:
            self._staged.clear()
            base, change = self.base.case, self.stages[number].change
            if change is not None and change.open:
                base.after(change)  # only for MainPartLost, as `whole` would leave a dark main part out
            self._staged[number] = base if change is None else base.after(change, whole=True).on_own_site()
        return self._staged[number]

    def intact(self, state: int) -> Case:
        """Raises MainPartLost if the scenario or the point leaves the main part of an island dark."""
        number, point = divmod(state, len(self.stages[0].points))
        stage, case = self.stages[number], self._scenario(state)
        if stage.columns is None:
            return case
        return case.after(stage.columns.change(case.dispatch.roles, case.circuit, stage.points[point]))

    def outages(self, state: int, numbers: Sequence[int]) -> Iterator[tuple[int, Outage]]:
        """Those that take something out in this state's scenario, and a pair only if both its parts do."""
        absent = self.stages[state // len(self.stages[0].points)].absent
        for number in numbers:
            parts = [[name for name in part if name not in absent] for part in self.listing.parts(number)]
            if all(parts):
                yield number, tuple(dict.fromkeys(name for part in parts for name in part))

    def findings(self, state: int, numbers: Sequence[int], *, with_intact: bool) -> Row:
        """The columns of some outages in a state, their worst violations, and a tally for each element."""
        batch = _Batch(self.streams)
        case, staged = None, self.base.case
        try:
            staged = self._scenario(state)
            case = self.intact(state)
            intact = case_row(case, measures=with_intact)
            parent = case.parent if with_intact and self.stages[0].columns else None
            intact["warnings"] = self.base.own_warnings(parent, case) if parent else []
        except MainPartLost as lost:
            intact = _blackout(staged, lost) | {"warnings": []}
        except GridsyncError as error:
            intact = rows.failed(self.base.case, error) | {"security": "failed", "warnings": []}
        old = {violation_key(*found) for found in intact["violations"]}
        if with_intact:
            batch.add(INTACT, intact, old)
        chosen = list(self.outages(state, numbers))
        found_rows = (
            self._outage_rows(case, [outage for _, outage in chosen])
            if case
            else repeat(intact | _NOTHING_CUT)
        )
        for (number, _), row in zip(chosen, found_rows, strict=False):
            batch.add(number, row, old)
        found = batch.row(self.most_violations)
        own = {name: intact.get(name, math.nan) for name in ("r_uni", "lambda_2")}
        return found | own | {"warnings": intact["warnings"]} if with_intact else found

    @cached_property
    def _earlier(self) -> dict[Outage, Case]:
        return {}

    def _outage_rows(self, intact: Case, outages: list[Outage]) -> list[Row]:
        if intact not in self._together:
            self._together.clear()
            self._together[intact] = Together(intact, _depth(intact))
        known = {at: case_row(own) | own.cut_off for at, own in self._together[intact].answers(outages)}
        rows.expect_solves(self.base.grid, len(outages) - len(known))
        return [known.get(at) or self._outage_row(intact, outage) for at, outage in enumerate(outages)]

    @cached_property
    def _together(self) -> dict[Case, Together]:
        return {}

    def _outage_row(self, intact: Case, outage: Outage) -> Row:
        earlier = self._earlier.get(outage)
        try:
            if (case := earlier and intact.like(earlier)) is None:
                if len(self._earlier) > max(_KEPT_EDGES // max(self.base.grid.n_edges, 1), 20):
                    self._earlier.clear()
                case = self._earlier[outage] = intact.after(Change(open=outage, is_outage=True))
        except MainPartLost as lost:
            return _blackout(intact, lost)
        except GridsyncError as error:
            return rows.failed(intact, error) | {"security": "failed"}
        return case_row(case) | rows.cut_off(intact, case.circuit, case.split, case)


def _blackout(parent: Case, lost: MainPartLost) -> Row:
    return rows.unsupplied(parent, lost) | {
        "security": "collapse",
        "violations": [["collapse", "", 0.0, 1.0]],
    }


def batch_rows(work: Work, batches: range) -> list[Row]:
    placed = (divmod(batch, work.states) for batch in batches)
    return [work.findings(state, work.block(block), with_intact=block == 0) for block, state in placed]


def _depth(case: Case | Answers) -> Depth:
    return Depth.FLOWS if not case.is_ac else Depth.LIMIT if case.rules.to_limit else Depth.NOTHING


def case_row(case: Case | Answers, *, measures: bool = False) -> Row:
    """The AC fields and K_c2, and with `measures` also r_uni and lambda_2. A collapse is a violation too."""
    answers = Alone(case) if isinstance(case, Case) else case
    row, depth = rows.ac_measures(answers) | rows.NO_ANGLES, _depth(answers)
    where, reached = "" if row["weakest_bus"] is None else f"bus:{row['weakest_bus']}", row["ac_loadability"]
    try:
        if depth is Depth.FLOWS:
            row |= rows.angle_measures(answers, depth)
            where, reached = row["critical_branch"] or "", answers.rules.coupling / max(row["k_c2"], 1e-300)
        if row["security"] != "failed" and (measures or depth is Depth.LIMIT) and answers.has_angles():
            row |= rows.angle_measures(answers, Depth.MEASURES if measures else depth)
    except GridsyncError as error:
        # What the AC power flow has found stands, unless it would pass for a clean bill.
        row["reason"] = row["reason"] or str(error)
        row["security"] = "failed" if row["security"] in (None, "secure") else row["security"]
    if row["security"] == "collapse":
        row["violations"] = [["collapse", where, reached, 1.0]]
    unstable = row["security"] == "collapse" or row["margin"] <= 0
    status = "islanded" if answers.is_split else "unstable" if unstable else "stable"
    row["status"] = "failed" if row["security"] == "failed" else status
    return row


def score(row: Row) -> float:
    """How bad a case is: above 3 for a collapse, 2 for an overload, 1 for a voltage, and else below 1."""
    if row["security"] == "failed":
        return 1.0
    if not row["violations"]:
        uses = (
            row["max_loading_percent"] / 100,
            1 - row["ac_margin"],
            1 - row["margin"],
            1 - row["min_vm_pu"],
        )
        use = max((value for value in uses if value == value), default=0.0)
        return use / (1 + abs(use))
    kind, _, value, limit = row["violations"][0]
    beyond = abs(value / limit - 1)
    return {"collapse": 3, "overload": 2, "voltage": 1}[kind] + beyond / (1 + beyond)


class _Batch:
    def __init__(self, streams: bool) -> None:
        self.columns: dict[str, list[Any]] = {name: [] for name in ("outage", *KEPT)}
        self.cases: list[list[Any]] | None = [] if streams else None
        self.violations: list[list[Any]] = []
        self.elements: dict[tuple[str, str], list[Any]] = {}
        self.reason = None

    def add(self, number: int, row: Row, old: set[tuple[str, bool]]) -> None:
        new = 0
        for kind, element, value, limit in row["violations"]:
            is_new, beyond = violation_key(kind, element, value, limit) not in old, abs(value / limit - 1)
            new += is_new
            self.violations.append([number, kind, element, value, limit, is_new])
            if (tally := self.elements.get((kind, element))) is None:
                tally = self.elements[kind, element] = [0, 0, value, limit, number]
            tally[0] += 1
            tally[1] += is_new
            if beyond > abs(tally[2] / tally[3] - 1):
                tally[2:] = value, limit, number
        row = _NOTHING_CUT | row | {"outage": number, "score": score(row), "new": new}
        for name, column in self.columns.items():
            column.append(row[name])
        if self.cases is not None:
            found = " ".join(
                f"{element or kind}={value:.6g}" for kind, element, value, _ in row["violations"]
            )
            self.cases.append([*(row[name] for name in STREAMED), new, found, row["reason"]])
        if row["security"] == "failed":
            self.reason = self.reason or row["reason"]

    def row(self, most_violations: int) -> Row:
        worst = self.violations
        if len(worst) > most_violations:
            worst = worst_first(worst)[:most_violations]
        elements = [[*key, *tally] for key, tally in self.elements.items()]
        return self.columns | {
            "cases": self.cases,
            "violations": worst,
            "elements": elements,
            "reason": self.reason,
        }


def worst_first(violations: Sequence[Sequence[Any]], *ties: int) -> list[Any]:
    """The order of a limited list: all but the repeats of the intact grid's, and of those the worst.

    Each has its outage's number, kind, element, value and limit, and whether it is new. The fields at the
    places `ties` decide between equals.
    """

    def column(place: int) -> np.ndarray:
        return np.array([own[place] for own in violations])

    if not violations:
        return []
    kind = np.array([rows.SECURITIES.index(own[1]) for own in violations])
    keys = ~column(5) & (column(0) != INTACT), kind, -np.abs(column(3) / column(4) - 1), *map(column, ties)
    return [violations[at] for at in np.lexsort(keys[::-1]).tolist()]
