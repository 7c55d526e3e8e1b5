"""The records of a DYR file, whatever their models mean."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from gridsync.base.errors import InputError
from gridsync.io import files
from gridsync.io.psse.fields import identifier, lines_of, read_text, split, to_number, unquoted

_START = re.compile(r"\s*\d++[\s,]*+'[A-Za-z]\w{3,} *'")  # of a record: a bus and a model


@dataclass(frozen=True, kw_only=True)
class Record:
    """BUS 'MODEL' ID VALUES /. A user's model keeps USRMDL or the like, and its name is the first value."""

    bus: int | str  # a load model may name an area or zone here, and a DC line's model the line
    model: str  # in upper case
    id: str  # in upper case, without blanks around it
    values: tuple[float | str, ...]  # text where it is no number
    file: str
    line: int  # on which it starts

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    @property
    def element(self) -> str:
        """The generator that it belongs to, if its model is one of a generator."""
        return f"gen:{self.bus}-{self.id}"

    def numbers(self, count: int) -> tuple[float, ...]:
        """The values of a model that takes `count` numbers."""
        if len(self.values) != count:
            remedy = "Add the missing ones." if len(self.values) < count else "Check that a / ends it."
            raise InputError(
                f"{self.place}: {self.model} takes {count} values, and this has {len(self.values)}. {remedy}"
            )
        for position, value in enumerate(self.values, 1):
            if isinstance(value, str):
                raise InputError(
                    f"{self.place}: value {position} of {self.model} is {value[:40]!r}. Give a finite number."
                )
        return tuple(map(float, self.values))


def read_dyr(path: files.PathLike) -> list[Record]:
    """The records in the order of the file. Each runs over lines up to a slash."""
    name, records, start = Path(path).name, [], 0
    pending: list[str] = []
    for number, line in enumerate(lines_of(read_text(path)[0], name), 1):
        if line.lstrip().startswith("@!"):
            continue
        fields, ends = split(line, name, number)
        if not pending:
            start = number
        elif _START.match(line) and not any("USR" in field.upper() for field in pending[1:2]):
            raise InputError(
                f"{name}, line {start}: no / ends this record before the next, in line {number}. Add it."
            )
        elif fields[:1] == [""]:  # the comma between two values may lead the next line
            del fields[0]
        pending += fields
        if ends and pending:
            records += [] if pending == ["0"] else [_record(pending, name, start)]
            pending = []
    if pending and pending not in (["Q"], ["0"]):
        raise InputError(
            f"{name}, line {start}: no / ends the record that starts here, so the file may be cut short. "
            "Copy it again, or add the /."
        )
    if not records:
        raise InputError(f"{name} holds no dynamic data. Name a DYR file that has records.")
    return records


def _record(fields: list[str], name: str, line: int) -> Record:
    if len(fields) < 2 or not unquoted(fields[1])[:1].isalpha():
        raise InputError(
            f"{name}, line {line}: a record starts with a bus and the name of a model, and this starts with "
            f"{' '.join(fields[:2])[:40]}. Correct it, or remove a / too many before it."
        )
    bus = unquoted(fields[0])
    numbers = map(to_number, fields[3:])
    return Record(
        bus=int(bus) if bus.isdecimal() and len(bus) < 19 else bus,
        model=unquoted(fields[1]).upper(),
        id=identifier(fields[2] if len(fields) > 2 else ""),
        values=tuple(
            unquoted(field) if math.isnan(value) else value
            for field, value in zip(fields[3:], numbers, strict=True)
        ),
        file=name,
        line=line,
    )
