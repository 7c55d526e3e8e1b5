"""The Pack: one number for each lane, which compiled code keeps in vector registers.

In plain Python a pack is an array, and the functions here do what they say. For numba they are declared
below as single LLVM vector instructions, as are + − * / and abs. Loops over lanes that are left to the
compiler to vectorise spend most of their time on tests for overlapping rows.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from gridsync.base.arrays import Floats
from gridsync.base.compiled import kernel

LANES = 8
Pack = Any  # an array of LANES numbers; a single number stands for itself in every lane
lane_kernel = kernel(allocates=False)


def packs(*shape: int) -> Floats:
    """Zeros with a last axis of lanes, each pack on a cache line of its own."""
    size = int(np.prod(shape)) * LANES
    room = np.zeros(size + LANES)
    start = -room.ctypes.data % (8 * LANES) // 8
    return room[start : start + size].reshape(*shape, LANES)


def get(array: Floats, row: Any) -> Pack:
    """A pack of a contiguous array, counted over all its axes but the last."""
    return array.reshape(-1, LANES)[row].copy()


def put(array: Floats, row: Any, value: Pack) -> None:
    array.reshape(-1, LANES)[row] = value


def if_less(a: Pack, b: Pack, then: Pack, otherwise: Pack) -> Pack:
    return np.where(np.full(LANES, a) < b, then, otherwise)


def nearest(value: Pack) -> Pack:
    """The nearest whole number."""
    return np.rint(value)


def root(value: Pack) -> Pack:
    return np.sqrt(value)


def in_each_lane(value: float) -> Pack:
    return np.full(LANES, value)


@lane_kernel
def add(array: Floats, row: Any, value: Pack) -> None:
    put(array, row, get(array, row) + value)


@lane_kernel
def larger(a: Pack, b: Pack) -> Pack:
    return if_less(a, b, b, a)


@lane_kernel
def smaller(a: Pack, b: Pack) -> Pack:
    return if_less(b, a, b, a)


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Pack")


_PACK = _PackType()
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _declare(function: Any, emit: Callable[..., Any], *signatures: tuple[Any, ...]) -> None:
    """Have numba compile `function` on packs and floats as `emit(builder, *vectors)`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_vector(builder, value) for value in values))

    def result(*kinds: Any) -> Any:
        return _PACK if kinds in signatures else None

    typers = {1: lambda a: result(a), 2: lambda a, b: result(a, b), 4: lambda a, b, c, d: result(a, b, c, d)}
    type_callable(function)(lambda context: typers[len(signatures[0])])
    for signature in signatures:
        lower_builtin(function, *signature)(lower)


def _intrinsic(name: str) -> Callable[[Any, Any], Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [value]
        )

    return emit


def _instruction(name: str) -> Callable[[Any, Any, Any], Any]:
    # Fusing a product with a sum is the only liberty that the compiler may take.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


_EITHER = (_PACK, types.float64)
_PAIRS = [(_PACK, _PACK), (_PACK, types.float64), (types.float64, _PACK)]
for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _declare(getattr(operator, _name), _instruction(_code), *_PAIRS)
for _function, _code in ((abs, "fabs"), (nearest, "rint"), (root, "sqrt")):
    _declare(_function, _intrinsic(_code), (_PACK,))
_declare(in_each_lane, lambda builder, value: value, (types.float64,))
_declare(
    if_less,
    lambda builder, a, b, then, otherwise: builder.select(builder.fcmp_ordered("<", a, b), then, otherwise),
    *[(*pair, then, otherwise) for pair in _PAIRS for then in _EITHER for otherwise in _EITHER],
)


def _holds_packs(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(LANES))]), _VECTOR.as_pointer())


type_callable(get)(lambda context: lambda array, row: _PACK if _holds_packs(array) else None)
type_callable(put)(
    lambda context: lambda array, row, value: types.none if _holds_packs(array) and value in _EITHER else None
)


@lower_builtin(get, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


@lower_builtin(put, types.Array, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(_vector(builder, values[2]), _address(context, builder, signature, values), align=8)
    return context.get_dummy_value()
