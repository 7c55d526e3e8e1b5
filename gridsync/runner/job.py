"""A task with its shared data: how it travels to another process, and how one chunk of it is run."""

import copyreg
import io
import pickle
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, is_dataclass
from functools import cache, cached_property
from importlib import import_module
from typing import Any

import numpy as np

from gridsync.base.compiled import preparing_s
from gridsync.base.errors import GridsyncError
from gridsync.model.grid import Grid

Row = dict[str, Any]
Chunk = tuple[int, list[Row]]  # the position of a case, and the rows from there on
_warned: dict[Any, int] = {}  # so that a warning from many chunks is shown once


@dataclass(frozen=True)
class Outcome:
    """The rows of one chunk, and what they cost."""

    rows: list[Row]
    seconds: float  # without the time spent compiling or loading kernels
    first: bool  # the first chunk in its process, which may also have paid for imports and set-up
    compiled: bool  # it compiled or loaded kernels, which earlier chunks may have had to interpret


class Job:
    """Calls of `task(shared, cases)`, timed."""

    def __init__(self, task: Callable[[Any, Any], list[Row]], shared: Any) -> None:
        self._task, self._shared = task, shared
        self._first = True

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self._task, self._shared)

    def compute(self, cases: Any) -> Outcome:
        started, prepared = time.perf_counter(), preparing_s()
        rows = self._task(self._shared, cases)
        compiling = preparing_s() - prepared
        seconds = time.perf_counter() - started - compiling
        if len(rows) != len(cases):
            raise RuntimeError(f"{self._task!r} gave {len(rows)} rows for {len(cases)} cases.")
        first, self._first = self._first, False
        return Outcome(rows, seconds, first, compiling > 0)

    def answer(self, packed_cases: bytes) -> bytes:
        """`compute` in a worker. Errors and warnings go back with the rows, for `receive` to raise."""
        result: Outcome | Exception
        with warnings.catch_warnings(record=True) as caught, one_thread():
            warnings.simplefilter("default")
            try:
                result = self.compute(pickle.loads(packed_cases))
            except Exception as error:
                result = _portable(error)
        return pack((result, [(str(w.message), w.category, w.filename, w.lineno) for w in caught]))


def receive(answer: bytes) -> Outcome:
    """The outcome of a worker's chunk, with its warnings and errors raised as if it had run here."""
    result: Outcome | Exception
    result, caught = pickle.loads(answer)
    for text, category, file, line in caught:
        warnings.warn_explicit(text, category, file, line, registry=_warned)
    if isinstance(result, Exception):
        raise result
    return result


def _portable(error: Exception) -> Exception:
    trace = "".join(traceback.format_exception(error))
    try:
        pickle.loads(pack(error))
    except Exception:
        error = RuntimeError(repr(error))
    if not isinstance(error, GridsyncError):
        error.add_note(f"In a worker:\n{trace}")
    return error


def chunk_of(cases: Any, span: range) -> Any:
    """The cases of a span. An array is copied, so that a kernel sees the same layout in every process."""
    chunk = cases[span.start : span.stop]
    return np.array(chunk, order="C") if isinstance(chunk, np.ndarray) else chunk


class _Packer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if not is_dataclass(kind) or not hasattr(value, "__dict__"):
            return NotImplemented
        state = {
            name: None if name == "source" and isinstance(value, Grid) else item
            for name, item in vars(value).items()
            if not isinstance(getattr(kind, name, None), cached_property)
        }
        if len(state) == len(vars(value)) and not isinstance(value, Grid):
            return NotImplemented
        return copyreg.__newobj__, (kind,), state  # type: ignore[attr-defined]


def pack(value: Any) -> bytes:
    """`value` for another process, without Grid.source and without cached properties."""
    buffer = io.BytesIO()
    # Protocol 5 keeps an array read-only.
    _Packer(buffer, protocol=5).dump(value)
    return buffer.getvalue()


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    # SciPy brings a BLAS of its own, which can be limited only once it is loaded.
    import_module("scipy.linalg")
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, so that its sums are taken in the same order wherever a case runs."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1)
    return limit
