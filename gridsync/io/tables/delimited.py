"""CSV and its relatives. Each row stays one string, so a wide table costs little more than its file."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gridsync.base import limits
from gridsync.base.arrays import Floats, Ints
from gridsync.base.errors import InputError
from gridsync.base.limits import check_limit
from gridsync.io.tables.layout import HEADER_SEARCH, Sheet, Wanted, is_blank
from gridsync.io.tables.numbers import OTHER_MARK

# The comma comes last so that a table of one column may have decimal commas.
_DELIMITERS = ";\t|,"
_DECLARED = re.compile(r'"?sep=(.)"?[;,\t ]*', re.IGNORECASE)
# Stands between the cells of a file with quotes, where the delimiter may be part of a cell.
_JOINT = "\0"


@dataclass(frozen=True)
class TextCells:
    lines: list[str]
    joint: str

    def block(self, rows: slice, columns: list[int]) -> list[list[str]]:
        split = (line.split(self.joint) for line in self.lines[rows])
        return [[cells[column] for column in columns] for cells in split]

    def column(self, column: int) -> list[str]:
        return [line.split(self.joint, column + 1)[column] for line in self.lines]

    def take(self, rows: Ints) -> "TextCells":
        return TextCells([self.lines[row] for row in rows], self.joint)

    def texts(self, columns: list[int], mark: str) -> Iterator[str]:
        if mark == self.joint or not columns:
            return
        first = min(columns)
        for line in self.lines:
            if mark in line and mark in line.split(self.joint, first)[first]:
                cells = line.split(self.joint)
                yield from (cells[column] for column in columns if mark in cells[column])

    def floats(self, rows: slice, columns: list[int], decimal: str | None) -> Floats | None:
        lines = self.lines[rows]
        # A mark that is not known to be decimal is spoilt, so that a number with one fails here.
        for mark in OTHER_MARK.keys() - {decimal, self.joint}:
            lines = [line.replace(mark, "?") for line in lines]
        if decimal == "," != self.joint:
            lines = [line.replace(",", ".") for line in lines]
        for attempt in (lines, map(self._gaps_as_nan, lines)):
            with suppress(ValueError):
                block = np.loadtxt(attempt, delimiter=self.joint, usecols=columns, comments=None, ndmin=2)
                return block if len(block) == len(lines) else None
        return None

    def _gaps_as_nan(self, line: str) -> str:
        joint = self.joint
        gap, nan = joint * 2, f"{joint}nan{joint}"
        # Twice, because neighbouring gaps share a joint.
        return f"{joint}{line}{joint}".replace(gap, nan).replace(gap, nan)[1:-1]


def read_delimited(text: str, name: str, wanted: Wanted, warnings: tuple[str, ...]) -> Sheet:
    check_limit(limits.ROWS, text.count("\n") - 1, name)
    lines = text.split("\n")
    start, delimiter = _find_header(lines, name, wanted)
    quoted = '"' in text
    joint = _JOINT if quoted else delimiter
    records = _unquoted(lines, start, delimiter, name) if quoted else enumerate(lines[start:], start + 1)
    header = next(records)[1].split(joint)
    check_limit(limits.COLUMNS, len(header), name)
    while header and is_blank(header[-1]):
        header.pop()

    filled = re.compile(rf"[^\s{re.escape(joint)}]")
    rows, body = [], []
    for row, line in records:
        if not filled.search(line):
            continue
        count = line.count(joint) + 1
        if count < len(header) or (count > len(header) and filled.search(line.split(joint, len(header))[-1])):
            raise _ragged(f"{name}, row {row}", count, len(header), delimiter)
        rows.append(row)
        body.append(line)
    return Sheet(
        name=name,
        header=header,
        cells=TextCells(body, joint),
        rows=rows,
        point_is_decimal=delimiter == "," or len(header) == 1,
        warnings=warnings,
    )


def _find_header(lines: list[str], name: str, wanted: Wanted) -> tuple[int, str]:
    """The line and the delimiter that give the most known columns; of equals, the first."""
    top = list(islice((at for at, line in enumerate(lines) if line.strip(_DELIMITERS + ' "')), HEADER_SEARCH))
    delimiters = _DELIMITERS
    if top and (declared := _DECLARED.fullmatch(lines[top[0]])):
        delimiters, top = declared[1], top[1:]
        if delimiters in '".' or delimiters.isalnum():
            raise InputError(
                f"{name}: sep={delimiters} names no usable delimiter. Use a comma or a semicolon."
            )
    if not top:
        raise InputError(f"{name} is empty. Give a header and at least one row.")

    def score(candidate: tuple[int, str]) -> tuple[int, bool]:
        at, delimiter = candidate
        return wanted.score([cell.strip('" ') for cell in lines[at].split(delimiter, 1000)])

    return max(((at, delimiter) for at in top for delimiter in delimiters), key=score)


def _unquoted(lines: list[str], start: int, delimiter: str, name: str) -> Iterator[tuple[int, str]]:
    """Each record from line `start` on, with its first line's number."""
    # The strict parser refuses spaces after a closing quote, which aligned files have.
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    source = ((padding.sub('"', line) if '" ' in line else line) + "\n" for line in lines[start:])
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True)
    row = start + 1
    try:
        for cells in reader:
            yield row, _JOINT.join(cells)
            row = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, row {row}: a cell cannot be read ({error}). Close its quotation mark, "
            "and double any that is part of the text."
        ) from None


def _ragged(place: str, count: int, width: int, delimiter: str) -> InputError:
    if count < width:
        remedy = "Complete the row; the file may have been cut short."
    elif delimiter == ",":
        remedy = "Give each column a header, and put quotes round any name or number that holds a comma."
    else:
        remedy = "Give each column a header, or remove the extra cells."
    return InputError(f"{place}: the header has {width} cells and this row has {count}. {remedy}")
