"""Operating points with a row for each time and element."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base import limits
from gridsync.base.errors import InputError
from gridsync.io.tables.frame import read_frame
from gridsync.io.tables.layout import LABEL_HEADERS, Sheet, Wanted, label_of, normalise
from gridsync.io.tables.quantity import value_suffix
from gridsync.io.tables.table import Table, TableFormat, table_of

_DETAILS = ("variable", "quantity", "unit")  # columns that say what each value is
_SAMPLE = 100


def element_column(sheet: Sheet, wanted: Wanted) -> int | None:
    """The column that names the elements, if the table is a long one."""
    headers = [normalise(header) for header in sheet.header]
    values = [header for header in headers if value_suffix(header) is not None]
    if not values or any(wanted.knows(header) and header not in values for header in headers):
        return None
    others = [at for at, header in enumerate(headers[:12]) if header not in (*values, *LABEL_HEADERS)]
    sample = sheet.cells.block(slice(0, _SAMPLE), others) if len(sheet.rows) else []
    for at, cells in zip(others, zip(*sample, strict=True), strict=False):
        names = {normalise(cell) for cell in cells if isinstance(cell, str)} - {"scale"}
        if any(wanted.knows(name) and value_suffix(name) is None for name in names):
            return at
    return headers.index("element") if "element" in headers[values == ["scale"] :] else None


def pivoted(
    sheet: Sheet, element: int, clock: int | None, table_format: TableFormat
) -> tuple[Table, list[Any]]:
    """The wide table and its labels. A time that comes twice, as when the clocks go back, is two points."""
    long, values = _columns(sheet, element, table_format)
    labels: list[Any] = long.cells("point") if "point" in long else [1] * len(long)
    if "point" in long:
        typed = long.labels("point")
        labels = labels if isinstance(sheet.rows, pd.Index) else typed
    labels = labels if clock is None else sheet.with_clock(labels, clock)
    names = pd.Series(long.labels("element"), dtype=object)
    for detail in (header for header in _DETAILS if header in long):
        names += [f" {word}" * (word not in ("", "-")) for word in long.labels(detail, default="")]
    column, elements = pd.factorize(names)
    time = pd.factorize(pd.Series(list(map(label_of, labels)), dtype=object))[0]
    repeat = pd.Series(time).groupby([time, column]).cumcount().to_numpy()
    row = pd.factorize(time + len(long) * repeat)[0]
    first = np.unique(row, return_index=True)[1]
    limits.check_limit(limits.CELLS, len(first) * len(elements) * len(values), sheet.name)
    _check_complete(long, labels, (row, column), first, elements)
    blocks = []
    for header, suffix in values.items():
        block = np.empty((len(first), len(elements)))
        block[row, column] = (
            long.flags(header) if re.search("service|status", suffix) else long.numbers(header)
        )
        blocks.append(pd.DataFrame(block, columns=[f"{name} {suffix}".strip() for name in elements]))
    wanted = Wanted(tuple(normalise(name) for block in blocks for name in block), wide=True)
    frame = pd.concat(blocks, axis=1).set_axis(pd.Index([label_of(labels[at]) for at in first], name="point"))
    wide = replace(read_frame(frame, sheet.name, wanted), warnings=long.warnings)
    table = table_of(wide, wanted, table_format=table_format).called(sheet.name, "point", "element")
    return table, [labels[at] for at in first]


def _columns(sheet: Sheet, element: int, table_format: TableFormat) -> tuple[Table, dict[str, str]]:
    """The long table under known headers, and what each column of values adds to an element's name."""
    headers = [normalise(header) for header in sheet.header]
    values = {header: suffix for header in headers if (suffix := value_suffix(header)) is not None}
    headers[element] = "element"
    free = [at for at, header in enumerate(headers) if header not in ("element", *values, *_DETAILS)]
    named = [at for at in free if headers[at] in LABEL_HEADERS]
    label = sheet.label if sheet.label in free else next(iter(named or free), None)
    if label is None and isinstance(sheet.rows, pd.Index) and sheet.rows.dtype.kind not in "iu":
        raise InputError(f"{sheet.name}: the times are in the index. Make them a column, with reset_index().")
    if label is not None:
        headers[label] = "point"
    skipped = [at for at in sheet.skipped if at in free and at != label]
    for at in skipped:
        headers[at] = f"label_{at}"
    text = ("point", "element", *_DETAILS, *(headers[at] for at in skipped))
    wanted = Wanted(tuple(header for header in (*text, *values) if header in headers), wide=False)
    return table_of(replace(sheet, header=headers), wanted, text=text, table_format=table_format), values


def _check_complete(
    long: Table,
    labels: list[Any],
    places: tuple[np.ndarray, np.ndarray],
    first: np.ndarray,
    elements: pd.Index,
) -> None:
    filled = np.zeros((len(first), len(elements)), bool)
    filled[places] = True
    if filled.all():
        return
    point, element = np.unravel_index(filled.argmin(), filled.shape)
    row, label = int(first[point]), label_of(labels[first[point]])
    if label in map(label_of, labels[:row]):
        raise long.error(f"{elements[places[1][row]]} has a row for {label} already. Keep one of them.", row)
    raise long.error(f"{label} has no row for {elements[element]}. Give each element at each point.", row)
