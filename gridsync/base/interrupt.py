"""Ctrl-C as a plain KeyboardInterrupt, also where a library swallows it or raises something else."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn


@contextmanager
def interruptible() -> Iterator[Callable[[], None]]:
    """Handle Ctrl-C. Yields a check to call between chunks, for an interrupt that a library swallowed."""
    pressed = False

    def on_signal(*_: object) -> NoReturn:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def check() -> None:
        if pressed:
            raise KeyboardInterrupt from None

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, on_signal)
    try:
        yield check
    except Exception:
        check()
        raise
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
