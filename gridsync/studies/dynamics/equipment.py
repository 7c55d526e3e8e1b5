"""Each unit's models for `detailed`: those of a DYR file, and typical ones where that has none."""

from dataclasses import dataclass

import numpy as np

from gridsync.base.errors import InputError, listed
from gridsync.io.files import PathLike
from gridsync.io.psse.dyr import read_dyr
from gridsync.io.psse.equipment import Described, counts, described
from gridsync.model.circuit import GRID_FOLLOWING, GRID_FORMING
from gridsync.model.grid import Grid
from gridsync.studies.result import counted
from gridsync.swing.detailed import typical
from gridsync.swing.detailed.fleet import Equipment, Part
from gridsync.swing.detailed.model import DetailedModel
from gridsync.swing.detailed.unit import SOURCES, Role
from gridsync.swing.machines import (
    CONSTANTS,
    POWER_FACTOR,
    TYPICAL_H_S,
    TYPICAL_XD_PU,
    Machines,
    MachineTable,
    inverter_kinds,
    machines_of,
)

_ABSORBED = 0.25  # of its rating, the most reactive power that a typical machine takes in
_IDEAL_PU = 1e-9


@dataclass(frozen=True, eq=False)
class Equipped:
    equipment: list[Equipment]
    machines: Machines  # whose ratings and constants the typical models have
    estimated: bool
    warnings: list[str]


def equipped(rest: Grid, table: MachineTable | None, dyr: PathLike | None, *, substitute: bool) -> Equipped:
    """For the grid in its state of `rest`."""
    if substitute and dyr is None:
        raise InputError("substitute has no effect without a DYR file. Give one with --dyr.")
    found = Described() if dyr is None else described(read_dyr(dyr), rest, substitute=substitute)
    blank = np.full((len(found.parts), len(CONSTANTS)), np.nan)
    named = MachineTable(unit=np.array(list(found.parts), int), values=blank, marked=blank == 0)
    data, kinds = machines_of(rest, named, table, with_inverters=True), inverter_kinds(rest)
    equipment, plates = [], rest.circuit.nameplates
    for row, unit in enumerate(data.unit.tolist()):
        given = {} if kinds[unit] else found.parts.get(unit, {})
        # As in PSS/E, a unit of the RAW file that has no record is netted with the load.
        if dyr is None or given or kinds[unit] or data.element[row] not in plates.rows:
            equipment.append(_equipment(rest, data, row, given, kinds[unit]))
    warnings = [*(table.warnings if table else ()), *found.warnings]
    if found.substitutions:
        warnings.append(f"Models that are not known were replaced: {counts(found.substitutions)}.")
    if guessed := [each.element for each in equipment if each.estimated]:
        warnings.append(
            f"Typical models stand in for {len(guessed):,} of {counted(len(equipment), 'unit')} "
            f"({listed(guessed, 3)}), so this is an estimate. `gridsync machines GRID --write-dyr FILE` "
            "writes them out, to correct and to pass as --dyr."
        )
    unrated = [
        element
        for element, unit in zip(
            data.element[data.estimated[:, 0]], data.unit[data.estimated[:, 0]], strict=True
        )
        if unit in found.parts and element not in plates.rows and element not in guessed
    ]
    if unrated:
        warnings.append(
            f"The records of {listed(unrated, 3)} are read on an estimated rating, as the grid gives none. "
            "State sn_mva in a table for --machines."
        )
    units = rest.units
    netted = np.setdiff1d(
        np.flatnonzero(units.is_generator & (units.node >= 0)), [each.unit for each in equipment]
    )
    if len(netted):
        warnings.append(
            f"Netted with the load, as they have no model ({units.p_mw[netted].sum():,.6g} MW): "
            f"{listed(units.element[netted])}."
        )
    if not any(role in each.parts for each in equipment for role in ("machine", "source")):
        raise InputError(f"{rest.name} has no machine or grid-forming inverter in service. Give it one.")
    return Equipped(equipment, data, bool(guessed or unrated), warnings)


def _equipment(rest: Grid, data: Machines, row: int, given: dict[Role, Part | None], kind: int) -> Equipment:
    assert rest.ac is not None
    unit, element, plates = int(data.unit[row]), data.element[row], rest.circuit.nameplates
    p, q, rating = rest.units.p_mw[unit], rest.ac.q_mvar[unit], data.sn_mva[row]
    plate = plates.rows.get(element, [None])[0]
    base = rating if plate is None else plates.base_mva[plate]
    if data.estimated[row, 0]:
        rating = max(rating, np.hypot(p, q) / POWER_FACTOR, -q / _ABSORBED)
    most = np.fmin(rest.units.max_p_mw[unit], rating)
    most = 0.0 if p < 0 or not most > 0 else max(most, p * (1 + 1e-5)) / base
    # The damper windings give the damping that the estimate of d_pu stands for.
    damping = 0.0 if data.estimated[row, 3] else data.d_pu[row]
    h_s = TYPICAL_H_S if given and np.isinf(data.h_s[row]) else data.h_s[row]
    machine = typical.machine(rating / base, h_s, data.xd_pu[row] or TYPICAL_XD_PU, damping, most)
    following, forming = typical.grid_following(rating / base), typical.grid_forming(rating / base)
    parts = {GRID_FOLLOWING: following, GRID_FORMING: forming}.get(kind, machine)
    if given:
        if sum(role in given for role in SOURCES) != 1:
            place = next((f"{part.place}: " for part in given.values() if part), "")
            raise InputError(
                f"{place}{element} needs one model of a machine or a converter. Add or remove one."
            )
        spare = machine | following | forming
        parts = {role: found for role, part in given.items() if (found := part or spare.get(role))}
    own = {"z_source": 1j * max(data.xd_pu[row] * base / data.sn_mva[row], _IDEAL_PU)}
    if given and plate is not None:
        z = plates.z_source[plate]
        own = {"z_source": z if abs(z) > _IDEAL_PU else 1j * _IDEAL_PU}
        own |= {"z_step_up": plates.z_step_up[plate], "tap": plates.step_up_tap[plate]}
    estimated = not (given and all(given.values()))
    return Equipment(
        element=element, unit=unit, base_mva=float(base), parts=parts, estimated=estimated, **own
    )


def start_warnings(model: DetailedModel) -> list[str]:
    """About units that cannot start at rest as they are, and models that nothing listens to."""
    warnings = []
    past = {own[:3]: own for own in model.violations()}.values()
    if past:
        cases = (
            f"{own.element} ({own.value:.4g}, past {own.limit} = {own.bound:.4g} of {own.model})"
            for own in past
        )
        warnings.append(
            f"{counted(len({own.element for own in past}), 'unit')} cannot start at rest within "
            f"the limits, which are moved out as far as the start needs: {listed(cases, 10)}."
        )
    unused = [
        f"{part.model} of {model.equipment[member].element}"
        for fleet in model.fleets
        for member in fleet.members
        for role, part in model.equipment[member].parts.items()
        if role not in fleet.unit.asked
    ]
    return warnings + [
        f"Unused, as the unit's other models have no input for them: {listed(unused)}."
    ] * bool(unused)
