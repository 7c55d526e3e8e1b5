"""The tables of a RAW or RAWX file, under the names of RAWX, with checks that name the line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gridsync.base.arrays import Bools, Floats, Ints, Labels, labels
from gridsync.base.errors import InputError
from gridsync.io.psse.fields import identifier, to_numbers, unquoted

VERSIONS = range(30, 36)
_LARGEST = 1e30  # PSS/E keeps single precision


@dataclass(eq=False)
class Table:
    """The records of one kind, as text. A field that is empty, or that the version lacks, has its default."""

    file: str
    kind: str
    columns: Mapping[str, tuple[int, int]] = field(default_factory=dict)  # position, and line of the record
    rows: list[tuple[str, ...]] = field(default_factory=list)
    lines: list[Sequence[int]] = field(default_factory=list)  # of each record; none in RAWX

    def __len__(self) -> int:
        return len(self.rows)

    def place(self, row: int, column: str = "") -> str:
        if not self.lines:
            return f"{self.file}, row {row + 1} of {self.kind}"
        lines = self.lines[row]
        return f"{self.file}, line {lines[min(self.columns.get(column, (0, 0))[1], len(lines) - 1)]}"

    def fields(self, column: str) -> list[str]:
        if column not in self.columns:
            return [""] * len(self)
        position = self.columns[column][0]
        return [row[position] for row in self.rows]

    def text(self, column: str) -> Labels:
        return labels(map(unquoted, self.fields(column)))

    def ids(self, column: str) -> list[str]:
        return list(map(identifier, self.fields(column)))

    def number(self, column: str, default: Floats | float | None = 0.0, most: float = _LARGEST) -> Floats:
        """Without a `default`, the field must be given."""
        fields = self.fields(column)
        values, empty = to_numbers(fields), ~np.fromiter(map(bool, fields), bool, len(fields))
        wrong = ~(np.abs(values) < most) & (~empty | (default is None))
        self.refuse(wrong, column, "Give a number, and check the fields before it.")
        return values if default is None else np.where(empty, default, values)

    def limit(self, column: str, default: float) -> Floats:
        """PowSyBl writes the largest float where there is none."""
        values = self.number(column, default, np.inf)
        return np.where(np.abs(values) < _LARGEST, values, default)

    def whole(self, column: str, default: int | None = 0) -> Ints:
        values = self.number(column, default)
        self.refuse((values != np.floor(values)) | (np.abs(values) > 2**53), column, "Give a whole number.")
        return values.astype(np.int64)

    def code(self, column: str, allowed: Sequence[int], default: int) -> Ints:
        values = self.number(column, default)
        remedy = f"Give {', '.join(map(str, allowed[:-1]))} or {allowed[-1]}."
        self.refuse(~np.isin(values, allowed), column, remedy)
        return values.astype(np.int64)

    def running(self, column: str = "stat") -> Bools:
        return self.code(column, (0, 1), 1) == 1

    def refuse(self, wrong: Bools, column: str, remedy: str) -> None:
        if wrong.any():
            raise InputError(self.complaint(int(wrong.argmax()), column, remedy))

    def complaint(self, row: int, column: str, remedy: str) -> str:
        given = self.rows[row][self.columns[column][0]] if column in self.columns else ""
        return f"{self.place(row, column)}: {column.upper()} is {given[:40] or 'missing'}. {remedy}"


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    name: str
    tables: Mapping[str, Table]
    warnings: tuple[str, ...] = ()

    def __getitem__(self, kind: str) -> Table:
        return self.tables[kind] if kind in self.tables else Table(self.name, kind)


def check_version(version: float, place: str) -> None:
    if version not in VERSIONS:
        raise InputError(
            f"{place}: this is version {version:g} of PSS/E's format, and gridsync reads {VERSIONS[0]} to "
            f"{VERSIONS[-1]}. Save the case as one of those."
        )
