"""The angles of the algebraic nodes after a switching, and the test of whether they still exist."""

import numpy as np

from gridsync.base.arrays import Bools, Floats
from gridsync.base.compiled import quickest
from gridsync.base.errors import SolverError
from gridsync.model.grid import Grid
from gridsync.sparse import ldl
from gridsync.sparse.placement import Placement
from gridsync.swing.transient.motion import Collapse

# An inertia or a conductance to ground that no force moves.
IMMOVABLE = 1e60

_NEWTON_STEPS = 12
_NEWTON_REACH = 0.5  # rad; a longer correction could land on another solution
_SHORTEST_STRIDE = 1e-8
_SOFT = 0.01  # the share of its stiffness at no load below which a direction counts as given way


class Algebraic:
    """The equations P = Σ w sin δ of the `free` nodes, while all other angles are held."""

    def __init__(self, grid: Grid, placement: Placement, w: Floats, p: Floats, free: Bools) -> None:
        self.grid, self.placement, self.w, self.p, self.free = grid, placement, w, p, free
        self._value, self._pivot = np.empty(0), np.empty(grid.n_nodes)
        # The negative eigenvalues that negative reactances give even at no load.
        self.structural = self._factor(w)

    def mismatch(self, angle: Floats, w: Floats) -> Floats:
        return self.p - self._outflow(w * np.sin(self._delta(angle)))

    def settle(self, angle: Floats, starts: list[Floats]) -> Floats:
        """The solution that continues `angle`, which solved the equations before the switching.

        The mismatch at `angle` is taken away bit by bit, while the couplings go from one of `starts` to w.
        Raises Collapse if the path ends in a fold.
        """
        if not self.free.any():
            return angle
        for start in starts:
            if self._factor(start * np.cos(self._delta(angle))) == self.structural != ldl.SINGULAR:
                return self._follow(angle, start)
        raise SolverError(f"{self.grid.name}: the bus angles after a switching could not be found.")

    def check_fold(self, angle: Floats, w: Floats) -> None:
        """Raise Collapse if some direction of the free angles has lost its stiffness."""
        if not self.free.any() or self._factor(w * np.cos(self._delta(angle))) == ldl.SINGULAR:
            return
        # Inverse iteration on the stiffness now, against that at no load.
        direction, growth = np.random.default_rng(0).standard_normal(len(angle)) * self.free, 0.0
        for _ in range(12):
            direction = self._solve(
                self._outflow(w * (direction[self.grid.tail] - direction[self.grid.head]))
            )
            growth = float(np.abs(direction).max())
            direction /= growth
        if growth > 1 / _SOFT:
            raise Collapse(int(np.abs(direction).argmax()))

    def _follow(self, angle: Floats, start: Floats) -> Floats:
        offset, done, stride = self.mismatch(angle, start), 0.0, 1.0
        while done < 1:
            left = max(1 - done - stride, 0.0)
            found = self._newton(angle, self.w + left * (start - self.w), left * offset)
            if found is not None:
                angle, done, stride = found, 1 - left, 2 * stride
            elif (stride := min(stride, 1 - done) / 4) < _SHORTEST_STRIDE:
                self.check_fold(angle, self.w + (1 - done) * (start - self.w))
                raise SolverError(f"{self.grid.name}: the bus angles after a switching did not converge.")
        return angle

    def _newton(self, angle: Floats, w: Floats, offset: Floats) -> Floats | None:
        enough = 1e-10 + 1e-13 * np.abs(angle).max()
        for _ in range(_NEWTON_STEPS):
            if self._factor(w * np.cos(self._delta(angle))) != self.structural:
                return None
            change = self._solve(self.mismatch(angle, w) - offset)
            size = np.abs(change).max()
            if not size < _NEWTON_REACH:
                return None
            angle = angle + change
            if size < enough:
                return angle
        return None

    def _delta(self, angle: Floats) -> Floats:
        return angle[self.grid.tail] - angle[self.grid.head] - self.grid.shift

    def _outflow(self, flow: Floats) -> Floats:
        grid = self.grid
        sent, received = (np.bincount(end, flow, grid.n_nodes) for end in (grid.tail, grid.head))
        return np.subtract(sent, received, dtype=float)

    def _factor(self, conductance: Floats) -> int:
        pattern, n = self.placement.pattern, self.grid.n_nodes
        self._value = np.bincount(self.placement.slot, conductance, len(pattern.row) + n).astype(float)
        self._value[len(pattern.row) :][self.placement.position] = IMMOVABLE * ~self.free
        return quickest(ldl.factor, len(conductance))(pattern, self._value, self._pivot, np.empty(n), 0, n)

    def _solve(self, right: Floats) -> Floats:
        x = np.empty(len(right))
        x[self.placement.position] = right
        quickest(ldl.solve, self.grid.n_edges)(self.placement.pattern, self._value, self._pivot, x, 0, len(x))
        return x[self.placement.position] * self.free
