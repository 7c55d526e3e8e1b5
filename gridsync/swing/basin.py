"""What becomes of the network model after one node's angle and frequency are displaced."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gridsync.base.arrays import Bools, Floats, Ints
from gridsync.base.compiled import compiled, quickest
from gridsync.base.errors import InputError
from gridsync.base.packs import LANES
from gridsync.sparse.elimination import Pattern, plan
from gridsync.swing.ensemble import rosenbrock, splitting
from gridsync.swing.ensemble.arithmetic import TURN
from gridsync.swing.ensemble.lanes import Lanes, Swing, swing_of
from gridsync.swing.network_model import NetworkModel
from gridsync.sync.network import islands

SETTLING_TIMES = 25  # in the default horizon
_TELLING_TIMES = 10  # a horizon shorter than so many settling times cannot show that a state will last
_LAST_PART = 0.1  # of the horizon, in which a lasting state is recognised
_STILL = 1e-3  # rad in that part
_OVERDAMPED = 2.0  # D/M over the fastest swing, past which the explicit method would crawl
_HELD = 1e30  # an inertia that no force can move
_EDGE_CHECKS = 200_000  # between two looks from Python, so that Ctrl-C is heard


class Fate(IntEnum):
    RETURNED = 0  # to the operating state
    LOCKED_ELSEWHERE = 1  # in another steady state
    DRIFTING = 2  # still slipping poles at the horizon
    COLLAPSED = 3  # the algebraic equations lost their solution
    UNDECIDED = 4
    FAILED = 5  # the integrator gave up, which says nothing about the grid


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A model made ready for many trajectories."""

    swing: Swing
    position: Ints  # of each of the grid's nodes in `swing`; −1 if it never moves
    pattern: Pattern | None  # of the LDLᵀ factor, if the model needs the implicit method
    settling_time: float  # s: ΣM/ΣD, or the relaxation time of an overdamped model

    @property
    def rate(self) -> float:
        """A bound on the frequency of small oscillations, rad/s."""
        return splitting.fastest_swing(self.swing)


@dataclass(frozen=True, eq=False)
class Fates:
    """One entry a trajectory."""

    fate: Ints
    survived: Bools  # no frequency passed the limit, as far as the trajectory could be followed


def can_be_displaced(model: NetworkModel) -> Bools:
    return (model.inertia > 0) & np.isfinite(model.inertia)


def ensemble_of(model: NetworkModel) -> Ensemble:
    """Lay out a model that has a node to displace, and a damping on each island with such a node."""
    grid, island = model.grid, islands(model.grid)
    moves = np.isin(island, island[can_be_displaced(model)]) & np.isfinite(model.inertia)
    position = np.where(moves, np.cumsum(moves) - 1, -1)
    swing = swing_of(model, position)
    if not swing.barrier > 0:
        raise InputError(
            f"The operating state of {grid.name} is not stable with these inertias, so it has no basin. "
            "`gridsync modes` shows the mode that grows."
        )
    inertia, damping = (np.bincount(island[moves], each[moves]) for each in (model.inertia, model.damping))
    settling_time = max((inertia[inertia > 0] / damping[inertia > 0]).max(), swing.relaxation)
    limit = _OVERDAMPED * splitting.fastest_swing(swing) * swing.inertia[:-1]
    if (swing.damping[:-1] < limit).all():
        return Ensemble(swing, position, None, float(settling_time))

    ends = position[grid.tail], position[grid.head]
    # With the ends of negative couplings last, no earlier pivot can vanish.
    late = np.isin(np.arange(moves.sum()), [end[model.w < 0] for end in ends])
    _, order, _, pattern = quickest(plan, grid.n_edges)(*ends, np.zeros(len(late), np.int64), 1, late)
    position = np.where(moves, order[position], -1)
    swing = swing_of(model, position)
    return Ensemble(swing, position, pattern, float(settling_time))


def follow(
    ensemble: Ensemble, node: Ints, angle: Floats, speed: Floats, *, horizon: float, frequency_limit: float
) -> Fates:
    """Displace each `node` by its `angle` in rad and its `speed` in rad/s, and follow the trajectory."""
    return _Batch(ensemble, ensemble.position[node], angle, speed, horizon, frequency_limit).finish()


