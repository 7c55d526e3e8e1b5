"""Worker processes on this machine, started only when the work that is left pays for them.

Each is a fresh interpreter from loky, which does not run the user's script again, with one pipe of its
own. Workers share no queue and no lock, so the death of one disturbs no other.
"""

import ctypes
import multiprocessing
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property
from multiprocessing.connection import Connection, wait

from gridsync.runner.dispatch import COSTLY_S
from gridsync.runner.job import Job, one_thread, pack
from gridsync.runner.pace import Pace

START_S = 1.5  # about what a worker takes to import its libraries and load its kernels
_SPARE_WORKERS = 3  # deaths that are made good; after more, the others and the caller finish the work
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_PR_SET_PDEATHSIG = 1


def _serve(pipe: Connection) -> None:
    """The life of a worker. It ends with its pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        # Die with the parent even in the middle of a kernel. Elsewhere the chunk is finished first.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    # Standard output may be carrying JSON.
    with suppress(OSError):
        os.dup2(2, 1)
    # The caller redoes what a worker fails to do, and meets any real error there.
    with suppress(Exception), one_thread():
        job = pickle.loads(pipe.recv_bytes())
        pipe.send_bytes(b"")
        while True:
            pipe.send_bytes(job.answer(pipe.recv_bytes()))


@contextmanager
def _interrupt_held() -> Iterator[None]:
    """A process started inside inherits a blocked SIGINT, so Ctrl-C cannot catch it half started."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    # loky would start this with the first worker, and starting it unblocks the signal.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Process:
    def __init__(self, packed_job: bytes) -> None:
        from loky.backend.process import LokyProcess

        self.spans: list[range] = []
        self.ready = False
        self.pipe, far_end = multiprocessing.Pipe()
        self._process = LokyProcess(target=_serve, args=(far_end,), daemon=True, env=_ONE_THREAD)
        with far_end:
            self._process.start()
        # Writing to a busy worker blocks, so a thread does it. A failure shows as the pipe's end.
        self._sender = ThreadPoolExecutor(1)
        self._sender.submit(self.pipe.send_bytes, packed_job)

    def send(self, span: range, packed_cases: bytes) -> None:
        self.spans.append(span)
        self._sender.submit(self.pipe.send_bytes, packed_cases)
        time.sleep(1e-4)  # lets the thread start writing before a kernel takes the interpreter lock

    def kill(self) -> None:
        if sys.platform == "win32":
            self._process.terminate()
        elif self._process.is_alive():
            os.kill(self._process.pid, signal.SIGKILL)

    def close(self) -> None:
        self.kill()
        self._process.join()
        self._sender.shutdown(cancel_futures=True)
        self.pipe.close()


class Pool:
    """Up to `jobs` busy processes, the caller among them."""

    shortest_chunk_s = 0.1

    def __init__(self, job: Job, jobs: int | None, note: Callable[[str], None]) -> None:
        self._job, self._note = job, note
        # A daemon, such as a worker of the user's own pool, may have no children.
        self._asked = 1 if multiprocessing.current_process().daemon else jobs
        self._workers: list[_Process] = []
        self._spares = _SPARE_WORKERS

    @cached_property
    def _jobs(self) -> int:
        if self._asked is not None:
            return int(self._asked)
        from loky import cpu_count

        return int(cpu_count())

    @cached_property
    def _packed_job(self) -> bytes:
        return pack(self._job)

    @property
    def caller_works(self) -> bool:
        return not self._workers or len(self._workers) < self._jobs

    def muster(self, pace: Pace, waiting: int) -> list[_Process]:
        try:
            while self._spares >= 0 and len(self._workers) < self._wanted(pace, waiting):
                packed_job = self._packed_job
                with _interrupt_held():
                    self._workers.append(_Process(packed_job))
        except (OSError, pickle.PicklingError, AttributeError, TypeError) as error:
            self._spares = -1
            self._note(f"A worker process could not be started ({error}). The work goes on without it.")
        # Near the end, a worker that is still starting would hold up the cases that it was given.
        each_s = pace.cost * max(1, waiting / (len(self._workers) + 1) / 4)
        worth_the_wait = each_s > START_S or not self.caller_works
        return [worker for worker in self._workers if worker.ready or worth_the_wait]

    def _wanted(self, pace: Pace, waiting: int) -> int:
        left_s = pace.cost * waiting
        if not pace.settled or left_s <= 2 * START_S or self._jobs == 1:
            return 0
        if pace.cost > COSTLY_S and waiting >= self._jobs and left_s / self._jobs > 20 * START_S:
            # Inside a long kernel the caller could neither feed the workers nor answer Ctrl-C.
            return self._jobs
        return min(self._jobs, waiting, int(left_s / START_S)) - 1

    def collect(self, timeout: float) -> Iterator[tuple[range, bytes | None]]:
        while self._workers and (readable := wait([worker.pipe for worker in self._workers], timeout)):
            timeout = 0
            for worker in [worker for worker in self._workers if worker.pipe in readable]:
                try:
                    answer = worker.pipe.recv_bytes()
                except (EOFError, OSError):
                    self._bury(worker)
                    yield from ((span, None) for span in worker.spans)
                    continue
                if worker.ready:
                    yield worker.spans.pop(0), answer
                worker.ready = True

    def _bury(self, worker: _Process) -> None:
        worker.close()
        self._workers.remove(worker)
        self._spares -= 1
        self._note("A worker process ended early. Its cases are run again.")

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
        while self._workers:
            self._workers.pop().close()
