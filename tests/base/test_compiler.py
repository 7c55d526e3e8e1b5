"""Machine code does what Python does, alone and in vector lanes. Python's own interpreter is the judge."""

import _thread
import importlib.util
import math
import random
import signal
import threading
import time
from typing import NamedTuple

import numpy as np
import pytest

from gridsync.base import compiled as kernels
from gridsync.base.compiled import compiled, for_each
from gridsync.base.compiler.values import CompileError

CASES, WIDTH = 21, 6  # the last set of lanes is not full
LARGE = 1000  # edges, so that nothing is interpreted


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDSYNC_CACHE_DIR", str(tmp_path / "cache"))


class Writer:
    """Random functions. Conditions on n and k are the same in all lanes, until a branch makes them differ."""

    def __init__(self, seed):
        self.pick, self.loops = random.Random(seed).choice, 0

    def whole(self):
        return self.pick(["n", "k", "j", "n + 1", "k - j", "j * 3", "2", "n // 2", "max(j, k)", "abs(j - 4)"])

    def place(self):
        return f"({self.whole()}) % {WIDTH}"

    def real(self, depth=2):
        if depth == 0:
            arrays = f"own[{self.place()}]", f"given[case, {self.place()}]", f"pairs[{self.place()}].imag"
            return self.pick(["a", "b", "0.75", "k", "z.real", *arrays])
        a, b = self.real(depth - 1), self.real(self.pick([0, depth - 1]))
        choice = f"({a} if {self.test(depth - 1)} else {b})"
        sums = f"({a} + {b})", f"({a} - {b})", f"({a} * 0.4)", f"({a} / (1.5 + abs({b})))"
        return self.pick([*sums, f"min({a}, {b})", f"math.sin({a})", f"math.atan2({a} + 0.0, 2.0)", choice])

    def test(self, depth=1):
        plain = [f"{self.whole()} {self.pick(['<', '>=', '==', '!='])} {self.whole()}", "n > 2"]
        plain += [f"{self.real(0)} > {self.real(0)}", f"-0.5 < {self.real(0)} <= {self.real(0)}"]
        if depth == 0:
            return self.pick(plain)
        a, b = self.test(depth - 1), self.test(depth - 1)
        return self.pick([*plain, f"({a} and {b})", f"({a} or not {b})"])

    def block(self, depth, in_loop, calls):
        lines = [line for _ in range(self.pick([1, 2, 3])) for line in self.statement(depth, in_loop, calls)]
        exits = [f"return {self.real(1)}, {self.whole()}", *["break", "continue"] * 2 * in_loop]
        if self.pick([True, False]):
            lines += [f"if {self.test()}:", f"    {self.pick(exits)}", *self.statement(0, in_loop, calls)]
        return [f"    {line}" for line in lines]

    def statement(self, depth, in_loop, calls):
        kind = self.pick(["if", "if", "else", "else", "for", "for", "while", "set"]) if depth else "set"
        if kind == "set":
            sets = [f"{name} = {self.real()}" for name in "ab"] + ["a, b = b, a", "a = 1"]
            sets += [f"{name} = ({self.whole()} + 1) % 7" for name in "jk"]
            sets += [
                f"own[{self.place()}] += {self.real(1)}",
                f"given[case, {self.place()}] = {self.real(1)}",
            ]
            sets += [f"z = pairs[{self.place()}] = 0.3 * z * complex(math.sin(a), 1.0) + math.sin(b)"]
            return [self.pick(sets + ["b, j = inner(case, given, n, own, pairs, a, k % 5)"] * 2 * calls)]
        if kind in ("if", "else"):
            second = ["else:", *self.block(depth - 1, in_loop, calls)] if kind == "else" else []
            return [f"if {self.test()}:", *self.block(depth - 1, in_loop, calls), *second]
        self.loops += 1
        name, body = f"turn{self.loops}", self.block(depth - 1, True, calls)
        if kind == "for":
            span = self.pick(["n", "j % 4", "k % 3, 4", "3, j % 3, -1"])
            return [f"for {name} in range({span}):", f"    k = (k + {name}) % 7", *body]
        return [f"{name} = 0", f"while {name} < 3 and {self.test()}:", f"    {name} += 1", *body]

    def module(self):
        lines = ["import math", "import numpy as np"]
        for name in ("inner", "outer"):
            lines += [f"def {name}(case, given, n, own, pairs, a, j):", "    b, k, z = 0.5, 1, 1j"]
            lines += [*self.block(3, False, name == "outer"), *self.block(2, False, name == "outer")]
            lines += ["    return a + b, j + k"]
        return (
            "\n".join(lines)
            + f"""
def run(case, given, n, found):
    own, pairs = np.zeros({WIDTH}), np.full({WIDTH}, 0.5j)
    found[case, 0], found[case, 1] = outer(case, given, n, own, pairs, given[case, 0], case % 5)
    for at in range({WIDTH}):
        found[case, 2 + at] = own[at] + pairs[at].real
"""
        )


