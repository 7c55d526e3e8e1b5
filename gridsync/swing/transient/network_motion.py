"""The motion of the `network` model, by a sparse Rosenbrock method with error control."""

from dataclasses import replace

import numpy as np

from gridsync.base.arrays import Bools, Complexes, Floats
from gridsync.base.compiled import quickest
from gridsync.base.errors import SolverError
from gridsync.base.tableau import RODAS5P
from gridsync.model.balance import balanced, shares
from gridsync.model.grid import Grid
from gridsync.sparse.placement import Placement, placement_of
from gridsync.swing.classical_model import plain_angles
from gridsync.swing.network_model import NetworkModel
from gridsync.swing.transient.algebraic import IMMOVABLE, Algebraic
from gridsync.swing.transient.motion import Motion, Step, Switches
from gridsync.swing.transient.network_step import SwingEquations, attempt
from gridsync.sync.network import islands, prepare, solve
from gridsync.sync.winding import State, classify, converge

_FIRST_STEP = 1e-4  # s
_SHORTEST_STEP = 1e-12  # as a share of the time, or of 1 s
_SUSPECT_STEP = 1e-7
_NEARBY = 1.0  # rad across any branch, from the angles to a steady state


class NetworkMotion(Motion):
    """`tolerance` bounds the error that one step makes in any angle, in rad."""

    probes = 4

    def __init__(
        self, model: NetworkModel, switches: Switches, tolerance: float, placement: Placement | None = None
    ) -> None:
        grid, n = model.grid, model.grid.n_nodes
        self.model, self.grid, self._tolerance = model, grid, tolerance
        self._placement = placement or placement_of(grid.tail, grid.head, n)
        self.time, self.state = 0.0, np.append(model.angle, np.zeros(n))
        self.node = np.arange(n)
        self.shown = np.flatnonzero(~model.is_algebraic) if model.machines is None else model.machines.node
        self.closed, self.live = switches.closed.copy(), np.ones(n, bool)
        self.island = islands(grid, grid.w * self.closed)
        self.frame = np.zeros(n)
        if grid.shift.any():
            self.frame = model.angle - plain_angles(grid, model.angle, self.closed)
        self._stages = np.empty((len(RODAS5P.a), 2 * n))
        self._room = np.empty((2, 2 * n)), np.empty(len(self._placement.pattern.row) + n), np.empty((3, n))
        self.switch(switches)

    def switch(self, switches: Switches) -> None:
        model, grid, units = self.model, self.grid, self.grid.units
        angle, speed = self.state.reshape(2, -1).copy()
        closing = self._revive(angle, switches.closed & ~self.closed)
        before = model.w * (self.closed | switches.closed & ~closing)
        self.closed = switches.closed.copy()
        self.island = islands(grid, grid.w * self.closed)
        self._weigh(switches.lost)
        self.live = np.isin(self.island, self.island[self.moving])

        change = np.where(switches.lost, -units.p_mw, switches.unit_step)[units.node >= 0]
        p = grid.p + switches.node_step + np.bincount(units.node[units.node >= 0], change, grid.n_nodes)
        w = model.w * (self.closed & self.live[grid.tail])
        self._algebraic = Algebraic(grid, self._placement, w, p * self.live, self.live & ~self.moving)
        angle = self._algebraic.settle(angle, [w * ~closing, before * self.live[grid.tail]])

        held, first_order = np.isinf(self.inertia) | ~self.live, self.moving & (self.inertia == 0)
        speed[held | ~self.moving] = 0.0
        speed[first_order] = self._algebraic.mismatch(angle, w)[first_order] / self.damping[first_order]
        self.state, self._h = np.append(angle, speed), _FIRST_STEP
        self.equations = SwingEquations(
            self._placement.pattern,
            self._placement.position,
            self._placement.slot,
            grid.tail.astype(np.uint32),
            grid.head.astype(np.uint32),
            grid.shift.copy(),
            w,
            self._algebraic.p,
            np.where(held, IMMOVABLE, self.inertia),
            self.damping,
            int(self._algebraic.structural),
        )

    def _weigh(self, lost: Bools) -> None:
        """Take the lost machines' inertia and damping away."""
        model, machines = self.model, self.model.machines
        self.inertia, self.damping = model.inertia.copy(), model.damping.copy()
        self.running = np.ones(len(self.shown), bool)
        if machines is not None:
            self.running = ~lost[machines.unit]
            for total, own in ((self.inertia, machines.inertia), (self.damping, machines.damping)):
                total[machines.node] = 0.0
                np.add.at(total, machines.node[self.running], own(model.f_hz)[self.running])

    def _revive(self, angle: Floats, closing: Bools) -> Bools:
        """Turn dead islands into phase with the branches that feed them again. Returns the other closings."""
        grid, live, closing = self.grid, self.live.copy(), closing.copy()
        closing_dead = closing & ~(live[grid.tail] & live[grid.head])
        while (feeding := closing_dead & (live[grid.tail] != live[grid.head])).any():
            edge = feeding.argmax()
            tail, head = grid.tail[edge], grid.head[edge]
            dead = self.island == self.island[head if live[tail] else tail]
            angle[dead] += (angle[tail] - angle[head] - grid.shift[edge]) * (1 if live[tail] else -1)
            live |= dead
            closing[edge] = False
        return closing

    def advance(self, until: float) -> Step:
        start, state, w = self.time, self.state, self.equations.w
        # Rounding sets a floor once the angles have drifted far.
        tolerance = self._tolerance + 1e-13 * abs(state).max()
        growth = 5.0
        while True:
            h = min(self._h, until - start)
            error = quickest(attempt, len(w))(self.equations, state, h, self._stages, *self._room)
            factor = min(
                max(0.9 * (tolerance / max(error, 1e-300)) ** (1 / RODAS5P.error_order), 0.2), growth
            )
            if error <= tolerance:
                break
            self._h, growth = h * factor, 1.0
            if self._h < _SUSPECT_STEP * max(start, 1.0):
                self._algebraic.check_fold(state[: len(self.node)], w)
            if self._h < _SHORTEST_STEP * max(start, 1.0):
                raise SolverError(f"{self.grid.name}: the integration cannot go past {start:.6g} s.")
        if h == self._h:
            self._h *= factor
        terms = RODAS5P.dense @ self._stages
        self.time, self.state = until if h == until - start else start + h, state + terms[0]

        def at(times: Floats) -> Floats:
            s = (times - start) / h
            bend = s * (1 - s)
            return state + np.array([s, bend, bend * s, bend * s * s]).T @ terms

        return Step(start, self.time, at)

    def delta(self, angles: Floats) -> Floats:
        return angles[..., self.grid.tail] - angles[..., self.grid.head] - self.grid.shift

    def branches(self, states: Floats, voltages: Complexes | None) -> tuple[Floats, Floats, Floats]:
        delta, w = self.delta(states), self.equations.w
        flow = w * np.sin(delta) + 0.0
        return flow, np.abs(flow), np.where(w != 0, np.cos(delta), np.nan)

    def can_rest(self) -> bool:
        """Whether each island has an operating state, or another stable one nearby; True if unknown."""
        if (grid := self._grid_at_rest()) is None:
            return True
        try:
            if solve(prepare(grid)).k_c2 < 1:
                return True
        except SolverError:
            return True
        states = (self._steady_near(grid, each) for each in (self.state, self.model.angle))
        return any(state and state.stable for state in states)

    def is_on_saddle(self) -> bool:
        """Whether the steady state at these angles is unstable."""
        grid = self._grid_at_rest()
        state = None if grid is None else self._steady_near(grid, self.state)
        return state is not None and not state.stable

    def _grid_at_rest(self) -> Grid | None:
        """The grid as it stands, at the frequency that each island tends to; None if that is unknown."""
        infinite = np.isinf(self.inertia)
        if np.bincount(self.island, infinite).max() > 1:
            return None
        takers = (1.0 * infinite, self.damping, np.where(infinite, 0.0, self.inertia))
        p = balanced(self.equations.p, self.island, shares(takers, self.island))
        return replace(self.grid, p=p, w=self.equations.w.copy())

    def _steady_near(self, grid: Grid, angles: Floats) -> State | None:
        if not grid.w.any():
            return None
        try:
            network = prepare(grid)
            delta = converge(network, 1.0, self.delta(angles), reach=_NEARBY)
            return None if delta is None else classify(network, 1.0, delta)
        except SolverError:
            return None
