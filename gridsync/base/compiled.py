"""Inner loops: written as plain Python, compiled by numba when first needed, and cached on disk.

`@kernel` marks a function that compiled code may call, and leaves it an ordinary function.
`compiled(function)` is its machine code, and `quickest(function, size)` picks between the two.
"""

import functools
import hashlib
import inspect
import logging
import time
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast, overload

import numpy as np

from gridsync.base.interrupt import interruptible

Function = TypeVar("Function", bound=Callable[..., Any])

_SMALL = 500  # edges
_options: dict[Any, dict[str, Any]] = {}
# Seconds that the interpreter may still spend on kernels: enough for all there is to ask of one small grid.
_allowance = 2.0
_numba_started = False


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, allocates: bool = True, **options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, allocates: bool = True, **options: Any) -> Any:
    """Mark a kernel. One that `allocates` no array is spared reference counting; `options` are numba's."""

    def mark(function: Function) -> Function:
        _options[function] = {"error_model": "numpy", "_nrt": allocates, **options}
        return function

    return mark if function is None else mark(function)


def _callees(function: Any) -> dict[str, Any]:
    named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    return {
        name: value for name, value in named.items() if isinstance(value, FunctionType) and value in _options
    }


def _sources(function: Any) -> set[str]:
    return {inspect.getfile(function)}.union(*map(_sources, _callees(function).values()))


def _linked(function: Any) -> FunctionType:
    """A copy of a kernel that sees compiled kernels under the names of those it calls."""
    names = function.__globals__ | {name: _inner(callee) for name, callee in _callees(function).items()}
    return FunctionType(function.__code__, names, function.__name__, function.__defaults__)


@functools.cache
def _inner(function: Any) -> Any:
    import numba

    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_options[function])(_linked(function))


@functools.cache
def _announce_compiling() -> None:
    """Log the first true compilation, which is a long wait; loading from the cache passes in silence."""
    from numba.core import event

    class Announcer(event.Listener):
        done = False

        def on_start(self, started: Any) -> None:
            if not self.done and started.data["dispatcher"].py_func.__module__.startswith("gridsync."):
                self.done = True
                logging.getLogger("gridsync").info(
                    "Compiling the solver for this machine. Later runs skip this."
                )

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Announcer())


@functools.cache
def _compile(function: Any) -> Any:
    import numba

    _announce_compiling()
    # numba's cache watches only the entry's own file. A digest of every file that the entry reaches
    # goes into its name, so that changed code is never answered by old machine code.
    sources = sorted(_sources(function))
    digest = hashlib.sha256(b"".join(Path(source).read_bytes() for source in sources)).hexdigest()[:12]
    entry = _linked(function)
    entry.__qualname__ = f"{function.__qualname__}_{digest}"
    options = _options[function] | {"_nrt": True, "nogil": True, "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(entry)
    except RuntimeError:  # there is no folder that the cache could be written to
        return numba.njit(**options)(entry)


def compiled(function: Function) -> Function:
    """The kernel as machine code. Read-only and writable arrays compile separately, so pass writable ones."""
    global _numba_started
    _numba_started = True
    return cast(Function, _compile(function))


@functools.cache
def _is_on_disk(function: Any) -> bool:
    entry = _compile(function)
    folder = entry.stats.cache_path
    return folder is not None and any(Path(folder).glob(f"*.{entry.py_func.__qualname__}-*.nbi"))


def prefer_compiled() -> None:
    """Stop `quickest` from choosing the interpreter in this process."""
    global _allowance
    _allowance = 0.0


def quickest(function: Function, size: int) -> Function:
    """The kernel in the form that answers soonest for a grid of `size` edges.

    The interpreter finishes one small grid before numba has started, let alone compiled. Both forms do
    the same arithmetic, provided that the kernels do not use `fastmath`.
    """

    def call(*arguments: Any) -> Any:
        global _allowance
        if size > _SMALL or _allowance <= 0 or (_numba_started and _is_on_disk(function)):
            with interruptible():
                return compiled(function)(*arguments)
        start = time.process_time()
        with np.errstate(all="ignore"):
            result = function(*arguments)
        _allowance -= time.process_time() - start
        return result

    return cast(Function, call)
