"""What the commands share: flags, errors and exit statuses."""

import errno
import logging
import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

import gridsync
from gridsync.base.errors import GridsyncError, InputError
from gridsync.base.interrupt import interruptible

if TYPE_CHECKING:
    from gridsync.studies.result import Result

FAILURE = 4  # the exit status when the machine or gridsync itself fails

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the summary.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes to use; by default all cores.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.")
]
Checkpoint = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keep finished work here, and go on from it.")
]


@contextmanager
def guarded() -> Iterator[None]:
    """Turn our own errors into one line and an exit status, and keep libraries off standard output."""
    log, handler = logging.getLogger("gridsync"), logging.StreamHandler(sys.stderr)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with interruptible(), redirect_stdout(sys.stderr):
            yield
    except GridsyncError as error:
        from gridsync.cli.terminal import complain

        complain("Error", str(error))
        raise typer.Exit(2 if isinstance(error, InputError) else 3) from None
    except (MemoryError, OSError) as error:
        raise out_of_resources(error) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise typer.Exit(130) from None
    finally:
        log.removeHandler(handler)


def out_of_resources(error: MemoryError | OSError) -> typer.Exit:
    """Say in one line what the machine lacks. Python's own status 1 would read as a missed gate."""
    if isinstance(error, MemoryError):
        message = "There is not enough memory. Ask for less at a time, or for fewer --jobs."
    else:
        place = f"{error.filename}: " if error.filename else ""
        remedy = " Free some space, also for temporary files." * (error.errno in (errno.ENOSPC, errno.EDQUOT))
        message = f"{place}{error.strerror or error}.{remedy}"
    try:
        print(f"Error: {repr(message)[1:-1]}", file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)
    return typer.Exit(FAILURE)


def discard(stream: TextIO) -> None:
    """Drop what is still buffered, which would fail again when Python exits."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def command_line() -> str:
    """The command as it was typed, for a report."""
    return shlex.join(["gridsync", *sys.argv[1:]])


def deliver(
    result: "Result",
    *,
    as_json: bool,
    out: Path | None,
    report: Path | None = None,
    gates: dict[str, Any] | None = None,
) -> None:
    """Write the files first, as the reader of the output may leave. If that fails, still show the result."""
    from gridsync.cli import terminal

    try:
        with guarded():
            if out is not None:
                result.write(out)
            if report is not None:
                gridsync.write_report(result, report, command=command_line(), criteria=gates)
    finally:
        terminal.show(result, as_json=as_json)
