"""The blocks of control diagrams. As in PSS/E, a time constant of 0 bypasses its block.

A diagram is drawn twice. The first has no limits, and gives the equations of the state of rest, whose
unknowns are the states and the set points. The second has their solution in it, and is the one that runs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Bools
from gridsync.swing.detailed.signals import (
    CONSTANT,
    ZERO,
    Signal,
    Value,
    above,
    choose,
    clip,
    higher,
    lower,
    signal,
    sqrt,
    variable,
)

_FREE = 1e30  # a rate that no state reaches
_CONTROL_WEIGHT = 0.03
_INSTANT_S = 1e-6
_EDGE_PU = 0.005


class Refused(Exception):
    """Some units have parameters that make no sense."""

    def __init__(self, units: Bools, model: str, problem: str) -> None:
        self.units, self.model, self.problem = units, model, problem


@dataclass(eq=False)
class State:
    name: str  # as in "SEXS.Efd"
    value: Signal  # the integrator's own
    inside: Signal  # the same, carried along by a limit that moves
    output: Signal  # within its limits
    weight: float  # of its error, against that of an angle in rad
    floor: Signal  # of its rate: 0 while it rests on a limit
    ceiling: Signal
    rate: Signal = field(default_factory=lambda: ZERO)
    is_instant: bool = False  # so that it has no mode


class Limit(NamedTuple):
    model: str
    value: Signal
    low: Signal
    high: Signal
    names: tuple[str, str]


class Diagram:
    """`solved` yields what the first drawing found: set points, and the room that each limit must give."""

    def __init__(self, solved: Iterator[Signal] | None = None) -> None:
        self.model = ""  # the one that is being drawn
        self.states: dict[Signal, State] = {}  # by their outputs
        self.memories: list[tuple[Signal, Signal]] = []  # variables that hold a signal through a step
        # Of the first drawing.
        self.guesses: dict[Signal, Signal] = {}
        self.conditions: list[Signal] = []  # that are zero at rest, as all rates are
        self.open: list[Signal | Limit] = []  # what the second drawing will ask for, in its order
        self._solved = solved

    def require(self, holds: Signal, problem: str) -> None:
        """Refuse the units for which a condition on the parameters is 0."""
        if not np.all(holds.value):
            raise Refused(np.asarray(holds.value) == 0, self.model, problem)

    def set_point(self, guess: Value = 0.0) -> Signal:
        """A constant that takes whatever value leaves the unit at rest."""
        if self._solved:
            return next(self._solved)
        self.open.append(unknown := variable())
        self.guesses[unknown] = signal(guess)
        return unknown

    def at_rest(self, value: Signal) -> Signal:
        """The constant that a signal is at rest."""
        held = self.set_point(value)
        self.conditions.append(held - value)
        return held

    def _bounds(self, value: Signal, low: Value, high: Value, names: str) -> tuple[Signal, Signal]:
        low, high = signal(low), signal(high)
        if low.equals(-np.inf) and high.equals(np.inf):
            return low, high
        if self._solved:
            return low - next(self._solved), high + next(self._solved)
        first, _, second = names.partition(" ")
        called = first or low.name or "lower limit", second or high.name or "upper limit"
        self.open.append(Limit(self.model, value, low, high, called))
        return signal(-np.inf), signal(np.inf)

    def limit(self, u: Signal, low: Value = -np.inf, high: Value = np.inf, names: str = "") -> Signal:
        """A windup limit. Give the two `names` where the bounds are not plain parameters."""
        return clip(u, *self._bounds(u, low, high, names))

    def state(
        self,
        name: str,
        low: Value = -np.inf,
        high: Value = np.inf,
        *,
        names: str = "",
        guess: Value = 0.0,
        weight: float = _CONTROL_WEIGHT,
    ) -> Signal:
        """An integrator with non-windup limits, whose input `rate` gives later. This closes a loop.

        Whether it rests on a limit is decided between steps. Within a step it may pass one, while its output
        does not, so that no rate jumps.
        """
        value = inside = variable()
        self.guesses[value] = signal(guess)
        low, high = self._bounds(value, low, high, names)
        rates = []
        for bound, side in ((low, -1.0), (high, 1.0)):
            if bound.equals(side * np.inf):
                rates.append(bound)
                continue
            moved, held = variable(), variable()
            if bound.op != CONSTANT:
                self.memories.append((moved, bound))
                inside = inside + held * (bound - moved)
            self.memories.append((held, 1.0 - above(side * (bound - inside), 0.0)))
            rates.append(side * _FREE - side * _FREE * held)
        output = clip(inside, low, high)
        self.states[output] = State(f"{self.model}.{name}", value, inside, output, weight, rates[0], rates[1])
        return output

    def rate(self, state: Signal, rate: Value) -> None:
        own = self.states[state]
        own.rate = clip(rate, own.floor, own.ceiling)

    def follow(self, state: Signal, u: Signal, t: Value, running: Value = 1.0) -> None:
        """Make a state a lag of u, which is frozen while `running` is 0."""
        self.rate(state, (u - self.states[state].inside) / t * running)

    def lag(
        self,
        name: str,
        u: Signal,
        t: Value,
        low: Value = -np.inf,
        high: Value = np.inf,
        *,
        names: str = "",
        running: Value = 1.0,
    ) -> Signal:
        """1 / (1 + s t), with non-windup limits."""
        if not t:
            return self.limit(u, low, high, names)
        state = self.state(name, low, high, names=names, guess=u)
        self.follow(state, u, t, running)
        return state

    def instant(self, name: str, u: Signal) -> Signal:
        """u, through a lag of a microsecond. It keeps kinks and folds out of the network's equations."""
        state = self.lag(name, u, _INSTANT_S)
        self.states[state].is_instant = True
        return state

    def lead_lag(self, name: str, u: Signal, lead: Value, lag: Value) -> Signal:
        """(1 + s lead) / (1 + s lag)."""
        if not lag or not signal(lead) - lag:
            return u
        state = self.lag(name, u, lag)
        return state + (u - state) * (signal(lead) / lag)

    def washout(self, name: str, u: Signal, k: Value, t: Value) -> Signal:
        """s k / (1 + s t)."""
        if not k:
            return ZERO
        self.require(above(t, 0.0), f"{signal(t).name or name} is 0, though its gain is not")
        return (u - self.lag(name, u, t)) * (signal(k) / t)

    def rational(self, name: str, u: Signal, top: Sequence[Signal], bottom: Sequence[Signal]) -> Signal:
        """(1 + top_0 s + top_1 s² + ...) / (1 + bottom_0 s + ...)."""
        order = max((power for power, each in enumerate(bottom, 1) if each), default=0)
        if not order:
            return u
        self.require(signal(not any(top[order:])), f"the numerator of its {name} has the higher order")
        chain = [self.state(f"{name}{power + 1}", guess=0.0 if power else u) for power in range(order)]
        rest = sum((factor * each for factor, each in zip(bottom, chain[1:], strict=False)), chain[0])
        slopes = [*chain[1:], (u - rest) / bottom[order - 1]]
        for state, slope in zip(chain, slopes, strict=True):
            self.rate(state, slope)
        return sum((factor * slope for factor, slope in zip(top, slopes, strict=False)), chain[0])

    def pi(
        self,
        name: str,
        error: Signal,
        gains: tuple[Signal, Signal],
        low: Value,
        high: Value,
        *,
        names: str = "",
        running: Value = 1.0,
    ) -> Signal:
        """kp + ki / s. The limits hold the integrator and the sum."""
        state = self.state(name, low, high, names=names)
        self.rate(state, gains[1] * error * running)
        self.conditions.append(error)
        return self.limit(gains[0] * error + state, low, high, names)


