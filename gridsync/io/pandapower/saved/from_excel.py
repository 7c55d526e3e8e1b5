"""The workbook that `pandapower.to_excel` writes: one sheet a table, with the index in front."""

from functools import partial
from typing import Any

from gridsync.base import limits
from gridsync.base.errors import InputError
from gridsync.base.limits import check_limit
from gridsync.io.pandapower.saved.content import Content, SavedTable
from gridsync.io.tables.layout import HEADER_SEARCH, is_blank, normalise
from gridsync.io.tables.workbook import Unsaved, Workbook


def read_content(book: Workbook) -> Content:
    """The tables must be asked for while the workbook is open."""
    titles = {normalise(title): title for title in book.titles}
    dtypes: dict[Any, dict[str, Any]] = {}
    if "dtypes" in titles:
        for row in _records(_table(book, titles.pop("dtypes"), {})).values():
            dtypes.setdefault(row.get("element"), {})[str(row.get("column"))] = row.get("dtype")
    content = Content(values={"std_types": {}})
    for key, title in titles.items():
        read = partial(_table, book, title, dtypes.get(key, {}))
        if key == "parameters":
            content.values |= _parameters(read())
        elif key == "user_pf_options":
            content.values[key] = _parameters(read())
        elif key.endswith("_std_types"):
            content.values["std_types"][key.removesuffix("_std_types")] = _records(read())
        else:
            content.tables[key] = read
    return content


def _records(table: SavedTable) -> dict[str, dict[str, Any]]:
    return {
        str(label): {
            key.strip(): cell for key, cell in zip(table.header, row, strict=True) if not is_blank(cell)
        }
        for label, row in zip(table.index, table.rows, strict=True)
    }


def _parameters(table: SavedTable) -> dict[str, Any]:
    records = _records(table)
    if table.header == ["parameter"]:  # early versions wrote one parameter a row
        return {name: record.get("parameter") for name, record in records.items()}
    return {normalise(name): value for name, value in next(iter(records.values()), {}).items()}


def _table(book: Workbook, title: str, dtypes: dict[str, Any]) -> SavedTable:
    place = f"{book.name}, sheet {title}"
    rows = list(book.rows(title))
    # A title above the header fills one cell in the first column.
    start = next((at for at, (_, row) in enumerate(rows[:HEADER_SEARCH]) if len(row) > 1), len(rows))
    header = rows[start][1] if start < len(rows) else []
    body = rows[start + 1 :]
    if any(isinstance(cell, Unsaved) for cell in header):
        raise InputError(f"{place}, row {rows[start][0]}: {Unsaved.problem}")
    check_limit(limits.CELLS, len(header) * len(body), place)
    first = next((at for at, cell in enumerate(header) if not is_blank(cell)), 0)
    index = max(first - 1, 0)
    if header and normalise(header[index]) in ("name", "bus", "from_bus", "hv_bus"):
        raise InputError(f"{place}: the first column must be the index. Put it back in front.")
    cells = [row + [None] * (len(header) - len(row)) for _, row in body]
    return SavedTable(
        place=place,
        header=["" if cell is None else str(cell) for cell in header[index + 1 :]],
        index=[row[index] for row in cells],
        rows=[row[index + 1 : len(header)] for row in cells],
        row_names=[number for number, _ in body],
        dtypes=dtypes,
    )
