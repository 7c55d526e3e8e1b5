"""Cells that have types of their own: those of a DataFrame, and those read from a workbook."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base.arrays import Floats, Ints
from gridsync.io.tables.layout import Sheet, Wanted, normalise


@dataclass(frozen=True)
class FrameCells:
    frame: pd.DataFrame

    @classmethod
    def of_objects(cls, cells: Any) -> "FrameCells":
        """From rows of Python objects. Columns that hold only numbers become quick to read."""
        frame = pd.DataFrame(cells, dtype=object)
        columns = {}
        for at, column in frame.items():
            kinds = set(map(type, column))
            # Long whole numbers are labels, and would lose digits as floats.
            exact = int not in kinds or all(abs(cell) < 2**53 for cell in column if type(cell) is int)
            columns[at] = column.astype(float) if exact and kinds <= {float, int, type(None)} else column
        return cls(pd.DataFrame(columns, index=frame.index))

    @cached_property
    def _numeric(self) -> list[bool]:
        return [dtype.kind in "fiu" for dtype in self.frame.dtypes]

    def block(self, rows: slice, columns: list[int]) -> list[list[Any]]:
        return _values(self.frame.iloc[rows].iloc[:, columns])

    def column(self, column: int) -> list[Any]:
        return _values(self.frame.iloc[:, column])

    def take(self, rows: Ints) -> "FrameCells":
        return FrameCells(self.frame.iloc[rows])

    def texts(self, columns: list[int], mark: str) -> Iterator[str]:
        for column in columns:
            if not self._numeric[column]:
                yield from (cell for cell in self.column(column) if isinstance(cell, str) and mark in cell)

    def floats(self, rows: slice, columns: list[int], decimal: str | None) -> Floats | None:
        if not all(self._numeric[column] for column in columns):
            return None
        block: Floats = self.frame.iloc[rows].iloc[:, columns].to_numpy(dtype=float, na_value=np.nan)
        return block


def _values(part: pd.Series | pd.DataFrame) -> list[Any]:
    values: list[Any] = part.astype(object).to_numpy(copy=True, na_value=None).tolist()
    return values


def read_frame(frame: pd.DataFrame, name: str, wanted: Wanted) -> Sheet:
    """A DataFrame as it is, with its index as a column where that holds the labels."""
    header = [str(column) for column in frame.columns]
    names = [normalise(column) for column in header]
    index = frame.index
    if wanted.wide:
        counts_rows = index.name is None and index.dtype.kind in "iu"
        starts_with_numbers = bool(names) and frame.dtypes.iloc[0].kind == "f"
        indexed = not names or wanted.knows(names[0]) or (starts_with_numbers and not counts_rows)
    else:
        indexed = wanted.knows(normalise(index.name)) and normalise(index.name) not in names
    if indexed:
        header = ["" if index.name is None else str(index.name), *header]
        labels = pd.Series(index.to_flat_index())
        frame = pd.concat([labels, frame.reset_index(drop=True)], axis=1, ignore_index=True)
    return Sheet(name=name, header=header, cells=FrameCells(frame), rows=index, point_is_decimal=True)
