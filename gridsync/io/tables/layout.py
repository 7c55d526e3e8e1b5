"""What every source of cells provides, and how a header is recognised."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from gridsync.base.arrays import Floats, Ints
from gridsync.io.tables.quantity import readings, value_suffix

HEADER_SEARCH = 100  # filled rows in which the header is looked for
LABEL_HEADERS = (
    "point",
    "label",
    "time",
    "timestamp",
    "date",
    "datetime",
    "hour",
    "snapshot",
    "zeit",
    "datum",
)

_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff]")
_VALUE_HEADER = re.compile(
    r"scale|[a-z]\w*:-?\d+|(?:(?:[pq]_[a-z]{1,4}|in_service)[._:/]+)?"
    r"(?:bus|(?:asymmetric_)?(?:load|sgen)|gen|storage|motor|ext_grid):.+"
)


class Cells(Protocol):
    """The filled rows below a header. Rows and columns count from 0."""

    def block(self, rows: slice, columns: list[int]) -> list[list[Any]]: ...

    def column(self, column: int) -> list[Any]: ...

    def take(self, rows: Ints) -> "Cells": ...

    def texts(self, columns: list[int], mark: str) -> Iterator[str]:
        """The text cells of these columns that hold `mark`."""

    def floats(self, rows: slice, columns: list[int], decimal: str | None) -> Floats | None:
        """A block of plain numbers, quickly, with NaN for gaps; None if a cell needs a closer look."""


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """A table as it was found, before its columns are checked."""

    name: str
    header: list[str]
    cells: Cells
    rows: Sequence[object]  # what the user calls each row: its line, its number or its index
    point_is_decimal: bool  # whether 1.234 is a fraction unless other cells say otherwise
    warnings: tuple[str, ...] = ()
    label: int | None = None  # the column of a wide table's labels, where it is not simply the first
    skipped: tuple[int, ...] = ()  # the columns that belong to the labels

    def first_row(self) -> list[Any]:
        return self.cells.block(slice(0, 1), list(range(len(self.header))))[0]

    def without(self, rows: list[int]) -> "Sheet":
        kept = np.delete(np.arange(len(self.rows)), rows)
        names = (
            self.rows[kept] if isinstance(self.rows, pd.Index) else [self.rows[row] for row in kept.tolist()]
        )
        return replace(self, cells=self.cells.take(kept), rows=names)

    def with_clock(self, days: list[Any], clock: int) -> list[str]:
        """Each day with its time from another column."""
        pairs = zip(days, self.cells.column(clock), strict=True)
        return [f"{label_of(day).removesuffix(' 00:00:00')} {label_of(time)}".strip() for day, time in pairs]


@dataclass(frozen=True)
class Wanted:
    """The columns that a reader expects."""

    known: tuple[str, ...]
    wide: bool

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset(self.known)

    def knows(self, header: str) -> bool:
        if header in self._names or not self.wide:
            return header in self._names
        if _VALUE_HEADER.fullmatch(header):
            return True
        return any(each.element in self._names and each.element != "scale" for each in readings(header))

    def score(self, row: Sequence[Any]) -> tuple[int, bool]:
        """How much a row looks like the header. A title tends to fill one cell."""
        filled = [cell for cell in row if not is_blank(cell)]
        # Wide rows are judged by their start, which keeps the search quick.
        names = {normalise(cell) for cell in filled[: 20 if self.wide else 1000] if isinstance(cell, str)}
        known = sum(map(self.knows, names))
        if self.wide and known <= 1 < len(filled) and any(value_suffix(name) is not None for name in names):
            # The header of a long table must not lose to its rows, each of which names an element.
            known += ("element" in names) + (known == 0 and not names.isdisjoint(LABEL_HEADERS))
        return known, len(filled) > 1


def normalise(header: object) -> str:
    """A header in lower case, without stray spaces: " Load : 3" is load:3, and "SN MVA" is sn_mva."""
    text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", str(header))).lower()
    return ":".join("_".join(part.split()) for part in text.split(":"))


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def label_of(cell: Any) -> str:
    """A cell as the text that was typed."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    return "" if cell is None else str(cell).strip()
