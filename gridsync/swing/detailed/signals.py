"""Arithmetic on symbols, for many units at once. It leaves a graph to evaluate and differentiate.

SymPy would take seconds for each model, and machine code for each would take as long to compile.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsync.base.arrays import Bools

CONSTANT, VARIABLE, ADD, SUB, MUL, DIV, MIN, MAX, ABOVE, SQRT, SIN, COS, EXP, LOG = range(14)

_FUNCTIONS: dict[int, Callable[..., Any]] = {
    ADD: np.add,
    SUB: np.subtract,
    MUL: np.multiply,
    DIV: np.divide,
    MIN: np.minimum,
    MAX: np.maximum,
    ABOVE: lambda a, b: np.greater(a, b) * 1.0,
    SQRT: np.sqrt,
    SIN: np.sin,
    COS: np.cos,
    EXP: np.exp,
    LOG: np.log,
}
_TINY = 1e-12
_serials = itertools.count()


class Differ(Exception):
    """The units need different diagrams. Those that are `alike` can share one."""

    def __init__(self, alike: Bools) -> None:
        self.alike = alike


class Signal:
    """One value for each unit. A constant has a `value`: a float if the units agree, else an array."""

    __slots__ = ("args", "name", "op", "serial", "value")

    def __init__(self, op: int, args: tuple["Signal", ...] = (), value: Any = None, name: str = "") -> None:
        self.op, self.args, self.value, self.name, self.serial = op, args, value, name, next(_serials)

    def equals(self, number: float) -> bool:
        """Whether it is known to be this number for all units."""
        return type(self.value) is float and self.value == number

    def __bool__(self) -> bool:
        """`if` on a parameter asks whether it is not zero, and sorts the units by the answer."""
        return bool(int(constant(1.0 * (self._known() != 0))))

    def __int__(self) -> int:
        if isinstance(value := self._known(), np.ndarray):
            raise Differ(value == value[0])
        return int(value)

    def _known(self) -> Any:
        if self.op != CONSTANT:
            raise TypeError("Only a parameter can decide an `if`. For a signal, use `choose`.")
        return self.value

    def __add__(self, other: "Value") -> "Signal":
        other = signal(other)
        return other if self.equals(0) else self if other.equals(0) else _apply(ADD, self, other)

    def __sub__(self, other: "Value") -> "Signal":
        other = signal(other)
        return self if other.equals(0) else -other if self.equals(0) else _apply(SUB, self, other)

    def __mul__(self, other: "Value") -> "Signal":
        other = signal(other)
        factor, rest = (other, self) if other.op == CONSTANT else (self, other)
        if factor.op == CONSTANT:
            if factor.equals(0) or rest.equals(0):
                return ZERO
            if factor.equals(1):
                return rest
            if rest.op == MUL and rest.args[0].op == CONSTANT:
                return (factor * rest.args[0]) * rest.args[1]
        return _apply(MUL, factor, rest)

    def __truediv__(self, other: "Value") -> "Signal":
        other = signal(other)
        if other.op == CONSTANT:
            return self * _apply(DIV, ONE, other)
        return self if self.equals(0) else _apply(DIV, self, other)

    def __neg__(self) -> "Signal":
        return self * -1.0

    def __rsub__(self, other: float) -> "Signal":
        return signal(other) - self

    def __rtruediv__(self, other: float) -> "Signal":
        return signal(other) / self

    def __pow__(self, exponent: "Value") -> "Signal":
        """Of a positive signal, unless the exponent is 2."""
        return self * self if signal(exponent).equals(2) else exp(log(self) * exponent)

    __radd__, __rmul__ = __add__, __mul__


Value = Signal | float


def constant(value: Any, name: str = "") -> Signal:
    if isinstance(value, np.ndarray) and value.ndim:
        value = value[0] if (value == value[0]).all() else value
    return Signal(CONSTANT, (), value if isinstance(value, np.ndarray) and value.ndim else float(value), name)


def variable(name: str = "") -> Signal:
    return Signal(VARIABLE, name=name)


def signal(value: Value) -> Signal:
    return value if isinstance(value, Signal) else Signal(CONSTANT, (), float(value))


ZERO, ONE = signal(0), signal(1)


def _apply(op: int, a: Signal, b: Signal | None = None) -> Signal:
    args = (a,) if b is None else (a, b)
    if a.op == CONSTANT and (b is None or b.op == CONSTANT):
        return constant(_FUNCTIONS[op](*(arg.value for arg in args)))
    return Signal(op, args)


def lower(a: Value, b: Value) -> Signal:
    return signal(a) if signal(b).equals(np.inf) else _apply(MIN, signal(a), signal(b))


def higher(a: Value, b: Value) -> Signal:
    return signal(a) if signal(b).equals(-np.inf) else _apply(MAX, signal(a), signal(b))


def clip(value: Value, low: Value, high: Value) -> Signal:
    return lower(higher(value, low), high)


def above(a: Value, b: Value) -> Signal:
    """1 where a > b, else 0."""
    return _apply(ABOVE, signal(a), signal(b))


def choose(condition: Signal, then: Value, otherwise: Value) -> Signal:
    """Both choices must be finite, and should meet where the condition changes."""
    return condition * then + (1.0 - condition) * otherwise


def sqrt(value: Signal) -> Signal:
    return _apply(SQRT, value)


def sin(angle: Signal) -> Signal:
    return _apply(SIN, angle)


def cos(angle: Signal) -> Signal:
    return _apply(COS, angle)


def exp(value: Signal) -> Signal:
    return _apply(EXP, value)


def log(value: Signal) -> Signal:
    return _apply(LOG, value)


@dataclass(frozen=True)
class Phasor:
    """A complex signal."""

    re: Signal
    im: Signal

    @classmethod
    def of(cls, value: np.ndarray) -> "Phasor":
        return cls(constant(value.real), constant(value.imag))

    @classmethod
    def at(cls, angle: Signal) -> "Phasor":
        return cls(cos(angle), sin(angle))

    def conj(self) -> "Phasor":
        return Phasor(self.re, -self.im)

    def square(self) -> Signal:
        """|z|², a trifle more so that it can be divided by in a bolted fault."""
        return self.re**2 + self.im**2 + _TINY**2

    def angle(self) -> Signal:
        """Of a constant."""
        return constant(np.arctan2(self.im.value, self.re.value))

    def __abs__(self) -> Signal:
        return sqrt(self.square())

    def __add__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re - other.re, self.im - other.im)

    def __mul__(self, other: "Phasor | Value") -> "Phasor":
        if not isinstance(other, Phasor):
            return Phasor(self.re * other, self.im * other)
        return Phasor(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)

    def __truediv__(self, other: "Phasor") -> "Phasor":
        return self * (other.conj() * (1.0 / other.square()))


def needed_for(results: Iterable[Signal]) -> list[Signal]:
    """The results and all that they are computed from, each after its arguments."""
    pending = list(results)
    found = set(pending)
    while pending:
        for arg in pending.pop().args:
            if arg not in found:
                found.add(arg)
                pending.append(arg)
    return sorted(found, key=lambda node: node.serial)


def evaluator(results: Sequence[Signal]) -> Callable[[Mapping[Signal, Any]], list[Any]]:
    """The function from the values of the variables to those of the results."""
    nodes = needed_for(results)
    constants = {node: node.value for node in nodes if node.op == CONSTANT}
    steps = [(node, _FUNCTIONS[node.op], node.args) for node in nodes if node.args]

    def evaluate(given: Mapping[Signal, Any]) -> list[Any]:
        values = {**constants, **given}
        for node, function, args in steps:
            values[node] = function(*map(values.__getitem__, args))
        return [values[result] for result in results]

    return evaluate


def jacobian(results: Sequence[Signal], variables: Sequence[Signal]) -> dict[tuple[int, int], Signal]:
    """The derivatives by (result, variable), without those that are always zero."""
    slopes: dict[Signal, dict[int, Signal]] = {each: {column: ONE} for column, each in enumerate(variables)}
    for node in needed_for(results):
        if node.op == ABOVE or not any(arg in slopes for arg in node.args):
            continue
        own = slopes[node] = {}
        for arg, partial in zip(node.args, _partials(node), strict=True):
            for column, slope in slopes.get(arg, {}).items():
                if node.op == SUB and partial is not ONE and column in own:
                    own[column] -= slope
                else:
                    own[column] = own.get(column, ZERO) + partial * slope
    return {
        (row, column): slope
        for row, result in enumerate(results)
        for column, slope in slopes.get(result, {}).items()
        if not slope.equals(0)
    }


def _partials(node: Signal) -> tuple[Signal, ...]:
    a, b = node.args[0], node.args[-1]
    if node.op in (ADD, SUB):
        return ONE, (ONE if node.op == ADD else signal(-1))
    if node.op == MUL:
        return b, a
    if node.op in (MIN, MAX):
        over = above(a, b)
        return (over, 1.0 - over) if node.op == MAX else (1.0 - over, over)
    if node.op == DIV:
        return (inverse := 1.0 / b), -(node * inverse)
    if node.op in (SIN, COS):
        return (cos(a) if node.op == SIN else -sin(a),)
    return (0.5 / node if node.op == SQRT else node if node.op == EXP else 1.0 / a,)
