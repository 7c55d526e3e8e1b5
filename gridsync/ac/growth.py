"""The states on the way from the present load to the AC limit, and the first limits that they pass."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq

from gridsync.ac.continuation import EVERY_CORNER, QUICK, REACHED
from gridsync.ac.flow import UNLIMITED, Outcome, Problem, Voltages
from gridsync.ac.newton import State
from gridsync.base.arrays import Floats

_CURVE_POINTS = 16
_SAMPLES = (0.25, 0.5, 0.75, 0.95, 1 - 1e-6)  # of the way to the limit, on a logarithmic scale
_MOST_FOR_CORNERS = (
    20_000  # nodes; on a larger island the load at which a unit gets to its limit is interpolated
)


@dataclass(frozen=True, eq=False)
class Growth:
    """The curve from a state at the load 1 up to `limit`. It keeps the states that it has solved."""

    problem: Problem
    start: Voltages
    limit: float
    _known: dict[float, Voltages] = field(default_factory=dict)

    def at(self, load: float) -> Voltages:
        known = self._known
        known.setdefault(1.0, self.start)
        if load not in known:
            below = max((other for other in known if other < load), default=None)
            nearest = known[min(known) if below is None else below]
            known[load] = self.problem.grown(nearest, load if below is None else below, load)
        return known[load]

    def first(self, beyond: Callable[[Voltages], float]) -> float:
        """The load at which `beyond`, negative at the start, reaches zero; NaN if it does not."""
        low, top = 1.0, min(self.limit, UNLIMITED)
        for high in (top**share for share in _SAMPLES):
            if beyond(self.at(high)) >= 0:
                return self._between(beyond, low, high)
            low = high
        return math.nan

    def last_below(self, beyond: Callable[[Voltages], float]) -> float:
        """The nearest lower load at which `beyond`, not negative at the start, is zero; else 0."""
        high = 1.0
        for low in np.linspace(0.95, 0, 20).tolist():
            if beyond(self.at(low)) < 0:
                return self._between(beyond, low, high)
            high = low
        return 0.0

    def _between(self, beyond: Callable[[Voltages], float], low: float, high: float) -> float:
        return float(brentq(lambda load: beyond(self.at(load)), low, high, xtol=1e-7, rtol=1e-7))


def nose(problem: Problem, outcome: Outcome) -> Iterator[tuple[float, State, Floats]]:
    """The curve of the island that fails first, from its first state to its limit, closely spaced at the end.

    With each load and state comes the load at which each node has last changed its mode, or NaN.
    """
    assert outcome.leg is not None
    load, state, limit = outcome.leg.start, outcome.leg.first, outcome.loadability
    since = np.full(len(state.vm), math.nan)
    pace = EVERY_CORNER if len(since) <= _MOST_FOR_CORNERS else QUICK
    yield load, state, since
    steps = limit - (limit - load) * np.linspace(1, 0, _CURVE_POINTS)[1:-1] ** 2
    for until in (*steps.tolist(), UNLIMITED):
        leg = problem.leg(outcome.island, state, load, until, pace=pace)
        if leg.ending != REACHED:
            break
        load, state, since = until, leg.last, np.fmax(since, leg.since)
        yield load, state, since
    # A node whose corner this run has not passed gets there at the very end.
    since = np.fmax(since, leg.since)
    since[(outcome.leg.last.mode != state.mode) & ~(since > load)] = limit
    yield limit, outcome.leg.last, since
