"""Graphs of signals as straight programs on packs of units, and the one kernel that runs them all.

An instruction works on every unit of a group, so that reading it costs little beside the arithmetic.
No model needs machine code of its own.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gridsync.base.arrays import Floats
from gridsync.base.compiled import kernel
from gridsync.base.packs import LANES, get, if_less, larger, packs, put, root, smaller
from gridsync.swing.detailed.signals import (
    ABOVE,
    ADD,
    CONSTANT,
    COS,
    DIV,
    EXP,
    LOG,
    MAX,
    MIN,
    MUL,
    SIN,
    SQRT,
    SUB,
    Signal,
    needed_for,
)
from gridsync.swing.ensemble.arithmetic import cosine, sine

Tape = NDArray[np.int32]  # rows of: the operation, where its result goes, three arguments, the packs in each
Instruction = tuple[int, int, int, int, int, int]

_COPY, _PLUS_PRODUCT, _MINUS_PRODUCT = range(LOG + 1, LOG + 4)


class Assembler:
    """Gives each signal its packs in one array of registers."""

    def __init__(self) -> None:
        self.home: dict[Signal, int] = {}
        self._size = self._scratch = 0
        self._constants: dict[tuple[float | bytes, int], tuple[int, float | Floats]] = {}

    def reserve(self, width: int) -> int:
        """The first of so many new packs."""
        self._size += width
        return self._size - width

    def program(
        self, assignments: Sequence[tuple[int, Signal]], width: int, *, overwrites: bool = False
    ) -> list[Instruction]:
        """Put each signal into its register. A program that `overwrites` what it reads does so at the end."""
        results = [result for _, result in assignments]
        steps = _fused([node for node in needed_for(results) if node.args], results)
        place = {} if overwrites else {result: home for home, result in assignments if result.args}
        last_use = {arg: at for at, (_, args) in enumerate(steps.values()) for arg in args}
        last_use |= dict.fromkeys(results, len(steps))
        code: list[Instruction] = []
        spare: list[int] = []
        scratch = 0  # is counted downwards from -1 until its place is known

        def find(node: Signal) -> int:
            if node not in place:
                place[node] = self._constant(node, width) if node.op == CONSTANT else self.home[node]
            return place[node]

        for at, (node, (op, args)) in enumerate(steps.items()):
            a, b, c = (*map(find, args), 0, 0)[:3]
            spare += [place[arg] for arg in dict.fromkeys(args) if last_use[arg] == at and place[arg] < 0]
            if node not in place:
                if not spare:
                    spare.append(~scratch)
                    scratch += width
                place[node] = spare.pop()
            code.append((op, place[node], a, b, c, width))
        self._scratch = max(self._scratch, scratch)
        return code + [
            (_COPY, home, find(own), 0, 0, width) for home, own in assignments if find(own) != home
        ]

    def _constant(self, node: Signal, width: int) -> int:
        key = node.value.tobytes() if isinstance(node.value, np.ndarray) else node.value, width
        if key not in self._constants:
            self._constants[key] = self.reserve(width), node.value
        return self._constants[key][0]

    def registers(self) -> Floats:
        """With the constants in place. Call this and `tape` once all programs are made."""
        registers = packs(self._size + self._scratch).reshape(-1)
        for (_, width), (home, value) in self._constants.items():
            own = registers[home * LANES : (home + width) * LANES]
            own[:] = value if isinstance(value, float) else np.resize(value, len(own))
        return registers

    def tape(self, code: Sequence[Instruction]) -> Tape:
        rows = np.array(code, np.int32).reshape(-1, 6)
        return np.where(rows < 0, self._size + ~rows, rows).astype(np.int32)


def _fused(nodes: list[Signal], results: list[Signal]) -> dict[Signal, tuple[int, tuple[Signal, ...]]]:
    """Each node's operation and arguments. A product that only one sum uses becomes a part of it."""
    uses = Counter([*results, *(arg for node in nodes for arg in node.args)])
    steps = {}
    for node in nodes:
        steps[node] = node.op, node.args
        for side in (1, 0) if node.op == ADD else (1,) if node.op == SUB else ():
            if (product := node.args[side]).op == MUL and uses[product] == 1:
                op = _PLUS_PRODUCT if node.op == ADD else _MINUS_PRODUCT
                steps[node] = op, (*product.args, node.args[1 - side])
                del steps[product]
                break
    return steps


@kernel
def run(tape: Tape, r: Floats) -> None:
    for line in range(len(tape)):
        op, to, width = tape[line, 0], tape[line, 1], tape[line, 5]
        a, b, c = tape[line, 2], tape[line, 3], tape[line, 4]
        if op == MUL:
            for k in range(width):
                put(r, to + k, get(r, a + k) * get(r, b + k))
        elif op == _PLUS_PRODUCT:
            for k in range(width):
                put(r, to + k, get(r, c + k) + get(r, a + k) * get(r, b + k))
        elif op == _MINUS_PRODUCT:
            for k in range(width):
                put(r, to + k, get(r, c + k) - get(r, a + k) * get(r, b + k))
        elif op == ADD:
            for k in range(width):
                put(r, to + k, get(r, a + k) + get(r, b + k))
        elif op == SUB:
            for k in range(width):
                put(r, to + k, get(r, a + k) - get(r, b + k))
        else:
            for k in range(width):
                _run_rare(op, r, to + k, a + k, b + k)


@kernel
def _run_rare(op: int, r: Floats, to: int, a: int, b: int) -> None:
    if op == _COPY:
        put(r, to, get(r, a))
    elif op == DIV:
        put(r, to, get(r, a) / get(r, b))
    elif op == MIN:
        put(r, to, smaller(get(r, a), get(r, b)))
    elif op == MAX:
        put(r, to, larger(get(r, a), get(r, b)))
    elif op == ABOVE:
        put(r, to, if_less(get(r, b), get(r, a), 1.0, 0.0))
    elif op == SQRT:
        put(r, to, root(get(r, a)))
    elif op == SIN:
        put(r, to, sine(get(r, a)))
    elif op == COS:
        put(r, to, cosine(get(r, a)))
    else:
        for lane in range(LANES):
            value = r[a * LANES + lane]
            r[to * LANES + lane] = math.exp(value) if op == EXP else math.log(value)
