"""The fields of a case in a .m file.

The file is MATLAB code, but none of it is run. These statements are recognised, and any other is refused:

    function mpc = name                          also the old [baseMVA, bus, gen, branch] = name
    mpc.field = matrix, cells, text or number
    name = number                                arithmetic, which may use mpc.baseMVA or mpc.bus(1, BASE_KV)
    [PQ, PV, ...] = idx_bus                      and the like, or define_constants
    mpc.bus(:, columns) = mpc.bus(:, columns) / number
    if 0 ... end
"""

from typing import Any

import numpy as np

from gridsync.base import limits
from gridsync.base.arrays import Floats
from gridsync.io.matpower.case import WIDTHS, Branch, Bus, BusType, Gen
from gridsync.io.matpower.tokens import PRODUCTS, Arithmetic, Tokens

# What MATPOWER's index functions return, in order: column numbers from 1, after the four bus types.
_INDEX_FUNCTIONS = {
    "idx_bus": [*range(1, 5), *range(1, 18)],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_cost": [1, 2, *range(1, 6)],
}
_COLUMN_NUMBERS = {column.name: column + 1.0 for column in (*Bus, *Gen, *Branch)}
_COLUMN_NUMBERS |= {kind.name: float(kind) for kind in BusType}
_ENDS_OF_STATEMENT = (";", ",", "\n")
_BLOCKS = ("if", "for", "parfor", "while", "switch", "try")
_ENDS_OF_BLOCK = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")


def parse_m(text: str, place: str) -> tuple[dict[str, Any], dict[str, list[int]]]:
    """The fields of the case, and for each matrix the line of each row."""
    script = _Script(Tokens(text, place))
    script.read()
    return script.fields, script.lines


