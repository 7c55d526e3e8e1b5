"""The layouts in which time series are kept, each brought to one row a point and one column an element."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from gridsync.base.errors import InputError
from gridsync.io.tables.layout import LABEL_HEADERS, Sheet, Wanted, is_blank, label_of, normalise
from gridsync.io.tables.long import element_column, pivoted
from gridsync.io.tables.quantity import UNITS, value_suffix
from gridsync.io.tables.table import Table, TableFormat, TableSource, find_sheet, table_of
from gridsync.io.tables.times import CLOCK, DATE

RESULT = "res_"  # in pandapower's tables of results, a unit's scaling is applied already

_TABLE = re.compile(
    r"(?:res_)?((?:asymmetric_)?(?:load|sgen)|gen|storage|motor|ext_grid)(?:\.(p_mw|q_mvar|in_service))?"
)
_OTHER_RESULT = re.compile(r"\w+_(?:pu|degree|ka|percent|mwh?|mvar)|scaling")
_TOTAL = re.compile(r"(?:(?:grand |sub-?)?totals?|sum|summe|gesamt(?:summe|ergebnis)?)[ :]*(?:\d+|\(.*\))?")
_COUNTERS = ("", "#", "index", "idx", "id", "no", "no.", "nr", "nr.", "row", "step", "time_step")
_NO_UNIT = ("", "-", "pu", "p.u.")
_BARE_INDICES = (
    " If these are indices, as pandapower's OutputWriter writes them, name their table with --table load, "
    "or keep the file in its folder, such as res_load."
)


def read_series(
    source: TableSource, known: Sequence[str], table_format: TableFormat
) -> tuple[Table, list[Any], bool]:
    """A wide table, its labels, and whether it holds results. `known` are headers beside load:3 and scale."""
    wanted, owner = Wanted(tuple(known), wide=True), _owner(source, table_format)
    if isinstance(source, pd.DataFrame):
        source = source.rename(columns=lambda header: _spelt_out(header, owner))
    sheet = find_sheet(source, "points", wanted, table_format)
    header = [_spelt_out(typed, owner) for typed in sheet.header]
    sheet = _without_totals(_with_units(replace(sheet, header=header), wanted), wanted)
    element = element_column(sheet, wanted)
    sheet, clock = _with_time(sheet, wanted)
    if element is not None:
        table, labels = pivoted(sheet, element, clock, table_format)
        return table, labels, False
    if not any(wanted.knows(normalise(each)) for each in header) and header[-1:] and header[-1].isdecimal():
        raise InputError(f"{sheet.name}: no column has a name such as load:3 or scale.{_BARE_INDICES}")
    table = table_of(sheet, wanted, table_format=table_format)
    labels = table.cells(0) if isinstance(source, pd.DataFrame) else table.labels(0)
    return table, labels if clock is None else sheet.with_clock(labels, clock), str(owner).startswith(RESULT)


def _owner(source: TableSource, table_format: TableFormat) -> str | None:
    """Such as "res_load.p_mw": whose indices the bare numbers in the header are, and what they give."""
    path = Path(os.path.abspath(source)) if isinstance(source, str | os.PathLike) else Path()
    owner, stem = (table_format.table or path.parent.name).strip().lower(), path.stem.lower()
    if not (match := _TABLE.fullmatch(owner)):
        if table_format.table is None:
            return None
        raise InputError(f"--table is {table_format.table!r}. Give one such as load, sgen or load.q_mvar.")
    if match[2]:
        return owner
    if stem in ("p_mw", "q_mvar", "in_service") or _OTHER_RESULT.fullmatch(stem):
        return f"{owner}.{stem}"
    return f"{owner}.p_mw" if table_format.table else None


def _spelt_out(header: Any, owner: str | None) -> Any:
    if normalise(header) == "unnamed:0":  # pandas' word for an empty header
        return ""
    if owner is None or not str(header).strip().isdecimal():
        return header
    table, _, variable = owner.removeprefix(RESULT).partition(".")
    return f"{table}:{str(header).strip()}.{variable}"


def _with_units(sheet: Sheet, wanted: Wanted) -> Sheet:
    """A row of units under the header goes into the header."""
    if not len(sheet.rows):
        return sheet
    words = [label_of(cell).strip("[]() ") for cell in sheet.first_row()]
    units = {at: word for at, word in enumerate(words) if word.lower() in UNITS}
    headers = enumerate(map(normalise, sheet.header)) if units else ()
    values = [at for at, header in headers if wanted.knows(header) or value_suffix(header) is not None]
    # In a long table a column can be called unit, and its cells are no such row.
    if not units or any(words[at].lower() not in _NO_UNIT for at in values if at not in units):
        return sheet
    if not all(at in values for at in units):
        return sheet
    header = [f"{typed} [{units[at]}]" if at in units else typed for at, typed in enumerate(sheet.header)]
    return replace(sheet.without([0]), header=header)


def _free_columns(sheet: Sheet, wanted: Wanted) -> list[int]:
    """The first few that set nothing."""
    return [at for at, header in enumerate(sheet.header) if not wanted.knows(normalise(header))][:4]


def _without_totals(sheet: Sheet, wanted: Wanted) -> Sheet:
    totals = {
        row: cell.strip()
        for at in (_free_columns(sheet, wanted) if len(sheet.rows) > 1 else [])
        if at < 2
        for row, cell in enumerate(sheet.cells.column(at))
        if isinstance(cell, str) and _TOTAL.fullmatch(cell.strip().lower())
    }
    if not 0 < len(totals) < len(sheet.rows):
        return sheet
    first, more = min(totals), f", and so are {len(totals) - 1:,} more like it" * (len(totals) > 1)
    warning = (
        f"{sheet.name}, row {sheet.rows[first]}: {totals[first]!r} is taken for a sum and left out{more}. "
        "If it is an operating point, give it another label."
    )
    return replace(sheet.without(list(totals)), warnings=(*sheet.warnings, warning))


def _with_time(sheet: Sheet, wanted: Wanted) -> tuple[Sheet, int | None]:
    """The sheet labelled by its time where a counter stands first, and the column of a separate clock."""
    if not len(sheet.rows):
        return sheet, None
    first, free = [label_of(cell) for cell in sheet.first_row()], _free_columns(sheet, wanted)
    day = next((at for at in free if DATE.match(first[at])), None)
    clock = next((at for at in free if CLOCK.fullmatch(first[at])), None)
    if day is None or not DATE.fullmatch(first[day].removesuffix(" 00:00:00")):
        day, clock = clock if day is None else day, None
    counts = 0 in free and first[0].isdecimal() and normalise(sheet.header[0]) in _COUNTERS
    if day is None and counts:
        named = (at for at in free[1:] if normalise(sheet.header[at]) in LABEL_HEADERS)
        day = next((at for at in named if not is_blank(first[at])), None)
    if day is None or not (counts or 0 in (day, clock) or 0 not in free or not first[0]):
        return sheet, None
    skipped = [at for at in (0 if counts else None, clock) if at is not None]
    return replace(sheet, label=day, skipped=tuple(skipped)), clock
