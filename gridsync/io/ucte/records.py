"""The records of a UCTE-DEF file, whose fields stand in fixed columns.

pypowsybl reads the format too, but UCTE is to need no extra, and its errors name no line.
"""

import math
import re
from dataclasses import dataclass

from gridsync.base import limits
from gridsync.base.errors import InputError

_BRANCH = {"node 1": (0, 8), "node 2": (9, 17), "order code": (18, 19)}
# The columns of the fields that are used, counted from 0 and without the last.
_FIELDS = {
    "N": {
        "node": (0, 8),
        "node type": (24, 25),
        "voltage": (26, 32),
        "active load": (33, 40),
        "reactive load": (41, 48),
        "active generation": (49, 56),
        "reactive generation": (57, 64),
        "least active generation": (65, 72),
        "most active generation": (73, 80),
        "least reactive generation": (81, 88),
        "most reactive generation": (89, 96),
        "plant type": (127, 128),
    },
    "L": _BRANCH
    | {
        "status": (20, 21),
        "R": (22, 28),
        "X": (29, 35),
        "B": (36, 44),
        "current limit": (45, 51),
        "name": (52, 64),
    },
    "T": _BRANCH
    | {
        "status": (20, 21),
        "voltage 1": (22, 27),
        "voltage 2": (28, 33),
        "nominal power": (34, 39),
        "R": (40, 46),
        "X": (47, 53),
        "B": (54, 62),
        "G": (63, 69),
        "current limit": (70, 76),
        "name": (77, 89),
    },
    "R": _BRANCH
    | {
        "phase step": (20, 25),
        "phase taps": (26, 28),
        "phase tap": (29, 32),
        "angle step": (39, 44),
        "angle": (45, 50),
        "angle taps": (51, 53),
        "angle tap": (54, 57),
        "type": (64, 68),
    },
    "TT": _BRANCH,
    "E": {},
    "C": {},
}
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?0?[0-9])?")


@dataclass(frozen=True)
class Record:
    file: str
    line: int
    block: str
    content: str

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.file}, line {self.line}: {problem}")

    def text(self, field: str) -> str:
        return self.content[slice(*_FIELDS[self.block][field])].strip()

    def number(self, field: str, blank: float | None = math.nan) -> float:
        """The number in a field. An empty one stands for `blank`, or is an error if that is None."""
        (start, end), text = _FIELDS[self.block][field], self.text(field)
        before, after = self.content[start - 1 : start], self.content[end : end + 1]
        # A field that is out of its columns would lose a sign or a leading digit. A last decimal is no loss.
        left = re.search(r"[^ ]*$", self.content[max(start - 9, 0) : start - 1])
        spills = before in ("-", ".") or (before.isdigit() and left is not None and "." not in left[0])
        spills |= after.isdigit() and "." not in text
        if not spills and _NUMBER.fullmatch(text):
            return float(text)
        if not spills and not text and blank is not None:
            return blank
        found = repr(self.content[start - spills : end + spills].strip()) if text or spills else "nothing"
        raise self.error(
            f"this cannot be read as UCTE: the {field} is {found}. "
            f"Put a number in columns {start + 1} to {end}."
        )

    def code(self, field: str, allowed: tuple[int, ...], blank: int | None = None) -> int:
        if (value := self.number(field, blank)) not in allowed:
            raise self.error(f"the {field} is {value:g}. Give one of {', '.join(map(str, allowed))}.")
        return int(value)

    @property
    def key(self) -> tuple[str, ...]:
        """What identifies a branch."""
        return tuple(map(self.text, _BRANCH))


def read_blocks(text: str, file: str) -> dict[str, list[Record]]:
    """The records of each block, by its letters."""
    limits.check_limit(limits.ROWS, text.count("\n"), file)
    blocks: dict[str, list[Record]] = {block: [] for block in _FIELDS}
    block = None
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith("##C"):
            block = "C"
        elif line.startswith("##") and (word := line[2:].partition(" ")[0]) in _FIELDS:
            block = word
        elif line.startswith("##") and block not in ("N", "C"):  # among the nodes it starts a country
            raise InputError(
                f"{file}, line {number}: {line[:20]!r} is no block of UCTE. Correct or remove it."
            )
        elif line and not line.startswith("##"):
            if block is None:
                raise InputError(
                    f"{file}, line {number}: this cannot be read as UCTE. Start with ##C or ##N."
                )
            blocks[block].append(Record(file, number, block, line))
    return blocks
