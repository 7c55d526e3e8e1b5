"""One runner for every study that is many independent cases."""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypedDict, TypeVar, Unpack

Shared = TypeVar("Shared")
Row = dict[str, Any]


class RunOptions(TypedDict, total=False):
    """How long work is run. No option changes a result."""

    jobs: int | None  # processes on this machine; by default all cores, once the work is long enough
    scheduler: str | None  # the address of a dask.distributed scheduler
    checkpoint: str | os.PathLike[str] | None  # a folder that keeps finished rows
    progress: bool  # show a bar on standard error


def run(
    task: Callable[[Shared, Any], list[Row]],
    shared: Shared,
    cases: Sequence[Any] | Any,
    *,
    label: str,
    **options: Unpack[RunOptions],
) -> list[Row]:
    """One row for each case, in order, from calls of `task(shared, cases[start:stop])`.

    `task` is a module-level function, and a row must not depend on the other cases of its chunk.
    `shared` goes to each worker once. `cases` is a list or an array. A row holds only None, bool,
    int, float (NaN and infinity too), str and lists of these.
    """
    return task(shared, cases)
