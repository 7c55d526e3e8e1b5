"""The long-time averages of one Kuramoto run: order parameters, mean frequencies and locked clusters.

After a transient the run is averaged over ever longer windows, until one agrees with each of its halves.
A window is weighted by sin², so the error of a periodic or quasi-periodic motion falls as 1/T³, where
that of a plain mean falls as 1/T.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridsync.base.arrays import Floats, Ints
from gridsync.base.errors import SolverError
from gridsync.base.tableau import dormand_prince
from gridsync.model.grid import Grid
from gridsync.sync.kuramoto.trajectory import Model, Run
from gridsync.sync.network import Network, wrapped
from gridsync.sync.order_parameters import Averages, Order, Terms, Weights, order_of
from gridsync.sync.winding import classify, converge

_TRANSIENT = 400.0  # rad between the fastest and the slowest natural frequency
_MEMORIES = 20.0  # M/D in a transient; a run shorter than half of these has not settled
_EASING_STEPS, _EASING_SHARE = 64, 0.1  # each closes this share of the gap between two couplings
_MOST_WINDOWS = 25
WORK = 1.5e8  # of a run on a grid of middling size
_LEAST_STEPS, _MOST_STEPS = 12_000, 120_000
_CREEP = 0.1  # of the resolution; a cluster that spreads faster may be slipping slowly
_NUDGE = 1e-3  # rad


@dataclass(frozen=True, eq=False)
class LongRun:
    """What the oscillators do in the long run."""

    order: Order
    frequency: Floats  # each node's mean θ̇
    cluster: Ints  # each node's cluster, numbered by first node
    locked: bool = False  # at rest in a stable state
    settled: bool = False
    error: float = math.nan  # the most that an order parameter differs from a half of the window to the whole
    resolution: float = 0.0  # frequencies that differ by less count as equal
    work: float = 0.0  # of the whole run
    end: Floats | None = None  # the last state, from which another run can go on


def at_rest(network: Network, weights: Weights, theta: Floats) -> LongRun:
    """A locked state as a motion."""
    return LongRun(order_of(weights, theta), np.zeros(len(theta)), network.forest.island, True, True, 0.0)


def _widths(frequency: Floats, cluster: Ints) -> Floats:
    low, high = np.full(cluster.max() + 1, np.inf), np.full(cluster.max() + 1, -np.inf)
    np.minimum.at(low, cluster, frequency)
    np.maximum.at(high, cluster, frequency)
    return high - low


def clusters(grid: Grid, frequency: Floats, resolution: float) -> Ints:
    """Connected groups of nodes whose frequencies all lie within `resolution`."""
    gap, allowed = np.abs(frequency[grid.tail] - frequency[grid.head]), np.full(grid.n_nodes, resolution)
    while True:
        held = gap <= allowed[grid.tail]
        links = coo_array(
            (np.ones(held.sum()), (grid.tail[held], grid.head[held])), shape=(grid.n_nodes,) * 2
        )
        cluster = connected_components(links, directed=False)[1].astype(np.int64)
        # Many small gaps in a row, as in a large complete graph, are no cluster.
        chained = (_widths(frequency, cluster) > resolution)[cluster]
        if not chained.any():
            return cluster
        allowed[chained] /= 4


class _Window:
    """Means over `count` evenly spaced samples."""

    def __init__(self, weights: Weights, count: int) -> None:
        self.averages, self._count, self._seen = Averages(weights), count, 0
        self.turn = np.zeros(weights.grid.n_nodes)  # the mean change of θ from one sample to the next

    def add(self, terms: Terms, changes: Floats) -> None:
        phase = np.pi * (self._seen + 1 + np.arange(len(changes))) / self._count
        self.averages.add(terms, np.sin(phase) ** 2)
        self.turn += np.sin(phase - 0.5 * np.pi / self._count) ** 2 @ changes * (2 / self._count)
        self._seen += len(changes)


def _average(
    run: Run, weights: Weights, duration: float, count: int, tolerance: float, step_limit: float
) -> LongRun | None:
    """The motion over the next `duration`, from `count` samples in each half; None if the steps run out."""
    grid, whole, halves = weights.grid, _Window(weights, 2 * count), []
    spacing, previous = duration / (2 * count), run.theta.copy()
    for _ in range(2):
        halves.append(_Window(weights, count))
        for first in range(0, count, weights.block):
            size = min(weights.block, count - first)
            theta = run.sample(run.time + spacing * np.arange(1, size + 1), step_limit)
            if len(theta) < size:
                return None
            terms, changes = weights.terms(theta), np.diff(theta, axis=0, prepend=[previous])
            whole.add(terms, changes)
            halves[-1].add(terms, changes)
            previous = theta[-1]
    order, frequency = whole.averages.order(), whole.turn / spacing
    error = float(np.nanmax(np.abs(np.subtract([half.averages.order() for half in halves], order))))
    if run.coupling == 0:
        natural = run.model.natural
        cluster = clusters(grid, natural, 1e-9 * np.abs(natural).max())
        return LongRun(order, natural, cluster, settled=error <= tolerance, error=error)
    resolution = np.pi / duration  # half a turn in the whole window
    cluster = clusters(grid, frequency, resolution)
    holds = _widths(frequency, cluster).max() <= _CREEP * resolution and all(
        np.array_equal(cluster, clusters(grid, half.turn / spacing, 2 * resolution)) for half in halves
    )
    settled = bool(holds and error <= tolerance)
    return LongRun(order, frequency, cluster, settled=settled, error=error, resolution=resolution)


def _rest_nearby(network: Network, coupling: float, theta: Floats) -> tuple[Floats, bool] | None:
    """The steady state that the run has all but reached, and whether it is stable."""
    grid = network.grid
    if coupling == 0 or not grid.n_edges:
        return None if grid.p.any() else (theta, True)
    delta = converge(network, coupling, theta[grid.tail] - theta[grid.head] - grid.shift, reach=0.01)
    if delta is None:
        return None
    return network.to_nodes(delta + grid.shift), classify(network, coupling, delta).stable


def work_allowed(model: Model, effort: float) -> float:
    """The work that one run may take. It is counted, not timed, so results do not depend on the machine."""
    steps = min(max(WORK / model.explicit_work, _LEAST_STEPS), _MOST_STEPS)
    return effort * steps * model.explicit_work


def _step_error(model: Model, tolerance: float) -> float:
    # With inertia, the errors of many steps add up in the energy, which decides where a drift ends.
    return min(0.1 * tolerance, 1e-6 if model.memory else 1e-4)


def eased(model: Model, state: Floats, old: float, new: float, tolerance: float, work: float) -> Floats:
    """The state after K has gone from `old` to `new`, ever more slowly, within a quarter of `work`.

    A jump would be a kick, which ends a drift or a lock before its time. K moves for about 20 M/D.
    """
    if old == new or not model.memory:
        return state
    run = Run(model, model.method(new), old, state, _step_error(model, tolerance))
    steps = max(work / 4 / run.step_work / _EASING_STEPS, 10)
    for _ in range(_EASING_STEPS):
        run.coupling += _EASING_SHARE * (new - run.coupling)
        run.sample(np.array([run.time + _MEMORIES * model.memory / _EASING_STEPS]), run.steps + steps)
    return run.state


def _after_transient(
    model: Model, start: Floats, coupling: float, tolerance: float, work: float
) -> tuple[Run, float, float]:
    """A run beyond its transient by the cheaper method, half a first window, and the time spent."""
    step_error, method = _step_error(model, tolerance), model.method(coupling)
    run = Run(model, method, coupling, start, step_error)
    rate = model.spread or model.rate(coupling) or 1.0
    run.sample(np.array([_TRANSIENT / rate]), max(work / 10 / run.step_work, 100))
    length = run.time
    if _MEMORIES * model.memory > length:
        run.sample(np.array([_MEMORIES * model.memory]), work / 2 / run.step_work)
    if method.gamma and run.work > 1.3 * model.explicit_cost(coupling) * run.time:
        return Run(model, dormand_prince(), coupling, run.state, step_error), length, run.time
    return run, length, run.time


def long_run(
    network: Network,
    model: Model,
    weights: Weights,
    coupling: float,
    tolerance: float,
    work: float,
    start: Floats | None = None,
) -> LongRun:
    """Run from `start`, or no load, until the averages agree within `tolerance` or `work` is spent."""
    start = weights.rest if start is None else start
    run, duration, elapsed = _after_transient(model, start, coupling, tolerance, work)
    most_steps, expected_steps = max(work / run.step_work, 400), 2 * _TRANSIENT
    motion, duration, nudges = None, 2 * duration, np.random.default_rng(0)
    averaging = 0.0
    for _ in range(_MOST_WINDOWS):
        steps_before = run.steps
        # Steps follow the motion, so they tell how many samples it needs. Small graphs can afford more.
        count = int(expected_steps / 14 + 200 + 1e6 / model.explicit_work)
        latest = _average(run, weights, duration, count, tolerance, 2 * most_steps)
        averaging += (4 * count + 100) * weights.sample_work
        if latest is None:
            break
        # Speeds that still change can leave the order parameters steady for a long time.
        motion = latest if elapsed >= _MEMORIES / 2 * model.memory else replace(latest, settled=False)
        elapsed += duration
        if motion.cluster.max() == network.forest.island.max():
            # Angles that stay bounded come to rest. So either a steady state is near, or a slip is to come.
            motion, rest = replace(motion, settled=False), _rest_nearby(network, coupling, run.theta)
            if rest is not None and rest[1]:
                motion = at_rest(network, weights, rest[0])
            elif rest is not None:
                # Only an exact symmetry holds a run on a saddle.
                run.theta += _NUDGE * nudges.normal(size=len(run.theta))
        used = run.steps - steps_before
        room = (most_steps - run.steps) / used
        if motion.settled or room < 1.2:
            break
        # A window that would leave too few steps for a longer one takes them all.
        growth = 3.0 if room >= 15 else room
        duration, expected_steps = growth * duration, growth * used
    if motion is None:
        raise SolverError(f"{model.name}: the run at K = {coupling:g} gave no average. Raise the effort.")
    end = np.append(wrapped(run.theta), run.state[len(run.theta) :])
    return replace(motion, work=run.work + averaging, end=end)
