"""The sheets of an xlsx workbook, as the values that were stored. No formula is evaluated."""

import io
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from itertools import islice
from typing import Any

from gridsync.base import limits
from gridsync.base.errors import InputError
from gridsync.base.limits import check_limit
from gridsync.io.files import check_zip, damaged
from gridsync.io.tables.frame import FrameCells
from gridsync.io.tables.layout import HEADER_SEARCH, Sheet, Wanted, is_blank

OLD_OFFICE = b"\xd0\xcf\x11\xe0"
ZIP = b"PK\x03\x04"


class Unsaved:
    """Stands for a formula whose value the file does not hold."""

    problem = "the formula has no stored value. Open the workbook in a spreadsheet program and save it."


class Workbook:
    """Use `open_workbook`."""

    def __init__(self, data: bytes, name: str) -> None:
        self.name = name
        self._data = data
        self._formulas = self._open(data_only=False)
        self.titles = [sheet.title for sheet in self._formulas.worksheets]
        self.visible = [sheet.title for sheet in self._formulas.worksheets if sheet.sheet_state == "visible"]

    def _open(self, *, data_only: bool) -> Any:
        from openpyxl import load_workbook

        return load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False)

    @cached_property
    def _stored(self) -> Any:
        return self._open(data_only=True)

    def rows(self, title: str) -> Iterator[tuple[int, list[Any]]]:
        """The filled rows of a sheet with their numbers, each cut after its last filled cell."""
        stored = None  # a second pass over the sheet, begun at the first formula
        cells = 0
        for number, row in enumerate(_iterate(self._formulas[title], values_only=True), 1):
            cells += len(row)
            check_limit(limits.ROWS, number, self.name)
            check_limit(limits.CELLS, cells, self.name)
            values = list(row)
            if formulas := [column for column, value in enumerate(values) if _is_formula(value)]:
                stored = stored or enumerate(_iterate(self._stored[title], values_only=False), 1)
                results = next(cells for at, cells in stored if at == number)
                for column in formulas:
                    cell = results[column]
                    values[column] = (
                        Unsaved() if cell.value is None and cell.data_type != "str" else cell.value
                    )
            while values and is_blank(values[-1]):
                values.pop()
            if values:
                yield number, values


def _iterate(sheet: Any, *, values_only: bool) -> Iterator[Any]:
    # Some programs state a wrong size for the sheet, and rows past it would be lost.
    sheet.reset_dimensions()
    yield from sheet.iter_rows(values_only=values_only)


def _is_formula(value: Any) -> bool:
    return value.startswith("=") if isinstance(value, str) else hasattr(value, "ref")


@contextmanager
def open_workbook(data: bytes, name: str) -> Iterator[Workbook]:
    if data.startswith(OLD_OFFICE):
        raise InputError(f"{name} is an old .xls workbook, or has a password. Save it as a plain .xlsx.")
    members = check_zip(io.BytesIO(data), name)
    if "[Content_Types].xml" not in members or "xl/workbook.bin" in members:
        raise InputError(f"{name} is not an .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
    with damaged(name, "a workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        book = Workbook(data, name)
        with closing(book._formulas):
            yield book


def read_sheet(data: bytes, name: str, wanted: Wanted, title: str | None) -> Sheet:
    with open_workbook(data, name) as book:
        title = _choose(book, wanted, title)
        if len(book.titles) > 1:
            name = f"{name}, sheet {title}"
        rows = list(book.rows(title))
    if not rows:
        raise InputError(f"{name} is empty. Give a header and at least one row.")
    start = max(range(min(len(rows), HEADER_SEARCH)), key=lambda at: wanted.score(rows[at][1]))
    (number, header), body = rows[start], rows[start + 1 :]
    if any(isinstance(cell, Unsaved) for cell in header):
        raise InputError(f"{name}, row {number}: {Unsaved.problem}")
    width = max(len(row) for _, row in rows[start:])
    check_limit(limits.CELLS, width * len(body), name)
    return Sheet(
        name=name,
        header=["" if cell is None else str(cell) for cell in header] + [""] * (width - len(header)),
        cells=FrameCells.of_objects([row + [None] * (width - len(row)) for _, row in body]),
        rows=[number for number, _ in body],
        point_is_decimal=True,
    )


def _choose(book: Workbook, wanted: Wanted, title: str | None) -> str:
    """The sheet that was asked for, or else the only one that has the columns."""
    if title is not None:
        for candidate in book.titles:
            if candidate.strip().lower() == title.strip().lower():
                return candidate
        raise InputError(
            f"{book.name} has no sheet {title!r}. Give --sheet one of: {', '.join(book.titles)}."
        )
    titles = book.visible or book.titles
    if len(titles) == 1:
        return titles[0]
    scores = {
        title: max((wanted.score(row)[0] for _, row in islice(book.rows(title), HEADER_SEARCH)), default=-1)
        for title in titles
    }
    best = max(scores, key=scores.__getitem__)
    enough = 1 if wanted.wide else max(1, min(2, scores[best]))
    fitting = [title for title in titles if scores[title] >= enough]
    if len(fitting) > 1:
        raise InputError(
            f"{book.name}: several sheets could be meant. Give --sheet one of: {', '.join(fitting)}."
        )
    return best
