"""A saved table as a DataFrame of numbers, flags and text, with every cell checked."""

import math
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base import limits
from gridsync.base.errors import InputError
from gridsync.base.limits import check_limit
from gridsync.io.pandapower.saved.content import SavedTable, embedded
from gridsync.io.tables.frame import FrameCells
from gridsync.io.tables.layout import Sheet, is_blank, normalise
from gridsync.io.tables.table import Table

_INDEX = "(index)"
# Spreadsheets turn TRUE and FALSE into words of their own language.
_YES = ("true", "yes", "y", "1", "1.0", "on", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "waar")
_NO = ("false", "no", "n", "0", "0.0", "off", "falsch", "nein", "faux", "non", "falso", "onwaar")
_FLAGS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
_NEEDED_FLAGS = ("in_service", "closed")
_OLD_FLAGS = ("tap_phase_shifter", "tap2_phase_shifter", "tap_dependent_impedance")


def typed_frame(
    saved: SavedTable, model: pd.DataFrame, decimal: str | None, warnings: list[str]
) -> pd.DataFrame:
    """The table with the types of `model`, pandapower's empty table, and else with those it declares."""
    check_limit(limits.ROWS, len(saved.rows), saved.place)
    check_limit(limits.COLUMNS, len(saved.header), saved.place)
    columns = {_INDEX: 0}
    for at, typed in enumerate(saved.header, 1):
        name = normalise(typed) if normalise(typed) in model else typed.strip()
        if name in columns:
            raise InputError(f"{saved.place}: two columns are called {name}. Remove or rename one.")
        if name:
            columns[name] = at
    lost = [name for name in saved.dtypes if name in model and name not in columns]
    if lost and saved.rows:
        warnings.append(f"{saved.place} was saved with columns that it no longer has: {', '.join(lost)}.")
    kinds = {name: _kind(name, model, saved.dtypes.get(name)) for name in columns}
    cells = np.empty((len(saved.rows), len(saved.header) + 1), dtype=object)
    for at, column in enumerate((saved.index, *zip(*saved.rows, strict=True))):
        cells[:, at] = np.fromiter(column, dtype=object, count=len(cells))
    sheet = Sheet(
        name=saved.place,
        header=["index", *saved.header],
        cells=FrameCells.of_objects(cells),
        rows=saved.row_names,
        point_is_decimal=True,
    )
    table = Table(sheet, columns, {name for name, kind in kinds.items() if kind != "number"}, decimal, [])

    index = _whole(table, _INDEX, table.numbers(_INDEX), np.dtype("int64"))
    table.refuse(pd.Index(index).duplicated(), _INDEX, "An earlier row has this index. Give each its own.")
    data: dict[str, Any] = {}
    for name in list(columns)[1:]:
        raw = cells[:, columns[name]]
        if kinds[name] == "flag":
            data[name] = _flags(table, name)
        elif kinds[name] == "number":
            values = table.numbers(name, default=math.nan, infinite=True)
            whole = name in model and model[name].dtype.kind in "iu"
            data[name] = _whole(table, name, values, model[name].dtype) if whole else values
        elif name == "geo":
            data[name] = np.fromiter(map(geometry, raw), dtype=object)
        else:
            if name != "coords" and any(isinstance(cell, dict) for cell in raw):
                warnings.append(f"{table.place(column=name)}: the objects in it are not read.")
            data[name] = np.fromiter((_plain(cell, name == "coords") for cell in raw), dtype=object)
    return pd.DataFrame(data, index=index)


def _kind(name: str, model: pd.DataFrame, declared: object) -> str:
    dtype = str(model[name].dtype if name in model else declared).lower()
    if dtype.startswith("bool") or name in _OLD_FLAGS:
        return "flag"
    return "number" if dtype.startswith(("float", "int", "uint")) else "text"


def _whole(table: Table, column: str, values: Any, dtype: Any) -> Any:
    """Integers, or floats where some are missing. A cast would wrap or cut a wrong value unseen."""
    bounds = np.iinfo(getattr(dtype, "numpy_dtype", dtype))
    low, high = max(bounds.min, -(2**53)), min(bounds.max, 2**53)
    given = ~np.isnan(values)
    wrong = given & ((values != np.floor(values)) | (values < low) | (values > high))
    table.refuse(
        wrong, column, f"Give a whole number{' of zero or more' if low == 0 else ''}, up to {high:,}."
    )
    if not isinstance(dtype, np.dtype):
        return pd.array(values, dtype=dtype)
    return values.astype(dtype) if given.all() else values


def _flags(table: Table, column: str) -> Any:
    words = table.labels(column, default=None if column in _NEEDED_FLAGS else "false")
    flags = [_FLAGS.get(word.lower()) for word in words]
    table.refuse(np.array([flag is None for flag in flags], dtype=bool), column, "Give true or false.")
    return np.array(flags, dtype=bool)


def _plain(cell: Any, keep_lists: bool) -> Any:
    if isinstance(cell, str | int | float):
        return None if is_blank(cell) else cell
    return cell if keep_lists and isinstance(cell, list) else None


def geometry(cell: Any) -> str | None:
    """A GeoJSON point or line, written anew from its numbers; None for anything else."""
    shape = embedded(cell)
    try:
        if shape["type"] == "Point":
            return f'{{"coordinates": {_position(shape["coordinates"])}, "type": "Point"}}'
        if shape["type"] == "LineString":
            return f'{{"coordinates": {list(map(_position, shape["coordinates"]))}, "type": "LineString"}}'
    except (ArithmeticError, LookupError, TypeError, ValueError):
        pass
    return None


def _position(pair: Any) -> list[float]:
    x, y = map(float, pair[:2])
    if not math.isfinite(x + y):
        raise ValueError
    return [x, y]
