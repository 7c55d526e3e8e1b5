"""Which column of a table is which."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from numbers import Number

from gridsync.base.errors import InputError
from gridsync.io.tables.layout import Sheet, Wanted, is_blank, normalise
from gridsync.io.tables.numbers import parse
from gridsync.io.tables.quantity import readings


def _first_filled(sheet: Sheet, at: int) -> int | None:
    cells = sheet.cells.column(at) if len(sheet.rows) else []
    return next((row for row, cell in enumerate(cells) if not is_blank(cell)), None)


def _headed(sheet: Sheet, start: int, wanted: Wanted) -> dict[str, int]:
    """The columns from `start` on, by their headers. Values under no header are refused."""
    columns: dict[str, int] = {}
    for at in range(start, len(sheet.header)):
        header = normalise(sheet.header[at])
        if wanted.wide and (at == sheet.label or at in sheet.skipped):
            continue
        if header in columns and (wanted.wide or wanted.knows(header)):
            raise InputError(
                f"{sheet.name}: columns {columns[header] + 1} and {at + 1} are both called "
                f"{sheet.header[at].strip()}. Remove or rename one."
            )
        if header:
            columns[header] = at
        elif columns or wanted.wide:
            row = _first_filled(sheet, at)
            if row is not None:
                raise InputError(
                    f"{sheet.name}, row {sheet.rows[row]}, column {at + 1}: this value has no header. "
                    "Name the column, or remove it."
                )
    return columns


def wide_columns(sheet: Sheet, wanted: Wanted) -> tuple[dict[str, int], list[str]]:
    """The position of each column, that of the labels under "" (-1 if there are none), and warnings."""
    headers = [normalise(header) for header in sheet.header]
    if not any(map(wanted.knows, headers)):
        found = ", ".join(header.strip() for header in sheet.header[:8])[:200]
        advice = " Did you mean scale?" if get_close_matches("scale", headers[:8]) else ""
        raise InputError(
            f"{sheet.name}: no column has a name such as load:3, gen:1, bus:7 or scale. "
            f"The header reads: {found}.{advice}"
        )
    first = next(at for at, header in enumerate(headers) if header or _first_filled(sheet, at) is not None)
    label = -1 if wanted.knows(headers[first]) else first
    if label < 0 and ":" not in headers[first] and _holds_only_labels(sheet, first, headers[first]):
        label = first
    if sheet.label is None:
        columns = _headed(sheet, max(first, label + 1), wanted)
    else:
        label, columns = sheet.label, _headed(sheet, first, wanted)
    # A column of numbers under an unknown header may be a misspelt element, so it stays for the caller.
    remarks = [
        columns.pop(header)
        for header, at in list(columns.items())
        if ":" not in header and not wanted.knows(header) and not _holds_numbers(sheet, at)
    ]
    if label < 0 and remarks and _first_filled(sheet, remarks[0]) == 0:
        label = remarks.pop(0)
    return {"": label} | columns, _unused(sheet, remarks, "They hold no numbers.")


def _holds_only_labels(sheet: Sheet, at: int, header: str) -> bool:
    """Whether a column that is called like an element holds text, and so sets nothing."""
    is_bare = header != "scale" and len(readings(header)) == 1
    return is_bare and _first_filled(sheet, at) is not None and not _holds_numbers(sheet, at)


def _holds_numbers(sheet: Sheet, at: int) -> bool:
    return any(
        isinstance(cell, Number)
        or (isinstance(cell, str) and any(parse(cell, mark) is not None for mark in ".,"))
        for cell in (sheet.cells.column(at) if len(sheet.rows) else [])
    )


def _unused(sheet: Sheet, columns: list[int], reason: str) -> list[str]:
    names = ", ".join(sheet.header[at].strip() for at in columns[:12])
    return [f"{sheet.name}: these columns are not used: {names}. {reason}"] if columns else []


def named_columns(sheet: Sheet, wanted: Wanted, required: Sequence[str]) -> tuple[dict[str, int], list[str]]:
    """The position of each known column, and warnings."""
    columns = _headed(sheet, 0, wanted)
    others = {header: sheet.header[at].strip() for header, at in columns.items() if not wanted.knows(header)}
    absent = [header for header in wanted.known if header not in columns]
    for header, typed in others.items():
        # A unit after the name, as in "p (MW)", is the commonest slip.
        stem = re.split(r"[_(\[/]", header)[0]
        meant = get_close_matches(header[:60], absent, n=1, cutoff=0.75)
        meant += [name for name in absent if stem == name.partition("_")[0]]
        if meant:
            raise InputError(
                f"{sheet.name}: the column {typed!r} is not known. Did you mean {meant[0]}? "
                "Rename it or remove it."
            )
    for header in required:
        if header not in columns:
            found = ", ".join(cell.strip() for cell in sheet.header[:12])[:200]
            raise InputError(
                f"{sheet.name} has no column {header}. Its header reads: {found}. "
                f"It needs: {', '.join(required)}."
            )
    unused = [columns.pop(header) for header in others]
    return columns, _unused(sheet, unused, f"The known ones are {', '.join(wanted.known)}.")
