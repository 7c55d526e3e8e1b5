"""From the user's options to a swing model, with all that it assumes."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsync.base.errors import InputError, listed
from gridsync.io.files import PathLike
from gridsync.io.psse.dyr import read_dyr
from gridsync.io.psse.equipment import counts
from gridsync.io.psse.machines import machines_from_dyr
from gridsync.io.tables.machines import read_machines
from gridsync.io.tables.table import TableFormat, TableSource
from gridsync.model.grid import DEFAULT_DAMPING, Grid
from gridsync.studies.dynamics.equipment import equipped, start_warnings
from gridsync.studies.dynamics.rest import at_rest
from gridsync.studies.result import counted
from gridsync.studies.shared_options import Dynamics
from gridsync.swing.classical_model import ClassicalModel, classical_model, plain_angles, spread
from gridsync.swing.detailed.model import DetailedModel, Loads, detailed_model
from gridsync.swing.machines import CONSTANTS, Machines, MachineTable, inverter_kinds, machines_of
from gridsync.swing.network_model import NetworkModel, network_model, runaway_modes
from gridsync.swing.transient.bands import Bands
from gridsync.sync.network import islands

Model = NetworkModel | ClassicalModel | DetailedModel

NO_CONTROLS = "Governors and voltage regulators are not modelled."
NO_PROTECTION = "Protection, excitation limiters and tap changers are not modelled."


@dataclass(frozen=True, kw_only=True, eq=False)
class Setup:
    """A model at rest, and what a result that rests on it must say."""

    model: Model
    dynamics: Dynamics
    estimated: bool  # whether any machine data that the model uses is an estimate
    warnings: tuple[str, ...]  # the grid's own come first
    notes: tuple[str, ...]

    def fields(self) -> dict[str, Any]:
        """The JSON fields that every swing result has."""
        fields: dict[str, Any] = {
            "dynamics": self.dynamics,
            "f_hz": self.model.f_hz,
            "estimated": self.estimated,
        }
        if isinstance(self.model, DetailedModel):
            fields["moved_limits"] = [each._asdict() for each in self.model.violations()]
        return fields

    def machine_inputs(self) -> Any:
        """For a checkpoint, the dynamic data by their content, not by their file."""
        if not isinstance(self.model, DetailedModel):
            return self.model.machines
        return [
            [
                each.element,
                each.base_mva,
                each.z_source,
                [[own.model, *own.values] for own in each.parts.values()],
            ]
            for each in self.model.equipment
        ]


def swing_model(
    grid: Grid,
    *,
    machines: TableSource | None = None,
    dyr: PathLike | None = None,
    table_format: TableFormat | None = None,
    dynamics: Dynamics = "network",
    inertia: float | None = None,
    damping: float | None = None,
    coupling: float = 1.0,
    f_hz: float | None = None,
    needs_rest: bool = True,
    q_limits: bool = True,
    loads: Loads = "impedance",
    substitute: bool = False,
) -> Setup:
    """Refuse options that clash, read or estimate the machines, and find the state of rest."""
    inertia, damping = (None if value is None else float(value) for value in (inertia, damping))
    frequency = grid.f_hz if f_hz is None else f_hz
    if dynamics != "detailed" and (substitute or loads != "impedance"):
        raise InputError("loads and substitute belong to the detailed model. Add --dynamics detailed.")
    if dynamics != "network":
        _check_machine_model(grid, dynamics, inertia is not None or damping is not None or coupling != 1)
    if dynamics == "detailed":
        table = None if machines is None else read_machines(machines, grid, table_format)
        return _detailed(grid, table, dyr, loads, substitute, q_limits, f_hz)
    given = "machines" if machines is not None else "dyr" if dyr is not None else None
    if given and inertia is not None:
        raise InputError(
            f"inertia gives every bus the same value, so {given} would go unused. Give only one."
        )

    warnings, data, estimated = list(grid.warnings), None, False
    if given or (grid.kind != "graph" and inertia is None):
        data, assumed = machine_data(grid, machines, table_format, dyr)
        used = [column for column in CONSTANTS if dynamics == "classical" or column != "xd_pu"]
        guesses = estimate_warnings(data, used)
        warnings += assumed + guesses
        estimated = bool(guesses)
        warnings += _frequency_warnings(grid, f_hz)
    elif grid.kind != "graph" and damping is None:
        warnings.append(f"No damping is given with the inertia, so every bus has {DEFAULT_DAMPING:g}.")

    model: Model
    if dynamics == "classical" and data is not None:
        rest, doubts = at_rest(grid, dynamics, q_limits)
        model = classical_model(grid, data, f_hz=frequency, rest=rest)
        warnings += doubts
        note = f"Classical model at {frequency:g} Hz: constant voltages behind x'd, and loads as admittances."
        sources = data.node
    else:
        model = network_model(
            grid,
            data,
            f_hz=frequency,
            coupling=coupling,
            inertia=inertia,
            damping=damping,
            needs_rest=needs_rest,
        )
        note = f"Network model at {frequency:g} Hz: lossless branches, fixed voltages and constant powers."
        sources = np.flatnonzero(~model.is_algebraic)
        if model.spared.any():
            warnings.append(
                "These buses get no inertia or damping, as their negative reactances would make them run "
                f"away: {listed(grid.node_name[model.spared])}."
            )
        if runaway := runaway_modes(model):
            warnings.append(
                f"In the network model, negative reactances next to machines make {counted(runaway, 'mode')} "
                "grow. The classical model puts x'd in between: try --dynamics classical."
            )
    warnings += _dead_islands(grid, sources)
    notes = (note,) if grid.kind == "graph" else (note, NO_CONTROLS)
    return Setup(model=model, dynamics=dynamics, estimated=estimated, warnings=tuple(warnings), notes=notes)


def _detailed(
    grid: Grid,
    table: MachineTable | None,
    dyr: PathLike | None,
    loads: Loads,
    substitute: bool,
    q_limits: bool,
    f_hz: float | None,
) -> Setup:
    rest, doubts = at_rest(grid, "detailed", q_limits)
    found = equipped(rest, table, dyr, substitute=substitute)
    model = detailed_model(grid, rest, found.equipment, loads, grid.f_hz if f_hz is None else f_hz)
    warnings = [
        *grid.warnings,
        *doubts,
        *found.warnings,
        *_frequency_warnings(grid, f_hz),
        *start_warnings(model),
    ]
    warnings += infinite_bus_warnings(found.machines) if dyr is None else []
    used = Counter(part.model for each in found.equipment for part in each.parts.values())
    kept = "constant current in P and impedance in Q" if loads == "mixed" else f"constant {loads}"
    return Setup(
        model=model,
        dynamics="detailed",
        estimated=found.estimated,
        warnings=(*warnings, *_dead_islands(grid, model.machines.node)),
        notes=(f"Detailed model at {model.f_hz:g} Hz, with loads of {kept}: {counts(used)}.", NO_PROTECTION),
    )


def _frequency_warnings(grid: Grid, f_hz: float | None) -> list[str]:
    if grid.circuit.f_hz_is_assumed and f_hz is None:
        return [f"The case states no frequency, so {grid.f_hz:g} Hz is used. --f-hz sets it."]
    return []


def bands_of(
    model: Model,
    max_spread: float | None = None,
    f_range: tuple[float, float] | None = None,
    vm_range: tuple[float, float] | None = None,
) -> Bands:
    """The user's limits, which the state of rest must keep to. `max_spread` is in degrees."""
    if f_range and not f_range[0] <= model.f_hz <= f_range[1]:
        raise InputError(
            f"f_range is {f_range[0]:g}:{f_range[1]:g}. Give a band around the system's {model.f_hz:g} Hz."
        )
    if max_spread is None:
        return Bands(f_range=f_range, vm_range=vm_range)
    grid = model.grid
    if isinstance(model, NetworkModel):
        node = np.flatnonzero(~model.is_algebraic)
        angle = plain_angles(grid, model.angle)[node]
    else:
        angle, node = model.angle, model.machines.node
    if (widest := np.rad2deg(spread(angle, islands(grid)[node]))) >= max_spread:
        raise InputError(
            f"max_spread is {max_spread:g}°, and the angles of {grid.name} are {widest:.1f}° apart at rest. "
            "Give more than that."
        )
    return Bands(max_spread=float(np.deg2rad(max_spread)), f_range=f_range, vm_range=vm_range)


