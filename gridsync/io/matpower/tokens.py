"""The words of a MATLAB file, and the arithmetic that a cell of a matrix may hold."""

import math
import operator
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from gridsync.base import limits
from gridsync.base.errors import InputError

_TOKEN = re.compile(
    r"""(?P<gap>(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%\#][^\n]*+)*+)
    (?: (?P<number>(?:[0-9]++(?:\.(?![*/^]|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?(?![\w]|\.[0-9]))
      | (?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+)
      | (?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
      | (?P<sign>\.[*/^]|\w++|[\s\S])
      | (?P<end>) )""",
    re.VERBOSE,
)
_PLAIN_ROW = re.compile(r"([-+0-9.eE, \t]++)(?:;|(?=[\n%\]]))[ \t]*+(?:%[^\n]*+)?\n?")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)

_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "abs": abs,
    **{
        name: getattr(math, name)
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")
    },
}
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_CONSTANTS |= {"true": 1.0, "false": 0.0}
PRODUCTS = {"*": operator.mul, ".*": operator.mul, "/": operator.truediv, "./": operator.truediv}


@dataclass(frozen=True, slots=True)
class Token:
    kind: str  # number, name, text, sign or end
    text: str
    start: int
    stop: int
    spaced: bool  # whether a gap comes before it


class Tokens:
    """A cursor over the text. `next` is the token that has not been taken yet."""

    def __init__(self, text: str, place: str) -> None:
        self.text, self.place = _without_block_comments(text), place
        self._counted, self._line, self._depth = 0, 1, 0
        self._move(0)

    def take(self) -> Token:
        token = self.next
        self._move(token.stop)
        return token

    def accept(self, *texts: str) -> bool:
        """Take the next token if it is one of these."""
        found = self.next.text in texts
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unreadable()

    def plain_row(self) -> list[float] | None:
        """Take a whole row of a matrix at once, if it holds nothing but numbers."""
        match = _PLAIN_ROW.match(self.text, self.next.start)
        try:
            row = list(map(float, match[1].replace(",", " ").split())) if match else None
        except ValueError:
            return None
        if match and row:
            self._move(match.end())
        return row or None

    @property
    def line(self) -> int:
        """The line of the next token."""
        self._line += self.text.count("\n", self._counted, self.next.start)
        self._counted = self.next.start
        return self._line

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self.place}, line {line or self.line}: {problem}")

    def unreadable(self) -> InputError:
        """The error for what would take MATLAB to understand."""
        if self.next.kind == "end":
            return self.error("the file ends in the middle of a statement. Copy the whole file again.")
        start = self.text.rfind("\n", 0, self.next.start) + 1
        start = max(start, self.next.start - 60)
        quoted = " ".join(self.text[start : start + 100].partition("\n")[0].split())
        return self.error(
            f"cannot interpret {quoted!r}, and code is never run. Write the values into the matrices, "
            "or load the case in MATPOWER and use savecase."
        )

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > limits.NESTING.most:
            limits.check_limit(limits.NESTING, self._depth, f"{self.place}, line {self.line}")
        yield
        self._depth -= 1

    def _move(self, position: int) -> None:
        match = _TOKEN.match(self.text, position)
        assert match  # the pattern takes any character, and the end
        kind = str(match.lastgroup)
        self.next = Token(kind, match[kind], match.start(kind), match.end(), match.start(kind) > position)


class Arithmetic:
    """Real numbers joined by + − * / ^ and a few functions, with MATLAB's precedence.

    `lookup` gives the value of a name that was just taken, or None if it has none.
    """

    def __init__(self, tokens: Tokens, lookup: Callable[[str], float | None]) -> None:
        self.tokens, self.lookup = tokens, lookup

    def sum(self, *, in_brackets: bool = False) -> float:
        tokens, value = self.tokens, self._product()
        while (sign := tokens.next).text in ("+", "-"):
            # In brackets, [1 -2] has two cells, while [1 - 2] and [1-2] have one.
            if in_brackets and sign.spaced and not tokens.text[sign.stop : sign.stop + 1].isspace():
                break
            tokens.take()
            value += self._product() if sign.text == "+" else -self._product()
        return value

    def factor(self) -> float:
        """One operand of a product."""
        sign, value = self._sign(), self._operand()
        while self.tokens.accept("^", ".^"):
            value = self._apply(math.pow, value, self._sign() * self._operand())
        return sign * value

    def _product(self) -> float:
        value = self.factor()
        while self.tokens.next.text in PRODUCTS:
            value = self._apply(PRODUCTS[self.tokens.take().text], value, self.factor())
        return value

    def _sign(self) -> float:
        sign = 1.0
        while self.tokens.next.text in ("+", "-"):
            sign *= 1 if self.tokens.take().text == "+" else -1
        return sign

    def _operand(self) -> float:
        tokens = self.tokens
        if tokens.next.kind == "number":
            return float(tokens.take().text.lower().replace("d", "e"))
        if tokens.next.kind != "name":
            return self._in_parentheses()
        name = tokens.take().text
        value = self.lookup(name)
        if value is not None:
            return value
        if name in _FUNCTIONS:
            return self._apply(_FUNCTIONS[name], self._in_parentheses())
        if name not in _CONSTANTS:
            raise tokens.unreadable()
        return _CONSTANTS[name]

    def _in_parentheses(self) -> float:
        self.tokens.expect("(")
        with self.tokens.nested():
            value = self.sum()
        self.tokens.expect(")")
        return value

    def _apply(self, function: Callable[..., float], *arguments: float) -> float:
        try:
            return function(*arguments)
        except (ArithmeticError, ValueError):
            raise self.tokens.error(
                "the arithmetic has no finite real value. Write the number itself."
            ) from None


def _without_block_comments(text: str) -> str:
    """The text with the lines from %{ to %} left empty, so that the others keep their numbers."""
    pieces, depth, kept = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text) if "%{" in text or "#{" in text else ():
        pieces.append("\n" * text.count("\n", kept, mark.end()) if depth else text[kept : mark.start()])
        depth, kept = max(depth + (1 if mark[1] == "{" else -1), 0), mark.end()
    return "".join(pieces) + ("" if depth else text[kept:])
