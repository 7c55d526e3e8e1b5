"""Workers on a dask.distributed cluster.

Each worker is checked, gets its own copy of the job, and is then sent chunks by name. So a worker that
joins late or has other code never computes a row unchecked, and one that dies takes nothing from the rest.
All talk with the cluster runs on the client's event loop, where a busy worker holds up nobody.
"""

import hashlib
import pickle
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import gridsync
from gridsync.base.errors import GridsyncError, InputError, SolverError
from gridsync.runner.connection import Connection
from gridsync.runner.job import Job, pack
from gridsync.runner.pace import Pace

FIRST_WORKER_S = 5.0
PATIENCE_S = 60.0  # in mid-run, for a silent scheduler or for lost workers to come back
_ROLL_CALL_S = 0.25
_TRIES = 3
_ONE_AT_A_TIME = threading.Lock()


@cache
def release() -> str:
    """The version with a digest of the source, because installs from git share a version number."""
    digest = hashlib.sha256()
    for source in sorted(path.read_text("utf-8") for path in Path(gridsync.__file__).parent.rglob("*.py")):
        digest.update(source.encode())
    return f"{gridsync.__version__} ({digest.hexdigest()[:8]})"


class _Parcel:
    """A packed job, opened once on the worker that holds it."""

    def __init__(self, packed_job: bytes) -> None:
        self._packed_job = packed_job

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self._packed_job,)

    @cached_property
    def job(self) -> Job:
        job: Job = pickle.loads(self._packed_job)
        return job


def gridsync_chunk(parcel: _Parcel, packed_cases: bytes) -> bytes:
    # A worker may have several threads, but tasks are written for a process of their own.
    with _ONE_AT_A_TIME:
        return parcel.job.answer(packed_cases)


def _check_release(who: str, found: object) -> None:
    if found != release():
        has = f"has gridsync {found}" if isinstance(found, str) else f"cannot run gridsync ({found})"
        raise InputError(
            f"{who} {has}, and this process has gridsync {release()}. "
            "Install the same gridsync for the scheduler and every worker, and restart them."
        )


class _Remote:
    def __init__(self, connection: Connection, address: str, packed_job: bytes) -> None:
        self._connection, self._client, self.address = connection, connection.client, address
        self.host = address.rpartition(":")[0]
        self.chunks: dict[range, Future[bytes]] = {}
        self.parcel = connection.start(self._admit(packed_job))

    @property
    def spans(self) -> list[range]:
        return list(self.chunks)

    @property
    def ready(self) -> bool:
        return self.parcel.done() and not _failure(self.parcel)

    @property
    def futures(self) -> list[Future[Any]]:
        return [self.parcel, *self.chunks.values()]

    def send(self, span: range, packed_cases: bytes) -> None:
        self.chunks[span] = self._connection.start(self._compute(packed_cases))

    async def _admit(self, packed_job: bytes) -> Any:
        found = (await self._client.run(release, workers=[self.address], on_error="return"))[self.address]
        if isinstance(found, OSError):
            raise found
        _check_release(f"The worker {self.address}", found)
        return await self._client.scatter(_Parcel(packed_job), workers=[self.address], hash=False)

    async def _compute(self, packed_cases: bytes) -> Any:
        parcel = self.parcel.result()
        return await self._client.submit(
            gridsync_chunk, parcel, packed_cases, workers=[self.address], pure=False
        )


def _failure(future: Future[Any]) -> BaseException | None:
    if future.cancelled():
        return ConnectionError("the worker was lost")
    return future.exception() if future.done() else None


class Cluster:
    """The workers of the scheduler at `address`. The caller only hands out chunks."""

    caller_works = False

    def __init__(self, job: Job, connection: Connection, address: str, note: Callable[[str], None]) -> None:
        self._connection = connection
        self._address, self._note, self._packed_job = address, note, pack(job)
        self._workers: dict[str, _Remote] = {}
        self._warm_hosts: set[str] = set()
        self._failures: Counter[int | str] = Counter()  # by a chunk's first case, or by a worker's address
        _check_release(f"The scheduler at {address}", self._scheduler_release())
        self._roll_call()
        self._give_up_at = time.monotonic() + FIRST_WORKER_S

    @property
    def shortest_chunk_s(self) -> float:
        # A scheduler copes with some hundred tasks a second.
        return max(0.2, 0.01 * len(self._workers))

    def _scheduler_release(self) -> object:
        try:
            return self._connection.ask(lambda client: client.run_on_scheduler(release), PATIENCE_S)
        except Exception as error:
            return error

    def _roll_call(self) -> None:
        try:
            if self._connection.client.status != "running":
                raise ConnectionError("the connection was lost")
            self._present = set(self._connection.ask(lambda client: client.nthreads(), PATIENCE_S))
        except Exception as error:
            raise InputError(
                f"The scheduler at {self._address} no longer answers. Start it, and run again."
            ) from error
        self._called_at = time.monotonic()

    def muster(self, pace: Pace, waiting: int) -> list[_Remote]:
        if time.monotonic() > self._called_at + _ROLL_CALL_S:
            self._roll_call()
        for address in sorted(self._present - self._workers.keys()):
            self._workers[address] = _Remote(self._connection, address, self._packed_job)
        if self._workers:
            self._give_up_at = time.monotonic() + PATIENCE_S
        elif time.monotonic() > self._give_up_at:
            raise InputError(
                f"The scheduler at {self._address} has no workers. "
                "Start some with `dask worker`, as docs/reference/running.md shows."
            )
        ready = [worker for worker in self._workers.values() if worker.ready]
        # One worker of each machine goes first, and compiles the kernels into the cache for the others.
        first = {worker.host: worker for worker in sorted(ready, key=lambda worker: len(worker.chunks))}
        return [worker for worker in ready if worker.host in self._warm_hosts or first[worker.host] is worker]

    def collect(self, timeout: float) -> Iterator[tuple[range, bytes | None]]:
        workers = list(self._workers.values())
        awaited = [
            future
            for worker in workers
            for future in (worker.chunks.values() if worker.ready else [worker.parcel])
        ]
        if awaited:
            wait(awaited, timeout, FIRST_COMPLETED)
        else:
            time.sleep(timeout)
        for worker in workers:
            for span, future in list(worker.chunks.items()):
                if future.done() and not _failure(future):
                    self._warm_hosts.add(worker.host)
                    yield span, worker.chunks.pop(span).result()
            failure = next(filter(None, map(_failure, worker.futures)), None)
            if failure or worker.address not in self._present:
                self._drop(worker, failure or ConnectionError("the worker was lost"))
                yield from ((span, None) for span in worker.spans)

    def _drop(self, worker: _Remote, failure: BaseException) -> None:
        """Forget a worker. If the scheduler still lists it, it is taken on afresh."""
        if isinstance(failure, GridsyncError):
            raise failure
        for future in worker.futures:
            future.cancel()
        del self._workers[worker.address]
        self._roll_call()
        suspect = worker.spans[0].start if worker.spans else worker.address
        self._failures[suspect] += 1
        if self._failures[suspect] >= _TRIES:
            what = (
                f"the chunk from case {suspect + 1}" if isinstance(suspect, int) else f"the worker {suspect}"
            )
            raise SolverError(
                f"The cluster failed {_TRIES} times with {what}: {failure!r}. "
                "See the workers' logs; they may be short of memory."
            ) from failure
        self._note(f"The worker {worker.address} was lost. Its cases are run again.")

    def close(self) -> None:
        for worker in self._workers.values():
            for future in worker.futures:
                future.cancel()
