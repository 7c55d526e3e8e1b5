"""A plan from all the means that were offered, and the scenario and the tables that describe it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base.errors import GridsyncError
from gridsync.model.change import Setting
from gridsync.model.grid import Grid
from gridsync.model.scenario import Scenario
from gridsync.studies.planning.reinforce.candidates import additions_of
from gridsync.studies.planning.reinforce.redispatch import Redispatch
from gridsync.studies.planning.reinforce.search import Search, without
from gridsync.studies.planning.reinforce.task import Finding, Situation, Task, Trial

MOVE_COLUMNS = ["element", "name", "p_mw", "change_mw", "new_p_mw", "min_p_mw", "max_p_mw"]


@dataclass(frozen=True, eq=False)
class Plan:
    trial: Trial
    cost_bound: float = 0.0  # every plan that costs less misses the aims
    stops: dict[int, tuple[tuple[str, str], ...]] = field(default_factory=dict)  # of each point's redispatch
    start: Sequence[Finding] = ()  # the worst misses before the plan
    watched: Sequence[Situation] = ()  # those that decided what is built

    def scenario(self) -> Scenario:
        """With operating points, the redispatch is in `points` instead."""
        trial, units = self.trial, self.trial.task.root.circuit.injections
        outputs = {}
        if trial.moves and not trial.task.points:
            rows, nominal = trial.moves[0]
            outputs = dict(zip(units.element[rows], nominal.tolist(), strict=True))
        built = additions_of(trial.task.candidates[at] for at in trial.built)
        return Scenario(name="plan", set_p_mw=outputs, **built)

    def points(self, grid: Grid) -> pd.DataFrame | None:
        """The operating points after their redispatch."""
        points, units = self.trial.task.points, self.trial.task.root.circuit.injections
        if not points:
            return None
        columns, names = points.columns, grid.units.element
        headers = [
            *names[columns.units],
            *grid.node_name[columns.nodes],
            *(f"{name}.q_mvar" for name in names[columns.reactive]),
            *(f"{name}.in_service" for name in names[columns.switched]),
            "scale",
        ]
        table = {header: points.values[:, at].copy() for at, header in enumerate(headers)}
        for point, (rows, nominal) in self.trial.moves.items():
            for row, value in zip(rows, nominal, strict=True):
                table.setdefault(units.element[row], np.full(len(points.labels), units.nominal[row].real))[
                    point
                ] = value
        return pd.DataFrame(table, pd.Index(points.labels, name="point", tupleize_cols=False))

    def redispatch(self) -> pd.DataFrame:
        points = self.trial.task.points
        rows = [
            [points.labels[point] if points else None, *row]
            for point in self.trial.moves
            for row in sorted(self._moves(point), key=lambda row: row[3])
        ]
        table = pd.DataFrame(rows, columns=["point", *MOVE_COLUMNS]).astype(
            dict.fromkeys(MOVE_COLUMNS[2:], float)
        )
        return table if points else table[MOVE_COLUMNS]

    def _moves(self, point: int) -> Iterator[list[Any]]:
        """The units that are set, and the slacks, which make up for them and for the change in losses."""
        before, after = self.trial.with_moves({}).intact(point), self.trial.intact(point)
        units, roles = before.circuit.injections, before.dispatch.roles
        p, new = before.dispatch.s_mva.real.copy(), after.dispatch.s_mva.real.copy()
        with suppress(GridsyncError):
            p, new = (
                np.where(roles.takes_rest, case.outputs, own) for case, own in ((before, p), (after, new))
            )
        for at in np.flatnonzero(np.abs(new - p) > 1e-10 * np.abs(p).sum()).tolist():
            row = roles.rows[at]
            limits = units.min_p_mw[row], units.max_p_mw[row]
            yield [units.element[row], units.name[row], p[at], new[at] - p[at], new[at], *limits]


def find_plan(task: Task, *, redispatch: bool, max_plans: int) -> Plan:
    """A redispatch counts as free, so only what it cannot replace is built."""
    bare, search = Trial(task), Search(task)
    if not bare.worst:
        return Plan(bare)
    if not redispatch:
        choice = search.best(bare, max_plans)
        return Plan(choice.trial, choice.cost_bound, start=bare.worst, watched=search.watched)
    plan = _redispatched(bare)
    built = search.best(bare, 0).trial.built if task.candidates and plan.trial.worst else ()
    plan = _redispatched(Trial(task, built)) if built else plan
    for at in sorted(built, key=lambda at: -task.candidates[at].cost):
        if not plan.trial.worst and len(plan.trial.built) > 1:
            fewer = _redispatched(Trial(task, without(plan.trial.built, at)), gives_up=True)
            plan = plan if fewer.trial.worst else fewer
    return replace(plan, start=bare.worst, watched=search.watched)


def _redispatched(trial: Trial, *, gives_up: bool = False) -> Plan:
    """With `gives_up`, it ends at the first point that stays short of the aims."""
    moves: dict[int, Setting] = {}
    stops = {}
    for point in range(trial.task.n_points):
        if next(trial.findings(trial.situations([point])), None):
            setting, stops[point] = Redispatch(trial, point).best(at_any_price=gives_up)
            moves |= {point: setting} if setting else {}
            if gives_up and next(trial.with_moves(moves).findings(trial.situations([point])), None):
                break
    return Plan(trial.with_moves(moves), 0.0, stops)
