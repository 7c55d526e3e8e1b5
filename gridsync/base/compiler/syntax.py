"""The walk through the statements and expressions of one function."""

import ast
import functools
import inspect
import math
import operator
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from gridsync.base.compiler import cache, memory
from gridsync.base.compiler.library import HANDLERS, IN_PYTHON
from gridsync.base.compiler.paths import Label, Paths
from gridsync.base.compiler.values import BOOL, Array, CompileError, Complex, Number, Value
from gridsync.base.errors import GridsyncError

RESULT = "the result"  # no name in Python has a space

_OPERATORS = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
    ast.FloorDiv: ("//", operator.floordiv),
    ast.Mod: ("%", operator.mod),
    ast.Pow: ("**", operator.pow),
    ast.BitAnd: ("&", operator.and_),
    ast.BitOr: ("|", operator.or_),
    ast.BitXor: ("^", operator.xor),
    ast.LShift: ("<<", operator.lshift),
    ast.RShift: (">>", operator.rshift),
}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_KNOWN = int | float | complex
_HARMLESS = {"abs", "min", "max", "len", "complex"}  # calls that may be made for a choice that is not taken


@dataclass(frozen=True)
class _Method:
    name: str
    owner: Value


@functools.cache
def _definitions(text: bytes) -> tuple[dict[int, ast.FunctionDef], list[CodeType]]:
    """The functions of a file by their first lines, and all its code objects."""
    tree = ast.parse(text)
    codes = [compile(tree, "", "exec")]
    for code in codes:
        codes += [part for part in code.co_consts if isinstance(part, CodeType)]
    found = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    return {min([node.lineno, *(own.lineno for own in node.decorator_list)]): node for node in found}, codes


@functools.cache
def _definition(function: Any) -> ast.FunctionDef:
    """The syntax tree of what Python has imported."""
    file, own = inspect.getfile(function), function.__code__
    nodes, codes = _definitions(cache.source(file))
    parts = operator.attrgetter("co_firstlineno", "co_qualname", "co_code", "co_names", "co_consts")
    if repr(parts(own)) not in (repr(parts(code)) for code in codes if code.co_name == own.co_name):
        raise GridsyncError(f"{file} has changed since it was imported. Start Python again.")
    node = nodes[own.co_firstlineno]
    if node.args.vararg or node.args.kwarg or node.args.kwonlyargs:
        raise CompileError(f"{own.co_name} may take only positional arguments, each with a name.")
    return node


@functools.cache
def _assigned(node: ast.AST) -> list[str]:
    names = (own for own in ast.walk(node) if isinstance(own, ast.Name) and isinstance(own.ctx, ast.Store))
    return sorted({own.id for own in names})


@functools.cache
def _is_harmless(node: ast.AST) -> bool:
    return not any(
        isinstance(own, ast.Subscript)
        or (isinstance(own, ast.Call) and getattr(own.func, "id", None) not in _HARMLESS)
        for own in ast.walk(node)
    )