class _Batch:
    """The lanes, and the bookkeeping that refills each one as its trajectory ends."""

    def __init__(
        self, ensemble: Ensemble, node: Ints, angle: Floats, speed: Floats, horizon: float, limit: float
    ) -> None:
        self.ensemble, self.swing = ensemble, ensemble.swing
        self.node, self.angle, self.speed, self.horizon, self.limit = node, angle, speed, horizon, limit
        swing = self.swing
        self.lanes = Lanes.idle(len(swing.p))
        self.implicit = None
        if ensemble.pattern is not None:
            self.implicit = rosenbrock.rosenbrock(swing, ensemble.pattern)
        self.explicit = splitting.splitting(swing)
        self.rate = self.explicit.rate
        self.has_state = (swing.inertia > 0) | (swing.damping > 0)
        # With less energy than this, no node can reach the frequency limit.
        self.calm = float(swing.inertia[swing.inertia > 0].min()) * limit * limit / 2
        self.fates = Fates(np.full(len(node), Fate.UNDECIDED.value), np.zeros(len(node), bool))
        self.waiting = iter(range(len(node)))
        self.trajectory = np.zeros(LANES, int)
        self.displacing = np.zeros(LANES, bool)
        self.earlier = np.zeros_like(self.lanes.angle)  # where the last part began

    def finish(self) -> Fates:
        lanes, checks = self.lanes, 1 + _EDGE_CHECKS // (100 + len(self.swing.w))
        method = self.implicit or self.explicit
        advance = compiled(rosenbrock.advance) if self.implicit else compiled(splitting.advance)
        for lane in range(LANES):
            self._refill(lane)
        while lanes.until.any():
            advance(self.swing, method, lanes, checks)
            going = (lanes.time < lanes.until) & (lanes.step > 0) & ~(lanes.energy < lanes.threshold)
            for lane in np.flatnonzero(~going & (lanes.until > 0)).tolist():
                self._attend(lane)
        return self.fates

    def _refill(self, lane: int) -> None:
        lanes, trajectory = self.lanes, next(self.waiting, None)
        lanes.angle[:, lane] = lanes.speed[:, lane] = lanes.time[lane] = lanes.until[lane] = 0.0
        if trajectory is None:
            return
        self.trajectory[lane] = trajectory
        if self.implicit is None or self.has_state[:-1].all():
            lanes.angle[self.node[trajectory], lane] = self.angle[trajectory]
            self._release(lane)
            return
        # The node is turned at a steady pace while the others are held, so that the algebraic ones follow.
        self.displacing[lane] = True
        self.implicit.inertia[:, lane] = _HELD * self.has_state
        lanes.until[lane], lanes.step[lane] = 1 / self.rate, 0.1 / self.rate
        lanes.speed[self.node[trajectory], lane] = self.angle[trajectory] * self.rate
        lanes.threshold[lane] = -np.inf

    def _release(self, lane: int) -> None:
        lanes, trajectory = self.lanes, self.trajectory[lane]
        self.displacing[lane] = False
        if self.implicit is not None:
            self.implicit.inertia[:, lane] = self.swing.inertia
        lanes.speed[:, lane] = 0.0
        lanes.speed[self.node[trajectory], lane] = self.speed[trajectory]
        lanes.peak[lane] = abs(self.speed[trajectory])
        lanes.time[lane], lanes.until[lane] = 0.0, (1 - _LAST_PART) * self.horizon
        lanes.step[lane] = splitting.first_step(self.rate, self.speed[trajectory])
        lanes.threshold[lane] = self.swing.barrier

    def _attend(self, lane: int) -> None:
        lanes, trajectory = self.lanes, self.trajectory[lane]
        within_limit = bool(lanes.peak[lane] <= self.limit)
        if not lanes.step[lane] > 0 or not np.isfinite(lanes.angle[:, lane]).all():
            collapsed = self.implicit is not None and rosenbrock.is_singular(self.swing, self.implicit, lane)
            self._end(lane, Fate.COLLAPSED if collapsed else Fate.FAILED, survived=False)
        elif self.displacing[lane]:
            self._release(lane)
        elif lanes.energy[lane] < lanes.threshold[lane]:
            self.fates.fate[trajectory] = Fate.RETURNED
            if within_limit and lanes.energy[lane] >= self.calm:
                lanes.threshold[lane] = self.calm
            else:
                self._end(lane, Fate.RETURNED, within_limit)
        elif lanes.until[lane] < self.horizon:
            self.earlier[:, lane], lanes.until[lane] = lanes.angle[:, lane], self.horizon
        elif self.fates.fate[trajectory] == Fate.RETURNED:
            self._end(lane, Fate.RETURNED, within_limit)
        else:
            self._end(lane, self._lasting_state(lane), within_limit)

    def _lasting_state(self, lane: int) -> Fate:
        if self.horizon < _TELLING_TIMES * self.ensemble.settling_time * (1 - 1e-9):
            return Fate.UNDECIDED
        moved = self.lanes.angle[:, lane] - self.earlier[:, lane]
        slip = np.abs(moved[self.swing.tail] - moved[self.swing.head]).max()
        if slip < _STILL and np.isinf(self.lanes.energy[lane]):
            return Fate.LOCKED_ELSEWHERE
        return Fate.DRIFTING if slip > TURN else Fate.UNDECIDED

    def _end(self, lane: int, fate: Fate, survived: bool) -> None:
        self.fates.fate[self.trajectory[lane]], self.fates.survived[self.trajectory[lane]] = fate, survived
        self._refill(lane)