class _Script:
    def __init__(self, tokens: Tokens) -> None:
        self.tokens, self.arithmetic = tokens, Arithmetic(tokens, self._lookup)
        self.prefix = "mpc."  # empty in the old format, whose matrices are variables of their own
        self.fields: dict[str, Any] = {}
        self.lines: dict[str, list[int]] = {}
        self.variables = dict(_COLUMN_NUMBERS)
        self.conversions = 0

    def read(self) -> None:
        tokens = self.tokens
        self._skip_separators()
        if tokens.accept("function"):
            self._header()
        self._skip_separators()
        while tokens.next.kind != "end" and tokens.next.text not in ("return", "end", "endfunction"):
            self._statement()
            if tokens.next.kind != "end" and not tokens.accept(*_ENDS_OF_STATEMENT):
                raise tokens.unreadable()
            self._skip_separators()
        if tokens.accept("end", "endfunction"):
            self._skip_separators()
            if tokens.next.kind != "end" and tokens.next.text != "function":
                raise tokens.unreadable()

    def _skip_separators(self) -> None:
        while self.tokens.accept(*_ENDS_OF_STATEMENT):
            pass

    def _header(self) -> None:
        outputs = self._names() if self.tokens.accept("[") else [self._name()]
        self.prefix = f"{outputs[0]}." if len(outputs) == 1 else ""
        self.tokens.expect("=")
        # MATLAB goes by the file's name, so this one may be anything, such as 14-bus.
        while self.tokens.next.kind != "end" and not self.tokens.accept("\n", ";"):
            self.tokens.take()

    def _statement(self) -> None:
        tokens = self.tokens
        if tokens.accept("define_constants"):
            self.variables |= _COLUMN_NUMBERS
        elif tokens.accept("["):
            self._column_names()
        elif tokens.accept("if"):
            self._dead_block()
        else:
            self._assignment(self._name())

    def _assignment(self, name: str) -> None:
        tokens, field = self.tokens, self._field(name)
        if field in self.fields and tokens.next.text == "(":
            self._conversion(name, self._numbers(field))
            return
        tokens.expect("=")
        if field is None:
            if name + "." == self.prefix:
                self._empty_struct()
            else:
                self.variables[name] = self.arithmetic.sum()
        elif field.partition(".")[0] in WIDTHS and field not in WIDTHS:
            raise tokens.unreadable()
        elif tokens.accept("["):
            self.fields[field], self.lines[field] = self._matrix()
        else:
            value = self._cell(in_brackets=False)
            self.fields[field] = np.array([[value]]) if isinstance(value, float) else value

    def _field(self, name: str) -> str | None:
        """The field of the case that a name stands for, if any."""
        if self.prefix:
            return name.removeprefix(self.prefix) if name.startswith(self.prefix) else None
        return name if name in (*WIDTHS, "baseMVA", "areas", "area", "gencost") else None

    def _empty_struct(self) -> None:
        if self.fields:
            raise self.tokens.unreadable()
        self.tokens.expect("struct")
        if self.tokens.accept("("):
            self.tokens.expect(")")

    def _name(self) -> str:
        if self.tokens.next.kind != "name":
            raise self.tokens.unreadable()
        return self.tokens.take().text

    def _names(self) -> list[str]:
        names = []
        while not self.tokens.accept("]"):
            names.append("~" if self.tokens.accept("~") else self._name())
            self.tokens.accept(",")
        return names

    def _column_names(self) -> None:
        names = self._names()
        self.tokens.expect("=")
        numbers = _INDEX_FUNCTIONS.get(self.tokens.next.text, [])
        if not 0 < len(names) <= len(numbers) or any(map(self._field, names)):
            raise self.tokens.unreadable()
        self.tokens.take()
        self.variables.update(zip(names, map(float, numbers), strict=False))

    def _dead_block(self) -> None:
        """Pass over a block that a switch at the top of the file turns off."""
        tokens, blocks, brackets = self.tokens, 1, 0
        if self.arithmetic.sum() != 0 or tokens.next.text not in _ENDS_OF_STATEMENT:
            raise tokens.unreadable()
        while blocks:
            word = tokens.next.text
            if tokens.next.kind == "end" or (blocks == 1 and word in ("else", "elseif")):
                raise tokens.unreadable()
            brackets += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
            if not brackets:
                blocks += (word in _BLOCKS) - (word in _ENDS_OF_BLOCK)
            tokens.take()

    def _conversion(self, name: str, matrix: Floats) -> None:
        """A change of units: whole columns, times or over numbers."""
        tokens = self.tokens
        self.conversions += 1
        limits.check_limit(limits.CONVERSIONS, self.conversions, tokens.place)
        targets = self._whole_columns(matrix)
        tokens.expect("=")
        tokens.expect(name)
        values = matrix[:, self._whole_columns(matrix)]
        if values.shape[1] != len(targets):
            raise tokens.unreadable()
        scale = {"*": 1.0, "/": 1.0}
        while tokens.next.text in PRODUCTS:
            operation = tokens.take().text[-1]
            scale[operation] *= self.arithmetic.factor()
        if not (np.isfinite(list(scale.values())).all() and scale["/"]):
            raise tokens.error("the factor is not finite. Check the values that it is made of.")
        with np.errstate(all="ignore"):
            matrix[:, targets] = values * scale["*"] / scale["/"]

    def _whole_columns(self, matrix: Floats) -> list[int]:
        tokens = self.tokens
        for sign in "(:,":
            tokens.expect(sign)
        numbers = self._matrix()[0].ravel().tolist() if tokens.accept("[") else [self.arithmetic.sum()]
        if len(numbers) > matrix.shape[1]:
            raise tokens.unreadable()
        columns = [self._index(number, matrix.shape[1]) for number in numbers]
        tokens.expect(")")
        return columns

    def _index(self, number: float, count: int) -> int:
        if not (1 <= number <= count and number.is_integer()):
            raise self.tokens.error(
                f"the index {number:g} lies outside the matrix. Give one from 1 to {count}."
            )
        return int(number) - 1

    def _numbers(self, field: str) -> Floats:
        if not isinstance(self.fields.get(field), np.ndarray):
            raise self.tokens.unreadable()
        return self.fields[field]

    def _lookup(self, name: str) -> float | None:
        tokens, field = self.tokens, self._field(name)
        if field is None:
            return self.variables.get(name)
        matrix = self._numbers(field)
        if matrix.size == 1:
            return matrix.item()
        tokens.expect("(")
        with tokens.nested():
            row = self._index(self.arithmetic.sum(), matrix.shape[0])
            tokens.expect(",")
            column = self._index(self.arithmetic.sum(), matrix.shape[1])
        tokens.expect(")")
        return float(matrix[row, column])

    def _matrix(self) -> tuple[Floats, list[int]]:
        """The rest of a matrix after its opening bracket, and the line of each row."""
        tokens, rows, lines = self.tokens, [], []
        while not tokens.accept("]"):
            if not tokens.accept(";", "\n"):
                lines.append(tokens.line)
                rows.append(tokens.plain_row() or self._row())
                if len(rows[-1]) != len(rows[0]):
                    raise tokens.error(
                        f"this row has {len(rows[-1])} cells, but the one on line {lines[0]} has "
                        f"{len(rows[0])}. Give every row the same number.",
                        lines[-1],
                    )
                limits.check_limit(limits.ROWS, len(rows), tokens.place)
        return np.array(rows, ndmin=2), lines

    def _row(self) -> list[float]:
        row = []
        while self.tokens.next.text not in (";", "\n", "]"):
            row.append(self.arithmetic.sum(in_brackets=True))
            self._end_of_cell()
        return row

    def _cell(self, *, in_brackets: bool) -> Any:
        """A text, a number, or a flat list of cells."""
        tokens = self.tokens
        if tokens.next.kind == "text":
            quoted = tokens.take().text
            return quoted[1:-1].replace(2 * quoted[0], quoted[0])
        if tokens.accept("["):
            return self._matrix()[0]
        if not tokens.accept("{"):
            return self.arithmetic.sum(in_brackets=in_brackets)
        cells = []
        with tokens.nested():
            while not tokens.accept("}"):
                if not tokens.accept(";", "\n"):
                    cells.append(self._cell(in_brackets=True))
                    self._end_of_cell()
        return cells

    def _end_of_cell(self) -> None:
        after = self.tokens.next
        if not (self.tokens.accept(",") or after.spaced or after.text in (";", "\n", "]", "}")):
            raise self.tokens.unreadable()