def dead_band(u: Signal, low: Signal, high: Signal) -> Signal:
    return u - clip(u, low, high) if low or high else u


def between(voltage: Signal, low: Value, high: Value) -> Signal:
    """1 in a band and 0 outside it, with edges of 0.005 pu on which a voltage can come to rest."""
    return clip(lower(voltage - low, high - voltage) / _EDGE_PU + 1.0, 0.0, 1.0)


def saturation(u: Signal, first: tuple[Value, Signal], second: tuple[Value, Signal]) -> Signal:
    """S(u) u = B (u − A)² above A, through two points (u, S). A point of zero means no saturation."""
    near, far = first[1] * first[0], second[1] * second[0]
    if not (near and far):
        return ZERO
    if not far - near:
        return near * (u / first[0])
    ratio = sqrt(near / far)
    knee = (first[0] - ratio * second[0]) / (1.0 - ratio)
    return far / (second[0] - knee) ** 2 * higher(u - knee, 0.0) ** 2


def rectified(voltage: Signal, drop: Signal) -> Signal:
    """The voltage behind a rectifier, V F_EX(I_N), where I_N = drop / V and the drop is K_C I_fd."""
    if drop.equals(0):
        return voltage
    load = clip(drop / higher(voltage, 1e-6), 0.0, 1.0)
    # With these exact values, in place of 0.433, 0.577 and 1.732, the three modes meet.
    root = 3**0.5
    heavy = choose(above(load, 0.75), root * (1.0 - load), sqrt(0.75 - lower(load, 0.75) ** 2))
    return voltage * choose(above(load, root / 4), heavy, 1.0 - load / root)