@pytest.mark.parametrize("seed", range(8))
def test_random_programs_give_the_interpreters_bits(seed, tmp_path):
    (path := tmp_path / "program.py").write_text(Writer(seed).module())
    spec = importlib.util.spec_from_file_location("program", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    for n in (0, 2, 3):
        given = np.tile(np.random.default_rng(n).normal(size=(CASES, WIDTH)), (3, 1, 1))
        found = np.zeros((3, CASES, 2 + WIDTH))
        for case in range(CASES):
            module.run(case, given[0], n, found[0])
            compiled(module.run)(case, given[1], n, found[1])
        for_each(module.run, CASES, LARGE, given[2], n, found[2])
        assert len({own.tobytes() for own in given}) == len({own.tobytes() for own in found}) == 1


def whole_numbers(a, b):
    return a // 3, a % 3, a >> 1, (a & b) ^ 5, abs(a), min(a, b), a / 4, int(a * 0.7), (a < b) + 1


def odd_floats(a, b):
    return max(a, b), min(a, b), a < b, a != b, not a >= b, math.isnan(a), math.isfinite(a), -a, np.rint(a)


@pytest.mark.parametrize("a", [-7, -6, -1, 0, 5])
def test_whole_numbers_round_as_in_python(a):
    assert compiled(whole_numbers)(a, 5) == whole_numbers(a, 5)


@pytest.mark.parametrize("a", [math.nan, math.inf, 2.5, -0.0])
@pytest.mark.parametrize("b", [math.nan, 1.0])
def test_odd_floats_compare_as_in_python(a, b):
    assert list(map(str, compiled(odd_floats)(a, b))) == list(map(str, odd_floats(a, b)))


class Parts(NamedTuple):
    whole: np.ndarray
    rest: np.ndarray


def doubled(values, first, last):
    for at in range(len(values)):
        values[at] += values[at]
    return Parts(values.copy(), values[first:last]), values[-1]


@pytest.mark.parametrize(
    "dtype", [np.float64, np.complex128, np.complex64, np.int64, np.int32, np.uint32, np.uint8]
)
@pytest.mark.parametrize("bounds", [(1, 3), (2, 99), (3, 1), (50, 60), (-3, -1), (-9, 2)])
def test_arrays_of_any_kind_and_layout_go_in_and_come_out(dtype, bounds):
    ours, theirs = np.tile(np.arange(90, 100).astype(dtype), (2, 1))
    (parts, last), (expected, own) = compiled(doubled)(ours[::2], *bounds), doubled(theirs[::2], *bounds)
    assert (ours.tolist(), last) == (theirs.tolist(), own)
    assert isinstance(parts, Parts)
    assert [(part.dtype, part.tolist()) for part in parts] == [(own.dtype, own.tolist()) for own in expected]


def into_the_whole(column, whole):
    whole[0, 0] = column[1] + 5.0


def test_a_strided_argument_that_is_only_read_undoes_no_write():
    whole = np.ones((2, 2))
    compiled(into_the_whole)(whole[:, 0], whole)
    assert whole[0, 0] == 6


def room(size):
    return len(np.empty(size))


def sum_in_rooms(size):
    first = np.ones(size)
    return room(3 * size) + np.arange(size)[size - 1] + first[size - 1]


def test_memory_that_is_refused_is_an_error_and_the_next_call_works():
    for size in (2**55, -40):
        with pytest.raises(MemoryError):
            compiled(sum_in_rooms)(size)
    assert [compiled(sum_in_rooms)(size) for size in (9, 10**6, 10**6, 9)] == [36, 4e6, 4e6, 36]


def test_bounds_are_checked_on_request(monkeypatch):
    monkeypatch.setenv("GRIDSYNC_CHECK_BOUNDS", "1")
    monkeypatch.setattr(kernels, "_natives", {})
    assert compiled(sum_in_rooms)(1) == 4
    with pytest.raises(IndexError):
        compiled(sum_in_rooms)(0)


def shared_sum(case, values):
    values[0] += case


def own_length(case, values):
    values[case] = len(values[:case])


def other_array(case, values):
    chosen = values
    if case > 1:
        chosen = values[1:]
    values[case] = chosen[0]


def a_list(case, values):
    values[case] = len([1, 2])


def sometimes_set(case, values):
    if case > 1:
        late = 1.0
    values[case] = late


def truths_added(case, values):
    values[case] = (values[case] > 0) + (values[case] < 1)


def other_base(case, values):
    values[case] = math.log(values[case], 2)


def from_an_object(case, values):
    values[case] = Writer.limit


def truncates(case, values):
    np.zeros(3, np.int64)[0] = values[case]


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (shared_sum, "same place"),
        (own_length, "same in all lanes"),
        (other_array, "another array in each lane"),
        (a_list, "cannot have a List"),
        (sometimes_set, "not set on every path"),
        (truths_added, "Convert one"),
        (other_base, "takes 1"),
        (from_an_object, "attributes of a type"),
        (truncates, "does not fit"),
    ],
)
def test_what_cannot_be_translated_is_refused_with_its_line(function, reason):
    with pytest.raises(CompileError, match=reason) as caught:
        for_each(function, 3, LARGE, np.zeros(4))
    assert "test_compiler.py, line" in caught.value.__notes__[0]


def until_told(flag, values):
    while flag[0] == 0.0:
        values[0] = flag[1] = 1.0
    return Parts(values, values[1:])


def test_an_interrupt_inside_a_kernel_arrives_when_it_ends():
    flag, reached = np.zeros(2), []

    def press():
        while not flag[1]:
            time.sleep(0.001)
        _thread.interrupt_main()
        flag[0] = 1.0

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Thread(target=press, daemon=True).start()
        with pytest.raises(KeyboardInterrupt):
            reached.append(compiled(until_told)(flag, np.ones(3)))
    finally:
        signal.signal(signal.SIGINT, before)
    assert reached == []
    assert compiled(until_told)(flag, np.ones(3)).rest.sum() == 2
