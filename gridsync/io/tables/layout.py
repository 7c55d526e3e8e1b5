"""What every source of cells provides, and how a header is recognised."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from gridsync.base.arrays import Floats

HEADER_SEARCH = 100  # filled rows in which the header is looked for

_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff]")
_VALUE_HEADER = re.compile(
    r"scale|[a-z]\w*:-?\d+|(?:(?:[pq]_[a-z]{1,4}|in_service)[._:/]+)?"
    r"(?:bus|(?:asymmetric_)?(?:load|sgen)|gen|storage|motor|ext_grid):.+"
)


class Cells(Protocol):
    """The filled rows below a header. Rows and columns count from 0."""

    def block(self, rows: slice, columns: list[int]) -> list[list[Any]]: ...

    def column(self, column: int) -> list[Any]: ...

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


@dataclass(frozen=True)
class Wanted:
    """The columns that a reader expects."""

    known: tuple[str, ...]
    wide: bool

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset(self.known)

    def knows(self, header: str) -> bool:
        return header in self._names or (self.wide and _VALUE_HEADER.fullmatch(header) is not None)

    def score(self, row: Sequence[Any]) -> tuple[int, bool]:
        """How much a row looks like the header. A title tends to fill one cell."""
        filled = [cell for cell in row if not is_blank(cell)]
        # Wide rows are judged by their start, which keeps the search quick.
        names = {normalise(cell) for cell in filled[: 20 if self.wide else 1000] if isinstance(cell, str)}
        return sum(map(self.knows, names)), len(filled) > 1


def normalise(header: object) -> str:
    """A header in lower case, without stray spaces: " Load : 3" is load:3, and "SN MVA" is sn_mva."""
    text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", str(header))).lower()
    return ":".join("_".join(part.split()) for part in text.split(":"))


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())
