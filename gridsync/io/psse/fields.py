"""The lines of a RAW or DYR file, and the fields in a line."""

import math
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from gridsync.base import limits
from gridsync.base.arrays import Floats
from gridsync.base.errors import InputError
from gridsync.io import files

_FIELD = re.compile(
    r"""\s*+(
        '[^',]{0,40}'[^\W\d][^',]{0,40}'(?=\s*,)  # a name with an apostrophe, which writers do not escape
        | '[^']*+' | "[^"]*+"
        | [^\s,/'"]++
        | (?=,)  # left empty
        | /.* | ['"]
    )\s*+,?""",
    re.VERBOSE,
)


def read_text(path: files.PathLike, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The text, and a warning if its encoding is a guess. Only names and comments depend on that."""
    data, name = files.read_bytes(path), Path(path).name
    if not files.marked_encoding(data) and b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(f"{name}, line {line}: this is binary data, not text. Save it again from PSS/E.")
    try:
        return files.decode(data, name, encoding)
    except InputError:
        if encoding or files.marked_encoding(data):
            raise
        guess = f"{name} is not UTF-8 and was read as Latin-1. If names look wrong, give --encoding."
        return files.decode(data, name, "latin-1")[0], (guess,)


def lines_of(text: str, name: str) -> list[str]:
    limits.check_limit(limits.LINES, text.count("\n"), name)
    return text.rstrip().split("\n")


def split(line: str, name: str, number: int) -> tuple[list[str], bool]:
    """The fields of a line with their quotes, and whether a slash ends them."""
    if len(line) > limits.LINE_LENGTH.most:
        limits.check_limit(limits.LINE_LENGTH, len(line), f"{name}, line {number}")
    fields = _FIELD.findall(line.rstrip())
    if has_slash := bool(fields) and fields[-1].startswith("/"):
        fields.pop()
    if "'" in fields or '"' in fields:
        raise InputError(f"{name}, line {number}: a quote is not closed. Close it.")
    return fields, has_slash


def unquoted(field: str) -> str:
    return field[1:-1].strip() if field.startswith(("'", '"')) else field


def identifier(field: str) -> str:
    """The id of a unit or a circuit. PSS/E takes a blank one for 1, and knows no lower case."""
    return unquoted(field).upper() or "1"


def to_number(field: str) -> float:
    """NaN unless it is a finite number. Fortran may write its exponent with a D."""
    try:
        number = float(unquoted(field).upper().replace("D", "E").replace("_", "?"))
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


def to_numbers(fields: list[str]) -> Floats:
    """A column, which nearly always holds plain numbers or nothing. What is no number is not finite."""
    with suppress(ValueError):
        if "_" not in "".join(fields):
            return np.fromiter(map(float, fields), float, len(fields))
    known = {field: to_number(field) for field in set(fields)}
    return np.fromiter(map(known.__getitem__, fields), float, len(fields))
