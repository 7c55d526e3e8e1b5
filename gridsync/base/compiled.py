"""Inner loops: written as plain Python, compiled when first needed, and cached on disk.

`@kernel` marks a function that keeps to what docs/method/kernels.md allows, and leaves it an ordinary one.
`compiled(function)` is its machine code, and `quickest(function, size)` picks between the two.
`for_each` runs a kernel on many cases, side by side in vector lanes. All three forms give the same bits,
except in kernels on packs, which fuse a product with a sum where the processor can.
"""

import functools
import inspect
import logging
import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from gridsync.base.interrupt import interruptible

Function = TypeVar("Function", bound=Callable[..., Any])

_SMALL = 500  # edges
_RARE = 12  # calls
# Seconds that the interpreter may still spend on kernels: enough for all there is to ask of one small grid.
_allowance = 2.0
_interprets_each = True
_wants_every_form = False
_calls: Counter[Any] = Counter()
_natives: dict[Hashable, Any] = {}
_lock = threading.Lock()  # LLVM serves one thread at a time
_preparing_s = 0.0


def kernel(function: Function) -> Function:
    """Tell the reader that this function is compiled."""
    return function


def preparing_s() -> float:
    """The time that this process has spent on compiling and loading kernels."""
    return _preparing_s


def homes() -> set[Path | None]:
    """The folders that hold this process's machine code, and None if some could not be written."""
    return {native.home for native in _natives.values()}


@functools.cache
def _announce_compiling() -> None:
    logging.getLogger("gridsync").info("Compiling the solver for this machine. Later runs skip this.")


def _prepare(function: Any, values: Sequence[Any], arguments: Any, in_lanes: bool) -> Any:
    from gridsync.base.compiler import cache, calls, machine

    types, checks_bounds = calls.types_of(tuple(values)), bool(os.environ.get("GRIDSYNC_CHECK_BOUNDS"))
    key = types, in_lanes, checks_bounds, machine.target()
    found, home = cache.load(function, key)
    if found is None:
        from gridsync.base.compiler.program import translate

        _announce_compiling()
        text, result = translate(function, types, in_lanes, checks_bounds)
        home = cache.save(function, key, found := (machine.object_code(text), result))
    return calls.Native(found[0], found[1], arguments, home)


def _native(function: Any, values: Sequence[Any], in_lanes: bool) -> Callable[..., Any]:
    """The machine code for these values, ready to be called on them."""
    global _preparing_s
    from gridsync.base.compiler.calls import Arguments

    if len(values) != function.__code__.co_argcount:
        bound = inspect.signature(function).bind(*values)
        bound.apply_defaults()
        values = bound.args
    arguments = Arguments(values)
    if (native := _natives.get(key := (function, in_lanes, *arguments.key))) is None:
        started = time.perf_counter()
        with interruptible() as check_interrupt, _lock:
            native = _natives[key] = _natives.get(key) or _prepare(function, values, arguments, in_lanes)
            check_interrupt()
        _preparing_s += time.perf_counter() - started
    return functools.partial(native, arguments)


def compiled(function: Function) -> Function:
    """The kernel as machine code."""

    return cast(Function, lambda *values: _native(function, values, False)())


@functools.cache
def _is_on_disk(function: Any) -> bool:
    from gridsync.base.compiler import cache

    return cache.holds_code(function)


def prefer_compiled(*, only_for_each: bool = False) -> None:
    """Stop the interpreter from being chosen in this process."""
    global _allowance, _interprets_each
    _allowance, _interprets_each = _allowance if only_for_each else 0.0, False


@contextmanager
def every_form() -> Iterator[None]:
    """Inside, a small grid also compiles what a large one would need."""
    global _wants_every_form
    prefer_compiled()
    _wants_every_form = True
    try:
        yield
    finally:
        _wants_every_form = False


def _is_interpreted(function: Any, size: int, is_rare: bool = False) -> bool:
    return size <= _SMALL and (_allowance > 0 or is_rare) and not _is_on_disk(function)


def quickest(function: Function, size: int, *, sets_up: bool = False) -> Function:
    """The kernel in the form that answers soonest for a grid of `size` edges.

    The interpreter finishes one small grid before the compiler would. A kernel that `sets_up` a topology
    is seldom called often, and is interpreted a few times even where compiled code is preferred.
    """

    def call(*arguments: Any) -> Any:
        global _allowance
        _calls[function] += 1
        is_rare = sets_up and _calls[function] <= _RARE and not _wants_every_form
        if not _is_interpreted(function, size, is_rare):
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
    if _wants_every_form:
        _native(function, (0, *arguments), False)
    if size <= most_in_lanes and not (_interprets_each and _is_interpreted(function, size)):
        _native(function, (0, *arguments), True)(count)
    else:
        for case in range(count):
            quickest(function, size)(case, *arguments)
