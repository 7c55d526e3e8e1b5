"""Ctrl-C as a plain KeyboardInterrupt, also when it arrives in the middle of compiled code."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import NoReturn

_handling = False  # asking `signal` takes as long as a small solve


def _interrupt(*_: object) -> NoReturn:
    raise KeyboardInterrupt


def _kernel_caller(frame: FrameType | None) -> FrameType | None:
    """The frame that called a kernel, if numba is just now making Python objects of its results."""
    while frame is not None:
        if frame.f_code.co_name == "_numba_unpickle":
            return frame.f_back
        frame = frame.f_back
    return None


@contextmanager
def interruptible() -> Iterator[Callable[[], None]]:
    """Handle Ctrl-C. Yields a check to call between chunks, for an interrupt that a library swallowed.

    A signal that arrives during a kernel is handled in the next Python code, which is numba's own if
    the kernel returns arrays. numba does not expect an exception there, and for a named tuple it crashes
    the process. So the interrupt is put off to the next line of the kernel's caller.
    """
    global _handling
    pressed = False

    def on_signal(number: int, frame: FrameType | None) -> None:
        nonlocal pressed
        pressed = True
        caller = _kernel_caller(frame)
        if caller is None:
            raise KeyboardInterrupt
        if sys.gettrace() is None:  # else a debugger has the hook, and the check must do
            caller.f_trace = _interrupt
            sys.settrace(lambda *_: None)  # Python removes it again when `_interrupt` raises

    def check() -> None:
        if pressed:
            raise KeyboardInterrupt from None

    ours = (
        not _handling
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, on_signal)
        _handling = True
    try:
        yield check
    except Exception:
        check()
        raise
    finally:
        if ours:
            _handling = False
            signal.signal(signal.SIGINT, signal.default_int_handler)