def changed_options(**given: tuple[Any, Any]) -> tuple[Any, ...]:
    """For a checkpoint's inputs, each (value, default) that differs. Older checkpoints have the defaults."""
    return tuple((name, value) for name, (value, default) in given.items() if value != default)


def machine_data(
    grid: Grid, source: TableSource | None, table_format: TableFormat | None, dyr: PathLike | None = None
) -> tuple[Machines, list[str]]:
    """The machines of a grid, and the warnings about their data. A table's cells come before a DYR file's."""
    if grid.kind == "graph":
        raise InputError(
            f"{grid.name} is a plain graph and has no machines. Give its nodes an inertia and a damping."
        )
    table = None if source is None else read_machines(source, grid, table_format)
    recorded = None if dyr is None else machines_from_dyr(read_dyr(dyr), grid)
    data = machines_of(grid, recorded, table)
    if not len(data):
        raise InputError(
            f"{grid.name} has no synchronous machine in service. Give one an h_s in a machine table."
        )
    warnings = [warning for given in (recorded, table) if given for warning in given.warnings]
    if len(inverters := grid.units.element[(inverter_kinds(grid) > 0) & (grid.units.node >= 0)]):
        warnings.append(
            f"Only the detailed model has inverters. Here these are no machines: {listed(inverters)}."
        )
    if table is not None and len(without := table.unit[table.values[:, 1] == 0]):
        warnings.append(
            f"With h_s = 0 these are taken for no machines: {listed(grid.units.element[without])}. "
            "An infinite bus has h_s = inf."
        )
    return data, warnings


