"""Instructions on arrays, and the arena that a kernel's own arrays come from.

The arena is a stack. A function gives back what it took when it ends, unless it returns an array.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridsync.base.compiler.emitter import LANE_NUMBERS, Emitter
from gridsync.base.compiler.values import (
    BOOL,
    FLOAT,
    INT,
    LANES,
    POINTER,
    Array,
    CompileError,
    Complex,
    Number,
    Value,
)

# The words of the arena. What does not fit into its room goes onto a chain of blocks from malloc.
TOP, START, ROOM, PEAK, CHAIN, FAULT, WORDS = range(7)
NO_MEMORY, OUT_OF_BOUNDS = 1, 2

_TAKE = f"""declare ptr @PyMem_RawMalloc(i64)
define internal ptr @take(ptr %arena, i64 %bytes) noinline {{
  %start.at = getelementptr i64, ptr %arena, i64 {START}
  %room.at = getelementptr i64, ptr %arena, i64 {ROOM}
  %peak.at = getelementptr i64, ptr %arena, i64 {PEAK}
  %chain.at = getelementptr i64, ptr %arena, i64 {CHAIN}
  %fault.at = getelementptr i64, ptr %arena, i64 {FAULT}
  %is.negative = icmp slt i64 %bytes, 0
  br i1 %is.negative, label %refused, label %sized
sized:
  %padded = add i64 %bytes, 127
  %size = and i64 %padded, -64
  %top = load i64, ptr %arena
  %end = add i64 %top, %size
  store i64 %end, ptr %arena
  %peak = load i64, ptr %peak.at
  %is.higher = icmp ugt i64 %end, %peak
  %higher = select i1 %is.higher, i64 %end, i64 %peak
  store i64 %higher, ptr %peak.at
  %room = load i64, ptr %room.at
  %fits = icmp ule i64 %end, %room
  br i1 %fits, label %inside, label %outside
inside:
  %start = load ptr, ptr %start.at
  %place = getelementptr i8, ptr %start, i64 %top
  ret ptr %place
outside:
  %block = call ptr @PyMem_RawMalloc(i64 %size)
  %is.null = icmp eq ptr %block, null
  br i1 %is.null, label %refused, label %granted
refused:
  store i64 {NO_MEMORY}, ptr %fault.at
  ret ptr null
granted:
  %chain = load ptr, ptr %chain.at
  store ptr %chain, ptr %block
  store ptr %block, ptr %chain.at
  %address = ptrtoint ptr %block to i64
  %past = and i64 %address, 63
  %skipped = sub i64 64, %past
  %aligned = getelementptr i8, ptr %block, i64 %skipped
  ret ptr %aligned
}}"""
_GIVE_BACK = f"""declare void @PyMem_RawFree(ptr)
define internal void @give_back(ptr %arena, i64 %top, ptr %chain) noinline {{
  store i64 %top, ptr %arena
  %chain.at = getelementptr i64, ptr %arena, i64 {CHAIN}
  br label %look
look:
  %block = load ptr, ptr %chain.at
  %is.older = icmp eq ptr %block, %chain
  br i1 %is.older, label %done, label %free
free:
  %next = load ptr, ptr %block
  store ptr %next, ptr %chain.at
  call void @PyMem_RawFree(ptr %block)
  br label %look
done:
  ret void
}}"""
_KIND_OF = {"b": BOOL, "i": INT, "u": INT, "f": FLOAT, "c": FLOAT}


def check_failure(code: Emitter) -> None:
    """After a call that may have failed."""
    fault = code.emit(INT, False, f"load i64, {_arena_word(code, FAULT)}")
    code.fail_if(code.truth(fault))


def give_back(code: Emitter) -> None:
    """At the end of a function, leave the arena as it was at the start."""
    code.globals.add(_GIVE_BACK)
    code.slots.append(f"%chain.at = getelementptr i64, ptr %arena, i64 {CHAIN}")
    code.slots += ["%top = load i64, ptr %arena", "%chain = load ptr, ptr %chain.at"]
    code.do("call void @give_back(ptr %arena, i64 %top, ptr %chain)")


def _arena_word(code: Emitter, word: int) -> Number:
    return code.emit(POINTER, False, f"getelementptr i64, ptr %arena, i64 {word}")


def size_of(code: Emitter, shape: Sequence[Value]) -> Value:
    return functools.reduce(lambda a, b: code.calculate(a, "*", b), shape) if shape else 1


def item_bytes(array: Array) -> int:
    return array.dtype.itemsize * (LANES if array.varies else 1)


def allocate(code: Emitter, shape: Value, dtype: np.dtype) -> Array:
    """Where lanes run cases, each lane gets its own numbers."""
    sizes = tuple(_shared(code, size) for size in (shape if isinstance(shape, tuple) else (shape,)))
    array = Array(dtype, code.mask is not None, Number(POINTER), sizes)
    size = code.calculate(size_of(code, sizes), "*", item_bytes(array))
    code.globals.add(_TAKE)
    data = code.emit(POINTER, False, f"call ptr @take(ptr %arena, {size})")
    code.allocates = True
    check_failure(code)
    return replace(array, data=data)


def _shared(code: Emitter, value: Value) -> Number:
    if (own := code.widened(value, INT)).varies:
        raise CompileError("The length of an array or a slice must be the same in all lanes.")
    return own


def _moved(code: Emitter, array: Array, items: Value) -> Array:
    """The array that starts so many items further on."""
    if (items := code.widened(items, INT)).varies:
        return replace(array, offset=code.calculate(array.offset, "+", items) if array.offset else items)
    step = f"getelementptr inbounds [{item_bytes(array)} x i8], {array.data}, {items}"
    return replace(array, data=code.emit(POINTER, False, step))


def indexed(code: Emitter, array: Array, indices: Sequence[Value]) -> Array:
    """The part of an array. It has no axis left if every axis has an index."""
    if len(indices) > len(array.shape) or any(isinstance(index, slice) for index in indices[:-1]):
        raise CompileError("An array takes an index for each of its first axes, and then at most one slice.")
    for index in indices:
        length, rest = array.shape[0], array.shape[1:]
        if isinstance(index, slice):
            first = 0 if index.start is None else _within(code, index.start, 0, length)
            last = length if index.stop is None else _within(code, index.stop, first, length)
            shape = (code.calculate(last, "-", first), *rest)
        else:
            first, shape = _from_start(code, index, length), rest
            if code.checks_bounds:
                outside = code.calculate(code.compare(first, "<", 0), "|", code.compare(first, ">=", length))
                _check(code, outside)
        array = replace(_moved(code, array, size_of(code, (first, *rest))), shape=shape)
    return array


def _from_start(code: Emitter, index: Value, length: Number) -> Value:
    """Only a constant may count from the end."""
    return code.calculate(length, "+", index) if isinstance(index, int) and index < 0 else index


def _within(code: Emitter, index: Value, low: Value, high: Number) -> Number:
    own = _shared(code, index)
    own = code.select(code.compare(own, "<", 0), code.calculate(own, "+", high), own)
    own = code.select(code.compare(own, "<", low), low, own)
    return code.select(code.compare(own, ">", high), high, own)


def _check(code: Emitter, outside: Number) -> None:
    if outside.varies and code.mask:
        outside = code.any(code.select(code.mask, outside, False))
    code.do(f"store {code.select(outside, OUT_OF_BOUNDS, 0)}, {_arena_word(code, FAULT)}")
    code.fail_if(outside)


def _parts(code: Emitter, cell: Array) -> tuple[str, int, list[Number]]:
    """The type in memory, its size, and the address of the number or of the two parts of a complex one."""
    dtype, count = cell.dtype, 2 if cell.dtype.kind == "c" else 1
    size = dtype.itemsize // count
    if dtype.kind not in _KIND_OF or not dtype.isnative or (dtype.kind in "fc" and size not in (4, 8)):
        raise CompileError(f"An array of {dtype} is not supported.")
    places: list[Value] = [part * item_bytes(cell) // count for part in range(count)]
    if cell.offset:
        first = code.calculate(cell.offset, "*", item_bytes(cell))
        first = code.calculate(first, "+", code.calculate(LANE_NUMBERS, "*", size * cell.varies))
        places = [code.calculate(first, "+", place) for place in places]
    addresses = [
        code.emit(POINTER, bool(cell.offset), f"getelementptr inbounds i8, {cell.data}, {code.number(place)}")
        if place
        else cell.data
        for place in places
    ]
    return {4: "float", 8: FLOAT}[size] if dtype.kind in "fc" else f"i{8 * size}", size, addresses


def _suffix(stored: str) -> str:
    return f"v{LANES}{ {FLOAT: 'f64', 'float': 'f32'}.get(stored, stored) }"


def load(code: Emitter, cell: Array) -> Value:
    stored, size, addresses = _parts(code, cell)
    varies, kind, found = cell.varies or bool(cell.offset), _KIND_OF[cell.dtype.kind], []
    for address in addresses:
        if cell.offset and code.mask:
            others = Number("i32", False, str(size)), code.mask, Number(stored, True, "zeroinitializer")
            name = f"llvm.masked.gather.{_suffix(stored)}.v{LANES}p0"
            own = code.external(name, stored, True, address, *others)
        else:
            own = code.emit(stored, varies, f"load {Number(stored, varies).type}, {address}, align {size}")
        if kind == BOOL:
            own = code.emit(BOOL, varies, f"icmp ne {own}, zeroinitializer")
        elif stored != kind:
            widening = {"i": "sext", "u": "zext"}.get(cell.dtype.kind, "fpext")
            own = code.emit(kind, varies, f"{widening} {own} to {Number(kind, varies).type}")
        found.append(own)
    return Complex(*found) if len(found) == 2 else found[0]


def store(code: Emitter, cell: Array, value: Value) -> None:
    stored, size, addresses = _parts(code, cell)
    varies, kind = cell.varies or bool(cell.offset), _KIND_OF[cell.dtype.kind]
    parts = ((pair := code.complex(value)).real, pair.imag) if len(addresses) == 2 else (value,)
    for address, part in zip(addresses, parts, strict=True):
        own = code.widened(part, kind, varies)
        if not varies and (own.varies or code.mask):
            raise CompileError("All lanes would write to the same place.")
        if stored != kind:
            change = {BOOL: "zext", INT: "trunc", FLOAT: "fptrunc"}[kind]
            own = code.emit(stored, varies, f"{change} {own} to {Number(stored, varies).type}")
        if code.mask is None:
            code.do(f"store {own}, {address}, align {size}")
        elif cell.offset:
            name = f"@llvm.masked.scatter.{_suffix(stored)}.v{LANES}p0"
            code.globals.add(f"declare void {name}({own.type}, {address.type}, i32, {code.mask.type})")
            code.do(f"call void {name}({own}, {address}, i32 {size}, {code.mask})")
        else:
            old = code.emit(stored, True, f"load {own.type}, {address}, align {size}")
            code.do(f"store {code.select(code.mask, own, old)}, {address}, align {size}")
