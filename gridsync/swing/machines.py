"""The synchronous machines of a grid, with estimates for whatever the user has not given."""

from dataclasses import dataclass

import numpy as np

from gridsync.base.arrays import Bools, Floats, Ints, Labels
from gridsync.model.grid import Grid

CONSTANTS = ("sn_mva", "h_s", "xd_pu", "d_pu")

POWER_FACTOR = 0.85
TYPICAL_H_S = 4.0
TYPICAL_XD_PU = 0.3
TYPICAL_D_PU = 2.0
_PLACEHOLDER_MW = 9999.0  # case files write this for "no limit"


@dataclass(frozen=True, kw_only=True, eq=False)
class MachineTable:
    """One row for each generator that the table names, and one column for each of CONSTANTS."""

    unit: Ints  # the position in `Grid.units`
    values: Floats  # NaN where none is given
    marked: Bools  # where the column `estimated` calls the value an estimate
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Machines:
    """The machines in service, in the order of `Grid.units`. Per-unit values are on each one's own rating."""

    unit: Ints  # the position in `Grid.units`
    element: Labels
    node: Ints
    sn_mva: Floats
    h_s: Floats  # infinite for an infinite bus
    xd_pu: Floats  # 0 only for an infinite bus
    d_pu: Floats
    estimated: Bools  # for each machine and each of CONSTANTS

    def __len__(self) -> int:
        return len(self.unit)

    def inertia(self, f_hz: float) -> Floats:
        """M = 2 H S / ω_0, in MW s²/rad."""
        return self.h_s * self.sn_mva / (np.pi * f_hz)

    def damping(self, f_hz: float) -> Floats:
        """D = d S / ω_0, in MW s/rad."""
        return self.d_pu * self.sn_mva / (2 * np.pi * f_hz)


def machines_of(grid: Grid, *tables: MachineTable | None, with_inverters: bool = False) -> Machines:
    """The units that the grid takes for machines and those that `tables` name, less those with h_s = 0.

    A later table overrides the values that it gives, and makes a machine again of each unit that it names.
    What a scenario has made an inverter is none, unless the caller wants it `with_inverters`.
    """
    units = grid.units
    given = np.full((len(units.node), len(CONSTANTS)), np.nan)
    marked, is_machine = np.zeros(given.shape, bool), units.is_machine.copy()
    for table in filter(None, tables):
        earlier = np.where(given[:, [1]] == 0, np.nan, given)[table.unit]
        given[table.unit] = np.where(np.isnan(table.values), earlier, table.values)
        marked[table.unit], is_machine[table.unit] = table.marked, True
    is_machine &= given[:, 1] != 0
    is_machine = np.where(inverter_kinds(grid) > 0, with_inverters, is_machine) & (units.node >= 0)

    capacity = np.where(np.abs(units.max_p_mw) < _PLACEHOLDER_MW, np.abs(units.max_p_mw), 0.0)
    # An external grid of no stated size stands for a system far larger than the one that is modelled.
    is_external = np.array([element.startswith("ext_grid:") for element in units.element], dtype=bool)
    unbounded = is_external & (capacity == 0) & np.isnan(units.sn_mva)
    unbounded &= np.isnan(given[:, 0]) | marked[:, 0]
    infinite = np.where(np.isnan(given[:, 1]), unbounded, np.isinf(given[:, 1]))
    rule = np.column_stack(
        [
            _ratings(grid, capacity, is_machine),
            np.where(unbounded, np.inf, TYPICAL_H_S),
            np.where(infinite, 0.0, TYPICAL_XD_PU),
            np.where(infinite, 0.0, TYPICAL_D_PU),
        ]
    )
    # An estimate that was written out and read back unchanged is still an estimate.
    estimated = np.isnan(given) | (marked & np.isclose(given, rule, rtol=1e-9, atol=0))
    values = np.where(np.isnan(given), rule, given)
    estimated[:, 0] &= np.isnan(units.sn_mva)
    # An ideal source has no use for a rating or a damping.
    estimated[infinite & ~estimated[:, 1] & (values[:, 2] == 0)] = False
    unit = np.flatnonzero(is_machine)
    sn_mva, h_s, xd_pu, d_pu = values[unit].T.copy()
    return Machines(
        unit=unit,
        element=units.element[unit],
        node=units.node[unit],
        sn_mva=sn_mva,
        h_s=h_s,
        xd_pu=xd_pu,
        d_pu=d_pu,
        estimated=estimated[unit],
    )


def inverter_kinds(grid: Grid) -> Ints:
    """For each unit, one of INVERTERS or 0."""
    injections = grid.circuit.injections
    return injections.inverter[injections.is_unit]


def _ratings(grid: Grid, capacity: Floats, is_machine: Bools) -> Floats:
    """The grid's own rating, else the larger of capacity and apparent output, over the power factor."""
    units = grid.units
    output = np.hypot(units.p_mw, 0.0 if grid.ac is None else grid.ac.q_mvar)
    rating = np.where(np.isnan(units.sn_mva), np.maximum(capacity, output) / POWER_FACTOR, units.sn_mva)
    sized = rating > 1e-6
    typical = np.median(rating[sized & is_machine]) if (sized & is_machine).any() else 1.0
    rounded = np.array([float(f"{value:.4g}") for value in np.where(sized, rating, typical)])
    return np.where(np.isnan(units.sn_mva), rounded, units.sn_mva)
