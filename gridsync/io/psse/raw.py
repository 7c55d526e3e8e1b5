"""From the text of a RAW file to its tables."""

import re
from collections.abc import Sequence

from gridsync.base.errors import InputError
from gridsync.io.psse.case import Case, Table, check_version
from gridsync.io.psse.fields import lines_of, split, to_number
from gridsync.io.psse.layout import HEADER, MULTI_TERMINAL, Section, sections

_VERSION_IN_COMMENT = re.compile(r"(?i)(?:PSS\S{0,8}?E|rawd)[- ]{0,3}v?(\d\d)(?!\d)")
_OPTIONAL = ("gne", "indmach")  # many writers stop before them


def parse_raw(text: str, name: str) -> Case:
    reader = _Reader(lines_of(text, name), name)
    version = reader.header()
    for section in sections(version):
        if reader.has_quit:
            break
        if section.kind in _OPTIONAL and not reader.peek():
            reader.warnings.append(f"{name} ends without a Q, before its {section.title} data.")
            break
        reader.section(section, version)
    else:
        reader.rest(version)
    return Case(name=name, tables=reader.tables, warnings=tuple(reader.warnings))


class _Reader:
    def __init__(self, lines: list[str], name: str) -> None:
        self.lines, self.name = lines, name
        self.number = 0  # of the last line that was read
        self.title = "header"
        self.has_quit = False
        self.tables: dict[str, Table] = {}
        self.widths: dict[str, list[int]] = {}
        self.warnings: list[str] = []

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}, line {self.number}: {message}")

    def line(self) -> list[str]:
        """The fields of the next line. Within a record, a blank one stands for defaults."""
        while self.number < len(self.lines):
            self.number += 1
            if not (line := self.lines[self.number - 1].lstrip()).startswith("@!"):
                return split(line, self.name, self.number)[0]
        raise self.error(
            f"the file ends within its {self.title} data, so it may be cut short. Copy it again, or if "
            "nothing is missing, end it with a line Q."
        )

    def start(self) -> list[str]:
        """The first line of the next record."""
        while not (fields := self.line()):
            pass
        return ["Q"] if fields == ["q"] else fields

    def peek(self) -> list[str]:
        """What `start` would give, or nothing at the end of the file."""
        for index in range(self.number, len(self.lines)):
            line = self.lines[index].lstrip()
            if not line.startswith("@!") and (fields := split(line, self.name, index + 1)[0]):
                return ["Q"] if fields == ["q"] else fields
        return []

    def table(self, kind: str, layout: Sequence[str]) -> Table:
        if kind not in self.tables:
            names = [(name, line) for line, names in enumerate(layout) for name in names.split()]
            columns = {name: (position, line) for position, (name, line) in enumerate(names)}
            self.tables[kind] = Table(self.name, kind, columns)
            self.widths[kind] = [len(names.split()) for names in layout]
        return self.tables[kind]

    def add(self, table: Table, lines: list[list[str]], numbers: Sequence[int] = ()) -> None:
        row: list[str] = []
        for line, width in enumerate(self.widths[table.kind]):
            fields = lines[line][:width] if line < len(lines) else []
            row += fields + [""] * (width - len(fields))
        # The garbage collector passes over tuples of text, and would look at each list again and again.
        table.rows.append(tuple(row))
        table.lines.append(tuple(numbers) or (self.number,))

    def header(self) -> int:
        """Read up to the first bus, and give the version."""
        table = self.table("caseid", [HEADER])
        self.add(table, [self.start()])
        table.whole("ic")
        first, place = self.lines[self.number - 1], table.place(0)
        self.number = min(self.number + 2, len(self.lines))  # two titles, whatever they hold
        has_settings = False
        while (fields := self.peek()) and fields != ["Q"] and fields[0][:1].isalpha():
            has_settings = bool(self.start())
        if fields[:1] == ["0"]:
            has_settings = bool(self.start())
        version = float(table.number("rev")[0])
        if not version:
            stated = _VERSION_IN_COMMENT.search(first)
            version = int(stated[1]) if stated else self._guess_version(has_settings)
        check_version(version, place)
        return int(version)

    def _guess_version(self, has_settings: bool) -> int:
        """By the first bus, which has its shunt up to version 30 and its voltage band from 33."""
        bus = self.peek()
        if has_settings or any(field.startswith("'") for field in bus[2:]):
            raise InputError(
                f"{self.name}, line 1: no version is stated, and the layout is none of versions 30 to 33. "
                "Give the version as the third field, or save the case again as one of 30 to 35."
            )
        version = 33 if len(bus) > 11 else 30 if len(bus) > 9 else 32
        self.warnings.append(f"{self.name} states no version. By its first bus it is read as {version}.")
        return version

    def section(self, section: Section, version: int) -> None:
        self.title = section.title
        while (fields := self.start())[0] != "0":
            if fields == ["Q"]:
                self.has_quit = True
                return
            self._check_width(fields, section)
            if section.kind == "impcor":
                self._correction(fields, 3 if version >= 34 else 2)
                continue
            table, lines, numbers = self.table(section.kind, section.lines), [fields], [self.number]
            has_two_windings = section.kind == "transformer" and not any(
                map(to_number, filter(None, fields[2:3]))
            )
            for _ in range(len(section.lines) - 1 - has_two_windings):
                lines.append(self._check_width(self.line(), section))
                numbers.append(self.number)
            self.add(table, lines, numbers)
            if section.kind == "ntermdc":
                self._multi_terminal(fields, version)
            elif section.kind == "gne":
                self._skip_device(fields)

    def rest(self, version: int) -> None:
        """Note what follows the last section that is read."""
        while self.peek()[:1] == ["0"]:
            self.start()
        if self.peek() and self.start() != ["Q"]:
            if version >= 34:
                self.add(self.table("sub", [""]), [])
            else:
                self.warnings.append(
                    f"{self.name} is not read from line {self.number} on, where version {version} ends."
                )

    def _check_width(self, fields: list[str], section: Section) -> list[str]:
        if any(fields[section.widest :]):
            raise self.error(
                f"{len(fields)} fields are too many for {section.title} data. Check the version in line 1, "
                "and that no line end is missing, nor a 0 that ends a section."
            )
        return fields

    def _count(self, fields: list[str], position: int) -> int:
        count = to_number(fields[position]) if position < len(fields) else -1.0
        if not (0 <= count < 10_000 and count.is_integer()):
            raise self.error(f"field {position + 1} of this {self.title} record is no count. Give one.")
        return int(count)

    def _correction(self, fields: list[str], width: int) -> None:
        """A row for each point. From version 34 the factors are complex, and go on until a point of zeros."""
        table, (index, *values) = self.table("impcor", ["itable tap refact imfact"]), fields
        while True:
            for at in range(0, len(values), width):
                point = values[at : at + width]
                if not any(map(to_number, filter(None, point))):
                    return
                self.add(table, [[index, *point]])
            # Some writers leave out the zeros. A further line has whole points, and a new table a field more.
            if width == 2 or len(following := self.peek()) % 3 or not following:
                return
            values = self.start()

    def _multi_terminal(self, fields: list[str], version: int) -> None:
        counts = [self._count(fields, position) for position in (1, 2, 3)]
        for (kind, names), count in zip(MULTI_TERMINAL.items(), counts, strict=True):
            table = self.table(kind, [f"name {names if version > 30 else names.replace(' met', '')}"])
            for _ in range(count):
                self.add(table, [[fields[0], *self.line()]])

    def _skip_device(self, fields: list[str]) -> None:
        """NAME, MODEL, a count of buses, those, three counts of values, three flags, and the values."""
        counts = 3 + self._count(fields, 2)
        missing = counts + 6 + sum(self._count(fields, counts + k) for k in range(3)) - len(fields)
        while missing > 0:
            missing -= len(self.line())
