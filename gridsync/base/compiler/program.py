"""A kernel and all that it calls, as the text of one LLVM module.

Its one public function is `entry(arena, arguments, results, first, count)`. Arguments and results are lists
of 8-byte words, and an argument that is an array is the address of its numpy object.
"""

import functools
import gc
import itertools
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from gridsync.base.compiler import memory
from gridsync.base.compiler.emitter import LANE_NUMBERS, Emitter
from gridsync.base.compiler.paths import Knowledge, Paths
from gridsync.base.compiler.syntax import Walk
from gridsync.base.compiler.values import (
    BOOL,
    INT,
    POINTER,
    Array,
    CompileError,
    Complex,
    Number,
    Value,
    filled,
    has_arrays,
    numbers,
    rebuilt,
    signature,
    type_of,
)

# Where an array object has its data and its shape, by numpy's binary interface.
DATA_AT, SHAPE_AT = object.__basicsize__, object.__basicsize__ + 16


@dataclass(frozen=True)
class _Function:
    """One kernel for one set of types. It takes only those of their numbers that it reads."""

    symbol: str
    reads: list[int]
    result: Value
    keeps_arrays: bool
    may_fail: bool
    texts: dict[str, None]  # its own, and of all that it needs


def _struct(parts: Sequence[Number]) -> str:
    return f"{{{', '.join(part.type for part in parts)}}}"


class _Program:
    def __init__(self, checks_bounds: bool) -> None:
        self._checks_bounds = checks_bounds
        self._functions: dict[Hashable, _Function] = {}

    def call(self, code: Emitter, needs: dict[str, None], function: Any, arguments: Sequence[Value]) -> Value:
        arguments = code.runtime(tuple(arguments))
        is_masked = code.mask is not None
        if (key := (function, signature(arguments), is_masked)) not in self._functions:
            self._functions[key] = self._translate(function, type_of(arguments), is_masked)
        callee, given = self._functions[key], numbers(arguments)
        passed = ["ptr %arena", *[code.mask] * is_masked, *(given[at] for at in callee.reads)]
        parts = numbers(callee.result)
        text = f"call fastcc {_struct(parts)} {callee.symbol}({', '.join(map(str, passed))})"
        whole = code.emit(_struct(parts), False, text)
        needs |= callee.texts
        code.allocates |= callee.keeps_arrays
        if callee.may_fail:
            memory.check_failure(code)
        found = [
            code.emit(own.kind, own.varies, f"extractvalue {whole}, {at}") for at, own in enumerate(parts)
        ]
        return filled(callee.result, found)

    def _translate(self, function: Any, types: tuple[Value, ...], is_masked: bool) -> _Function:
        parameters = [Number(own.kind, own.varies, f"%a{at}") for at, own in enumerate(numbers(types))]
        mask = Number(BOOL, True, "%mask") if is_masked else None
        code, needs, result = self._body(function, filled(types, parameters), mask)
        gives_back, parts = code.allocates and not has_arrays(result), numbers(result)
        if gives_back:
            memory.give_back(code)
        whole = Number(_struct(parts), False, "zeroinitializer")
        failure = f"fail:\nret {whole}"
        for at, part in enumerate(parts):
            whole = code.emit(whole.kind, False, f"insertvalue {whole}, {part}, {at}")
        body = "\n".join([*code.slots, *code.lines, f"ret {whole}", failure])
        # Tuples of arrays come to hundreds of parameters, and LLVM is slow to drop the unused ones.
        reads = sorted({int(at) for at in re.findall(r"%a(\d+)", body)})
        taken = ["ptr %arena", *[mask] * is_masked, *(parameters[at] for at in reads)]
        symbol = f'@"{function.__name__}.{len(self._functions)}"'
        text = f"define internal fastcc {whole.kind} {symbol}({', '.join(map(str, taken))}) #0 {{\n{body}\n}}"
        texts = needs | dict.fromkeys([*sorted(code.globals), text])
        return _Function(
            symbol, reads, type_of(result), code.allocates and not gives_back, code.may_fail, texts
        )

    def _body(
        self, function: Any, arguments: Sequence[Value], mask: Number | None
    ) -> tuple[Emitter, dict[str, None], Value]:
        knowledge: dict[Hashable, Knowledge] = {}
        while True:
            code, needs = Emitter(mask, self._checks_bounds), dict[str, None]()
            paths = Paths(code, dict(zip(function.__code__.co_varnames, arguments, strict=False)), knowledge)
            result = Walk(function, paths, functools.partial(self.call, code, needs)).run()
            if not paths.has_learnt:
                return code, needs, result


def translate(
    function: Any, types: tuple[Value, ...], in_lanes: bool, checks_bounds: bool
) -> tuple[str, Value]:
    """The module, and the type of the result. `in_lanes`, the first argument is the number of a case."""
    code, needs = Emitter(None, checks_bounds), dict[str, None]()
    arguments = _unpacked(code, types, itertools.count())
    if in_lanes:
        case = code.calculate(Number(INT, False, "%first"), "+", LANE_NUMBERS)
        code.mask, arguments = code.compare(case, "<", Number(INT, False, "%count")), (case, *arguments[1:])
    collects = gc.isenabled()
    gc.disable()  # its passes over all of pandas would take a third of the time
    try:
        result = _Program(checks_bounds).call(code, needs, function, arguments)
    finally:
        if collects:
            gc.enable()
    for at, part in enumerate(numbers(result)):
        if part.varies:
            raise CompileError(
                f"{function.__name__} returns a number for each lane. Write those to an array."
            )
        place = code.emit(POINTER, False, f"getelementptr i64, ptr %results, i64 {at}")
        code.do(f"store {code.widened(part, INT) if part.kind == BOOL else part}, {place}")
    head = "define void @entry(ptr %arena, ptr %arguments, ptr %results, i64 %first, i64 %count) #0 {"
    lines = [*needs, head, *code.lines, "ret void\nfail:\nret void\n}", "attributes #0 = { nounwind }"]
    return "\n".join(lines), type_of(result)


def _unpacked(code: Emitter, like: Value, words: Iterator[int]) -> Value:
    def read(kind: str, start: Any, at: int) -> Number:
        return code.emit(
            kind, False, f"load {kind}, {code.emit(POINTER, False, f'getelementptr i8, {start}, i64 {at}')}"
        )

    if isinstance(like, tuple):
        return rebuilt(like, [_unpacked(code, part, words) for part in like])
    if isinstance(like, Complex):
        return Complex(*_unpacked(code, (like.real, like.imag), words))
    if isinstance(like, Number):
        word = read(INT if like.kind == BOOL else like.kind, "ptr %arguments", 8 * next(words))
        return code.truth(word) if like.kind == BOOL else word
    array = read(POINTER, "ptr %arguments", 8 * next(words))
    sizes = read(POINTER, array, SHAPE_AT)
    shape = tuple(read(INT, sizes, 8 * axis) for axis in range(len(like.shape)))
    return Array(like.dtype, False, read(POINTER, array, DATA_AT), shape)
