"""A redispatch of one operating point, by linear programmes around solved states.

Each programme minimises the MW that are moved, plus what is then still missed of the aims. No rating, band
or range may be passed, nor get worse where it is passed already. Only what a power flow confirms is kept.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridsync.ac.security import SLACK
from gridsync.base.arrays import Floats, Ints
from gridsync.base.errors import GridsyncError, SolverError
from gridsync.model.change import Setting
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.reinforce.response import Response
from gridsync.studies.planning.reinforce.task import Situation, Trial, next_to_watch, worst_of_each

# What moving the whole load must gain, on the scale of `Finding.excess`, unless it meets the aims.
SENSIBLE = 0.1
_ANY_PRICE = 1e-3
_INSIDE = 5e-5  # how far within each limit a programme aims
_WORSE = 1e-3  # by which an old violation may grow
_BARRED = 100.0  # the price of passing a limit, against 1 for missing an aim
_NO_STATE = 10.0
_MOST_STEPS = 30


class Move(NamedTuple):
    setting: Setting | None
    stops: tuple[tuple[str, str], ...]  # the ratings, bands and ranges at which it ends


class _Row(NamedTuple):
    """value + gradient · (x − at) ≤ 0, or else the slack variable of `group` pays for it."""

    group: tuple[Any, ...]
    price: float
    value: float
    gradient: Floats
    at: Floats
    name: tuple[str, str] | None = None


@dataclass(frozen=True, eq=False)
class _Probe:
    x: Floats  # more MW of each unit
    responses: dict[Situation, Response]
    planes: list[_Row]  # of the margins
    missed: float
    passed: float


def movable(trial: Trial, case: Case) -> Ints:
    """The rows of the units that a redispatch may set."""
    units, roles, points = case.circuit.injections, case.dispatch.roles, trial.task.points
    free = units.is_unit & units.is_generator & units.is_controllable & ~units.is_slack & (units.gain != 0)
    free = free[roles.rows]
    if points:  # a column for a bus sets all that its units give
        own = trial.task.root.site.frame.topology
        free &= ~np.isin(own.node[units.terminal[roles.rows]], points.columns.nodes)
    return roles.rows[free]


@dataclass(eq=False)
class Redispatch:
    trial: Trial  # without any moves
    point: int
    watched: dict[Situation, Floats | None] = field(default_factory=dict)  # with the gauges before the moves
    stops: tuple[tuple[str, str], ...] = ()

    def best(self, *, at_any_price: bool = False) -> Move:
        """The fewest MW that meet the aims; if none do, only those that are worth moving."""
        if not len(self._rows):
            return Move(None, ())
        if at_any_price:
            return Move(self._setting(self._settled(_ANY_PRICE, np.zeros(len(self._rows)))[0]), self.stops)
        sensible, is_met = self._settled(SENSIBLE, np.zeros(len(self._rows)))
        move = Move(self._setting(sensible), self.stops)
        if not is_met:
            utmost, is_met = self._settled(_ANY_PRICE, sensible)
            move = Move(self._setting(utmost), self.stops) if is_met else move
        return move

    @cached_property
    def _case(self) -> Case:
        return self.trial.intact(self.point)

    @cached_property
    def _rows(self) -> Ints:
        return movable(self.trial, self._case)

    @cached_property
    def _p(self) -> Floats:
        units = self._case.circuit.injections
        return (units.gain * units.nominal.real)[self._rows]

    @cached_property
    def _room(self) -> tuple[Floats, Floats]:
        units, rows = self._case.circuit.injections, self._rows
        down, up = self._p - np.nan_to_num(units.min_p_mw[rows]), units.max_p_mw[rows] - self._p
        return np.maximum(down, 0), np.fmax(up, 0)

    @cached_property
    def _load(self) -> float:
        return max(self._case.dispatch.load_mw, float(self._p.sum())) or 1.0

    @cached_property
    def _islands(self) -> tuple[Floats, Floats]:
        """Which units lie on each island, and how many MW its slacks may make up for."""
        case, units = self._case, self._case.circuit.injections
        roles, topology = case.dispatch.roles, case.site.frame.topology
        island = topology.island[topology.node[units.terminal[self._rows]]]
        # On an external grid, pandapower's flag is about the voltage.
        is_external = np.array([name.startswith("ext_grid:") for name in units.element[roles.rows]])
        is_free = units.is_controllable[roles.rows] | is_external
        follows = np.bincount(roles.island, roles.takes_rest & is_free) > 0
        own = np.unique(island)
        return 1.0 * (island == own[:, None]), np.where(follows[own], np.inf, 0.0)

    def _setting(self, x: Floats) -> Setting | None:
        rows = self._rows[x != 0]
        return (rows, (self._p + x)[x != 0] / self._case.circuit.injections.gain[rows]) if x.any() else None

    def _moved(self, x: Floats) -> Trial:
        setting = self._setting(x)
        return self.trial.with_moves({self.point: setting} if setting else {})

    def _settled(self, price: float, x: Floats) -> tuple[Floats, bool]:
        """Descend on the watched situations, until the others bring nothing worse."""
        self._watch([Situation(self.point)])
        self._check(x)
        while True:
            x = self._descend(price / 2 / self._load, x)
            is_met, has_news = self._check(x)
            if not has_news:
                return x, is_met

    def _check(self, x: Floats) -> tuple[bool, bool]:
        trial = self._moved(x)
        worst = worst_of_each(trial.findings(trial.situations([self.point])))
        return not worst, self._watch(next_to_watch(worst, self.watched))

    def _watch(self, situations: list[Situation]) -> bool:
        new = [situation for situation in dict.fromkeys(situations) if situation not in self.watched]
        for situation in new:
            self.watched[situation] = None
            with suppress(GridsyncError):
                response = Response(self.trial.at(situation))
                self.watched[situation] = response.gauges if response.has_state else None
        return bool(new)

    def _allowed(self, situation: Situation, response: Response) -> Floats:
        """How high each gauge may rise. There is no bar where there was no state."""
        before = self.watched[situation]
        if before is None or len(before) != len(response.gauges):
            return np.full(len(response.gauges), np.inf)
        return np.where(before > SLACK, before + _WORSE, 0.0)

    def _nodes(self, case: Case) -> Ints:
        """Of each unit; -1 where an outage has stopped it or cut it off."""
        units = case.circuit.injections
        return np.where(
            units.in_service[self._rows], case.site.frame.topology.node[units.terminal[self._rows]], -1
        )

    def _probe(self, x: Floats) -> _Probe:
        trial, aims = self._moved(x), self.trial.task.aims
        responses, planes, missed, passed = {}, [], 0.0, 0.0
        for situation, before in self.watched.items():
            has_state = False
            with suppress(GridsyncError):
                response = Response(trial.at(situation))
                nodes, worst = self._nodes(response.case), dict[str, float]()
                for kind, value, per_mw in response.margins(aims):
                    planes.append(
                        _Row((situation, kind), 1.0, value + _INSIDE, np.append(per_mw, 0)[nodes], x)
                    )
                    worst[kind] = max(worst.get(kind, 0.0), value)
                missed += sum(worst.values())
                if response.has_state:
                    gauges, responses[situation], has_state = response.gauges, response, True
                    missed += aims.secure * np.maximum(gauges[: response.n_violable] - SLACK, 0).sum()
                    passed += np.maximum(gauges - self._allowed(situation, response) - SLACK, 0).sum()
            if not has_state:
                missed, passed = missed + _NO_STATE, passed + (math.inf if before is not None else 0.0)
        return _Probe(x, responses, planes, missed, passed)

    def _descend(self, price: float, start: Floats) -> Floats:
        """`price` is for each MW up or down."""

        def merit(probe: _Probe) -> float:
            moved = np.abs(probe.x).sum() + np.abs(self._islands[0] @ probe.x).sum()
            return float(price * moved + probe.missed)

        def rank(probe: _Probe) -> tuple[bool, bool, float]:
            return probe.passed > 0, probe.missed > 0, merit(probe)

        best = self._probe(0 * start)
        now = self._probe(start) if start.any() else best
        now = best if now.passed == math.inf else now
        best, radius, planes = min(best, now, key=rank), self._load, list(now.planes)
        for _ in range(_MOST_STEPS):
            x = self._step(now, planes, price, radius)
            if (length := np.abs(x - now.x).max()) < 1e-7 * self._load:
                break
            probe = self._probe(x)
            gain = merit(now) + now.passed - merit(probe) - probe.passed
            if probe.passed == math.inf or probe.missed > now.missed + _NO_STATE / 2:
                radius = length / 3
                continue
            radius = radius if gain > 0 or now.passed > 0 == probe.passed else length / 2
            now, best, planes = probe, min(best, probe, key=rank), [*planes, *probe.planes]
            if now is best and abs(gain) < 1e-4 * (merit(now) - now.missed):
                break
        return best.x

    def _step(self, now: _Probe, planes: list[_Row], price: float, radius: float) -> Floats:
        """The best point of the linear model. A gauge joins it once the model would let it pass."""
        top: dict[tuple[Any, ...], float] = {}
        for plane in now.planes:
            top[plane.group] = max(top.get(plane.group, -math.inf), plane.value)
        # Margins are nearly concave, so earlier planes still bound them, unless they deny the present value.
        rows = [
            plane._replace(
                value=min(plane.value + float(plane.gradient @ (now.x - plane.at)), top[plane.group])
            )
            for plane in planes
            if plane.group in top
        ]
        x, taken = now.x, set[tuple[Situation, int]]()
        new = list(self._gauges(now, x, taken))
        for _ in range(20):
            rows += new
            x = self._programme(rows, now.x, price, radius)
            if not (new := list(self._gauges(now, x, taken))):
                break
        return x

    def _gauges(self, now: _Probe, x: Floats, taken: set[tuple[Situation, int]]) -> Iterator[_Row]:
        """The rows of the gauges that are not `taken` yet, and would be at or past their limits at `x`."""
        for situation, response in now.responses.items():
            nodes, before = self._nodes(response.case), self.watched[situation]
            size, allowed = response.case.site.frame.topology.n_nodes, self._allowed(situation, response)
            with suppress(SolverError):
                expected = response.predicted(np.bincount(nodes + 1, x - now.x, size + 1)[1:].astype(float))
                chosen = [
                    at for at in np.flatnonzero(expected > -_INSIDE).tolist() if (situation, at) not in taken
                ]
                taken.update((situation, at) for at in chosen)
                for at, per_mw in zip(
                    chosen, response.gradients(np.array(chosen)) if chosen else (), strict=True
                ):
                    value, gradient = response.gauges[at], np.append(per_mw, 0)[nodes]
                    if allowed[at] > 0 and self.trial.task.aims.secure and at < response.n_violable:
                        yield _Row((situation, at, "aim"), 1.0, value + _INSIDE, gradient, now.x)
                    if before is not None and allowed[at] < math.inf:
                        # What stood at its limit before need not come off it.
                        bar = max(allowed[at] - _INSIDE, before[at])
                        yield _Row((situation, at), _BARRED, value - bar, gradient, now.x, response.names[at])

    def _programme(self, rows: list[_Row], at: Floats, price: float, radius: float) -> Floats:
        """The variables are each unit's MW up and down, the same for each island's slacks, and the misses."""
        from scipy.optimize import linprog

        if not rows:
            return at
        (down, up), (together, spare), count = self._room, self._islands, len(at)
        groups = {row.group: row.price for row in rows}
        column = {group: position for position, group in enumerate(groups)}
        # In MW a gradient can be smaller than what the solver takes for zero.
        unit, gradients = self._load / 100, np.array([row.gradient for row in rows])
        misses = sparse.csr_array(
            (-np.ones(len(rows)), (range(len(rows)), [column[row.group] for row in rows]))
        )
        idle, own = np.zeros((len(rows), 2 * len(spare))), np.eye(len(spare))
        low, high = np.maximum(at - radius, -down) / unit, np.minimum(at + radius, up) / unit
        least, most = np.maximum(np.r_[low, -high], 0), np.maximum(np.r_[high, -low], 0)
        found = linprog(
            np.r_[np.ones(2 * count + 2 * len(spare)), np.array(list(groups.values())) / (price * unit)],
            sparse.hstack([sparse.csr_array(np.hstack([gradients, -gradients, idle]) * unit), misses]),
            gradients @ at - np.array([row.value for row in rows]),
            np.hstack([together, -together, own, -own, np.zeros((len(spare), len(groups)))]),
            np.zeros(len(spare)),
            np.column_stack(
                [
                    np.r_[least, np.zeros(2 * len(spare) + len(groups))],
                    np.r_[most, spare, spare, [np.inf] * len(groups)],
                ]
            ),
        )
        if not found.success:
            raise SolverError(
                f"The redispatch of {self._case.circuit.name} could not be solved: {found.message}"
            )
        binding = np.flatnonzero(found.ineqlin.marginals < -1e-9)
        order = binding[np.argsort(found.ineqlin.marginals[binding], kind="stable")]
        self.stops = tuple(dict.fromkeys(name for row in order if (name := rows[row].name)))
        x: Floats = np.clip(unit * (found.x[:count] - found.x[count : 2 * count]), -down, up)
        return np.where(np.abs(x) > 1e-9 * self._load, x, 0.0)
