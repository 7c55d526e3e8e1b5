"""The blocks of the detailed model against closed forms, with no grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from gridsync.swing.detailed import blocks, signals
from gridsync.swing.detailed.blocks import Diagram
from gridsync.swing.detailed.signals import Differ, Phasor, constant, evaluator, jacobian, signal, variable

S = 0.3 + 2.0j


def running():
    while True:
        yield signals.ZERO


def transfer(block):
    diagram, u = Diagram(running()), variable()
    output, states = block(diagram, u), list(diagram.states.values())
    unknowns = [*(state.value for state in states), u]
    slopes = jacobian([*(state.rate for state in states), output], unknowns)
    matrix, zeros = np.zeros((len(unknowns),) * 2), [*unknowns, *(held for held, _ in diagram.memories)]
    for place, value in zip(slopes, evaluator(list(slopes.values()))(dict.fromkeys(zeros, 0.0)), strict=True):
        matrix[place] = value
    return matrix[-1, -1] + matrix[-1, :-1] @ np.linalg.solve(
        S * np.eye(len(states)) - matrix[:-1, :-1], matrix[:-1, -1]
    )


def numbers(*values):
    return [signal(value) for value in values]


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (lambda d, u: d.lag("x", u, 0.4), 1 / (1 + 0.4 * S)),
        (lambda d, u: d.lag("x", u, 0.4, -1.0, 1.0), 1 / (1 + 0.4 * S)),
        (lambda d, u: d.lag("x", u, 0.0), 1),
        (lambda d, u: d.lead_lag("x", u, 2.0, 0.5), (1 + 2 * S) / (1 + 0.5 * S)),
        (lambda d, u: d.lead_lag("x", u, 2.0, 0.0), 1),
        (lambda d, u: d.washout("x", u, 3.0, 0.7), 3 * S / (1 + 0.7 * S)),
        (lambda d, u: d.pi("x", u, numbers(2, 5), -1.0, 1.0), 2 + 5 / S),
        (
            lambda d, u: d.rational("x", u, numbers(0.5, 0.2), numbers(1, 0.3, 0.1, 0)),
            (1 + 0.5 * S + 0.2 * S**2) / (1 + S + 0.3 * S**2 + 0.1 * S**3),
        ),
        (
            lambda d, u: d.rational("x", u, numbers(0.5, 0.2), numbers(1, 0.3)),
            (1 + 0.5 * S + 0.2 * S**2) / (1 + S + 0.3 * S**2),
        ),
    ],
)
def test_transfer_functions(block, expected):
    assert transfer(block) == pytest.approx(expected, rel=1e-12)


def at(function, values):
    u = variable()
    return evaluator([function(u)])({u: np.array(values, float)})[0]


def test_static_curves():
    points = (3.0, signal(0.1)), (4.0, signal(0.5))
    assert at(lambda u: blocks.saturation(u, *points), [1, 3, 4]) == pytest.approx([0, 0.3, 2])
    assert blocks.saturation(variable(), (1.0, signal(0)), (1.2, signal(1))).equals(0)
    assert at(lambda u: blocks.dead_band(u, *numbers(-1, 2)), [-3, 1, 5]) == pytest.approx([-2, 0, 3])
    assert at(lambda u: blocks.between(u, 0.9, 1.1), [0.8, 0.9, 1.1, 1.2]) == pytest.approx([0, 1, 1, 0])
    assert at(lambda u: Diagram(running()).limit(u, -1.0, 2.0), [-3, 1, 5]) == pytest.approx([-1, 1, 2])
    modes = [1, 1 - 0.577 * 0.2, (0.75 - 0.36) ** 0.5, 1.732 * 0.1, 0]
    assert at(lambda u: blocks.rectified(signal(2), 2 * u) / 2, [-1, 0.2, 0.6, 0.9, 2]) == pytest.approx(
        modes, abs=1e-4
    )


def test_a_lag_does_not_wind_up():
    """It rests on its limit of 1 while the input is 5, and leaves at once when that falls to 0."""
    diagram, u = Diagram(running()), variable()
    output = diagram.lag("x", u, 0.5, -1.0, 1.0)
    (state,) = diagram.states.values()
    rate, between_steps = evaluator([state.rate]), evaluator([output, *(now for _, now in diagram.memories)])
    held, x = dict.fromkeys((memory for memory, _ in diagram.memories), 0.0), 0.0
    for level in (5.0, 5.0, 0.0):
        given = held | {u: level}
        x = solve_ivp(lambda _, y, given=given: rate(given | {state.value: y[0]}), (0, 1), [x], rtol=1e-9).y[
            0, -1
        ]
        x, *flags = between_steps(held | {state.value: x})
        held = dict(zip(held, flags, strict=True))
    assert x == pytest.approx(np.exp(-2), rel=1e-4)


def every_operation(a, b):
    z = Phasor(a, b) / Phasor.at(a * b)
    return signals.clip(z.re, -b, 1.3) * signals.exp(-a) - abs(z) ** 1.7 / b + signals.above(a, 9.0) - z.im


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.2, 2), st.floats(0.2, 2))
def test_values_and_derivatives_are_those_of_plain_arithmetic(x, y):
    def plain(a, b):
        z = (a + 1j * b) * np.exp(-1j * a * b)
        return np.clip(z.real, -b, 1.3) * np.exp(-a) - abs(z) ** 1.7 / b - z.imag

    a, b = variable(), variable()
    result = every_operation(a, b)
    slopes, h = jacobian([result], [a, b]), 1e-6
    expected = (
        plain(x, y),
        (plain(x + h, y) - plain(x - h, y)) / 2 / h,
        (plain(x, y + h) - plain(x, y - h)) / 2 / h,
    )
    assert evaluator([result, slopes[0, 0], slopes[0, 1]])({a: x, b: y}) == pytest.approx(expected, abs=1e-6)


def test_a_tape_computes_what_its_graph_does():
    from gridsync.swing.detailed.tape import Assembler, run

    assembler, a, b, rng = Assembler(), variable(), variable(), np.random.default_rng(0)
    result = every_operation(a, b) * constant(rng.random(16))
    results = [result, *jacobian([result], [a, b]).values(), a, result]
    assembler.home |= {a: assembler.reserve(2), b: assembler.reserve(2)}
    code = assembler.program([(assembler.reserve(2), each) for each in results], 2)
    registers, values = assembler.registers(), rng.uniform(0.2, 2, (2, 16))
    registers[:32] = values.ravel()
    run(assembler.tape(code), registers)
    expected = np.ravel(evaluator(results)({a: values[0], b: values[1]}))
    assert registers[32 : 32 + len(expected)] == pytest.approx(expected, abs=1e-8)


def test_a_parameter_that_differs_sorts_the_units():
    with pytest.raises(Differ) as differ:
        bool(constant(np.array([0.1, 0.0, 0.3])))
    assert differ.value.alike.tolist() == [True, False, True]
    with pytest.raises(TypeError, match="choose"):
        bool(variable())
