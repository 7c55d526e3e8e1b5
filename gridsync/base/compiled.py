"""Inner loops: written as plain Python, compiled by numba when first needed, and cached on disk.

`@kernel` marks a function that compiled code may call, and leaves it an ordinary function.
`compiled(function)` is its machine code, and `quickest(function, size)` picks between the two.
A kernel may be a closure over other kernels. Call it from a plain one, or it is compiled in every process.
"""

import functools
import hashlib
import inspect
import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from enum import EnumMeta
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast, overload

import numpy as np

from gridsync.base.interrupt import interruptible

Function = TypeVar("Function", bound=Callable[..., Any])

_SMALL = 500  # edges
_options: dict[Any, dict[str, Any]] = {}
# Seconds that the interpreter may still spend on kernels: enough for all there is to ask of one small grid.
_allowance = 4.0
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


def _is_kernel(value: Any) -> bool:
    return isinstance(value, FunctionType) and value in _options


def _names(code: CodeType) -> list[str]:
    """The globals and attributes that the code reads, also in its comprehensions."""
    nested = [name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part)]
    return [*code.co_names, *nested]


def _named(function: Any, namespace: dict[str, Any]) -> dict[str, Any]:
    return {name: namespace[name] for name in _names(function.__code__) if name in namespace}


def _enclosed(function: Any) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _frozen(value: Any) -> bytes:
    """What numba builds into machine code that reads this value."""
    if _is_kernel(value):
        return _digest(value)
    if isinstance(value, FunctionType):  # one that its file declares to numba, as packs.py does
        return _file_digest(inspect.getfile(value))
    if isinstance(value, np.ndarray | np.generic):
        return repr((value.dtype, value.shape)).encode() + value.tobytes()
    if isinstance(value, EnumMeta):
        return repr(value.__members__).encode()
    if isinstance(value, tuple):
        return repr([getattr(value, "_fields", ()), *map(_frozen, value)]).encode()
    if isinstance(value, type):
        return repr([value, getattr(value, "_fields", ()), getattr(value, "_field_defaults", ())]).encode()
    return repr(value).encode() if isinstance(value, int | float | complex | str | bytes | np.dtype) else b""


@functools.cache
def _file_digest(path: str) -> bytes:
    with suppress(OSError):
        return hashlib.sha256(Path(path).read_bytes()).digest()
    return os.urandom(16)  # code without a source matches nothing on disk


@functools.cache
def _digest(function: Any) -> bytes:
    """Of a kernel's file and of all the constants and kernels that it reads, wherever they are defined."""
    read = [*_named(function, function.__globals__).values(), *_enclosed(function)]
    for module in [value for value in read if isinstance(value, ModuleType)]:
        read += _named(function, vars(module)).values()
    code = function.__code__  # as it was imported, for the file may have been edited since
    own = code.co_qualname, code.co_code, code.co_consts, function.__defaults__, repr(_options[function])
    return hashlib.sha256(_file_digest(inspect.getfile(function)) + _frozen((*own, *read))).digest()


def _linked(function: Any) -> FunctionType:
    """A copy of a kernel that sees compiled kernels in place of those it calls."""

    def link(value: Any) -> Any:
        return _inner(value) if _is_kernel(value) else value

    names = function.__globals__
    names = names | {name: link(value) for name, value in _named(function, names).items()}
    cells = tuple(CellType(link(value)) for value in _enclosed(function))
    return FunctionType(function.__code__, names, function.__name__, function.__defaults__, cells)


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

    from gridsync.base.kernel_cache import KernelCache

    _announce_compiling()
    # The digest goes into the name, so that changed code is never answered by old machine code.
    entry = _linked(function)
    entry.__qualname__ = f"{function.__qualname__}_{_digest(function).hex()[:12]}"
    options = _options[function] | {"_nrt": True, "nogil": True, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**options)(entry)
    with suppress(RuntimeError, OSError):  # there is no folder that the cache could be written to
        dispatcher._cache = KernelCache(entry)
    return dispatcher


def compiled(function: Function) -> Function:
    """The kernel as machine code. Read-only and writable arrays compile separately, so pass writable ones."""
    global _numba_started
    _numba_started = True
    return cast(Function, _compile(function))


@functools.cache
def _is_on_disk(function: Any) -> bool:
    cache = _compile(function)._cache
    return cache.cache_path is not None and cache.holds_code()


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
