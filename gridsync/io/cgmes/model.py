"""The buses of a CGMES model, and the names of its elements.

Both are those that pandapower's converter gives, which scenario files rely on. They follow the order of the
files, which PowSyBl does not keep, and so they are read from the XML.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

from gridsync.base.errors import InputError
from gridsync.io.cgmes.documents import Document, Item, key
from gridsync.io.physical import Bus

_NOTHING = Item("", "", Document("", b""))
_SWITCHES = ("Breaker", "Disconnector", "LoadBreakSwitch", "Switch")


class Model:
    def __init__(self, items: dict[str, Item], place: str) -> None:
        self.items, self.place = items, place
        self.of_kind: dict[str, list[Item]] = defaultdict(list)
        for item in items.values():
            self.of_kind[item.kind].append(item)
        self.terminals: dict[Item, list[Item]] = defaultdict(list)
        for terminal in sorted(self.of_kind["Terminal"], key=lambda item: item.number("sequenceNumber", 1)):
            if terminal["ConductingEquipment"] in items:
                self.terminals[items[terminal["ConductingEquipment"]]].append(terminal)
        self.has_switchyards = any(not node.document.is_boundary for node in self.of_kind["ConnectivityNode"])
        self.nodes = self._nodes()
        self.position = {node: at for at, node in enumerate(self.nodes.values())}

    def follow(self, item: Item, *references: str) -> Item:
        """The object at the end of some references, or an empty one."""
        for name in references:
            item = self.items.get(item[name], _NOTHING)
        return item

    def _nodes(self) -> dict[int, Item]:
        """By index: connectivity nodes, and the topological nodes of terminals that have none."""
        if not self.has_switchyards:
            return dict(enumerate(self.of_kind["TopologicalNode"]))
        loose = [end for end in self.of_kind["Terminal"] if not end["ConnectivityNode"]]
        further = dict.fromkeys(self.follow(end, "TopologicalNode") for end in loose)
        further.pop(_NOTHING, None)
        return {
            index: node
            for index, node in enumerate([*self.of_kind["ConnectivityNode"], *further])
            if not (node.document.is_boundary and self.follow(node, "TopologicalNode") in further)
        }

    def bus_of(self, terminal: Item) -> int:
        """The position of a terminal's bus."""
        for path in (["ConnectivityNode"], ["TopologicalNode"], ["ConnectivityNode", "TopologicalNode"]):
            if (node := self.follow(terminal, *path)) in self.position:
                return self.position[node]
        raise InputError(
            f"{self.place}: the {self.follow(terminal, 'ConductingEquipment').label} ends at a node that no "
            "file describes. Put the model, its topology (TP) and its boundary set in one folder, and "
            "name that."
        )

    @cached_property
    def at_bus(self) -> list[list[Item]]:
        """The terminals at each bus."""
        found: list[list[Item]] = [[] for _ in self.nodes]
        for terminals in self.terminals.values():
            for terminal in terminals:
                found[self.bus_of(terminal)].append(terminal)
        return found

    @cached_property
    def topological(self) -> list[Item]:
        """The topological node of each bus."""
        return [
            node
            if node.kind == "TopologicalNode"
            else self.follow(
                next((i for i in (node, *ends) if i["TopologicalNode"]), node), "TopologicalNode"
            )
            for node, ends in zip(self.nodes.values(), self.at_bus, strict=True)
        ]

    @cached_property
    def stored(self) -> list[Item]:
        """The SvVoltage of each bus."""
        by_node = {self.follow(voltage, "TopologicalNode"): voltage for voltage in self.of_kind["SvVoltage"]}
        by_node.pop(_NOTHING, None)
        return [by_node.get(node, _NOTHING) for node in self.topological]

    def buses(self, kv_at: dict[str, float]) -> dict[int, Bus]:
        """`kv_at` has a nominal voltage by the key of a terminal, for a node that states none."""
        points, buses = self._points(), {}
        for (index, node), ends, topological in zip(
            self.nodes.items(), self.at_bus, self.topological, strict=True
        ):
            level = self.follow(node, "ConnectivityNodeContainer")
            level = self.follow(level, "VoltageLevel") if level.kind == "Bay" else level
            owners = [node, level, topological, *(self.follow(end, "ConductingEquipment") for end in ends)]
            stated = [self.follow(owner, "BaseVoltage").number("nominalVoltage") for owner in owners]
            stated += [kv_at.get(key(end.id), math.nan) for end in ends]
            shown = [node, *owners[3:], self.follow(level, "Substation")]
            x, y = next((points[item] for item in shown if item in points), (math.nan, math.nan))
            buses[index] = Bus(
                name=node["name"],
                kv=next((kv for kv in stated if kv > 0), math.nan),
                low_kv=level.number("lowVoltageLimit"),
                high_kv=level.number("highVoltageLimit"),
                x=x,
                y=y,
            )
        return buses

    def _points(self) -> dict[Item, tuple[float, float]]:
        """The places of nodes, busbars and substations, on a map or else in a diagram."""
        for kind, *path in (
            ("PositionPoint", "Location", "PowerSystemResources"),
            ("DiagramObjectPoint", "DiagramObject", "IdentifiedObject"),
        ):
            points = {
                owner: (point.number("xPosition"), point.number("yPosition"))
                for point in reversed(self.of_kind[kind])
                if (owner := self.follow(point, *path)).kind.endswith(("Node", "BusbarSection", "Substation"))
            }
            if points:
                return points
        return {}

    def is_connected(self, terminal: Item) -> bool:
        return terminal.flag("connected", True) and self.follow(terminal, "ConductingEquipment").flag(
            "inService", True
        )

    def controls_voltage(self, unit: Item) -> bool:
        control = self.follow(unit, "RegulatingControl")
        return control["mode"] == "voltage" and control.flag("enabled")

    @cached_property
    def references(self) -> list[Item]:
        """The units that control a voltage and have the first priority as the reference."""
        units = [*self.of_kind["ExternalNetworkInjection"], *self.of_kind["SynchronousMachine"]]
        units = [
            unit for unit in units if unit.number("referencePriority") > 0 and self.controls_voltage(unit)
        ]
        first = min((unit.number("referencePriority") for unit in units), default=0)
        return [unit for unit in units if unit.number("referencePriority") == first]

    @cached_property
    def switches(self) -> list[Item]:
        others = [
            item
            for item in self.terminals
            if item.kind not in _SWITCHES and (item["open"] or item["normalOpen"])
        ]
        return self._sorted(*_SWITCHES) + others

    def tables(self) -> Iterator[tuple[Item, str]]:
        """The table of each element, in the order of their indices."""
        for unit in self.of_kind["ExternalNetworkInjection"]:
            controls = unit.flag("controlEnabled") and self.follow(unit, "RegulatingControl").flag("enabled")
            yield unit, "sgen" if not controls else "ext_grid" if unit in self.references else "gen"
        for unit in self.of_kind["SynchronousMachine"]:
            yield unit, "gen" if self.controls_voltage(unit) else "sgen"
        for unit in self.of_kind["EnergySource"]:
            yield unit, "ext_grid" if unit["voltageMagnitude"] else "sgen"
        for unit in self.of_kind["EquivalentInjection"]:
            yield unit, "xward" if unit.flag("regulationStatus") else "ward"
        for transformer in self._sorted("PowerTransformer"):
            yield transformer, "trafo3w" if len(self.terminals.get(transformer, ())) == 3 else "trafo"
        for table, items in (
            ("line", self._sorted("ACLineSegment")),
            ("dcline", self._sorted("DCLineSegment")),
            ("impedance", self._sorted("EquivalentBranch") + self._sorted("SeriesCompensator")),
            ("switch", self.switches),
            ("load", self._listed("EnergyConsumer ConformLoad NonConformLoad StationSupply")),
            ("motor", self._listed("AsynchronousMachine")),
            ("sgen", self._listed("PowerElectronicsConnection")),
            ("shunt", self._listed("LinearShuntCompensator NonlinearShuntCompensator StaticVarCompensator")),
            ("shunt", self._listed("EquivalentShunt")),
        ):
            yield from ((item, table) for item in items)

    def _listed(self, kinds: str) -> list[Item]:
        return [item for kind in kinds.split() for item in self.of_kind[kind]]

    def _sorted(self, *kinds: str) -> list[Item]:
        return sorted(self._listed(" ".join(kinds)), key=lambda item: item.id)
