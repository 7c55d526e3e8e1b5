"""The `detailed` model at rest:  ẋ = f(x, V),  0 = Σ S_base I(x, V) − Y V,  with Y in MVA at 1 pu."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from gridsync.base.arrays import Complexes, Floats, Ints, Labels, labels
from gridsync.model.grid import Grid
from gridsync.swing.classical_model import passive_network, plain_angles, slip_reference
from gridsync.swing.detailed.fleet import LOAD, Equipment, Fleet, Part, Violation, fleets_of
from gridsync.swing.detailed.signals import ZERO
from gridsync.swing.detailed.system import Layout, lay_out
from gridsync.sync.network import wrapped

Loads = Literal["impedance", "current", "power", "mixed"]

_EXPONENTS = {"current": (1, 1), "power": (0, 0), "mixed": (1, 2)}  # of P and of Q
_LOAD_MVA = 100.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Rotors:
    """The machines and the grid-forming inverters, in the order of `Grid.units`."""

    member: Ints  # the position in the equipment
    unit: Ints
    element: Labels
    node: Ints
    inertia: Floats
    own_angle: Floats  # at rest, as the unit's model has it

    def __len__(self) -> int:
        return len(self.unit)


@dataclass(frozen=True, kw_only=True, eq=False)
class DetailedModel:
    """The names that it shares with ClassicalModel mean the same. Graphs are not stored, but drawn again."""

    grid: Grid
    f_hz: float
    equipment: tuple[Equipment, ...]  # with the loads, unless they are impedances
    voltage: Complexes  # for each node at rest
    injected: Complexes
    y_node: Complexes
    y_edge: Complexes

    @cached_property
    def unit(self) -> Ints:
        """Of each piece of equipment."""
        return np.array([each.unit for each in self.equipment])

    @cached_property
    def base_mva(self) -> Floats:
        return np.array([each.base_mva for each in self.equipment])

    @cached_property
    def vm_pu(self) -> Floats:
        return np.abs(self.voltage)

    @cached_property
    def fleets(self) -> list[Fleet]:
        voltage = self.voltage[self.grid.units.node[self.unit]]
        return fleets_of(self.equipment, voltage, self.injected[self.unit], self.f_hz)

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self)

    @cached_property
    def machines(self) -> Rotors:
        h_s, angle = np.full((2, len(self.equipment)), np.nan)
        for fleet in self.fleets:
            if fleet.unit.angle is not ZERO:
                h_s[fleet.members] = fleet.unit.h_s.value
                angle[fleet.members] = fleet.start[fleet.row_of(fleet.unit.angle)]
        member = np.flatnonzero(~np.isnan(h_s))
        member = member[np.argsort(self.unit[member])]
        return Rotors(
            member=member,
            unit=self.unit[member],
            element=labels(self.equipment[each].element for each in member),
            node=self.grid.units.node[self.unit[member]],
            inertia=(np.where(h_s == 0, np.inf, h_s) * self.base_mva)[member] / (np.pi * self.f_hz),
            own_angle=angle[member],
        )

    @property
    def inertia(self) -> Floats:
        return self.machines.inertia

    @cached_property
    def angle(self) -> Floats:
        node, phase = self.machines.node, np.angle(self.voltage)
        return plain_angles(self.grid, phase)[node] + wrapped(self.machines.own_angle - phase[node])

    @cached_property
    def reference(self) -> Floats:
        return slip_reference(self.grid, self.angle, self.machines.node)

    def violations(self) -> Iterator[Violation]:
        return (each for fleet in self.fleets for each in fleet.violations)


def detailed_model(
    grid: Grid, rest: Grid, equipment: Sequence[Equipment], loads: Loads, f_hz: float
) -> DetailedModel:
    """The model in the AC state of `rest`. Units without `equipment` count as loads."""
    assert rest.ac is not None
    units, voltage = rest.units, rest.ac.voltage
    injected, equipment = units.p_mw + 1j * rest.ac.q_mvar, list(equipment)
    if loads != "impedance":
        for unit in np.setdiff1d(np.flatnonzero(units.node >= 0), [each.unit for each in equipment]).tolist():
            power, vm = injected[unit] / _LOAD_MVA, abs(voltage[units.node[unit]])
            part = Part(LOAD, (power.real, power.imag, *_EXPONENTS[loads], vm))
            equipment.append(
                Equipment(element=units.element[unit], unit=unit, base_mva=_LOAD_MVA, parts={"source": part})
            )
    y_node, y_edge = passive_network(rest, np.array([each.unit for each in equipment]))
    return DetailedModel(
        grid=grid,
        f_hz=f_hz,
        equipment=tuple(equipment),
        voltage=voltage,
        injected=injected,
        y_node=y_node,
        y_edge=y_edge,
    )
