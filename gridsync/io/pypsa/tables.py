"""The tables of a PyPSA network, in one form for an object and for a folder. Neither imports PyPSA."""

import io
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base import limits
from gridsync.base.arrays import Bools, Floats, Ints
from gridsync.base.errors import InputError
from gridsync.io import files
from gridsync.io.tables.table import TableFormat


@dataclass(frozen=True, eq=False)
class Network:
    name: str
    snapshots: pd.Index
    # From "lines" to that table, and from "loads-p_set" to its series; None if there is none.
    find: Callable[[str], pd.DataFrame | None]

    def __getitem__(self, table: str) -> "Components":
        frame = self.find(table)
        return Components(self, table, pd.DataFrame() if frame is None else frame)


@dataclass(frozen=True, eq=False)
class Components:
    """Checked columns of one table. PyPSA leaves out of its files what has the default value."""

    network: Network
    table: str
    frame: pd.DataFrame

    def __post_init__(self) -> None:
        if self.frame.index.nlevels > 1 or "scenario" in self.frame or self.frame.index.name == "scenario":
            raise InputError(f"{self.network.name} is a stochastic network. Give one of its scenarios.")
        self.refuse(self.frame.index.duplicated(), "is listed twice. Rename one.")

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def names(self) -> list[str]:
        return list(map(str, self.frame.index))

    def refuse(self, wrong: Bools, problem: str) -> None:
        if wrong.any():
            raise InputError(f"{self.network.name}, {self.table}: {self.names[wrong.argmax()]!r} {problem}")

    def text(self, column: str, default: str = "") -> np.ndarray:
        cells = self.frame.get(column, [default] * len(self))
        return np.array([default if pd.isna(cell) or cell == "" else str(cell) for cell in cells], object)

    def flag(self, column: str, default: bool) -> Bools:
        words = [word.strip().lower() for word in self.text(column, str(default))]
        true, false = (np.isin(words, known) for known in (("true", "1", "1.0"), ("false", "0", "0.0")))
        self.refuse(~(true | false), f"has neither True nor False under {column}. Give one.")
        return true

    def number(self, column: str, default: float = math.nan) -> Floats:
        if column not in self.frame:
            return np.full(len(self), default, float)
        values = pd.to_numeric(self.frame[column], errors="coerce").to_numpy(float, na_value=math.nan)
        is_text = np.isnan(values) & ~np.isin([cell.lower() for cell in self.text(column)], ("", "nan"))
        self.refuse(is_text, f"has text under {column}. Give a number.")
        return np.where(np.isnan(values), default, values)

    def series(self, column: str, default: float = math.nan) -> Floats:
        """One row a snapshot: the series where a component has one, and else its static value."""
        static, frame = self.number(column, default), self.network.find(f"{self.table}-{column}")
        if frame is None or frame.empty:
            return np.broadcast_to(static, (len(self.network.snapshots), len(self)))
        place = f"{self.network.name}, {self.table}-{column}"
        if len(frame) != len(self.network.snapshots):
            raise InputError(
                f"{place} has {len(frame):,} rows for {len(self.network.snapshots):,} snapshots. "
                "Give one for each."
            )
        if unknown := frame.columns.map(str).difference(self.names).tolist():
            raise InputError(
                f"{place}: the table {self.table} has no {unknown[0]!r}. Add it, or remove its series."
            )
        try:
            values = frame.rename(columns=str).reindex(columns=self.names).to_numpy(float)
        except ValueError as error:
            raise InputError(f"{place} holds text ({str(error)[-60:]}). Give numbers.") from None
        return np.where(np.isnan(values), static, values)

    def buses(self, column: str, buses: "Components", optional: bool = False) -> Ints:
        """The rows of the buses that a column names; -1 where it names none."""
        named = self.text(column)
        found = pd.Index(buses.names).get_indexer(named)
        self.refuse((found < 0) & ~(optional & (named == "")), f"has no known bus under {column}. Name one.")
        return found


def is_pypsa_network(source: object) -> bool:
    return any(
        kind.__name__ == "Network" and kind.__module__.startswith("pypsa") for kind in type(source).__mro__
    )


def of_object(network: Any) -> Network:
    def find(name: str) -> pd.DataFrame | None:
        table, _, column = name.partition("-")
        if hasattr(network, "c"):  # since version 1
            parts = getattr(network.c, table, None)
            return None if parts is None else parts.dynamic.get(column) if column else parts.static
        return getattr(network, f"{table}_t", {}).get(column) if column else getattr(network, table, None)

    return Network(network.name or "PyPSA network", network.snapshots, find)


def is_pypsa_folder(path: Path) -> bool:
    # A folder of results may hold a buses.csv too.
    return all(
        any((path / f"{name}.csv").is_file() for name in names)
        for names in (["buses"], ["network", "generators", "lines"])
    )


def of_folder(path: Path, table_format: TableFormat, warnings: list[str]) -> Network:
    def find(name: str) -> pd.DataFrame | None:
        if not (file := path / f"{name}.csv").exists():
            return None
        text, assumed = files.decode(files.read_bytes(file), file, table_format.encoding)
        warnings.extend(warning for warning in assumed if warning not in warnings)
        header, rows = text.partition("\n")[0], text.count("\n")
        delimiter = max(",;\t", key=header.count)
        limits.check_limit(limits.ROWS, rows, file)
        limits.check_limit(limits.COLUMNS, header.count(delimiter), file)
        limits.check_limit(limits.CELLS, rows * header.count(delimiter), file)
        # Names stay text, so that the bus 01 is not the bus 1.
        kinds: dict[str, Any] = {} if "-" in name else {"dtype": str, "keep_default_na": False}
        with files.damaged(file, "a table of PyPSA"):
            frame = pd.read_csv(io.StringIO(text), sep=delimiter, **kinds)
        if not isinstance(frame.index, pd.RangeIndex):
            raise InputError(f"{file} has rows with more cells than its header. Name every column.")
        frame = frame.set_index(frame.columns[0])
        return (
            frame
            if delimiter == ","
            else frame.replace(r"^(-?\d+),(\d+(?:[eE][+-]?\d+)?)$", r"\1.\2", regex=True)
        )

    return Network(path.resolve().name, _snapshots(find("snapshots")), find)


def _snapshots(frame: pd.DataFrame | None) -> pd.Index:
    if frame is None or not len(frame):
        return pd.Index(["now"], name="snapshot")
    if {"period", "timestep"} <= set(frame.reset_index().columns):
        return pd.MultiIndex.from_frame(frame.reset_index()[["period", "timestep"]])
    names = pd.Index(frame.get("snapshot", frame.index), name="snapshot")
    is_time = names.str.fullmatch(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?").all()
    times = pd.to_datetime(names, format="ISO8601", errors="coerce") if is_time else None
    return names if times is None or times.hasnans else times