def estimate_warnings(data: Machines, used: list[str]) -> list[str]:
    """What is estimated among the `used` columns of the machine data."""
    estimated = data.estimated & np.isin(CONSTANTS, used)
    if not estimated.any():
        return []
    rows = estimated.any(axis=1)
    columns = ", ".join(np.array(CONSTANTS)[estimated.any(axis=0)])
    return [
        f"Machine data is estimated for {rows.sum():,} of {counted(len(data), 'machine')} ({columns} of "
        f"{listed(data.element[rows], 3)}). `gridsync machines GRID --out FILE` writes a table to correct "
        "and to pass as --machines.",
        *infinite_bus_warnings(data),
    ]


def infinite_bus_warnings(data: Machines) -> list[str]:
    names = data.element[np.isinf(data.h_s) & data.estimated[:, 1]]
    return [f"Taken for an infinite bus, as no size is given: {listed(names)}."] if len(names) else []


def _check_machine_model(grid: Grid, dynamics: str, has_network_options: bool) -> None:
    if grid.kind == "graph":
        raise InputError(
            f"{grid.name} is a plain graph, and the {dynamics} model needs voltages and machines. "
            "Use the network model, or a pandapower, MATPOWER or PSS/E grid."
        )
    if has_network_options:
        raise InputError(
            f"inertia, damping and coupling belong to the network model. For the {dynamics} model, give "
            "h_s and d_pu in a machine table."
        )


def _dead_islands(grid: Grid, sources: np.ndarray) -> list[str]:
    if not len(sources):
        raise InputError(f"No node of {grid.name} has an inertia or a damping. Give one of them above zero.")
    island = islands(grid)
    dead = ~np.isin(island, island[sources])
    return (
        [f"Left out, as their island has no machine: {listed(grid.node_name[dead])}."] if dead.any() else []
    )
