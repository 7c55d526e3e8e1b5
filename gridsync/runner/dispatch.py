"""The loop that hands out chunks, to workers and to the calling process, until every case has its row."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Protocol

from gridsync.runner.job import Chunk, Job, Outcome, chunk_of, pack, receive
from gridsync.runner.pace import Pace

COSTLY_S = 0.5  # a case this long is a chunk by itself, and keeps its process from anything else
_QUEUE = 3  # chunks that a worker may hold, so that it never waits for the next
_WAIT_S = 0.1


class Worker(Protocol):
    @property
    def spans(self) -> list[range]:
        """The chunks that it holds."""

    def send(self, span: range, packed_cases: bytes) -> None: ...


class Crew(Protocol):
    """Worker processes, here or on a cluster."""

    @property
    def caller_works(self) -> bool: ...

    @property
    def shortest_chunk_s(self) -> float: ...

    def muster(self, pace: Pace, waiting: int) -> Sequence[Worker]:
        """Take on the workers that the waiting cases call for, and give those that can take a chunk."""

    def collect(self, timeout: float) -> Iterator[tuple[range, bytes | None]]:
        """The chunks that have ended, each with its answer, or with None if its worker was lost."""

    def close(self) -> None: ...


class _Backlog:
    """The cases that have no row and are in nobody's hands. The earliest go first."""

    def __init__(self, spans: Iterable[range]) -> None:
        self._spans: list[tuple[int, int]] = []
        self.count = 0
        for span in spans:
            self.put(span)

    def put(self, span: range) -> None:
        heapq.heappush(self._spans, (span.start, span.stop))
        self.count += len(span)

    def take(self, most: int) -> range:
        whole = range(*heapq.heappop(self._spans))
        self.count -= len(whole)
        if len(whole) > most:
            self.put(whole[most:])
        return whole[:most]


def dispatch(job: Job, cases: Any, spans: Iterable[range], crew: Crew) -> Iterator[Chunk]:
    """Solve the cases in `spans`. Yields each chunk as it ends, and an empty one now and then."""
    backlog, pace = _Backlog(spans), Pace()
    missing = backlog.count

    def accept(span: range, outcome: Outcome) -> Chunk:
        nonlocal missing
        missing -= len(span)
        pace.record(outcome)
        return span.start, outcome.rows

    while missing:
        workers = crew.muster(pace, backlog.count)
        lanes = len(workers) + crew.caller_works
        # A caller that only hands out chunks answers at once, so costly cases need no queue.
        queue = _QUEUE if pace.cost and (crew.caller_works or pace.cost < COSTLY_S) else 1
        for depth in range(queue):
            for worker in workers:
                within_share = sum(map(len, worker.spans)) * lanes < backlog.count
                if len(worker.spans) == depth and within_share:
                    span = backlog.take(pace.size(backlog.count, lanes, crew.shortest_chunk_s))
                    worker.send(span, pack(chunk_of(cases, span)))
        working = crew.caller_works and backlog.count > 0
        if working:
            span = backlog.take(pace.size(backlog.count, lanes, crew.shortest_chunk_s))
            yield accept(span, job.compute(chunk_of(cases, span)))
        for span, answer in crew.collect(0 if working else _WAIT_S):
            if answer is None:
                backlog.put(span)
            else:
                yield accept(span, receive(answer))
        yield 0, []
