"""Tasks for the runner's tests, in a module that a worker can import quickly."""

import os
import signal
import time
import warnings
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gridsync.base.errors import InputError


def squares(offset, cases):
    return [{"square": int(case) ** 2 + offset} for case in cases]


def awkward(shared, cases):
    """Every kind of value that a row may hold."""
    floats = [float("nan"), float("inf"), -float("inf"), -0.0, 5e-324, 0.1 + 0.2]
    return [
        {"x": floats[case % 6], "n": 2**70 + case, "ok": case % 2 == 0, "no": None, "text": ["Süd\n", "=1"]}
        for case in cases
    ]


@dataclass(frozen=True)
class Plan:
    """What `solve` does besides its sums. Each process that works leaves its id in `folder`."""

    folder: Path
    caller: int = field(default_factory=os.getpid)
    in_worker: str = ""  # "die once", "die", "refuse", "crash", "warn" or "hang"
    pause_s: float = 0.02  # what a case takes until `workers` workers have come
    workers: int = 1

    @cached_property
    def matrix(self):
        with (self.folder / f"{os.getpid()}.pid").open("a") as file:
            file.write("set up\n")
        return np.random.default_rng(1).normal(size=(40, 40))


def workers_of(plan):
    return {int(path.stem) for path in plan.folder.glob("*.pid")} - {plan.caller}


def solve(plan, cases):
    matrix = plan.matrix
    if os.getpid() != plan.caller:
        _misbehave(plan)
    rows = []
    for case in cases:
        if len(workers_of(plan)) < plan.workers:
            time.sleep(plan.pause_s)
        rows.append({"x": float(np.linalg.solve(matrix, np.full(40, np.sum(case) + 1.0))[0])})
    return rows


def _misbehave(plan):
    if plan.in_worker == "die" or (plan.in_worker == "die once" and first_to_claim(plan.folder / "died")):
        os.kill(os.getpid(), signal.SIGKILL)
    if plan.in_worker == "refuse":
        raise InputError("points.csv, row 3: no such load.")
    if plan.in_worker == "crash":
        raise ZeroDivisionError("a bug")
    if plan.in_worker == "warn":
        warnings.warn("from afar", RuntimeWarning, stacklevel=1)
    if plan.in_worker == "hang":
        time.sleep(100)


def first_to_claim(path):
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def blas_threads(shared, cases):
    from threadpoolctl import threadpool_info

    threads = max(pool["num_threads"] for pool in threadpool_info())
    return [{"threads": threads} for _ in cases]


def small_grid():
    """A ring with chords and a spur, so that its outages differ and one cuts a node off."""
    from tests.support import graph

    random = np.random.default_rng(2)
    ends = [(n, (n + 1) % 16) for n in range(16)] + [(n, n + 5) for n in range(0, 11, 2)] + [(3, 16)]
    return graph(random.normal(size=17), [(*pair, random.uniform(2, 4)) for pair in ends])


def until(condition, seconds=60):
    """Wait for something that another process does."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def rounded_otherwise(value, size=1e-9):
    """A grid with every float of its arrays a little off, and noise in place of zeros."""
    if is_dataclass(value):
        names = [item.name for item in fields(value) if item.name != "source"]
        return replace(value, **{name: rounded_otherwise(getattr(value, name), size) for name in names})
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fc":
        return value
    error = np.random.default_rng(1).uniform(-size, size, value.shape)
    return value * (1 + error) + 1e-4 * error
