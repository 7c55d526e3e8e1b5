"""The functions of Python, math and numpy that a kernel may call, and those on packs."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gridsync.base import packs
from gridsync.base.compiler import memory
from gridsync.base.compiler.emitter import Emitter
from gridsync.base.compiler.values import (
    BOOL,
    FLOAT,
    INT,
    LANES,
    Array,
    CompileError,
    Complex,
    Number,
    Value,
)

Handler = Callable[..., Value]  # takes the emitter, and then the arguments of the call

FROM_C = {"sin": 1, "cos": 1, "tan": 1, "asin": 1, "exp": 1, "log": 1, "atan2": 2, "hypot": 2}  # and arity

_DTYPES = {BOOL: np.bool_, INT: np.int64, FLOAT: np.float64}


def _instruction(name: str) -> Handler:
    def emit(code: Emitter, value: Value) -> Number:
        own = code.widened(value, FLOAT)
        return code.external(f"llvm.{name}.{f'v{LANES}' * own.varies}f64", FLOAT, own.varies, own)

    return emit


def _from_c(name: str) -> Handler:
    def emit(code: Emitter, *values: Value) -> Number:
        if len(values) != FROM_C[name]:
            raise CompileError(f"{name} takes {FROM_C[name]} arguments here.")
        return code.in_each(lambda *own: code.external(name, FLOAT, False, *own), *values)

    return emit


def _abs(code: Emitter, value: Value) -> Number:
    if isinstance(value, Complex):
        return _from_c("hypot")(code, value.real, value.imag)
    if code.number(value).kind == FLOAT:
        return _instruction("fabs")(code, value)
    return code.select(code.compare(value, "<", 0), code.negative(value), value)


def _extreme(beats: str) -> Handler:
    """As in Python, the earlier value stays unless the later one beats it, which a NaN never does."""
    return lambda code, first, second, *more: functools.reduce(
        lambda best, other: code.select(code.compare(other, beats, best), other, best), (second, *more), first
    )


def _int(code: Emitter, value: Value) -> Number:
    if (own := code.number(value)).kind != FLOAT:
        return code.widened(own, INT)
    lanes = f"v{LANES}" * own.varies
    return code.external(f"llvm.fptosi.sat.{lanes}i64.{lanes}f64", INT, own.varies, own)


def _view(code: Emitter, value: Value, dtype: Any) -> Value:
    """The same bits, as floats or as whole numbers."""
    if dtype not in (np.int64, np.float64) or (isinstance(value, Array) and value.dtype.itemsize != 8):
        raise CompileError("view only turns float64 into int64, and back.")
    if isinstance(value, Array):
        return replace(value, dtype=np.dtype(dtype))
    own, kind = code.number(value), FLOAT if dtype is np.float64 else INT
    return code.emit(kind, own.varies, f"bitcast {own} to {Number(kind, own.varies).type}")


def _pack(code: Emitter, array: Array, row: Value) -> Array:
    if array.dtype != np.float64 or code.mask:
        raise CompileError("Packs are floats, and are for kernels that handle the lanes themselves.")
    count = code.calculate(memory.size_of(code, array.shape), ">>", LANES.bit_length() - 1)
    return memory.indexed(code, replace(array, varies=True, shape=(count,)), [row])


def _flat(code: Emitter, array: Array) -> Array:
    return replace(array, shape=(memory.size_of(code, array.shape),))


def _dtype_of(code: Emitter, value: Value) -> Any:
    return np.complex128 if isinstance(value, Complex | complex) else _DTYPES[code.number(value).kind]


def _zeros(shape: Any, dtype: Any = np.float64) -> Any:
    return _filled(np.empty(shape, dtype), False)


def _ones(shape: Any, dtype: Any = np.float64) -> Any:
    return _filled(np.empty(shape, dtype), True)


def _full(shape: Any, value: Any) -> Any:
    return _filled(np.empty(shape, np.result_type(value)), value)


def _filled(array: Any, value: Any) -> Any:
    flat = array.ravel()
    for at in range(len(flat)):
        flat[at] = value
    return array


def _arange(count: int) -> Any:
    array = np.empty(count, np.int64)
    for at in range(count):
        array[at] = at
    return array


def _astype(array: Any, dtype: Any) -> Any:
    result = np.empty(array.shape, dtype)
    source, target = array.ravel(), result.ravel()
    for at in range(len(source)):
        target[at] = source[at]
    return result


def _copy(array: Any) -> Any:
    return _astype(array, array.dtype)


def _isfinite(value: float) -> bool:
    return abs(value) < math.inf


HANDLERS: dict[Any, Handler] = {
    abs: _abs,
    max: _extreme(">"),
    min: _extreme("<"),
    len: lambda code, value: value.shape[0] if isinstance(value, Array) else len(value),
    int: _int,
    np.int64: _int,
    float: lambda code, value: code.widened(value, FLOAT),
    complex: lambda code, real, imag: Complex(code.widened(real, FLOAT), code.widened(imag, FLOAT)),
    math.isnan: lambda code, value: code.compare(value, "!=", value),
    math.sqrt: _instruction("sqrt"),
    np.rint: _instruction("rint"),
    **{getattr(math, name): _from_c(name) for name in FROM_C if name != "hypot"},
    np.empty: lambda code, shape, dtype=np.float64: memory.allocate(code, shape, np.dtype(dtype)),
    np.result_type: _dtype_of,
    packs.get: lambda code, array, row: memory.load(code, _pack(code, array, row)),
    packs.put: lambda code, array, row, value: memory.store(code, _pack(code, array, row), value),
    packs.if_less: lambda code, a, b, then, otherwise: code.select(code.compare(a, "<", b), then, otherwise),
    packs.nearest: _instruction("rint"),
    packs.root: _instruction("sqrt"),
    packs.in_each_lane: lambda code, value: code.widened(value, FLOAT, True),
    "conjugate": lambda code, value: Complex(value.real, code.negative(value.imag)),
    "ravel": _flat,
    "view": _view,
}
# These are translated like kernels. A text is the name of a method.
IN_PYTHON: dict[Any, Callable[..., Any]] = {
    np.zeros: _zeros,
    np.ones: _ones,
    np.full: _full,
    np.arange: _arange,
    math.isfinite: _isfinite,
    "astype": _astype,
    "copy": _copy,
}
