"""One runner for every study that is many independent cases."""

from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from typing import Any, TypeVar, Unpack

from gridsync.base.interrupt import interruptible
from gridsync.runner.dispatch import Crew, dispatch
from gridsync.runner.gaps import Gaps
from gridsync.runner.job import Chunk, Job, Row, one_thread
from gridsync.runner.options import RunOptions, check_options
from gridsync.runner.pool import Pool
from gridsync.runner.progress import Progress
from gridsync.runner.revision import Revision

__all__ = ["Revision", "Row", "RunOptions", "check_options", "run", "stream"]

Shared = TypeVar("Shared")


def run(
    task: Callable[[Shared, Any], list[Row]],
    shared: Shared,
    cases: Sequence[Any] | Any,
    *,
    label: str,
    inputs: Any = None,
    revision: Revision | None = None,
    notify: Callable[[str], None] | None = None,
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
    `revision` says what becomes of the rows of earlier releases. `notify` gets the one message about
    them, which otherwise goes to standard error with the progress, or else to the logger "gridsync".
    """
    rows: list[Any] = [None] * len(cases)
    chunks = stream(
        task, shared, cases, label=label, inputs=inputs, revision=revision, notify=notify, **options
    )
    with closing(chunks):
        for start, found in chunks:
            rows[start : start + len(found)] = found
    return rows


def stream(
    task: Callable[[Shared, Any], list[Row]],
    shared: Shared,
    cases: Sequence[Any] | Any,
    *,
    label: str,
    inputs: Any = None,
    revision: Revision | None = None,
    notify: Callable[[str], None] | None = None,
    **options: Unpack[RunOptions],
) -> Generator[Chunk, None, None]:
    """As `run`, but yields (start, rows) as chunks are restored or finish, and keeps none of them.

    Each case comes once, in no fixed order. Use it in `contextlib.closing`, so that the workers end and
    the checkpoint is saved as soon as the loop is left.
    """
    check_options(options)
    job, gaps = Job(task, shared), Gaps(len(cases))
    with interruptible() as check_interrupt, ExitStack() as stack:
        progress = Progress(label, len(cases), wanted=bool(options.get("progress")))
        stack.callback(progress.close)
        checkpoint = None
        if (path := options.get("checkpoint")) is not None:
            from gridsync.runner.checkpoint import Checkpoint
            from gridsync.runner.folder import Folder

            folder = Folder(path, progress.note)
            checkpoint = Checkpoint(folder, label, cases, revision or Revision(), notify or progress.announce)
            checkpoint.open(shared if inputs is None else inputs, job)
            stack.callback(checkpoint.flush)
            yield from checkpoint.restore(gaps)
        if not gaps:
            return
        stack.enter_context(one_thread())
        crew = stack.enter_context(closing(_crew(job, options, progress.note, stack)))
        progress.begin(len(cases) - sum(map(len, gaps)))
        for start, rows in dispatch(job, cases, gaps, crew):
            if checkpoint is not None:
                checkpoint.keep((start, rows))
            progress.advance(len(rows))
            if rows:
                yield start, rows
            check_interrupt()


def _crew(job: Job, options: RunOptions, note: Callable[[str], None], stack: ExitStack) -> Crew:
    if (address := options.get("scheduler")) is None:
        return Pool(job, options.get("jobs"), note)
    from gridsync.runner.cluster import Cluster
    from gridsync.runner.connection import connect

    return Cluster(job, stack.enter_context(connect(address)), address, note)
