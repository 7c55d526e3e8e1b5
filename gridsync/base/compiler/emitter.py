"""The text of one LLVM function, and its instructions on numbers.

Each operation rounds as Python's does, and none is reordered. So a kernel gives the same bits in the
interpreter, compiled, and in any lane.
"""

import hashlib
import itertools
import struct
from collections.abc import Callable

import numpy as np

from gridsync.base.compiler.values import (
    BOOL,
    FLOAT,
    INT,
    KINDS,
    LANES,
    POINTER,
    Array,
    CompileError,
    Complex,
    Number,
    Value,
    joined,
    mapped,
    rebuilt,
    type_of,
)

LANE_NUMBERS = Number(INT, True, f"<{', '.join(f'i64 {lane}' for lane in range(LANES))}>")

_ON_FLOATS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_ON_INTS = {"+": "add", "-": "sub", "*": "mul", "&": "and", "|": "or", "^": "xor", "<<": "shl", ">>": "ashr"}
_COMPARISONS = {
    "<": ("olt", "slt"),
    "<=": ("ole", "sle"),
    ">": ("ogt", "sgt"),
    ">=": ("oge", "sge"),
    "==": ("oeq", "eq"),
    "!=": ("une", "ne"),
}
_WIDENINGS = {(BOOL, INT): "zext", (BOOL, FLOAT): "uitofp", (INT, FLOAT): "sitofp"}


