"""The machine table that a DYR file gives: H, D and x'd, on each unit's MBASE."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsync.base.errors import InputError, listed
from gridsync.io.psse.dyr import Record
from gridsync.model.circuit import Nameplates
from gridsync.model.grid import Grid
from gridsync.swing.machines import CONSTANTS, MachineTable


class _Places(NamedTuple):
    """How many values a machine model has, and where H and x'd stand. D follows H."""

    size: int
    inertia: int
    reactance: int | None  # None: it is that of ZSORCE


_MACHINES = {
    "GENCLS": _Places(2, 0, None),
    "GENROU": _Places(14, 4, 8),
    "GENROE": _Places(14, 4, 8),
    "GENDCO": _Places(15, 4, 8),
    "GENTPJ1": _Places(16, 4, 8),
    "GENSAL": _Places(12, 3, 7),
    "GENSAE": _Places(12, 3, 7),
    "GENTRA": _Places(9, 1, 5),
}
# How the names of the models start that stand for a unit without a synchronous rotor.
_CONVERTERS = (
    "REGC",
    "REGFM",
    "WT1G",
    "WT2G",
    "WT3G",
    "WT4G",
    "PVG",
    "DERA",
    "CSVGN",
    "CSTAT",
    "CBEST",
    "CIMTR",
)
_SMALLEST, _LARGEST = 1e-9, 1e12


def machines_from_dyr(records: Sequence[Record], grid: Grid) -> MachineTable:
    """As in PSS/E, a unit of the RAW file that has no record is netted with the load."""
    if grid.kind != "psse":
        raise InputError(
            f"dyr names units as PSS/E does, and {grid.name} is no PSS/E case. Give the RAW file as the "
            "grid, or a machine table as machines."
        )
    plates, units = grid.circuit.nameplates, grid.units
    models = _generator_models(records)
    values = np.full((len(plates), len(CONSTANTS)), np.nan)
    unit = np.flatnonzero([element in plates.rows for element in units.element])
    running = units.node[unit] >= 0
    # A load's model has a bus and an id too.
    described = {record.element for record in records if not record.model.endswith(("BL", "USRLOD"))}
    for row, element in enumerate(plates.element):
        if (record := models.get(element)) and record.model in _MACHINES:
            values[row] = _constants(record, plates, row, running[row])
        elif record or element not in described:
            values[row, 1] = 0
    if not (named := np.array([element in described for element in plates.element], bool)).any():
        raise InputError(
            f"{records[0].file} names no generator of {grid.name}. Give the DYR file of this case."
        )
    warnings = []
    for chosen, message in (
        (~named, "Netted with the load, as {file} has no record for them"),
        (np.isnan(values[:, 1]), "{file} has no machine model that gridsync knows for these"),
    ):
        if (chosen := chosen & running).any():
            size = f"{units.p_mw[unit[chosen]].sum():,.6g} MW"
            warnings.append(
                f"{message.format(file=records[0].file)} ({size}): {listed(plates.element[chosen])}."
            )
    if absent := [f"{name} (line {own.line})" for name, own in models.items() if name not in plates.rows]:
        warnings.append(f"{records[0].file} has records for units that {grid.name} lacks: {listed(absent)}.")
    if (idle := named & ~running).any():
        warnings.append(f"Out of service, so their dynamic data go unused: {listed(plates.element[idle])}.")
    known = ~np.isnan(values[:, 1])
    return MachineTable(
        unit=unit[known],
        values=values[known],
        marked=np.zeros(values[known].shape, bool),
        warnings=tuple(warnings),
    )


def _generator_models(records: Sequence[Record]) -> dict[str, Record]:
    """The record that says what each unit is."""
    models: dict[str, Record] = {}
    for record in records:
        name = str(record.values[0]).upper() if record.model == "USRMDL" and record.values else record.model
        if record.model in _MACHINES or name.startswith(_CONVERTERS):
            if first := models.get(record.element):
                raise InputError(
                    f"{record.place}: {record.element} is a {first.model} by line {first.line}. Keep one."
                )
            models[record.element] = record
    return models


def _constants(
    record: Record, plates: Nameplates, row: int, running: bool
) -> tuple[float, float, float, float]:
    """Those of CONSTANTS. A step-up transformer in the unit's own record adds to its reactance."""
    places = _MACHINES[record.model]
    values = record.numbers(places.size)
    inertia, damping = values[places.inertia : places.inertia + 2]
    own = plates.z_source[row].imag if places.reactance is None else values[places.reactance]
    reactance = (own + plates.z_step_up[row].imag) * plates.step_up_tap[row] ** 2
    name = "the ZX of its generator in the RAW file" if places.reactance is None else "X'd"
    for label, value, may_vanish in (
        ("H", inertia, True),
        ("D", damping, True),
        (name, reactance, not inertia),
    ):
        if running and not (_SMALLEST <= value <= _LARGEST or (may_vanish and value == 0)):
            raise InputError(
                f"{record.place}: {label} is {value:g}. Give a number from {_SMALLEST:g} to {_LARGEST:g}."
            )
    return plates.base_mva[row], inertia or np.inf, reactance, damping
