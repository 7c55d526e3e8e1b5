"""Units that share a diagram, and their state of rest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridsync.base.arrays import Complexes, Floats, Ints
from gridsync.base.errors import InputError, listed
from gridsync.swing.detailed.blocks import Limit, Refused, State
from gridsync.swing.detailed.signals import Differ, Phasor, Signal, constant, evaluator, jacobian
from gridsync.swing.detailed.unit import Parameters, Role, Terminal, Unit, catalogue

LOAD = "_LOAD"

_ITERATIONS = 40
_SOLVED = 1e-11  # of each equation, scaled to slopes of 1
_DAMPING = 1e-14
_PAST_A_LIMIT = 1e-5
_CLEARANCE = 1e-7  # from a limit at rest, so that rounding does not decide whether it acts


class Part(NamedTuple):
    """One model of a unit."""

    model: str
    values: tuple[float, ...]
    place: str = ""  # where it was read, for errors; empty for a typical one


@dataclass(frozen=True, kw_only=True)
class Equipment:
    """The dynamic data of a unit, on its own base."""

    element: str
    unit: int  # the position in `Grid.units`
    base_mva: float
    parts: Mapping[Role, Part]
    z_source: complex = 0j
    z_step_up: complex = 0j
    tap: float = 1.0
    estimated: bool = False

    @property
    def regulates(self) -> bool:
        """Whether it has a reference of voltage."""
        return "exciter" in self.parts or ("source" in self.parts and self.parts["source"].model != LOAD)


class Violation(NamedTuple):
    """A limit that a unit is past at rest. It is moved out to there."""

    element: str
    model: str
    limit: str
    bound: float
    value: float


@dataclass(frozen=True, eq=False)
class Fleet:
    members: Ints  # positions in the model's equipment
    unit: Unit
    start: Floats  # states by members
    voltage: Complexes  # at rest
    violations: tuple[Violation, ...]

    @cached_property
    def states(self) -> list[State]:
        return list(self.unit.states.values())

    @cached_property
    def equations(self) -> list[Signal]:
        """The rates of the states, and then the current."""
        return [*(state.rate for state in self.states), self.unit.injected.re, self.unit.injected.im]

    @cached_property
    def slopes(self) -> dict[tuple[int, int], Signal]:
        """Of the equations by the states, and then by the voltage."""
        node = self.unit.node
        return jacobian(self.equations, [*(state.value for state in self.states), node.re, node.im])

    def row_of(self, state: Signal) -> int:
        return self.states.index(self.unit.states[state])

    def inputs(self, states: Any, voltage: Any, power_step: Any = 0.0, voltage_step: Any = 0.0) -> dict:
        """What an `evaluator` needs, with no state resting on a limit."""
        given = _inputs(self.unit, voltage, power_step, voltage_step)
        return given | {state.value: row for state, row in zip(self.states, states, strict=True)}


def _inputs(unit: Unit, voltage: Any, power_step: Any, voltage_step: Any) -> dict[Signal, Any]:
    given = {unit.node.re: voltage.real, unit.node.im: voltage.imag}
    given |= {unit.power_step: power_step, unit.voltage_step: voltage_step}
    return given | {memory: 0.0 for memory, _ in unit.memories}


def fleets_of(equipment: Sequence[Equipment], voltage: Complexes, mva: Complexes, f_hz: float) -> list[Fleet]:
    """All units at rest, each at its own voltage and output."""
    alike: dict[tuple[str, ...], list[int]] = {}
    for position, each in enumerate(equipment):
        alike.setdefault(tuple(sorted(part.model for part in each.parts.values())), []).append(position)
    pending, fleets = [np.array(members) for members in alike.values()], []
    while pending:
        members = pending.pop(0)
        own = [equipment[member] for member in members]
        try:
            with np.errstate(all="ignore"):
                fleets.append(_fleet(members, own, voltage[members], mva[members], f_hz))
        except Differ as differ:
            pending += [members[differ.alike], members[~differ.alike]]
        except Refused as refused:
            first = own[int(refused.units.argmax())]
            part = next(part for part in first.parts.values() if part.model == refused.model)
            place = f"{part.place}: " if part.place else ""
            raise InputError(
                f"{place}in the {part.model} of {first.element}, {refused.problem}. Correct its data."
            ) from None
    return fleets


def _fleet(members: Ints, own: list[Equipment], voltage: Complexes, mva: Complexes, f_hz: float) -> Fleet:
    def column(name: str) -> np.ndarray:
        return np.array([getattr(each, name) for each in own])

    terminal = Terminal(
        omega=2 * np.pi * f_hz,
        voltage=Phasor.of(voltage),
        current=Phasor.of(np.conj(mva / column("base_mva") / voltage)),
        z_source=Phasor.of(column("z_source")),
        z_step_up=Phasor.of(column("z_step_up")),
        tap=constant(column("tap")),
    )
    models = {}
    for role, part in own[0].parts.items():
        model, values = catalogue()[part.model], np.array([each.parts[role].values for each in own], float)
        models[role] = model, Parameters(model.parameters, values)
    draft = Unit(terminal, models)
    rest = _rest(draft, own, voltage)
    violations: list[Violation] = []
    unit = Unit(terminal, models, iter(list(_answers(draft, rest, own, violations))))
    start = np.array([rest[state.value] for state in draft.states.values()]).reshape(-1, len(own))
    return Fleet(members, unit, start, voltage, tuple(violations))


def _rest(draft: Unit, own: list[Equipment], voltage: Complexes) -> dict[Signal, Any]:
    """Solve for the states and set points by Gauss–Newton. What no equation decides keeps its guess."""
    values, unknowns, count = _inputs(draft, voltage, 0.0, 0.0), list(draft.guesses), len(own)
    for unknown, guess in draft.guesses.items():
        values[unknown] = np.zeros(count) + (
            evaluator([guess])(values)[0] if guess.value is None else guess.value
        )
    excess = draft.injected - draft.terminal.current
    equations = [*(state.rate for state in draft.states.values()), *draft.conditions, excess.re, excess.im]
    slopes = jacobian(equations, unknowns)
    evaluate, (rows, columns) = (
        evaluator([*equations, *slopes.values()]),
        np.array([*slopes], int).reshape(-1, 2).T,
    )
    found = np.empty((len(equations) + len(slopes), count))
    matrix = np.zeros((count, len(equations), len(unknowns)))
    for _ in range(_ITERATIONS):
        for row, value in zip(found, evaluate(values), strict=True):
            row[:] = value
        matrix[:, rows, columns] = found[len(equations) :].T
        scale = np.abs(matrix).max(axis=2, initial=0.0)
        scale[scale == 0] = 1.0
        scaled, residual = matrix / scale[..., None], found[: len(equations)].T / scale
        unsolved = ~(np.abs(residual).max(axis=1) < _SOLVED) | ~np.isfinite(scale).all(axis=1)
        if not unsolved.any():
            return values
        if not (is_finite := np.isfinite(residual + scale).all(axis=1)).all():
            unsolved = ~is_finite
            break
        turned = scaled.transpose(0, 2, 1)
        steps = np.linalg.solve(
            turned @ scaled + _DAMPING * np.eye(len(unknowns)), turned @ residual[..., None]
        )
        for unknown, step in zip(unknowns, steps[..., 0].T, strict=True):
            values[unknown] = values[unknown] - step
    first = own[int(unsolved.argmax())]
    raise InputError(
        f"No state of rest gives the output that the power flow asks of "
        f"{listed(each.element for each, bad in zip(own, unsolved, strict=True) if bad)}. Check the "
        f"gains and the saturation of {', '.join(part.model for part in first.parts.values())}."
    )


def _answers(
    draft: Unit, rest: dict[Signal, Any], own: list[Equipment], violations: list[Violation]
) -> Iterator[Signal]:
    """What the second drawing asks for. It notes the `violations` on the way."""
    limits = [each for each in draft.open if isinstance(each, Limit)]
    found = iter(evaluator([part for each in limits for part in (each.value, each.low, each.high)])(rest))
    for each in draft.open:
        if not isinstance(each, Limit):
            yield constant(rest[each])
            continue
        value, low, high = (np.zeros(len(own)) + next(found) for _ in range(3))
        for name, bound, past in zip(each.names, (low, high), (low - value, value - high), strict=True):
            yield constant(np.maximum(past + _CLEARANCE, 0.0))
            violations += [
                Violation(own[at].element, each.model, name, float(bound[at]), float(value[at]))
                for at in np.flatnonzero(past > _PAST_A_LIMIT)
            ]