class Emitter:
    """With a `mask`, the function runs one case in each lane, and the mask says which lanes are here."""

    def __init__(self, mask: Number | None, checks_bounds: bool) -> None:
        self.mask, self.checks_bounds = mask, checks_bounds
        self.lines: list[str] = []
        self.slots: list[str] = []  # the lines that must come first
        self.globals: set[str] = set()  # the declarations and constants that it needs
        self.allocates = self.may_fail = False
        self._count = itertools.count()

    def name(self, prefix: str) -> str:
        return f"{prefix}{next(self._count)}"

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def emit(self, kind: str, varies: bool, instruction: str) -> Number:
        result = Number(kind, varies, self.name("%v"))
        self.lines.append(f"{result.text} = {instruction}")
        return result

    def external(self, name: str, kind: str, varies: bool, *arguments: Number) -> Number:
        """Call an intrinsic of LLVM or a function of the C library."""
        result = Number(kind, varies).type
        # LLVM would else rewrite a call of the C library, and change how it rounds.
        traits = "" if name.startswith("llvm.") else " nobuiltin nounwind willreturn memory(none)"
        self.globals.add(f"declare {result} @{name}({', '.join(own.type for own in arguments)}){traits}")
        return self.emit(kind, varies, f"call {result} @{name}({', '.join(map(str, arguments))})")

    def runtime(self, value: Value) -> Value:
        """The value with operands of LLVM in place of Python's numbers and arrays."""
        if isinstance(value, Number | Array | Complex):
            return value
        if isinstance(value, bool | np.bool_):
            return Number(BOOL, False, "true" if value else "false")
        if isinstance(value, int | np.integer):
            if not -(2**63) <= value < 2**63:
                raise CompileError(f"{value} does not fit into 64 bits.")
            return Number(INT, False, str(int(value)))
        if isinstance(value, float):
            return Number(FLOAT, False, f"0x{struct.pack('>d', value).hex()}")
        if isinstance(value, complex):
            return Complex(self.runtime(value.real), self.runtime(value.imag))
        if isinstance(value, tuple):
            return rebuilt(value, map(self.runtime, value))
        if isinstance(value, np.ndarray):
            return Array(value.dtype, False, self._constant(value.tobytes()), self.runtime(value.shape))
        return value

    def _constant(self, content: bytes) -> Number:
        name, text = f"@c{hashlib.sha256(content).hexdigest()[:16]}", "".join(f"\\{b:02x}" for b in content)
        self.globals.add(f'{name} = private constant [{len(content)} x i8] c"{text}", align 64')
        return Number(POINTER, False, name)

    def number(self, value: Value) -> Number:
        if not isinstance(found := self.runtime(value), Number):
            raise CompileError(f"A real number is needed here, not a {type(found).__name__}.")
        return found

    def widened(self, value: Value, kind: str, varies: bool = False) -> Number:
        """As a number of this kind, and in each lane if it `varies` or did so before."""
        own = self.number(value)
        if own.kind != kind:
            if (own.kind, kind) not in _WIDENINGS:
                raise CompileError(f"A {own.kind} does not fit into a {kind}.")
            target = Number(kind, own.varies).type
            own = self.emit(kind, own.varies, f"{_WIDENINGS[own.kind, kind]} {own} to {target}")
        if varies and not own.varies:
            if not own.text.startswith("%"):
                return Number(kind, True, f"splat ({own})")
            empty = f"{Number(kind, True).type} poison"
            first = self.emit(kind, True, f"insertelement {empty}, {own}, i32 0")
            return self.emit(kind, True, f"shufflevector {first}, {empty}, <{LANES} x i32> zeroinitializer")
        return own

    def converted(self, value: Value, to: Value) -> Value:
        """As a value of a type that holds its own."""
        if isinstance(to, tuple):
            return rebuilt(to, map(self.converted, value, to))
        if isinstance(to, Complex):
            value = self.complex(value)
        return mapped(lambda like, own: self.widened(own, like.kind, like.varies), to, value)

    def complex(self, value: Value) -> Complex:
        value = self.runtime(value)
        return value if isinstance(value, Complex) else Complex(self.widened(value, FLOAT), self.runtime(0.0))

    def alike(self, *values: Value, at_least: str = BOOL) -> list[Number]:
        """Real numbers in one type."""
        found = list(map(self.number, values))
        kind = max(at_least, *(own.kind for own in found), key=KINDS.index)
        return [self.widened(own, kind, any(other.varies for other in found)) for own in found]

    def calculate(self, a: Value, operator: str, b: Value) -> Value:
        a, b = self.runtime(a), self.runtime(b)
        if isinstance(a, Complex) or isinstance(b, Complex):
            return self._on_complex(a, operator, b)
        if operator in ("//", "%"):
            return self._divided(a, operator, b)
        kinds = {self.number(own).kind for own in (a, b)}
        if (operator == "**" and FLOAT not in kinds) or (kinds == {BOOL} and operator not in "&|^"):
            raise CompileError(
                f"{operator} on these is not the same in Python and numpy. Convert one of them."
            )
        if operator == "**":
            return self.in_each(lambda *own: self.external("pow", FLOAT, False, *own), a, b)
        a, b = self.alike(a, b, at_least=FLOAT if operator == "/" else BOOL if operator in "&|^" else INT)
        if operator not in (known := _ON_FLOATS if a.kind == FLOAT else _ON_INTS):
            raise CompileError(f"{operator} is not defined on a {a.kind}.")
        # Kernels that handle packs themselves have no other form to agree with, and may fuse a · b + c.
        fuses = "contract " if a.kind == FLOAT and a.varies and self.mask is None else ""
        return self.emit(a.kind, a.varies, f"{known[operator]} {fuses}{a}, {b.text}")

    def _divided(self, a: Value, operator: str, b: Value) -> Number:
        if self.number(a).kind != INT or not self.number(b).text.isdigit() or b.text == "0":
            raise CompileError(f"{operator} takes a whole number and a positive constant.")
        a, b = self.alike(a, b)
        rest = self.emit(INT, a.varies, f"srem {a}, {b.text}")
        is_short = self.compare(rest, "<", 0)  # LLVM rounds towards zero, and Python down
        if operator == "%":
            return self.select(is_short, self.calculate(rest, "+", b), rest)
        return self.calculate(self.emit(INT, a.varies, f"sdiv {a}, {b.text}"), "-", is_short)

    def _on_complex(self, a: Value, operator: str, b: Value) -> Complex:
        do = self.calculate
        if operator == "*" and not isinstance(b, Complex):
            return Complex(do(a.real, operator, b), do(a.imag, operator, b))
        if operator == "*" and not isinstance(a, Complex):
            return self._on_complex(b, operator, a)
        a, b = self.complex(a), self.complex(b)
        if operator in ("+", "-"):
            return Complex(do(a.real, operator, b.real), do(a.imag, operator, b.imag))
        if operator != "*":
            raise CompileError(f"{operator} is not defined on complex numbers.")
        return Complex(
            do(do(a.real, "*", b.real), "-", do(a.imag, "*", b.imag)),
            do(do(a.real, "*", b.imag), "+", do(a.imag, "*", b.real)),
        )

    def negative(self, value: Value) -> Value:
        if isinstance(value, Complex):
            return mapped(self.negative, value)
        if self.number(value).kind == FLOAT:
            return self.emit(FLOAT, value.varies, f"fneg {value}")
        return self.calculate(0, "-", value)

    def compare(self, a: Value, operator: str, b: Value) -> Number:
        if operator in ("==", "!=") and any(isinstance(own, Complex | complex) for own in (a, b)):
            a, b = self.complex(a), self.complex(b)
            real, imag = self.compare(a.real, operator, b.real), self.compare(a.imag, operator, b.imag)
            return self.calculate(real, "&" if operator == "==" else "|", imag)
        a, b = self.alike(a, b, at_least=INT)
        on_floats, on_ints = _COMPARISONS[operator]
        test = f"fcmp {on_floats}" if a.kind == FLOAT else f"icmp {on_ints}"
        return self.emit(BOOL, a.varies, f"{test} {a}, {b.text}")

    def truth(self, value: Value) -> Number:
        own = self.number(value)
        return own if own.kind == BOOL else self.compare(own, "!=", 0)

    def select(self, condition: Number, then: Value, otherwise: Value) -> Value:
        def one(like: Number, a: Number, b: Number) -> Number:
            if like.kind == POINTER and condition.varies:
                raise CompileError("The choice is another array in each lane.")
            a, b = (self.widened(own, like.kind, condition.varies) for own in (a, b))
            return self.emit(a.kind, a.varies, f"select {condition}, {a}, {b}")

        then, otherwise = self.runtime(then), self.runtime(otherwise)
        both = joined(type_of(then), type_of(otherwise))
        if not isinstance(both, Number | Complex | Array | tuple):
            raise CompileError("The two choices have no type in common.")
        return mapped(one, both, self.converted(then, both), self.converted(otherwise, both))

    def any(self, lanes: Number) -> Number:
        bits = self.emit(f"i{LANES}", False, f"bitcast {lanes} to i{LANES}")
        return self.emit(BOOL, False, f"icmp ne {bits}, 0")

    def in_each(self, function: Callable[..., Number], *values: Value) -> Number:
        """A function of floats that has no vector form, lane by lane."""
        found = self.alike(*values, at_least=FLOAT)
        if not found[0].varies:
            return function(*found)
        result = Number(FLOAT, True, "poison")
        for lane in range(LANES):
            own = function(*(self.emit(FLOAT, False, f"extractelement {one}, i32 {lane}") for one in found))
            result = self.emit(FLOAT, True, f"insertelement {result}, {own}, i32 {lane}")
        return result

    def fail_if(self, condition: Number) -> None:
        """Leave the function, and all that called it. The arena says why."""
        self.may_fail, going_on = True, self.name("b")
        self.do(f"br {condition}, label %fail, label %{going_on}\n{going_on}:")
