"""The one reader of users' tables: nodes, edges, operating points and machines."""

import copy
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gridsync.base import limits
from gridsync.base.arrays import Bools, Floats
from gridsync.base.errors import InputError
from gridsync.base.limits import check_limit
from gridsync.io import files
from gridsync.io.tables import numbers
from gridsync.io.tables.delimited import read_delimited
from gridsync.io.tables.frame import read_frame
from gridsync.io.tables.headers import named_columns, wide_columns
from gridsync.io.tables.layout import Sheet, Wanted, is_blank, label_of
from gridsync.io.tables.times import DateOrder
from gridsync.io.tables.workbook import OLD_OFFICE, ZIP, Unsaved, read_sheet

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Column = str | int  # a normalised header, or a position in `Table.headers`

_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")
_BLOCK_CELLS = 200_000
_NO_VALUE = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-"})
_TRUTH = dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "on", "wahr"), 1)
_TRUTH |= dict.fromkeys(("0", "0.0", "0,0", "false", "no", "off", "falsch"), 0)


@dataclass(frozen=True, kw_only=True)
class TableFormat:
    """What a table's file does not say about itself. Ordinary files need none of it.

    `encoding` is a code page such as "cp1251", `decimal` is "." or ",", and `sheet` names a
    workbook's sheet. For operating points, `table` such as "load" says whose indices the bare numbers in
    a header are, and `dates` is "dmy" or "mdy", for 01/02/2026.
    """

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    table: str | None = None
    dates: DateOrder | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            files.check_encoding(self.encoding)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}. Give '.' or ','.")
        if not isinstance(self.sheet, str | None):
            raise InputError(f"--sheet is {self.sheet!r}. Give the sheet's name.")
        if not isinstance(self.table, str | None):
            raise InputError(f"--table is {self.table!r}. Give a name such as load.")
        if self.dates not in (None, "dmy", "mdy"):
            raise InputError(f"--dates is {self.dates!r}. Give dmy or mdy.")


def format_or_default(table_format: TableFormat | None) -> TableFormat:
    if not isinstance(table_format, TableFormat | None):
        raise InputError(f"table_format is {table_format!r}. Give a gridsync.TableFormat.")
    return table_format or TableFormat()


