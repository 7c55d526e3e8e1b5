"""Atomic files, and the one writer of tables as CSV, workbook or JSON."""

import csv
import io
import itertools
import json
import math
import os
import re
import secrets
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import date, time
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from gridsync.base.errors import InputError

TABLE_SUFFIXES = (".csv", ".xlsx", ".json")
_SHEET_ROWS = 1_048_575
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069\ufffe\uffff]")


def printable(text: object) -> str:
    """Text with its control characters spelt out, so that they cannot steer a terminal or break a file."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], str(text))


def check_target(path: str | os.PathLike[str], suffixes: tuple[str, ...]) -> Path:
    """Refuse a path that could not be written, before any work is spent on it."""
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise InputError(
            f"{target}: this kind of file is not written. End the name in {' or '.join(suffixes)}."
        )
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file.")
    if not target.parent.is_dir():
        raise InputError(f"{target}: the folder {target.parent} does not exist. Create it first.")
    return target


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once it is whole."""
    scratch = path.with_name(f".{secrets.token_hex(6)}.part{path.suffix}")
    try:
        try:
            yield scratch
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. "
            "Close it if it is open, or choose another place."
        ) from error


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def plain(value: Any) -> Any:
    """`value` in JSON's own types. A missing or infinite number becomes None."""
    if isinstance(value, np.generic):
        value = pd.Timestamp(value) if isinstance(value, np.datetime64) else value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, pd.DataFrame):
        rows = with_index(value)
        return [dict(zip(map(str, rows.columns), map(plain, row), strict=True)) for row in _rows(rows)]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    return value.isoformat() if isinstance(value, date | time) else str(value)


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2, allow_nan=False)


def with_index(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a named index as its first column."""
    return table.reset_index() if table.index.name and table.index.name not in table.columns else table


def _rows(table: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    return table.itertuples(index=False, name=None)


def _cell(value: Any) -> Any:
    value = plain(value)
    return ", ".join(map(str, value)) if isinstance(value, list) else value


def _csv_cell(value: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula; a leading apostrophe keeps it text."""
    value = _cell(value)
    if not isinstance(value, str):
        return value
    text = printable(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(path: Path, table: pd.DataFrame) -> None:
    table = with_index(table)
    with (
        atomic(path) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        write_rows(file, itertools.chain([table.columns], _rows(table)))


def write_rows(file: TextIO, rows: Iterable[Iterable[Any]]) -> None:
    """Some rows of a CSV file."""
    csv.writer(file).writerows(map(_csv_cell, row) for row in rows)


def write_workbook(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """One sheet a table. Text is stored as text, never as a formula."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if any(len(table) > _SHEET_ROWS for table in tables.values()):
        raise InputError(f"{path}: a sheet holds at most {_SHEET_ROWS:,} rows. Write a .csv file.")

    def stored(sheet: Any, value: Any) -> Any:
        value = _cell(value)
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, printable(value))
        cell.data_type = "s"
        return cell

    book, content = Workbook(write_only=True), io.BytesIO()
    with atomic(path) as scratch:
        with _spooling(book):
            for title, table in tables.items():
                sheet = book.create_sheet(title)
                sheet.freeze_panes = "A2"
                table = with_index(table)
                for row in (table.columns, *_rows(table)):
                    sheet.append([stored(sheet, value) for value in row])
            book.save(content)
        scratch.write_bytes(content.getbuffer())


@contextmanager
def _spooling(book: Any) -> Iterator[None]:
    """openpyxl spools each sheet to a temporary file. One that fails would complain again when collected."""
    try:
        yield
    except Exception as error:
        for sheet in book.worksheets:
            for stream in ("_rows", "_writer"):
                with suppress(Exception):
                    getattr(sheet, stream).close()
        if isinstance(error, OSError) or str(error).startswith("IO_"):  # the second is lxml's
            reason = getattr(error, "strerror", None) or error
            raise OSError(None, f"its temporary files in {tempfile.gettempdir()} fail ({reason})") from error
        raise
