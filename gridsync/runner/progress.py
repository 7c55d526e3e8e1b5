"""Progress on standard error: a bar on a terminal, a plain line now and then elsewhere."""

import logging
import sys
import time
from datetime import timedelta
from typing import Any

BAR_AFTER_S = 1.0
LINE_AFTER_S = 15.0
_LONGEST_SILENCE_S = 300.0


def _shown(text: str) -> str:
    from gridsync.io.tables.writers import printable

    return printable(text)


class Progress:
    """Shows nothing unless it is `wanted` and the work turns out to be long."""

    def __init__(self, label: str, total: int, *, wanted: bool) -> None:
        self._label, self._total = label, total
        self._wanted = wanted and sys.stderr is not None
        self._on_terminal = self._wanted and sys.stderr.isatty()
        self._bar: Any = None
        self.begin(0)

    def begin(self, done: int) -> None:
        """Start the clock, with `done` cases known from a checkpoint."""
        self._done = done
        self._started_at = time.monotonic()
        self._due_at = self._started_at + (BAR_AFTER_S if self._on_terminal else LINE_AFTER_S)
        # The rate is taken from the end of the first chunk, which may have compiled kernels.
        self._origin: tuple[float, int] | None = None

    def advance(self, count: int) -> None:
        now = time.monotonic()
        self._done += count
        if count and self._origin is None:
            self._origin = now, self._done
        if not self._wanted or now < self._due_at or self._done == self._total:
            return
        status = f"{self._done:,} of {self._total:,}{self._time_left(now)}"
        if self._on_terminal:
            self._draw(status)
        else:
            self.note(f"{self._label}: {status}")
            self._due_at = now + min(now - self._started_at, _LONGEST_SILENCE_S)

    def _time_left(self, now: float) -> str:
        if self._origin is None or self._done == self._origin[1]:
            return ""
        seconds = (now - self._origin[0]) * (self._total - self._done) / (self._done - self._origin[1])
        return f", about {timedelta(seconds=round(seconds))} left"

    def _draw(self, status: str) -> None:
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TextColumn("{task.fields[status]}", markup=False),
                console=Console(file=sys.stderr),
                refresh_per_second=4,
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task(
                _shown(self._label), total=self._total, completed=self._done, status=status
            )
            self._bar.start()
        self._bar.update(self._task, completed=self._done, status=status)

    def note(self, text: str) -> None:
        """One plain line, above the bar if there is one."""
        if self._wanted:
            print(_shown(text), file=sys.stderr, flush=True)

    def announce(self, text: str) -> None:
        """A note that matters also to those who want no progress. They get it through `logging`."""
        if self._wanted:
            self.note(text)
        else:
            logging.getLogger("gridsync").warning("%s", _shown(text))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
