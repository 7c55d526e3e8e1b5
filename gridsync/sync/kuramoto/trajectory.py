"""The Kuramoto model θ̇_i = p_i − K Σ w sin δ in time, or with inertia M θ̈ + D θ̇ on the left.

In the first, p is read as a frequency, so on a grid a unit of time is 1 rad/MW. It is not a second.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.base.compiled import compiled
from gridsync.base.errors import InputError, SolverError
from gridsync.base.tableau import RODAS, Tableau, dormand_prince
from gridsync.model.grid import Grid
from gridsync.sparse.placement import placement_of
from gridsync.sync.kuramoto.steps import Equations, advance
from gridsync.sync.network import Network, laplacian_matrix
from gridsync.sync.order_parameters import degrees

_WORK_IN_A_CALL = 2e8  # so that an interrupt is heard within about a second


@dataclass(frozen=True, eq=False)
class Model:
    """A grid made ready for runs at any coupling."""

    name: str
    equations: Equations
    stiffness: float  # no eigenvalue of J is larger in size than K times this
    natural: Floats  # each node's frequency without coupling
    explicit_work: float  # of one step, in passes over a node or an edge
    implicit_work: float

    @property
    def spread(self) -> float:
        return float(np.ptp(self.natural))

    @property
    def memory(self) -> float:
        """The longest M/D, in which a node forgets its speed; zero without inertia."""
        return float((self.equations.inertia / self.equations.damping).max(initial=0.0))

    def rate(self, coupling: float) -> float:
        """A bound on |λ| in small motions."""
        inertia, damping, pull = self.equations.inertia, self.equations.damping, coupling * self.stiffness
        if not len(inertia):
            return pull
        heavy = inertia > 0
        swings = np.maximum(np.sqrt(pull / inertia[heavy]), damping[heavy] / inertia[heavy])
        return float(np.append(swings, pull / damping[~heavy]).max())

    def explicit_cost(self, coupling: float) -> float:
        """The least work for a unit of time: stability keeps an explicit step below 3.3 / |λ|."""
        return self.explicit_work * self.rate(coupling) / 3.3

    def method(self, coupling: float, duration: float = math.inf) -> Tableau:
        """The method that should cost less."""
        steps_for_accuracy = 0.5 * self.spread + 100 / duration
        is_stiff = self.explicit_cost(coupling) / self.implicit_work > steps_for_accuracy
        return RODAS if is_stiff else dormand_prince()


def has_structural_modes(network: Network) -> bool:
    """Whether the model would run away from the operating state for no physical reason."""
    return network.structural_modes > 0 and network.grid.kind != "graph"


def refuse_structural_modes(network: Network, remedy: str) -> None:
    if has_structural_modes(network):
        grid = network.grid
        raise InputError(
            f"{grid.name} cannot be integrated as Kuramoto oscillators. Negative reactances, such as that of "
            f"{grid.branches.element[int(grid.w.argmin())]}, give it structural modes "
            f"({network.structural_modes}): buses that are no machines would run away even at no load, which "
            f"is no loss of synchrony. {remedy}"
        )


def build(grid: Grid, inertia: Floats | None = None, damping: Floats | None = None) -> Model:
    """The first-order model, or with a finite `inertia` and a `damping` above zero the second-order one."""
    n, m = grid.n_nodes, grid.n_edges
    uniform = n > 16 and 2 * m == n * (n - 1) and np.ptp(grid.w) == 0 and not grid.shift.any()
    mean_field = (
        uniform
        and len(np.unique(np.minimum(grid.tail, grid.head) * n + np.maximum(grid.tail, grid.head))) == m
    )
    edges = slice(0 if mean_field else m)
    tail, head, w, shift = grid.tail[edges], grid.head[edges], grid.w[edges], grid.shift[edges]
    placement = placement_of(tail, head, n)
    pattern = placement.pattern
    is_dense = n > 16 and 6 * len(w) > n * n and not shift.any()
    matrix = -laplacian_matrix(grid, w).toarray(order="C") * (1 - np.eye(n)) if is_dense else np.empty((0, 0))
    equations = Equations(
        grid.p.copy(),
        tail.astype(np.uint32),
        head.astype(np.uint32),
        w * np.cos(shift),
        w * np.sin(shift),
        float(grid.w[0]) if mean_field else 0.0,
        matrix,
        placement.position,
        placement.slot,
        pattern,
        *(np.empty(0) if each is None else np.array(each, dtype=float) for each in (inertia, damping)),
    )
    degree = degrees(grid, np.abs(grid.w))
    explicit = 7.0 * (2 * n + (n * n / 8 if is_dense else len(w)) + 30)
    factoring = 0.25 * float((np.diff(pattern.column_start).astype(float) ** 2).sum())
    return Model(
        name=grid.name,
        equations=equations,
        stiffness=float((degree[grid.tail] + degree[grid.head]).max(initial=0.0)),
        natural=grid.p if damping is None else grid.p / damping,
        explicit_work=explicit,
        implicit_work=math.inf if mean_field else 1.4 * explicit + 9 * len(pattern.row) + factoring,
    )


class Run:
    """A trajectory under way. It keeps only its present state. A `start` of angles alone has no speed.

    Its `coupling` may be changed between two calls of `sample`.
    """

    def __init__(
        self, model: Model, method: Tableau, coupling: float, start: Floats, tolerance: float
    ) -> None:
        n = len(model.natural)
        self.state = np.zeros(n + len(model.equations.inertia))
        self.state[: len(start)] = start
        self.theta = self.state[:n]  # rad, never wrapped
        self.steps = 0
        self.step_work = model.implicit_work if method.gamma else model.explicit_work
        self.model, self.coupling = model, coupling
        self._method, self._tolerance = method, float(tolerance)
        rate = model.spread + model.rate(coupling)
        self._clock = np.array([0.0, 0.1 / rate if rate > 0 else 1.0])
        size, count, entries = len(self.state), len(method.error), len(model.equations.pattern.row)
        self._room: tuple[Any, ...] = tuple(
            np.zeros(shape) for shape in ((count, size), (2, size), count, entries + n, (5, n))
        )

    @property
    def work(self) -> float:
        return self.steps * self.step_work

    @property
    def time(self) -> float:
        return float(self._clock[0])

    def sample(self, times: Floats, step_limit: float = math.inf) -> Floats:
        """θ at rising `times` after the present. Rows are missing if `steps` reaches `step_limit` first."""
        samples, filled = np.empty((len(times), len(self.theta))), 0
        times = np.array(times, dtype=float)
        problem = self.model.equations, self._method, float(self.coupling), self._tolerance
        while filled < len(times) and self.steps < step_limit:
            most = math.ceil(min(step_limit - self.steps, _WORK_IN_A_CALL / self.step_work))
            more, steps = compiled(advance)(
                *problem, self.state, self._clock, times[filled:], samples[filled:], most, *self._room
            )
            filled, self.steps = filled + more, self.steps + steps
            if filled < len(times) and not self.time + self._clock[1] > self.time:
                raise SolverError(
                    f"{self.model.name}: at K = {self.coupling:g} the integration could not keep its "
                    f"tolerance beyond t = {self.time:g}."
                )
        return samples[:filled]
