"""A CGMES model as a Grid. PowSyBl gives the electrical data, and the XML the buses, switches and names."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from gridsync.base.errors import InputError
from gridsync.io import files
from gridsync.io.cgmes.completion import completed
from gridsync.io.cgmes.documents import Item, key, read_documents, read_items
from gridsync.io.cgmes.model import Model
from gridsync.io.cgmes.unused import unused
from gridsync.io.physical import Draft, TwoPort
from gridsync.io.powsybl.meaning import End, Layout, add_elements
from gridsync.io.powsybl.network import imported, pypowsybl, rows
from gridsync.io.powsybl.read import solved
from gridsync.model.circuit import PowerFlow, listed
from gridsync.model.grid import Grid

_OPTIONS = {
    "convert-boundary": "true",  # else a line to the boundary has all its charging at one end
    "convert-sv-injections": "false",  # they are a result, and exporters differ on their sign
    "cgm-with-subnetworks": "false",
    "decode-escaped-identifiers": "false",
    "source-for-iidm-id": "rdfID",
}


def read_cgmes(path: Path, parts: list[Path], power_flow: PowerFlow) -> Grid:
    """The one model in `parts`: XML files and zip archives, which may hold further archives."""
    pypowsybl("CGMES")
    documents, warnings = read_documents(parts, str(path))
    with files.damaged(path, "CGMES"):
        model = Model(read_items(documents, str(path)), str(path))
        stored = np.array([(voltage.number("v"), voltage.number("angle")) for voltage in model.stored])
        options = {f"iidm.import.cgmes.{name}": value for name, value in _OPTIONS.items()}
        reader = _Reader(model, imported(completed(documents, model), ".zip", "CGMES", path, **options), path)
        reader.draft.warnings += [*warnings, *unused(model)]
        reader.add_all()
    return solved(reader.draft.circuit("pandapower", power_flow), *stored.T)


class _Reader:
    def __init__(self, model: Model, network: Any, path: Path) -> None:
        self.model, self.network = model, network
        aliases = network.get_aliases()
        self.terminal = {
            (identity, kind.removeprefix("CGMES.Terminal")): model.items[key(alias)]
            for identity, alias, kind in zip(
                aliases.index, aliases["alias"], aliases["alias_type"], strict=True
            )
            if kind in ("CGMES.Terminal1", "CGMES.Terminal2", "CGMES.Terminal3")
        }
        self.aliases = set(map(key, aliases["alias"]))
        self.draft = Draft(path.resolve().name, model.buses(self._nominal_voltages()))
        self.names = {item: self.draft.next_in(table) for item, table in model.tables()}
        self.ids = {key(identity): identity for identity in network.get_identifiables().index}
        self.crossed = self._crossed_boundaries()

    def add_all(self) -> None:
        model = self.model
        # A source that stands for the grid above has the angle of the stored state.
        angles = {
            unit: model.stored[model.bus_of(model.terminals[unit][0])].number("angle", 0)
            * (unit.kind != "SynchronousMachine")
            for unit in model.references
        }
        layout = Layout(
            draft=self.draft,
            end=lambda row, side: self._end(self.terminal[row.Index, side or "1"]),
            held=self._held,
            names={self._id(item): name for item, name in self.names.items()},
            slacks={self._id(unit): math.radians(angle) for unit, angle in angles.items()},
        )
        if sources := [self._id(item) for item in model.of_kind["EnergySource"] if key(item.id) in self.ids]:
            self.network.remove_elements(sources)
        add_elements(self.network, layout)
        self._switches()
        joints = {row.Index for row in rows(self.network, "switches")}
        for item, element in self.names.items():
            if self._id(item) not in layout.placed and not element.startswith(("switch", "dcline")):
                self._left_over(item, element, self._id(item) in joints)
        self._converters(layout.placed)
        changers = (item for item in model.items.values() if item["neutralStep"] and item["step"])
        moved = [item for item in changers if item.number("step") != item.number("neutralStep")]
        if lost := [item.label for item in moved if key(item.id) not in self.aliases]:
            self.draft.warnings.append(f"Not converted, and so taken at the neutral step: {listed(lost)}.")

    def _id(self, item: Item) -> str:
        return self.ids.get(key(item.id), item.id)

    def _nominal_voltages(self) -> dict[str, float]:
        """For the ends of each line, the highest nominal voltage that PowSyBl has at either."""
        kv = self.network.get_voltage_levels()["nominal_v"].to_dict()
        return {
            key(self.terminal[row.Index, side].id): max(kv[row.voltage_level1_id], kv[row.voltage_level2_id])
            for row in rows(self.network, "lines")
            for side in "12"
        }

    def _crossed_boundaries(self) -> set[int]:
        """The boundary points with the grids of both sides, so that nothing need stand for either."""
        model = self.model
        points = {model.follow(point, "ConnectivityNode") for point in model.of_kind["BoundaryPoint"]}
        return {
            at
            for node, at in model.position.items()
            if (node.document.is_boundary or node in points)
            and sum(
                len(model.terminals[model.follow(end, "ConductingEquipment")]) > 1 for end in model.at_bus[at]
            )
            > 1
        }

    def _end(self, terminal: Item) -> End:
        at, owner = self.model.bus_of(terminal), self.model.follow(terminal, "ConductingEquipment")
        is_spare = owner.kind == "EquivalentInjection" and at in self.crossed
        return End(at, self.model.is_connected(terminal) and not is_spare)

    def _held(self, row: Any) -> int:
        terminal = self.model.follow(self.model.items[key(row.Index)], "RegulatingControl", "Terminal")
        return self.model.bus_of(terminal) if terminal.kind else -1

    def _ends(self, item: Item, count: int) -> list[End]:
        if len(terminals := self.model.terminals.get(item, [])) != count:
            raise InputError(
                f"{self.model.place}: the {item.label} has {len(terminals)} terminals. Give it {count}."
            )
        return list(map(self._end, terminals))

    def _switches(self) -> None:
        model = self.model
        for item in model.switches:
            first, second = self._ends(item, 2)
            closed = not item.flag("open", item.flag("normalOpen")) and first.connected and second.connected
            self.draft.switch(self.names[item], first.terminal, second.terminal, closed, item["name"])
        # Where some terminals name only a topological node, that is one with its connectivity nodes.
        for at, node in enumerate(model.topological):
            if model.position.get(node, at) != at:
                self.draft.switch(self.draft.next_in("switch"), at, model.position[node], True)

    def _left_over(self, item: Item, element: str, is_joint: bool) -> None:
        """An element that PowSyBl has left out, or has made a switch because it has no impedance."""
        if item.kind == "EnergySource":
            (at,) = self._ends(item, 1)
            power = -complex(item.number("activePower", 0), item.number("reactivePower", 0))
            leads = item.number("voltageMagnitude") > 0 and not self.model.references
            kv, angle = item.number("voltageMagnitude") if leads else math.nan, item.number("voltageAngle", 0)
            columns: dict[str, Any] = {
                "angle": angle,
                "is_slack": leads,
                "is_machine": leads,
                "in_service": at.connected,
            }
            self.draft.injection(element, at.terminal, power, kv, name=item["name"], **columns)
        elif item.kind == "PowerElectronicsConnection" or element.startswith("ward"):
            self._fixed_power(item, element)
        elif element.startswith(("line", "impedance")):
            tail, head = self._ends(item, 2)
            z, y = (
                complex(item.number("r", 0), item.number("x", 0 if is_joint else math.nan)),
                complex(item.number("gch", 0), item.number("bch", 0)) / 2,
            )
            port = TwoPort(tail=tail.terminal, head=head.terminal, z=z, y_tail=y, y_head=y)
            self.draft.link(element, port, name=item["name"], in_service=tail.connected and head.connected)
        elif any(map(self.model.is_connected, self.model.terminals.get(item, []))):
            raise InputError(
                f"{self.model.place}: the {item.label} cannot be converted. Check its data, or disconnect it."
            )

    def _fixed_power(self, item: Item, element: str) -> None:
        (at,), power = self._ends(item, 1), -complex(item.number("p", 0), item.number("q", 0))
        self.draft.injection(element, at.terminal, power, name=item["name"], in_service=at.connected)
        if at.connected and item.flag("controlEnabled"):
            self.draft.warnings.append(f"The {item.label} keeps its reactive power: its control is not read.")

    def _converters(self, placed: set[str]) -> None:
        """Those that are no end of a DC line that PowSyBl knows."""
        converters = [*self.model.of_kind["CsConverter"], *self.model.of_kind["VsConverter"]]
        if loose := [item for item in converters if self._id(item) not in placed]:
            for item in loose:
                self._fixed_power(item, self.draft.next_in("ward"))
            self.draft.warnings.append(f"Taken as fixed injections: {listed(item.label for item in loose)}.")