class Table:
    """The filled rows of a user's table, counted from 0. `read_table` makes one.

    `headers` are in lower case without stray spaces, and `typed_headers` are as the user wrote them.
    Pass `warnings` on to the result.
    """

    def __init__(
        self, sheet: Sheet, columns: dict[str, int], text: set[str], decimal: str | None, notes: list[str]
    ) -> None:
        self.name = sheet.name
        self.headers = tuple(columns)
        self.typed_headers = tuple(sheet.header[at].strip() if at >= 0 else "" for at in columns.values())
        self.warnings = (*sheet.warnings, *notes)
        self._sheet = sheet
        self._columns = columns  # the position in the sheet; -1 for labels that only count the rows
        self._positions = {header: position for position, header in enumerate(columns)}
        self._number_columns = [at for header, at in columns.items() if header not in text]
        self._given_decimal = decimal
        self._row_word, self._column_word = "row", "column"
        self._gap = "the cell is empty"

    def __len__(self) -> int:
        return len(self._sheet.rows)

    def __contains__(self, header: str) -> bool:
        return header in self._columns

    def called(self, name: str, row_word: str, column_word: str) -> "Table":
        """The same table, with errors that speak of, say, a node and its attribute."""
        table = copy.copy(self)
        table.name, table._row_word, table._column_word = name, row_word, column_word
        table._gap = "it is missing"
        return table

    def place(self, row: int | None = None, column: Column | None = None) -> str:
        """Such as "edges.csv, row 7, column coupling", with the row's number in the file."""
        place = self.name if row is None else f"{self.name}, {self._row_word} {self._sheet.rows[row]}"
        if column is None:
            return place
        position = self._position(column)
        return f"{place}, {self._column_word} {self.typed_headers[position] or position + 1}"

    def error(self, message: str, row: int | None = None, column: Column | None = None) -> InputError:
        """The error to raise about a cell, a row, a column or the whole table."""
        return InputError(f"{self.place(row, column)}: {message}")

    def refuse(self, wrong: Bools, column: Column, remedy: str) -> None:
        """Raise at the first row where `wrong` holds."""
        if wrong.any():
            row = int(wrong.argmax())
            raise self.error(f"{label_of(self.cells(column)[row])} is not allowed. {remedy}", row, column)

    def cells(self, column: Column) -> list[Any]:
        """A column's raw values. Those of a DataFrame or workbook keep their type; None is empty."""
        at = self._at(column)
        return list(range(1, len(self) + 1)) if at < 0 or not len(self) else self._sheet.cells.column(at)

    def labels(self, column: Column, *, default: str | None = None) -> list[str]:
        """A column as the text that was typed. An empty cell is an error unless there is a `default`."""
        labels = []
        for row, cell in enumerate(self.cells(column)):
            if isinstance(cell, Unsaved):
                raise self.error(cell.problem, row, column)
            label = label_of(cell) or default
            if label is None:
                raise self.error("the cell is empty. Fill it in, or remove the row.", row, column)
            labels.append(label)
        return labels

    def numbers(self, column: Column, *, default: float | None = None, infinite: bool = False) -> Floats:
        """A column of numbers, finite unless `infinite` is set.

        `default`, which may be NaN, stands for empty cells and for a column that is absent.
        """
        if default is not None and isinstance(column, str) and column not in self:
            return np.full(len(self), default, dtype=float)
        return self.matrix([column], default=default, infinite=infinite)[:, 0]

    def flags(self, column: Column) -> Bools:
        """A column of truth values."""
        cells = self.cells(column)
        truth = np.array([_TRUTH.get(label_of(cell).lower(), -1) for cell in cells])
        if (truth < 0).any() and is_blank(cells[row := int(truth.argmin())]):
            raise self.error(f"{self._gap}. Give 1 or 0.", row, column)
        self.refuse(truth < 0, column, "Give 1 or 0, true or false, yes or no, on or off.")
        return truth > 0

    def matrix(
        self, columns: Sequence[Column], *, default: float | None = None, infinite: bool = False
    ) -> Floats:
        """Many columns of numbers at once, one row of the table a row. See `numbers`."""
        positions = [self._at(column) for column in columns]
        values = np.empty((len(self), len(positions)))
        if not positions:
            return values
        step = max(1, _BLOCK_CELLS // len(self._sheet.header))
        for start in range(0, len(self), step):
            rows = slice(start, start + step)
            block = self._sheet.cells.floats(rows, positions, self._decimal)
            if block is not None and (default is not None or not np.isnan(block).any()):
                values[rows] = block if default is None else np.where(np.isnan(block), default, block)
                if infinite or not np.isinf(block).any():
                    continue
            for row, cells in enumerate(self._sheet.cells.block(rows, positions), start):
                for which, cell in enumerate(cells):
                    try:
                        values[row, which] = self._number(cell, default, infinite)
                    except InputError as error:
                        raise self.error(str(error), row, columns[which]) from None
        return values

    def _position(self, column: Column) -> int:
        return self._positions[column] if isinstance(column, str) else column

    def _at(self, column: Column) -> int:
        return self._columns[self.headers[self._position(column)]]

    @cached_property
    def _decimal(self) -> str | None:
        """The decimal mark that was given or that the numbers show; None if they show both or neither."""
        if self._given_decimal:
            return self._given_decimal
        shown = [mark for mark in ".," if self._shows(mark)]
        return shown[0] if len(shown) == 1 else None

    def _shows(self, mark: str) -> bool:
        if mark == "." and self._sheet.point_is_decimal and not self._shows(","):
            return True
        return numbers.show_decimal(self._sheet.cells.texts(self._number_columns, mark), mark)

    @cached_property
    def _groups_thousands(self) -> bool:
        """Whether a cell such as 1.234,5 proves that the other mark sets off thousands."""
        if self._decimal is None:
            return False
        texts = self._sheet.cells.texts(self._number_columns, numbers.OTHER_MARK[self._decimal])
        return numbers.show_decimal(texts, self._decimal)

    def _number(self, cell: Any, default: float | None, infinite: bool) -> float:
        if isinstance(cell, Unsaved):
            raise InputError(cell.problem)
        if cell is None or (isinstance(cell, str) and cell.strip().lower() in _NO_VALUE):
            if default is None:
                found = self._gap if is_blank(cell) else f"{label_of(cell)!r} is not a number"
                raise InputError(f"{found}. Give a number.")
            return default
        if isinstance(cell, str):
            value = self._parse(cell.strip())
        elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
            value = float(Decimal(cell)) if isinstance(cell, int) else float(cell)
        else:
            raise InputError(f"{label_of(cell)[:60]!r} is not a number. Give a number.")
        if math.isnan(value) or (math.isinf(value) and not infinite):
            raise InputError(f"{label_of(cell)[:60]} is not finite. Give a finite number.")
        return value

    def _parse(self, text: str) -> float:
        decimal = self._decimal
        if numbers.is_ambiguous(text) and not self._given_decimal:
            mark = "." if "." in text else ","
            if mark != decimal and not self._groups_thousands:
                raise InputError(
                    f"{text} is ambiguous. Give --decimal '{mark}' if it has three decimals, or "
                    f"--decimal '{numbers.OTHER_MARK[mark]}' if it means {text.replace(mark, '')}."
                )
        for mark in self._given_decimal or (",." if decimal == "," else ".,"):
            if (value := numbers.parse(text, mark)) is not None:
                return value
        if self._given_decimal:
            raise InputError(
                f"{text[:60]!r} is not a number with --decimal '{decimal}'. Correct one of them."
            )
        raise InputError(f"{text[:60]!r} is not a number. Give a plain number, without a unit.")


def read_table(
    source: TableSource,
    *,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    text: Sequence[str] = (),
    wide: bool = False,
    empty: bool = False,
    what: str = "table",
    table_format: TableFormat | None = None,
) -> Table:
    """Read a CSV, TSV or xlsx file, or take a DataFrame, which errors then call "the `what`".

    The header is the row that holds the most of the `required` and `optional` columns. `text` names
    those that hold labels. Any other column is refused if it looks misspelt, and else left out with a
    warning. A table without rows is refused unless it may be `empty`.

    A `wide` table has its labels in column 0, whose entry in `headers` is always "". All its other
    columns, such as load:3 or scale, are kept for the caller to check, unless they hold no numbers.
    Where the labels are left out, they are a DataFrame's index or a file's rows counted from 1.
    """
    table_format = format_or_default(table_format)
    wanted = Wanted((*required, *optional), wide)
    sheet = find_sheet(source, what, wanted, table_format)
    return table_of(sheet, wanted, required=required, text=text, empty=empty, table_format=table_format)


def find_sheet(source: TableSource, what: str, wanted: Wanted, table_format: TableFormat) -> Sheet:
    """The first half of `read_table`: the header and the cells."""
    sheet = _read(source, f"the {what}", wanted, table_format)
    check_limit(limits.ROWS, len(sheet.rows), sheet.name)
    check_limit(limits.COLUMNS, len(sheet.header), sheet.name)
    check_limit(limits.CELLS, len(sheet.rows) * len(sheet.header), sheet.name)
    return sheet


def table_of(
    sheet: Sheet,
    wanted: Wanted,
    *,
    required: Sequence[str] = (),
    text: Sequence[str] = (),
    empty: bool = False,
    table_format: TableFormat,
) -> Table:
    """The second half: which column is which."""
    columns, notes = wide_columns(sheet, wanted) if wanted.wide else named_columns(sheet, wanted, required)
    if not (len(sheet.rows) or empty):
        raise InputError(f"{sheet.name} has a header but no rows. Add at least one.")
    labels = [at for header, at in columns.items() if header in ("", *text) and at >= 0]
    if labels and len(sheet.rows) > 2:
        last = label_of(sheet.cells.block(slice(-1, None), labels)[0][0])
        if last.lower().rstrip(":") in _TOTALS:
            notes.append(
                f"{sheet.name}, row {sheet.rows[-1]}: {last!r} is read like any other row. "
                "Remove it if it only adds up the rows above."
            )
    return Table(sheet, columns, {"", *text}, table_format.decimal, notes)


def _read(source: TableSource, frame_name: str, wanted: Wanted, table_format: TableFormat) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return read_frame(source, frame_name, wanted)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{frame_name} is a {type(source).__name__}. Give a path or a DataFrame.")
    name = os.fspath(source)
    data = files.read_bytes(source)
    if data.startswith((ZIP, OLD_OFFICE)):
        return read_sheet(data, name, wanted, table_format.sheet)
    text, warnings = files.decode(data, name, table_format.encoding)
    del data
    return read_delimited(text, name, wanted, warnings)
