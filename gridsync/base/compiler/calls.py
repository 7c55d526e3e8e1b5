"""The call of machine code: Python's arguments in, and its results out."""

import ctypes
import struct
import threading
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridsync.base.compiler import machine
from gridsync.base.compiler.memory import CHAIN, FAULT, NO_MEMORY, PEAK, ROOM, START, TOP, WORDS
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
    numbers,
    rebuilt,
)

# Bytes of an arena. It is kept because fresh memory from the system costs more than the work done in it.
_MOST_KEPT = 256_000_000
_free = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(("PyMem_RawFree", ctypes.pythonapi))


class Arguments:
    """Values as the words that machine code reads. Those with the same `key` have the same types."""

    def __init__(self, values: Sequence[Any]) -> None:
        self.key: list[Hashable] = []
        self.words: list[Any] = []
        # For each array that is not in C order: itself, a copy that is, and the bytes that it had.
        self.copies: list[tuple[np.ndarray, np.ndarray, bytes]] = []
        self._values = values  # the words hold their addresses
        self._add(values)

    def _add(self, values: Sequence[Any]) -> None:
        key, words = self.key, self.words
        for value in values:
            if isinstance(value, np.ndarray):
                if not value.flags.c_contiguous:
                    original, value = value, np.ascontiguousarray(value)
                    self.copies.append((original, value, value.tobytes()))
                key += value.dtype, value.ndim
                words.append(id(value))
            elif isinstance(value, tuple):
                key += type(value), len(value)
                self._add(value)
            else:
                kind = _kind_of(value)
                key.append(kind)
                words.append(value if kind == FLOAT else int(value))


def _kind_of(value: Any) -> str:
    if isinstance(value, float):
        return FLOAT
    if isinstance(value, bool | np.bool_):
        return BOOL
    if isinstance(value, int | np.integer):
        return INT
    raise CompileError(
        f"A kernel takes arrays, real numbers and tuples of them, and no {type(value).__name__}."
    )


def types_of(value: Any) -> Value:
    if isinstance(value, np.ndarray):
        return Array(value.dtype, False, Number(POINTER), (Number(INT),) * value.ndim)
    return rebuilt(value, map(types_of, value)) if isinstance(value, tuple) else Number(_kind_of(value))


class _Arena(threading.local):
    """The memory for the arrays that kernels make. It grows to what the last call needed."""

    def __init__(self) -> None:
        self.words = (ctypes.c_int64 * WORDS)()
        self._room = np.empty(0, np.uint8)

    def clear(self) -> None:
        words = self.words
        while block := words[CHAIN]:
            words[CHAIN] = ctypes.c_int64.from_address(block).value
            _free(block)
        words[TOP] = 0
        size, words[PEAK] = words[PEAK], 0
        if words[ROOM] < size <= _MOST_KEPT:
            words[ROOM] = 0
            self._room = np.empty(size + 64, np.uint8)
            words[START] = -(-self._room.ctypes.data // 64) * 64
            words[ROOM] = size


_arena = _Arena()


class Native:
    """A kernel's machine code for one set of types."""

    def __init__(self, code: bytes, result: Value, arguments: Arguments, home: Path | None) -> None:
        self._entry, self._result, self.home = machine.loaded(code), result, home
        self._words = struct.Struct(
            "".join("d" if isinstance(own, float) else "q" for own in arguments.words)
        )
        self._results = struct.Struct("".join("d" if own.kind == FLOAT else "q" for own in numbers(result)))

    def __call__(self, arguments: Arguments, cases: int = 1) -> Any:
        """If it runs in lanes, it does so many cases. Ctrl-C is heard after each set of them."""
        arena, words = _arena, self._words.pack(*arguments.words)
        results, found = ctypes.create_string_buffer(self._results.size), None
        for first in range(0, cases, LANES):
            try:
                arena.words[FAULT] = 0
                self._entry(arena.words, words, results, first, cases)
                if fault := arena.words[FAULT]:
                    raise MemoryError if fault == NO_MEMORY else IndexError("A kernel has left an array.")
                found = _decoded(self._result, iter(self._results.unpack(results.raw)))
            finally:
                arena.clear()
        for original, copy, before in arguments.copies:
            if copy.tobytes() != before:
                original[...] = copy
        return found


def _decoded(like: Value, words: Iterator[Any]) -> Any:
    if isinstance(like, Number):
        return bool(next(words)) if like.kind == BOOL else next(words)
    if isinstance(like, tuple):
        return rebuilt(like, [_decoded(part, words) for part in like])
    if isinstance(like, Complex):
        return complex(next(words), next(words))
    if isinstance(like, Array):
        address, array = next(words), np.empty([next(words) for _ in like.shape], like.dtype)
        ctypes.memmove(array.ctypes.data, address, array.nbytes)
        return array
    return like
