"""Timing of one job beside a peer, in the same process and on one thread."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

Answer = TypeVar("Answer")


@dataclass(frozen=True, kw_only=True)
class Comparison:
    job: str
    peer: str
    ours_s: float  # for one unit of the job
    peer_s: float
    target: float | None  # the least ratio of the peer's time to ours
    agreement: str  # how the answers compare, in a few words
    agrees: bool

    @property
    def ratio(self) -> float:
        return self.peer_s / self.ours_s

    @property
    def met(self) -> bool:
        return self.agrees and self.ratio >= (self.target or 0)


def timed(job: Callable[[], Answer], *, repeats: int = 5, lasting_s: float = 0.0) -> tuple[float, Answer]:
    """The least wall time of some runs, and the answer. Warm the job up first if it is run only once."""
    least = float("inf")
    with threadpool_limits(1):
        end = time.perf_counter() + lasting_s
        while repeats > 0 or time.perf_counter() < end:
            repeats -= 1
            start = time.perf_counter()
            answer = job()
            least = min(least, time.perf_counter() - start)
    return least, answer


def in_turns(*jobs: Callable[[], Any], rounds: int) -> list[tuple[float, Any]]:
    """`timed` for jobs that take turns, so that a machine whose speed drifts treats them alike.

    In its turn a job is repeated for a quarter of a second. The first run of a short one would else show
    mostly that the job before has emptied the processor's cache.
    """
    runs = [[timed(job, repeats=1, lasting_s=0.25) for job in jobs] for _ in range(rounds)]
    return [min(own, key=lambda run: run[0]) for own in zip(*runs, strict=True)]


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def show(comparisons: Iterable[Comparison]) -> bool:
    """Print a Markdown table, row by row, and say whether every target was met."""
    print("| job | gridsync | peer | peer's time | ratio | target | answers |\n|---|---|---|---|---|---|---|")
    met = True
    for row in comparisons:
        ratio = f"{row.ratio:.3g}×" if row.ratio < 100 else f"{row.ratio:.0f}×"
        target = (f"{row.target:g}×" if row.target else "") + ("" if row.met else " MISSED")
        cells = (
            row.job,
            _duration(row.ours_s),
            row.peer,
            _duration(row.peer_s),
            ratio,
            target,
            row.agreement,
        )
        print(f"| {' | '.join(cells)} |", flush=True)
        met &= row.met
    return met
