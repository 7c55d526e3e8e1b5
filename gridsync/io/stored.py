"""Our power flow against the solved state that a file stores, which shows where a file is misread.

The program that solved the file may have kept to reactive limits, and may have shared the slack's power
between generators. Neither is a misreading, so before a warning the grid is solved again with both.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from gridsync.ac.conversion import to_grid
from gridsync.ac.linear import nodal_matrix, sparse_solve
from gridsync.base.arrays import Bools, Complexes, Floats, Ints, add_up
from gridsync.model.circuit import Injections, listed
from gridsync.model.grid import AcState, Grid
from gridsync.model.topology import Topology, find_topology

DIFFERS = "The power flow differs from the state stored in"

# The differences in per unit and in degrees that pass. Start values are often printed with few digits.
_OF_A_SOLUTION = (0.002, 0.2)
_OF_A_START = (0.01, 1.0)
_THE_SAME = (1e-8, 1e-6)
_ROUNDED_PU = 1e-3
_NEAR_MVAR = 2.0  # of a limit, which files round to whole numbers
_BALANCED_SHARE = 0.9  # of the nodes, if start values are to count as a solution
_MOST_SHARED = 0.25  # of an island's generation: a slack that is shared moves no more
_MOST_COVERED = 0.05  # and of this much we take the sharing over; more is rather an edit
_NOTABLE_MW = 0.05


def compared(
    grid: Grid, vm_pu: Floats, va_degree: Floats, *, may_be_start: bool = False, reset: Ints | None = None
) -> Grid:
    """The grid, with a warning if its AC power flow is not the stored one.

    The voltages are those of the circuit's first terminals, with NaN or 0 pu where the file has none.
    `may_be_start` is for formats that keep a first guess in the same place, such as MATPOWER and PSS/E.
    Such values count as outdated if they do not fit at one of the terminals in `reset`.
    """
    most = _OF_A_START if may_be_start else _OF_A_SOLUTION
    with np.errstate(all="ignore"):
        stored = _Stored.of(grid, vm_pu, va_degree)
        if stored is None or stored.distance(stored.ac.voltage, most).max(initial=0) <= 1:
            return grid
        if may_be_start and not stored.is_solution(reset):
            return grid
        distance = stored.distance_as_controlled(most)
        return grid if distance.max() <= 1 else with_warnings(grid, stored.warning(distance.argmax()))


def balanced_as_stored(grid: Grid, vm_pu: Floats, va_degree: Floats) -> Grid:
    """Data without a slack leave open who covers their imbalance. A stored solution of them says who did."""
    units = grid.circuit.injections
    with np.errstate(all="ignore"):
        stored = _Stored.of(grid, vm_pu, va_degree)
        if stored is None or stored.distance(stored.ac.voltage, _THE_SAME).max(initial=0) <= 1:
            return grid
        part = stored.topology.part[units.terminal]
        if (is_led := np.isin(part, part[units.is_slack & units.in_service]))[units.is_generator].all():
            return grid
        if stored.distance_as_controlled(_OF_A_SOLUTION).max() > 1:
            return grid
        nominal = np.where(is_led, units.nominal, stored.as_controlled().nominal)
    moved = units.gain * (nominal - units.nominal).real
    elsewhere = moved[~stored.is_reference[stored.topology.node[units.terminal]]]
    if abs(elsewhere.sum()) > _MOST_COVERED * np.maximum(grid.p, 0).sum():
        return grid
    balanced = to_grid(grid.circuit.edited(injections=units.edited(nominal=nominal)), source=grid.source)
    if not (named := np.abs(moved) > _NOTABLE_MW).any():
        return balanced
    return with_warnings(
        balanced,
        f"The data name no slack, so these generators cover {moved.sum():+.6g} MW as in the stored solution: "
        f"{listed(units.element[named])}. If their powers were edited since, remove that solution.",
    )


def with_warnings(grid: Grid, *warnings: str) -> Grid:
    """The grid with warnings about its file, which its changed grids repeat."""
    circuit = grid.circuit.edited(warnings=(*warnings, *grid.circuit.warnings))
    return replace(grid, circuit=circuit, warnings=(*warnings, *grid.warnings))


@dataclass(frozen=True, eq=False)
class _Stored:
    """Arrays are for each node, unless they say otherwise."""

    grid: Grid
    ac: AcState
    topology: Topology
    at_terminals: Complexes

    @classmethod
    def of(cls, grid: Grid, vm_pu: Floats, va_degree: Floats) -> "_Stored | None":
        """None unless both are AC states. A flat start has one angle, and a DC power flow 1 pu everywhere."""
        voltage = np.full(len(grid.circuit.terminal_name), np.nan, complex)
        voltage[: len(vm_pu)] = np.where(vm_pu > 0, vm_pu, np.nan) * np.exp(1j * np.deg2rad(va_degree))
        given = voltage[np.isfinite(voltage)]
        if len(given) < 2 or np.ptp(np.angle(given)) < 1e-9 or np.abs(np.abs(given) - 1).max() < 1e-9:
            return None
        return None if grid.ac is None else cls(grid, grid.ac, find_topology(grid.circuit), voltage)

    def warning(self, position: np.intp) -> str:
        worst, names = self.terminals[position], self.grid.circuit.terminal_name
        ours, theirs = self._turned(self.ac.voltage)[self.topology.node[worst]], self.at_terminals[worst]
        ours *= self.topology.ratio[worst]
        return (
            f"{DIFFERS} {self.grid.name}, most at {names[worst]}: {_polar(ours)}, where the file has "
            f"{_polar(theirs)}. Either the file was changed after it was solved, or gridsync reads it "
            f"otherwise. Check the elements at {self.grid.node_name[self._unexplained().argmax()]}, where "
            "the stored state fits the data worst."
        )

    @cached_property
    def terminals(self) -> Ints:
        """Those that are supplied and have a stored voltage."""
        return np.flatnonzero(np.isfinite(self.at_terminals) & (self.topology.node >= 0))

    @cached_property
    def known(self) -> Complexes:
        voltage = np.full(self.topology.n_nodes, np.nan, complex)
        voltage[self.topology.node[self.terminals]] = (self.at_terminals / self.topology.ratio)[
            self.terminals
        ]
        return voltage

    @cached_property
    def is_reference(self) -> Bools:
        return np.abs(np.angle(self.known)) < 1e-12

    @cached_property
    def y_bus(self) -> csr_array:
        return nodal_matrix(self.grid.tail, self.grid.head, self.ac.admittance, self.ac.shunt)

    @cached_property
    def stiffness(self) -> Floats:
        """The MVA for each per unit of error in the voltage."""
        return self.ac.base_mva * np.abs(self.y_bus.diagonal())

    @cached_property
    def voltage(self) -> Complexes:
        """The stored state. A node that it lacks, such as a star point, draws the same current as in ours."""
        ours, lacking = self._turned(self.ac.voltage), np.flatnonzero(np.isnan(self.known))
        voltage = np.where(np.isnan(self.known), ours, self.known)
        if len(lacking):
            rows = self.y_bus[lacking]
            step = sparse_solve(rows[:, lacking].tocsc(), rows @ (ours - voltage))
            voltage[lacking] += 0 if step is None else step
        return voltage

    @cached_property
    def excess(self) -> Complexes:
        """The MVA that the stored state injects beyond ours."""
        theirs, ours = (v * np.conj(self.y_bus @ v) for v in (self.voltage, self.ac.voltage))
        return self.ac.base_mva * (theirs - ours)

    def _turned(self, voltage: Complexes) -> Complexes:
        """With the angles of each island turned to the stored ones, whose reference may be another."""
        island = self.topology.island
        turns = add_up(island.max() + 1, island, np.nan_to_num(self.known * np.conj(voltage)))
        return voltage * np.exp(1j * np.angle(turns))[island]

    def distance(self, voltage: Complexes, most: tuple[float, float]) -> Floats:
        """From each stored voltage, in multiples of what passes."""
        ours = (self._turned(voltage)[self.topology.node] * self.topology.ratio)[self.terminals]
        theirs = self.at_terminals[self.terminals]
        magnitude, angle = np.abs(np.abs(ours) - np.abs(theirs)), np.abs(np.angle(ours / theirs, deg=True))
        return np.maximum(magnitude / most[0], angle / most[1])

    def distance_as_controlled(self, most: tuple[float, float]) -> Floats:
        again = to_grid(self.grid.circuit.edited(injections=self.as_controlled())).ac or self.ac
        return self.distance(again.voltage, most)

    def _has(self, units: Bools) -> Bools:
        """Whether one of these injections runs at the node."""
        return self._sum(1.0 * units) > 0

    def _sum(self, values: np.ndarray) -> Floats:
        units = self.grid.circuit.injections
        node = np.where(units.in_service, self.topology.node[units.terminal], -1)
        return add_up(self.topology.n_nodes, node, values)

    def _unexplained(self) -> Floats:
        """The MVA of `excess` that no slack and no control of a voltage takes up."""
        units = self.grid.circuit.injections
        free_p, free_q = self._has(units.is_slack), self._has(~np.isnan(units.vm_pu))
        return np.hypot(self.excess.real * ~free_p, self.excess.imag * ~free_q)

    def is_solution(self, reset: Ints | None) -> bool:
        """Whether start values solve these data nearly everywhere. A misreading is local, and age is not."""
        fits = self._unexplained() <= _ROUNDED_PU / 10 * self.stiffness
        node = self.topology.node[reset] if reset is not None else np.empty(0, np.int64)
        units = self.as_controlled()
        # A unit's set point overrides the start value of its own bus, so editors leave that as it was.
        moved = np.abs(np.abs(self.at_terminals[units.terminal]) - units.vm_pu) > _OF_A_START[0]
        is_edited = self._has(moved & (units.regulated < 0)).any() or not fits[node[node >= 0]].all()
        return bool(fits.mean() >= _BALANCED_SHARE and not is_edited)

    def as_controlled(self) -> Injections:
        """The injections with the voltages and powers that reactive limits and a shared slack account for."""
        units = self.grid.circuit.injections
        return units.edited(vm_pu=self._limited(units), nominal=units.nominal + self._shared(units))

    def _limited(self, units: Injections) -> Floats:
        """A unit at a limit of its reactive power lets go of its set point, and has the stored voltage."""
        holds, node = ~np.isnan(units.vm_pu), self.topology.node[units.terminal]
        stored = np.abs(self.at_terminals[np.where(units.regulated >= 0, units.regulated, units.terminal)])
        fixed = self._sum(np.where(holds, 0, units.gain * units.nominal.imag))
        q = self.ac.base_mva * (self.voltage * np.conj(self.y_bus @ self.voltage)).imag - fixed
        low, high = (self._sum(np.where(holds, limit, 0)) for limit in (units.min_q_mvar, units.max_q_mvar))
        near = _ROUNDED_PU * self.stiffness + _NEAR_MVAR
        # Either limit will do, as MATPOWER and pandapower never release a unit from one.
        at_limit = (np.fmin(np.abs(q - low), np.abs(q - high)) < near)[node]
        return np.where(holds & at_limit & np.isfinite(stored), stored, units.vm_pu)

    def _shared(self, units: Injections) -> Floats:
        """The change of each nominal power, where generators relieved the slack, all in one direction."""
        island, node = self.topology.island, self.topology.node[units.terminal]
        takes = units.is_generator & ~units.is_slack & units.in_service & (node >= 0) & (units.gain != 0)
        outputs, has_slack = self.grid.units, self._has(units.is_slack)
        # Without a slack, our generators have left their set powers too.
        beyond = self.excess.real + add_up(len(island), outputs.node, outputs.p_mw - outputs.planned_mw)
        relief = np.where(
            np.bincount(island, has_slack) > 0,
            -np.bincount(island, beyond * has_slack),
            np.bincount(island, beyond * self._has(takes)),
        )
        moved = np.where(self._has(takes) & (beyond * relief[island] > 0), beyond, 0)
        generation = np.bincount(island, np.maximum(self.grid.p, 0))
        was_slack = self.is_reference & (np.bincount(island, has_slack) == 0)[island]
        moved *= (
            was_slack | (np.abs(np.bincount(island, moved * ~was_slack)) <= _MOST_SHARED * generation)[island]
        )
        return np.where(takes, (moved / self._sum(1.0 * takes))[node] / units.gain, 0)


def _polar(voltage: complex) -> str:
    return f"{abs(voltage):.4f} pu at {np.angle(voltage, deg=True):.2f}°"