class Walk:
    """`call(function, arguments)` emits the call of another kernel."""

    def __init__(self, function: Any, paths: Paths, call: Callable[[Any, Sequence[Value]], Value]) -> None:
        self._function, self._paths, self._code, self._emit_call = function, paths, paths.code, call
        cells = (cell.cell_contents for cell in function.__closure__ or ())
        self._enclosed = dict(zip(function.__code__.co_freevars, cells, strict=True))
        self._loops: list[tuple[Label, Label]] = []

    def run(self) -> Value:
        """Emit the body, and give the value that it returns."""
        self._end = self._paths.label(RESULT, [RESULT])
        self._statements(_definition(self._function).body)
        self._paths.scope[RESULT] = None
        self._paths.reach(self._end)
        return self._paths.read(RESULT)

    def _statements(self, body: list[ast.stmt]) -> None:
        for node in body:
            try:
                if self._paths.is_open:
                    self._visit(node)
            except CompileError as error:
                error.add_note(f"{inspect.getfile(self._function)}, line {node.lineno}")
                raise

    def _visit(self, node: ast.AST) -> Value:
        if (method := getattr(self, f"_on_{type(node).__name__.lower()}", None)) is None:
            raise CompileError(f"A kernel cannot have a {type(node).__name__}.")
        return method(node)

    def _on_expr(self, node: ast.Expr) -> None:
        self._visit(node.value)

    def _on_assign(self, node: ast.Assign) -> None:
        value = self._visit(node.value)
        for target in node.targets:
            self._set(target, value)

    def _set(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Name):
            self._paths.scope[target.id] = value
        elif isinstance(target, ast.Tuple) and isinstance(value, tuple) and len(value) == len(target.elts):
            for own, part in zip(target.elts, value, strict=True):
                self._set(own, part)
        else:
            memory.store(self._code, self._cell(target), value)

    def _cell(self, node: ast.expr) -> Array:
        if isinstance(node, ast.Subscript) and isinstance(array := self._visit(node.value), Array):
            cell = memory.indexed(self._code, array, self._indices(node))
            if not cell.shape:
                return cell
        raise CompileError("Only a name or one item of an array can be set.")

    def _on_augassign(self, node: ast.AugAssign) -> None:
        if isinstance(node.target, ast.Name):
            old = self._on_name(node.target)
            self._set(node.target, self._calculate(old, node.op, self._visit(node.value)))
        else:
            old = memory.load(self._code, cell := self._cell(node.target))
            memory.store(self._code, cell, self._calculate(old, node.op, self._visit(node.value)))

    def _on_if(self, node: ast.If) -> None:
        self._paths.branch(
            node,
            _assigned(node),
            self._code.truth(self._visit(node.test)),
            lambda: self._statements(node.body),
            (lambda: self._statements(node.orelse)) if node.orelse else None,
        )

    def _on_while(self, node: ast.While) -> None:
        is_endless = isinstance(node.test, ast.Constant) and bool(node.test.value)
        self._repeat(
            node, [], None if is_endless else lambda: self._not(self._visit(node.test)), lambda: None
        )

    def _on_for(self, node: ast.For) -> None:
        code, paths, counter, items = self._code, self._paths, f"counter {node.lineno}", None
        if isinstance(node.iter, ast.Call) and self._visit(node.iter.func) is range:
            given = [self._visit(argument) for argument in node.iter.args]
            start, stop, step = (0, *given, 1) if len(given) == 1 else (*given, 1)[:3]
        elif isinstance(items := self._visit(node.iter), tuple):
            return self._unroll(node, items)
        else:
            start, stop, step = 0, HANDLERS[len](code, items), 1
        if not isinstance(step, int):
            raise CompileError("The step of a range must be a constant.")

        def begin() -> None:
            at = paths.scope[counter]
            self._set(node.target, at if items is None else self._item(items, [at]))
            paths.scope[counter] = code.calculate(at, "+", step)

        paths.scope[counter] = start
        past = ">=" if step > 0 else "<="
        self._repeat(node, [counter], lambda: code.compare(paths.scope[counter], past, stop), begin)

    def _unroll(self, node: ast.For, items: tuple[Value, ...]) -> None:
        if node.orelse or any(isinstance(own, ast.Break | ast.Continue) for own in ast.walk(node)):
            raise CompileError("A loop over a tuple runs to its end.")
        for item in items:
            self._set(node.target, item)
            self._statements(node.body)

    def _repeat(
        self,
        node: ast.For | ast.While,
        own: list[str],
        ends: Callable[[], Number] | None,
        begin: Callable[[], None],
    ) -> None:
        def body(after: Label, following: Label) -> None:
            self._loops.append((after, following))
            self._statements(node.body)
            self._loops.pop()

        if node.orelse:
            raise CompileError("A loop cannot have an else.")
        self._paths.loop(node, _assigned(node), own, ends, begin, body)

    def _on_break(self, node: ast.Break) -> None:
        self._paths.jump(self._loops[-1][0])

    def _on_continue(self, node: ast.Continue) -> None:
        self._paths.jump(self._loops[-1][1])

    def _on_return(self, node: ast.Return) -> None:
        value = node.value and self._visit(node.value)
        self._paths.scope[RESULT] = value
        self._paths.jump(self._end)

    def _on_constant(self, node: ast.Constant) -> Value:
        return node.value

    def _on_name(self, node: ast.Name) -> Value:
        function = self._function
        if node.id in self._paths.scope:
            return self._paths.read(node.id)
        if node.id not in function.__code__.co_varnames:
            for names in (self._enclosed, function.__globals__, function.__builtins__):
                with suppress(KeyError):
                    return names[node.id]
        raise CompileError(f"{node.id} has no value here.")

    def _on_tuple(self, node: ast.Tuple) -> Value:
        return tuple(map(self._visit, node.elts))

    def _on_attribute(self, node: ast.Attribute) -> Value:
        owner = self._visit(node.value)
        if isinstance(owner, Number | Complex | Array | complex):
            if node.attr in HANDLERS or node.attr in IN_PYTHON:
                return _Method(node.attr, self._code.runtime(owner))
            if node.attr in ("real", "imag"):
                owner = self._code.complex(owner)
            elif node.attr not in ("shape", "dtype"):
                raise CompileError(f"A kernel cannot use .{node.attr}.")
        elif not isinstance(owner, ModuleType | tuple):  # the cache would not notice a change in it
            raise CompileError(f"A kernel cannot read the attributes of a {type(owner).__name__}.")
        return getattr(owner, node.attr)

    def _on_slice(self, node: ast.Slice) -> slice:
        if node.step:
            raise CompileError("A slice cannot have a step.")
        return slice(*(bound and self._visit(bound) for bound in (node.lower, node.upper)))

    def _indices(self, node: ast.Subscript) -> Sequence[Value]:
        found = self._visit(node.slice)
        return found if isinstance(found, tuple) else [found]

    def _on_subscript(self, node: ast.Subscript) -> Value:
        return self._item(self._visit(node.value), self._indices(node))

    def _item(self, owner: Value, indices: Sequence[Value]) -> Value:
        if isinstance(owner, tuple):
            if not isinstance(indices[0], Number):
                return owner[indices[0]]
            owner = np.array(owner)
        if not isinstance(array := self._code.runtime(owner), Array):
            raise CompileError("Only an array or a tuple has items.")
        part = memory.indexed(self._code, array, indices)
        return part if part.shape else memory.load(self._code, part)

    def _on_binop(self, node: ast.BinOp) -> Value:
        return self._calculate(self._visit(node.left), node.op, self._visit(node.right))

    def _calculate(self, a: Value, node: ast.operator, b: Value) -> Value:
        if type(node) not in _OPERATORS:
            raise CompileError(f"A kernel cannot have a {type(node).__name__}.")
        sign, function = _OPERATORS[type(node)]
        is_known = isinstance(a, _KNOWN) and isinstance(b, _KNOWN)
        return function(a, b) if is_known else self._code.calculate(a, sign, b)

    def _on_unaryop(self, node: ast.UnaryOp) -> Value:
        value = self._visit(node.operand)
        if isinstance(node.op, ast.Not):
            return self._not(value)
        if not isinstance(node.op, ast.USub):
            raise CompileError(f"A kernel cannot have a {type(node.op).__name__}.")
        return -value if isinstance(value, _KNOWN) else self._code.negative(value)

    def _not(self, value: Value) -> Number:
        return self._code.calculate(self._code.truth(value), "^", True)

    def _choose(
        self,
        key: Hashable,
        sides: Sequence[ast.expr],
        condition: Value,
        then: Callable[[], Value],
        otherwise: Callable[[], Value],
    ) -> Value:
        """One of two values. Only the one that is taken may read an array or call a kernel."""
        condition = self._code.truth(condition)
        if all(map(_is_harmless, sides)):
            return self._code.select(condition, then(), otherwise())

        def taking(side: Callable[[], Value]) -> Callable[[], None]:
            return lambda: self._set(ast.Name("the choice"), side())

        self._paths.scope.pop("the choice", None)
        self._paths.branch(key, ["the choice"], condition, taking(then), taking(otherwise))
        return self._paths.read("the choice")

    def _on_ifexp(self, node: ast.IfExp) -> Value:
        then, otherwise = (functools.partial(self._visit, side) for side in (node.body, node.orelse))
        return self._choose(node, (node.body, node.orelse), self._visit(node.test), then, otherwise)

    def _on_boolop(self, node: ast.BoolOp, at: int = 0) -> Number:
        first = self._code.number(self._visit(node.values[at]))
        if first.kind != BOOL:
            raise CompileError("`and` and `or` take only truth values. Compare the number with 0.")
        if not (later := node.values[at + 1 :]):
            return first
        rest = functools.partial(self._on_boolop, node, at + 1)
        if isinstance(node.op, ast.And):
            return self._choose((node, at), later, first, rest, lambda: False)
        return self._choose((node, at), later, first, lambda: True, rest)

    def _on_compare(self, node: ast.Compare, at: int = 0, left: Value = None) -> Number:
        if type(node.ops[at]) not in _COMPARISONS:
            raise CompileError(f"A kernel cannot have a {type(node.ops[at]).__name__}.")
        left, right = left if at else self._visit(node.left), self._visit(node.comparators[at])
        first = self._code.compare(left, _COMPARISONS[type(node.ops[at])], right)
        if not (later := node.comparators[at + 1 :]):
            return first
        return self._choose(
            (node, at), later, first, lambda: self._on_compare(node, at + 1, right), lambda: False
        )

    def _on_call(self, node: ast.Call) -> Value:
        function, arguments = self._visit(node.func), [self._visit(argument) for argument in node.args]
        named = {str(keyword.arg): self._visit(keyword.value) for keyword in node.keywords}
        if isinstance(function, _Method):
            arguments, function = [function.owner, *arguments], function.name
        if hasattr(function, "_fields") or getattr(function, "__name__", "") == "_replace":
            return function(*arguments, **named)
        if getattr(function, "__self__", None) is math and all(isinstance(own, _KNOWN) for own in arguments):
            return function(*arguments)
        if function in HANDLERS:
            return HANDLERS[function](self._code, *arguments, **named)
        if not isinstance(function := IN_PYTHON.get(function, function), FunctionType):
            raise CompileError(f"A kernel cannot call {ast.unparse(node.func)}.")
        bound = inspect.signature(function).bind(*arguments, **named)
        bound.apply_defaults()
        return self._emit_call(function, bound.args)
