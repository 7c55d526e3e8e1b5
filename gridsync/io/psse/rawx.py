"""From the JSON of a RAWX file to its tables."""

import json
from typing import Any

from gridsync.base import limits
from gridsync.base.errors import InputError
from gridsync.io import files
from gridsync.io.psse.case import Case, Table, check_version


def parse_rawx(text: str, name: str) -> Case:
    try:
        # Numbers stay text, as in a RAW file, so that one set of checks serves both.
        content = json.loads(
            text, parse_int=_Number, parse_float=_Number, parse_constant=_Number, strict=False
        )
    except RecursionError:
        raise files.too_deep(name) from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: this is not valid JSON ({error.msg}). The file may be cut short "
            "or damaged: copy or save it again."
        ) from None
    network = content.get("network") if isinstance(content, dict) else None
    if not isinstance(network, dict) or "caseid" not in network:
        raise InputError(f"{name} has no network with a caseid, so it is no RAWX case. Save it from PSS/E.")
    tables = {kind.lower(): _table(name, kind, data) for kind, data in network.items()}
    if len(tables["caseid"]) != 1:
        raise InputError(f"{name}: caseid has {len(tables['caseid'])} rows. Give it one.")
    check_version(tables["caseid"].number("rev", 35)[0], name)
    return Case(name=name, tables=tables)


class _Number(str):
    """A number as it was written."""


def _table(name: str, kind: str, content: Any) -> Table:
    names, rows = (content.get("fields"), content.get("data")) if isinstance(content, dict) else (None, None)
    if not (isinstance(names, list) and isinstance(rows, list)):
        raise InputError(f"{name}: {kind} lacks its list of fields or of data. Save the case again.")
    if rows and not isinstance(rows[0], list):
        rows = [rows]
    limits.check_limit(limits.CELLS, len(rows) * len(names), f"{name}, {kind}")
    table = Table(name, kind, {str(column).lower(): (position, 0) for position, column in enumerate(names)})
    for position, row in enumerate(rows):
        if not isinstance(row, list) or len(row) > len(names):
            raise InputError(f"{table.place(position)}: give a list of up to {len(names)} values.")
        table.rows.append((*map(_field, row), *[""] * (len(names) - len(row))))
    return table


def _field(value: Any) -> str:
    if isinstance(value, _Number):
        return str(value)
    return "" if value is None or value == "" else f"'{value}'"
