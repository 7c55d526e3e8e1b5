"""One runner for every study that is many independent cases."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import Any, TypeVar, Unpack

from gridsync.base.interrupt import interruptible
from gridsync.runner.dispatch import Crew, dispatch
from gridsync.runner.job import Job, Row, one_thread
from gridsync.runner.options import RunOptions, check_options
from gridsync.runner.pool import Pool
from gridsync.runner.progress import Progress

__all__ = ["Row", "RunOptions", "check_options", "run"]

Shared = TypeVar("Shared")


def run(
    task: Callable[[Shared, Any], list[Row]],
    shared: Shared,
    cases: Sequence[Any] | Any,
    *,
    label: str,
    inputs: Any = None,
    **options: Unpack[RunOptions],
) -> list[Row]:
    """One row for each case, in order, from calls of `task(shared, cases[start:stop])`.

    `task` is a module-level function, and a row must not depend on the other cases of its chunk.
    `shared` goes to each worker once, without Grid.source and without cached properties; a cached
    property is the place for set-up that a process should do only once. `cases` is a list, a range or
    an array. A row holds only None, bool, int, float (NaN and infinity too), str and lists of these.

    A checkpoint files the rows under `label`, so that is a fixed name, and differs between the runs of
    one command. It is refused if `cases` or `inputs` have changed. `inputs` stands in for `shared`,
    whose layout may change between releases: it is all that the user gave which bears on a row.
    """
    check_options(options)
    rows: list[Any] = [None] * len(cases)
    with interruptible() as check_interrupt, ExitStack() as stack:
        progress = Progress(label, len(rows), wanted=bool(options.get("progress")))
        stack.callback(progress.close)
        checkpoint = None
        if (folder := options.get("checkpoint")) is not None:
            from gridsync.runner.checkpoint import Checkpoint
            from gridsync.runner.fingerprint import fingerprint

            digest = fingerprint((label, shared if inputs is None else inputs, cases))
            checkpoint = Checkpoint(folder, label, digest, len(rows))
            checkpoint.restore(rows, progress.note)
            stack.callback(checkpoint.flush)
        if None not in rows:
            return rows
        job = Job(task, shared)
        stack.enter_context(one_thread())
        crew = stack.enter_context(closing(_crew(job, options, progress.note, stack)))
        progress.begin(len(rows) - rows.count(None))
        for span in dispatch(job, cases, rows, crew):
            if checkpoint is not None:
                checkpoint.keep(span.start, rows[span.start : span.stop])
            progress.advance(len(span))
            check_interrupt()
    return rows


def _crew(job: Job, options: RunOptions, note: Callable[[str], None], stack: ExitStack) -> Crew:
    if (address := options.get("scheduler")) is None:
        return Pool(job, options.get("jobs"), note)
    from gridsync.runner.cluster import Cluster
    from gridsync.runner.connection import connect

    return Cluster(job, stack.enter_context(connect(address)), address, note)
