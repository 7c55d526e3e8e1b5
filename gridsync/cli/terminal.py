"""A result on the terminal. Users' text is never read as markup."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import TextIO

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridsync.cli.common import discard
from gridsync.io.tables.writers import printable, to_json
from gridsync.studies.result import Result, shown

_TONES = {"good": "bold green", "caution": "bold yellow", "bad": "bold red", "neutral": "bold"}


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """rich would exit with status 1, which is that of a missed gate."""
        raise BrokenPipeError


@contextmanager
def while_read(stream: TextIO) -> Iterator[None]:
    """Stop printing when the reader leaves, as `head` does. The command goes on to its own exit status."""
    try:
        yield
        stream.flush()
    except BrokenPipeError:
        discard(stream)
    except OSError as error:
        discard(stream)
        if stream is not sys.stderr:
            raise OSError(error.errno, error.strerror, "standard output") from None


def _console(*, stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    return _Console(
        file=stream, highlight=False, markup=False, emoji=False, width=None if stream.isatty() else 100
    )


def _print(item: Table | Text) -> None:
    """Print without the spaces that rich pads lines with, which would wrap in a narrower window."""
    console = _console()
    for line in console.render_lines(item, pad=False):
        text = Text.assemble(*((segment.text, segment.style or "") for segment in line))
        text.rstrip()
        console.print(text, soft_wrap=True)


def complain(kind: str, message: str) -> None:
    """One line on standard error."""
    style = "yellow" if kind == "Warning" else "bold red"
    with while_read(sys.stderr):
        _console(stderr=True).print(Text.assemble((f"{kind}: ", style), printable(message)), soft_wrap=True)


def print_table(rows: pd.DataFrame) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 0, 0, 1))
    for column in rows.columns:
        numeric = all(isinstance(value, Real) and not isinstance(value, bool) for value in rows[column])
        table.add_column(
            Text(printable(column)), justify="right" if numeric else "left", overflow="fold", no_wrap=numeric
        )
    for row in rows.itertuples(index=False, name=None):
        table.add_row(*map(Text, map(shown, rows.columns, row)))
    _print(table)


def show(result: Result, *, as_json: bool) -> None:
    """The summary or the JSON object on standard output, and the warnings on standard error."""
    with while_read(sys.stdout):
        if as_json:
            print(to_json(result.to_dict()))
        else:
            _show_summary(result)
    for warning in result.warnings:
        complain("Warning", warning)


def _show_summary(result: Result) -> None:
    summary = result._summary()
    _print(Text(printable(summary.verdict), _TONES[summary.tone]))
    if summary.facts:
        facts = Table.grid(padding=(0, 2))
        facts.add_column(no_wrap=True)
        facts.add_column(overflow="fold")
        for label, text in summary.facts:
            facts.add_row(Text(printable(label)), Text(printable(text)))
        print()
        _print(facts)
    rows, more = result._first_rows(summary)
    if len(rows.columns):
        print()
        print_table(rows)
        if more:
            _print(Text(f"{more}; --out FILE writes all.", "dim"))
    if summary.notes:
        print()
    for note in summary.notes:
        _print(Text(printable(note), "dim"))
