"""The models that a DYR file gives each unit, and a DYR file from such models."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gridsync.base.errors import InputError, listed
from gridsync.io.psse.dyr import Record
from gridsync.model.grid import Grid
from gridsync.swing.detailed.fleet import Equipment, Part
from gridsync.swing.detailed.unit import Model, Role, catalogue

_SMALLEST, _LARGEST = 1e-9, 1e12
# How the names of other models start, which tells what they stand for.
_FAMILIES: dict[Role, str] = {
    "stabiliser": r"PSS|STAB|ST2CUT|IEE2ST|IVOST|OSTB|PTIST|BEPSST|WSCCST",
    "governor": r".*GOV|HYG|GAST|IEESGO|IEEEG|WSIEG|WSHY|WPIDHY|WESG|TURCZT|URGS|TWDM|CRCMGV|BBGOV",
    "exciter": r"EX|ES[ADSU]|IEEE[TX]|IEET|IEEX|(AC|DC|ST)\d|REXS|URST|URHIDT|BBSEX|BUDCZT|CELIN|EMAC|IVOEX",
    "machine": r"GEN|CGEN",
    "converter": r"REGC|WT[34]G|PVG|DERA",
    "controller": r"REEC|WT[34]E|PVE",
    "plant": r"REPC",
    "source": r"REGFM",
}


@dataclass(frozen=True, eq=False)
class Described:
    """By the units' positions. None stands for a model that a typical one has to replace."""

    parts: dict[int, dict[Role, Part | None]] = field(default_factory=dict)
    substitutions: Counter[str] = field(default_factory=Counter)  # in words
    warnings: list[str] = field(default_factory=list)


def addresses(grid: Grid) -> dict[int, tuple[str, str]]:
    """Each generator's bus and id in a DYR file. Other formats count the generators of a bus from 1."""
    units, seen, found = grid.units, Counter[str](), {}
    for unit in np.flatnonzero(units.is_generator).tolist():
        seen[bus := str(units.bus[unit])] += 1
        is_own = grid.kind == "psse" and units.element[unit].startswith("gen:")
        own = units.element[unit].partition("-")[2].upper()
        found[unit] = bus, own if is_own else f"{'S' * (grid.kind == 'psse')}{seen[bus]}"
    return found


def described(records: Sequence[Record], grid: Grid, *, substitute: bool) -> Described:
    """Models that are not known are refused, unless typical ones may `substitute` for them."""
    unit_at = {address: unit for unit, address in addresses(grid).items()}
    found, unknown, absent, file = Described(), Counter[str](), [], records[0].file
    for record in records:
        name = (
            str(record.values[0]).upper()
            if record.model.startswith("USR") and record.values
            else record.model
        )
        model = None if record.model.startswith("USR") else catalogue().get(name)
        role = (
            model.role
            if model
            else next((role for role, start in _FAMILIES.items() if re.match(start, name)), None)
        )
        unit = unit_at.get((str(record.bus), record.id))
        if role is None:
            unknown[name] += 1
            found.substitutions[f"{name} is left out"] += 1
        elif unit is None:
            absent.append(f"{record.bus} {record.id} (line {record.line})")
        elif grid.units.node[unit] >= 0:
            if role in (own := found.parts.setdefault(unit, {})):
                raise InputError(f"{record.place}: {grid.units.element[unit]} has a second {role}. Keep one.")
            own[role] = _part(record, model) if model else None
            if model is None:
                unknown[name] += 1
                found.substitutions[f"{name} becomes a typical {role}"] += 1
            elif _is_remote(record, model):
                unknown[f"{name} that names another bus"] += 1
                found.substitutions[f"{name} works on its own unit, not on the bus that it names"] += 1
    if unknown and not substitute:
        raise InputError(
            f"{file} has models that gridsync does not know: {counts(unknown)}. Replace them, or let "
            "--substitute put typical ones in their place."
        )
    if not found.parts:
        raise InputError(f"{file} names no running generator of {grid.name}. Give the DYR file of this case.")
    if absent:
        found.warnings.append(f"{file} has records for units that {grid.name} lacks: {listed(absent)}.")
    return found


def counts(names: Counter[str]) -> str:
    return listed((f"{name[:80]} ({count:,})" for name, count in names.most_common()), 40)


def _part(record: Record, model: Model) -> Part:
    """A bus or a circuit may be text. Neither is a parameter of the diagram."""
    names = dict(enumerate(model.parameters))
    values = tuple(0.0 if names.get(at) in model.remote else value for at, value in enumerate(record.values))
    numbers = replace(record, values=values).numbers(len(names))
    for name, number in zip(model.parameters, numbers, strict=True):
        if number and not _SMALLEST <= abs(number) <= _LARGEST:
            raise InputError(
                f"{record.place}: {name} of {model.name} is {number:g}. Give 0, or a size from {_SMALLEST:g} "
                f"to {_LARGEST:g}."
            )
    return Part(model.name, numbers, record.place)


def _is_remote(record: Record, model: Model) -> bool:
    buses = (
        value
        for name, value in zip(model.parameters, record.values, strict=True)
        if name in model.remote and "bus" in name.lower()
    )
    return any(bus not in (0, "0", record.bus) for bus in buses)


def dyr_text(equipment: Iterable[Equipment], grid: Grid) -> str:
    """One record a line. Its comment names the unit, its base and the parameters."""
    return "".join(_lines(equipment, addresses(grid)))


def _lines(equipment: Iterable[Equipment], address: dict[int, tuple[str, str]]) -> Iterator[str]:
    for each in equipment:
        bus, own = address[each.unit]
        for part in each.parts.values():
            values = " ".join(repr(value).removesuffix(".0") for value in part.values)
            about = f"{each.element} on {each.base_mva:g} MVA{'' if part.place else ', estimated'}"
            about = "".join(filter(str.isprintable, about))
            names = " ".join(catalogue()[part.model].parameters)
            yield f"{bus} '{part.model}' '{own}' {values} / {about}: {names}\n"
