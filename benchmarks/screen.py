"""A year of N-1 with both margins, and headroom at every bus, on case118. Linux only, for the memory."""

import contextlib
import threading
import time
from collections.abc import Iterator

import psutil
from steady import random_points

import gridsync as gs

HOURS = 8760


def _resident_gb() -> float:
    """Of this process and its workers, with each shared page counted once."""
    total, own = 0, psutil.Process()
    for process in (own, *own.children(recursive=True)):
        with contextlib.suppress(psutil.Error):  # a worker may end while it is looked at
            total += process.memory_full_info().pss
    return total / 1e9


@contextlib.contextmanager
def _watched() -> Iterator[list[float]]:
    """The memory in use, once a second."""
    readings, done = [_resident_gb()], threading.Event()

    def watch() -> None:
        while not done.wait(1):
            readings.append(_resident_gb())

    threading.Thread(target=watch).start()
    try:
        yield readings
    finally:
        done.set()


def main() -> bool:
    grid = gs.load("case118")
    points = random_points(grid, HOURS)
    gs.screen(grid, points=points[:2], jobs=1)
    print("| what | measured | target |\n|---|---|---|")

    start = time.perf_counter()
    gs.headroom(grid, jobs=2)
    room_s = time.perf_counter() - start
    print(f"| `headroom` at every bus of case118, N-1 | {room_s:.1f} s | 60 s |", flush=True)

    with _watched() as memory:
        start = time.perf_counter()
        year = gs.screen(grid, points=points, jobs=2)
        year_s = time.perf_counter() - start
    what = f"`screen` of {HOURS:,} points of case118 with every outage: {year.cases:,} cases"
    print(f"| {what} | {year_s / 60:.1f} min, {max(memory):.2f} GB | 10 min, 1 GB |\n\n{year}")
    return room_s < 60 and year_s < 600 and max(memory) < 1


if __name__ == "__main__":
    raise SystemExit(not main())
