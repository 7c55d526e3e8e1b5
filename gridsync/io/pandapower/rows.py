"""Checked columns of a net's tables. Rows out of service need hold no sense, but then cannot be closed."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base.arrays import Bools, Floats, Ints, Labels, labels
from gridsync.base.errors import InputError


class Rows:
    """One table of the net called `place`. A table that is absent has no rows."""

    def __init__(self, net: Any, table: str, place: str, defects: dict[str, str] | None = None) -> None:
        self.defects = {} if defects is None else defects  # what is wrong with the rows that were not needed
        frame = net.get(table)
        self.net, self.table, self.place = net, table, place
        self.frame = pd.DataFrame() if frame is None else frame
        if not isinstance(self.frame, pd.DataFrame):
            raise InputError(f"{place}: net.{table} is not a table. Make it a DataFrame.")
        for kind, axis in (("index", self.frame.index), ("column", self.frame.columns)):
            if axis.has_duplicates:
                twice = axis[axis.duplicated()][0]
                raise InputError(f"{place}: the table {table} has the {kind} {twice} twice. Change one.")

    def __len__(self) -> int:
        return len(self.frame)

    def beside(self, table: str) -> "Rows":
        """Another table of the same net."""
        return Rows(self.net, table, self.place, self.defects)

    def sound(self) -> Bools:
        """The rows in which no defect has been found so far."""
        return np.array([element not in self.defects for element in self.element], bool)

    @cached_property
    def element(self) -> Labels:
        return labels(f"{self.table}:{index}" for index in self.frame.index.tolist())

    @cached_property
    def in_service(self) -> Bools:
        """Whether each row is in service; for a switch, whether it is closed."""
        return self.flag("closed" if self.table == "switch" else "in_service")

    def refuse(self, wrong: Bools, column: str, remedy: str, needed: Bools | bool | None = None) -> None:
        """Raise the error for the first wrong row that is `needed`, by default in service; note others."""
        if not wrong.any():
            return
        fatal = wrong & (self.in_service if needed is None else needed)
        values = self._column(column) if fatal.any() else self.frame.get(column)
        for row in np.flatnonzero(fatal if fatal.any() else wrong):
            value = None if values is None else values.iloc[row]
            found = f"no {column}" if pd.isna(value) is True else f"{column} = {str(value)[:40]}"
            message = f"{self.place}: {self.element[row]} has {found}. {remedy}"
            if fatal[row]:
                raise InputError(message)
            self.defects.setdefault(self.element[row], message)

    def flag(self, column: str, default: bool | None = None) -> Bools:
        """A column of truth values. Without a default, none may be missing."""
        if not len(self) or (default is not None and column not in self.frame):
            return np.full(len(self), bool(default))
        values = self._column(column)
        if values.dtype == bool:
            return values.to_numpy(copy=True)
        missing = values.isna().to_numpy()
        true, false = (values.astype(object).isin([truth]).to_numpy() for truth in (True, False))
        self.refuse(~(true | false | (missing & (default is not None))), column, "Give True or False.", True)
        return true | (missing & bool(default))

    def optional(self, column: str, default: float = np.nan) -> Floats:
        """A column of numbers, with `default` wherever there is none. Text in a row in service is refused."""
        if not len(self) or column not in self.frame:
            return np.full(len(self), default, float)
        values = pd.to_numeric(self.frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
        if not pd.api.types.is_numeric_dtype(self.frame[column]):
            written = np.array(
                [text.strip().lower() not in ("", "nan", "none") for text in self.text(column)]
            )
            self.refuse(written & np.isnan(values), column, "Give a number.")
        return np.where(np.isfinite(values), values, default)

    def number(self, column: str, *, positive: bool = False, where: Bools | bool = True) -> Floats:
        """A column that must hold finite numbers in the rows `where` it applies."""
        values = self.optional(column)
        remedy = "Give a number above 0" if positive else "Give a number"
        valid = values > 0 if positive else ~np.isnan(values)
        self.refuse(where & ~valid, column, f"{remedy}, or take it out of service.")
        return values

    def text(self, column: str) -> Labels:
        if not len(self) or column not in self.frame:
            return np.full(len(self), "", object)
        values = self.frame[column]
        return labels("" if empty else str(value) for value, empty in zip(values, values.isna(), strict=True))

    def tap_changer_type(self, tap: str) -> Labels:
        """The kind of `tap` or `tap2`. Version 2 had a flag for ideal phase shifters in its place."""
        if f"{tap}_changer_type" not in self.frame and f"{tap}_phase_shifter" in self.frame:
            return np.where(self.flag(f"{tap}_phase_shifter", False), "Ideal", "Ratio").astype(object)
        return self.text(f"{tap}_changer_type")

    def position(
        self, column: str, target: "Rows", where: Bools | bool = True, needed: Bools | None = None
    ) -> Ints:
        """The rows of `target` that a column names, `where` it applies; -1 for an unknown one."""
        if not len(self):
            return np.empty(0, np.int64)
        named = self._column(column)
        if named.dtype == object:
            named = named.where(named.map(pd.api.types.is_scalar), None)
        found = target.frame.index.get_indexer(named).astype(np.int64)
        remedy = f"The table {target.table} has no such index: name one that it has."
        self.refuse(where & (found < 0), column, remedy, needed)
        return found

    def ids(self, position: Ints) -> Labels:
        """The indices of the rows at some positions, None at -1."""
        return self._ids[position]

    @cached_property
    def _ids(self) -> Labels:
        return labels([*self.frame.index.tolist(), None])

    def _column(self, column: str) -> pd.Series:
        if column not in self.frame:
            raise InputError(f"{self.place}: the table {self.table} has no column {column}. Add it.")
        return self.frame[column]
