"""Inner loops: written as plain Python, compiled when first needed, and cached on disk.

`@kernel` marks a function that keeps to what docs/method/kernels.md allows, and leaves it an ordinary one.
`compiled(function)` is its machine code, and `quickest(function, size)` picks between the two.
`for_each` runs a kernel on many cases, side by side in vector lanes. All three forms give the same bits.
"""

import functools
import inspect
import logging
import os
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from gridsync.base.interrupt import interruptible

Function = TypeVar("Function", bound=Callable[..., Any])

_SMALL = 500  # edges
# Seconds that the interpreter may still spend on kernels: enough for all there is to ask of one small grid.
_allowance = 2.0
_interprets_each = True
_natives: dict[Hashable, Any] = {}
_lock = threading.Lock()  # LLVM serves one thread at a time
_preparing_s = 0.0


def kernel(function: Function) -> Function:
    return function


def preparing_s() -> float:
    """The time that this process has spent on compiling and loading kernels."""
    return _preparing_s


@functools.cache
def _announce_compiling() -> None:
    logging.getLogger("gridsync").info("Compiling the solver for this machine. Later runs skip this.")


def _prepare(function: Any, values: Sequence[Any], arguments: Any, in_lanes: bool) -> Any:
    from gridsync.base.compiler import cache, calls, machine

    types, checks_bounds = calls.types_of(tuple(values)), bool(os.environ.get("GRIDSYNC_CHECK_BOUNDS"))
    key = types, in_lanes, checks_bounds, machine.target()
    if (found := cache.load(function, key)) is None:
        from gridsync.base.compiler.program import translate

        _announce_compiling()
        text, result = translate(function, types, in_lanes, checks_bounds)
        cache.save(function, key, found := (machine.object_code(text), result))
    return calls.Native(found[0], found[1], arguments)


def _run(function: Any, values: Sequence[Any], cases: int | None = None) -> Any:
    global _preparing_s
    from gridsync.base.compiler.calls import Arguments

    arguments, in_lanes = Arguments(values), cases is not None
    if (native := _natives.get(key := (function, in_lanes, *arguments.key))) is None:
        started = time.perf_counter()
        with interruptible() as check_interrupt, _lock:
            native = _natives[key] = _natives.get(key) or _prepare(function, values, arguments, in_lanes)
            check_interrupt()
        _preparing_s += time.perf_counter() - started
    return native(arguments, 1 if cases is None else cases)


def compiled(function: Function) -> Function:
    """The kernel as machine code."""

    def call(*values: Any) -> Any:
        if len(values) != function.__code__.co_argcount:
            bound = inspect.signature(function).bind(*values)
            bound.apply_defaults()
            values = bound.args
        return _run(function, values)

    return cast(Function, call)


@functools.cache
def _is_on_disk(function: Any) -> bool:
    from gridsync.base.compiler import cache

    return cache.holds_code(function)


def prefer_compiled(*, only_for_each: bool = False) -> None:
    """Stop the interpreter from being chosen in this process."""
    global _allowance, _interprets_each
    _allowance, _interprets_each = _allowance if only_for_each else 0.0, False


def _is_interpreted(function: Any, size: int) -> bool:
    return size <= _SMALL and _allowance > 0 and not _is_on_disk(function)


def quickest(function: Function, size: int) -> Function:
    """The kernel in the form that answers soonest for a grid of `size` edges.

    The interpreter finishes one small grid before the compiler would.
    """

    def call(*arguments: Any) -> Any:
        global _allowance
        if not _is_interpreted(function, size):
            return compiled(function)(*arguments)
        start = time.process_time()
        with np.errstate(all="ignore"):
            result = function(*arguments)
        _allowance -= time.process_time() - start
        return result

    return cast(Function, call)


def for_each(
    function: Callable[..., None], count: int, size: int, *arguments: Any, most_in_lanes: int = 50_000
) -> None:
    """Call `function(case, *arguments)` for each case below `count`, on a grid of `size` edges.

    A case may write to its own rows of the arguments, and must not read what another writes. Lanes take
    eight times the memory, so they are used only up to a size.
    """
    if size <= most_in_lanes and not (_interprets_each and _is_interpreted(function, size)):
        _run(function, (0, *arguments), count)
    else:
        for case in range(count):
            quickest(function, size)(case, *arguments)
