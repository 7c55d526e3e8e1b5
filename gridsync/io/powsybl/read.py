"""A file in one of PowSyBl's own formats, or a DGS export of PowerFactory, as a Grid."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from gridsync.ac.conversion import to_grid
from gridsync.base.arrays import Floats, largest_of
from gridsync.io import files
from gridsync.io.physical import Bus, Draft
from gridsync.io.powsybl.meaning import End, Layout, add_elements, name_of
from gridsync.io.powsybl.network import imported, refuse_doctype, rows
from gridsync.io.stored import balanced_as_stored, compared
from gridsync.model.circuit import Circuit, PowerFlow
from gridsync.model.grid import Grid
from gridsync.model.topology import find_topology


def read_powsybl(path: Path, power_flow: PowerFlow) -> Grid:
    data, suffix = files.read_bytes(path), path.suffix.lower()
    suffix, kind = (
        suffix if suffix in (".dgs", ".jiidm", ".biidm") else ".xiidm",
        "DGS" if suffix == ".dgs" else "IIDM",
    )
    refuse_doctype(data, path)
    network = imported(data, suffix, kind, path)
    with files.damaged(path, kind):
        places = _Places(network, path.resolve().name)
        layout = Layout(draft=places.draft, end=places.end, held=places.held, slacks=_slacks(network))
        add_elements(network, layout)
        for row in rows(network, "switches"):
            ends = [places.terminal.get(bus) for bus in (row.bus_breaker_bus1_id, row.bus_breaker_bus2_id)]
            # The others lie inside a bus.
            if ends[0] is not None and ends[1] is not None:
                places.draft.switch(
                    places.draft.next_in("switch"), ends[0], ends[1], not row.open, name_of(row)
                )
    return solved(places.draft.circuit("powsybl", power_flow), *places.stored)


def solved(circuit: Circuit, kv: Floats, degrees: Floats) -> Grid:
    """The Grid with one slack an island at most, checked against the stored voltages of its first buses."""
    units = circuit.injections
    part, is_slack = find_topology(circuit).part[units.terminal], np.zeros(len(units), bool)
    size = 1 + np.abs(np.nan_to_num(units.max_p_mw)) + np.abs(units.nominal.real)
    is_slack[largest_of(part, size * (units.is_slack & units.in_service))] = True
    grid = to_grid(circuit.edited(injections=units.edited(is_slack=is_slack)))
    vm_pu = kv / circuit.buses.vn_kv[: len(kv)]
    return compared(balanced_as_stored(grid, vm_pu, degrees), vm_pu, degrees)


class _Places:
    """The buses of the bus-breaker view, and after them the boundary points."""

    def __init__(self, network: Any, name: str) -> None:
        levels = {row.Index: row for row in rows(network, "voltage_levels")}
        found, buses = rows(network, "bus_breaker_view_buses"), []
        self.terminal = {row.Index: at for at, row in enumerate(found)}
        self.in_level = {row.voltage_level_id: at for at, row in enumerate(found)}
        self.stored = np.array([row.v_mag for row in found]), np.array([row.v_angle for row in found])
        for row in found:
            level = levels[row.voltage_level_id]
            low, high = level.low_voltage_limit, level.high_voltage_limit
            buses.append(Bus(name=name_of(row), kv=level.nominal_v, low_kv=low, high_kv=high))
        self.boundary: dict[str, int] = {}
        for row in rows(network, "boundary_lines"):
            if self.boundary.setdefault(row.tie_line_id or row.Index, len(buses)) == len(buses):
                buses.append(
                    Bus(name=row.pairing_key or name_of(row), kv=levels[row.voltage_level_id].nominal_v)
                )
        self.draft = Draft(name, dict(enumerate(buses)))

    def end(self, row: Any, side: str) -> End:
        if side and hasattr(row, "tie_line_id"):
            return End(self.boundary[row.tie_line_id or row.Index], True)
        terminal = self.terminal.get(getattr(row, f"bus_breaker_bus{side}_id", ""))
        if terminal is None:
            return End(self.in_level[getattr(row, f"voltage_level{side}_id")], False)
        return End(terminal, bool(getattr(row, f"connected{side}")))

    def held(self, row: Any) -> int:
        return self.terminal.get(row.regulated_bus_breaker_bus_id, -1)


def _slacks(network: Any) -> dict[str, float]:
    """The generators with the first priority as a reference, or else those at a slack bus."""
    generators, priority = network.get_generators(), network.get_extensions("referencePriorities")["priority"]
    priority = priority[(priority > 0) & priority.index.isin(generators.index)]
    at_slack = generators["bus_id"].isin(network.get_extensions("slackTerminal")["bus_id"])
    chosen = priority.index[priority == priority.min()] if len(priority) else generators.index[at_slack]
    angles = generators["bus_id"].map(network.get_buses()["v_angle"]).fillna(0)
    return {identity: math.radians(angles[identity]) for identity in chosen}
