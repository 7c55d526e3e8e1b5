"""What a name stands for while a kernel is translated.

A value is a Number, a Complex, an Array, a tuple of values, or a Python object that is known already.
A *type* is a value whose numbers have no text.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsync.base.packs import LANES as LANES

BOOL, INT, FLOAT, POINTER = "i1", "i64", "double", "ptr"
KINDS = (BOOL, INT, FLOAT)  # each can stand for those before it

Value = Any


class CompileError(TypeError):
    """A kernel has something that cannot be translated."""


@dataclass(slots=True)
class Number:
    kind: str
    varies: bool = False  # whether each lane has its own
    text: str = ""  # the operand in LLVM

    @property
    def type(self) -> str:
        return f"<{LANES} x {self.kind}>" if self.varies else self.kind

    def __str__(self) -> str:
        return f"{self.type} {self.text}"


@dataclass(frozen=True)
class Complex:
    real: Number
    imag: Number


@dataclass(frozen=True)
class Array:
    """In C order. If it `varies`, each item holds a number for every lane."""

    dtype: np.dtype
    varies: bool
    data: Number
    shape: tuple[Number, ...]
    offset: Number | None = None  # in items, where the lanes look at different places


class Unusable:
    """A name whose values, on the paths that lead here, have no type in common."""


def rebuilt(like: tuple[Any, ...], parts: Iterable[Value]) -> Value:
    """A tuple of the same class."""
    return type(like)(*parts) if hasattr(like, "_fields") else tuple(parts)


def mapped(change: Callable[..., Any], value: Value, *others: Value) -> Value:
    """The value with `change` applied to each number, together with its counterparts in the others."""
    if isinstance(value, Number):
        return change(value, *others)
    if isinstance(value, tuple):
        return rebuilt(value, (mapped(change, *parts) for parts in zip(value, *others, strict=True)))
    if isinstance(value, Complex):
        return Complex(*mapped(change, *((own.real, own.imag) for own in (value, *others))))
    if isinstance(value, Array):
        parts = mapped(change, *((own.data, own.shape, own.offset) for own in (value, *others)))
        return Array(value.dtype, value.varies, *parts)
    return value


def numbers(value: Value) -> list[Number]:
    """In the order in which `mapped` meets them."""
    if isinstance(value, Number):
        return [value]
    if isinstance(value, tuple):
        return [number for part in value for number in numbers(part)]
    if isinstance(value, Array):
        return [value.data, *value.shape, *numbers(value.offset)]
    return [value.real, value.imag] if isinstance(value, Complex) else []


def signature(value: Value) -> Hashable:
    """What two values have in common if they have the same type."""
    if isinstance(value, Number):
        return value.kind, value.varies
    if isinstance(value, tuple):
        return type(value), *map(signature, value)
    if isinstance(value, Array):
        return value.dtype, value.varies, len(value.shape), value.offset is None
    return tuple(map(signature, numbers(value))) if isinstance(value, Complex) else value


def filled(like: Value, parts: Iterable[Any]) -> Value:
    """A value of the same build, with these in place of its numbers."""
    parts = iter(parts)
    return mapped(lambda _: next(parts), like)


def type_of(value: Value) -> Value:
    return mapped(lambda number: Number(number.kind, number.varies), value)


def has_arrays(value: Value) -> bool:
    return any(number.kind == POINTER for number in numbers(value))


def in_lanes(value: Value) -> Value:
    """The type of a name that the lanes may have set to different things."""
    return Unusable if has_arrays(value) else mapped(lambda number: Number(number.kind, True), value)


def joined(a: Value, b: Value) -> Value:
    """The least type that holds two others."""
    if isinstance(a, Number) and isinstance(b, Number):
        kind = a.kind if a.kind == b.kind else max(a.kind, b.kind, key=KINDS.index)
        return Number(kind, a.varies or b.varies)
    if isinstance(a, Number | Complex) and isinstance(b, Number | Complex):
        a, b = (own if isinstance(own, Complex) else Complex(own, Number(FLOAT)) for own in (a, b))
        return Complex(joined(a.real, b.real), joined(a.imag, b.imag))
    if isinstance(a, tuple) and type(a) is type(b) and len(a) == len(b):
        parts = list(map(joined, a, b))
        return Unusable if any(part is Unusable for part in parts) else rebuilt(a, parts)
    return a if a == b else Unusable
