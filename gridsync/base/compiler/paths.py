"""Branches and loops. Paths meet at labels, which hand over the names that were set on the way.

Where lanes take different branches, the branches run one after the other, each under its mask. A lane that
jumps ahead waits at its label, which is then *divergent*, until no lane before it has anything left to do.

A label learns its types from the paths that reach it, some of which come later in the text. So a function is
translated again until no label has learnt anything new.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field

from gridsync.base.compiler.emitter import Emitter
from gridsync.base.compiler.values import (
    BOOL,
    CompileError,
    Number,
    Unusable,
    Value,
    filled,
    in_lanes,
    joined,
    numbers,
    type_of,
)

_LANES = Number(BOOL, True)


@dataclass
class Knowledge:
    """What is known of a label, from one translation to the next."""

    types: dict[str, Value] = field(default_factory=dict)
    divergent: bool = False


@dataclass(eq=False)
class Label:
    block: str
    names: tuple[str, ...]
    known: Knowledge
    scope: dict[str, Value]  # as it was where the paths to it began
    mask: Number | None  # likewise
    is_passed: bool = False  # whether some of those lanes may go elsewhere
    is_reached: bool = False

    def slot(self, name: str, part: int = 0) -> str:
        return f'ptr %"{self.block} {name} {part}"'


class Paths:
    def __init__(self, code: Emitter, scope: dict[str, Value], knowledge: dict[Hashable, Knowledge]) -> None:
        self.code, self.scope, self._knowledge = code, scope, knowledge
        self.is_open = True  # whether the present place can be reached
        self.has_learnt = False
        self._ahead: list[Label] = []  # the nearest last

    def label(self, key: Hashable, names: Iterable[str], *, divergent: bool = False) -> Label:
        """A label further on, which hands over these names."""
        code, known = self.code, self._knowledge.setdefault(key, Knowledge())
        label = Label(code.name("b"), tuple(names), known, dict(self.scope), code.mask)
        self._ahead.append(label)
        if divergent:
            self._diverge(label)
        slots = [
            (label.slot(name, part), number, "poison")
            for name, own in known.types.items()
            for part, number in enumerate(numbers(own))
        ]
        if code.mask:
            slots.append((label.slot("the mask"), _LANES, "zeroinitializer"))
        for slot, number, start in slots:
            code.slots.append(f"{slot.removeprefix('ptr ')} = alloca {number.type}")
            code.do(f"store {number.type} {start}, {slot}")
        return label

    def _diverge(self, label: Label) -> None:
        self.has_learnt |= not label.known.divergent
        label.known.divergent = True

    def _hand_over(self, label: Label) -> None:
        code, known, label.is_reached = self.code, label.known, True
        for name in label.names:
            value = code.runtime(self.scope.get(name, Unusable))
            own = in_lanes(value) if known.divergent else type_of(value)
            own = joined(known.types.get(name, own), own)
            self.has_learnt |= name not in known.types or own != known.types[name]
            known.types[name] = own
            for part, number in enumerate(numbers(code.converted(value, own))):
                if known.divergent and code.mask:
                    number = code.select(code.mask, number, self._load(number, label.slot(name, part)))
                code.do(f"store {number}, {label.slot(name, part)}")
        if mask := code.mask:
            if known.divergent:
                mask = code.calculate(mask, "|", self._load(_LANES, label.slot("the mask")))
            code.do(f"store {mask}, {label.slot('the mask')}")

    def _load(self, like: Number, slot: str) -> Number:
        return self.code.emit(like.kind, like.varies, f"load {like.type}, {slot}")

    def jump(self, label: Label) -> None:
        if not self.is_open:
            return
        passed = self._ahead[self._ahead.index(label) + 1 :]
        for other in passed:
            other.is_passed = True
        if waiting := _nearest_divergent(passed):
            self._diverge(label)
        self._hand_over(label)
        self.code.do(f"br label %{(waiting or label).block}")
        self.is_open = False

    def reach(self, label: Label, *, stays: bool = False) -> None:
        """Go on at the nearest label. The head of a loop `stays`, for the paths that come back to it."""
        self.jump(label)
        code, waiting = self.code, _nearest_divergent(self._ahead[:-1])
        if not stays:
            self._ahead.pop()
        code.do(f"{label.block}:")
        if not label.is_reached:
            code.do(f"br label %{waiting.block}" if waiting else "unreachable")
            return
        self.is_open, self.scope = True, dict(label.scope)
        for name, own in label.known.types.items():
            parts = [self._load(like, label.slot(name, part)) for part, like in enumerate(numbers(own))]
            self.scope[name] = filled(own, parts)
        if code.mask is None:
            return
        if not (label.is_passed or stays):
            code.mask = label.mask
            return
        code.mask = self._load(_LANES, label.slot("the mask"))
        if label.known.divergent and waiting:
            self._go_on_if(code.any(code.mask), waiting.block)

    def _go_on_if(self, condition: Number, otherwise: str) -> None:
        going_on = self.code.name("b")
        self.code.do(f"br {condition}, label %{going_on}, label %{otherwise}\n{going_on}:")

    def branch(
        self,
        key: Hashable,
        names: Iterable[str],
        condition: Number,
        then: Callable[[], None],
        otherwise: Callable[[], None] | None,
    ) -> None:
        """Translate both sides of an `if`, which may set these names."""
        code, mask, scope = self.code, self.code.mask, dict(self.scope)
        if condition.varies and mask is None:
            raise CompileError("Packs cannot decide on a branch. Use if_less.")
        end = self.label((key, condition.varies), names, divergent=condition.varies)
        if condition.varies and mask:
            second = self.label((key, "else"), (), divergent=True) if otherwise else end
            # A lane that is not here has no condition, so `and` would spoil the mask.
            code.mask = code.select(mask, code.calculate(condition, "^", True), False)
            self._hand_over(second)
            code.mask = code.select(mask, condition, False)
            self._go_on_if(code.any(code.mask), second.block)
            then()
            self.jump(end)
            if otherwise:
                second.is_passed = True
                self.reach(second)
                otherwise()
        else:
            second_block = code.name("b")
            self._go_on_if(condition, second_block)
            then()
            self.jump(end)
            code.do(f"{second_block}:")
            self.is_open, self.scope, code.mask = True, scope, mask
            if otherwise:
                otherwise()
        self.reach(end)

    def loop(
        self,
        key: Hashable,
        names: list[str],
        counters: list[str],
        ends: Callable[[], Number] | None,
        begin: Callable[[], None],
        body: Callable[[Label, Label], None],
    ) -> None:
        """Until it `ends`, `begin` a turn and run the body, which gets the labels of `break` and `continue`.

        Only `begin` sets the `counters`, which therefore stay the same in all lanes that go on.
        """
        after, head = self.label((key, "after"), names), self.label((key, "head"), names + counters)
        self.reach(head, stays=True)
        if ends:
            self.branch((key, "test"), (), ends(), lambda: self.jump(after), None)
        begin()
        following = self.label((key, "next"), names)
        body(after, following)
        self.reach(following)
        self.jump(head)
        self._ahead.pop()
        self.reach(after)

    def read(self, name: str) -> Value:
        if (value := self.scope[name]) is Unusable:
            raise CompileError(
                f"{name} is not set on every path, has no one type, or is another array in each lane."
            )
        return value


def _nearest_divergent(labels: list[Label]) -> Label | None:
    return next((label for label in reversed(labels) if label.known.divergent), None)
