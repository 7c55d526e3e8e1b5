"""Timed clearing times for benchmarks/cct.py, from whichever gridsync this interpreter has.

    python cct_peer.py GRID LINE

It warms up on LINE. Then it answers each row of standard input, which names some lines, with a row of JSON.
"""

import json
import sys
import time
from typing import Any

from threadpoolctl import threadpool_limits

import gridsync as gs


def clearing_times(grid: Any, lines: list[str], **options: Any) -> tuple[float, dict[str, list[Any]]]:
    """The processor time of the whole call, and each fault's status, leading machine and clearing time."""
    with threadpool_limits(1):
        began = time.process_time()
        table = gs.cct(grid, open=lines, jobs=1, **options).table
        seconds = time.process_time() - began
    return seconds, {
        f"{row.element} at {row.bus}": [row.status, str(row.machine), row.cct_s] for row in table.itertuples()
    }


if __name__ == "__main__":
    loaded = gs.load(sys.argv[1])
    clearing_times(loaded, sys.argv[2:])
    for request in sys.stdin:
        print(json.dumps(clearing_times(loaded, request.split())), flush=True)
