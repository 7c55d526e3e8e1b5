"""A circuit from data in kV, ohms and siemens, for the formats whose elements are named as in pandapower."""

import cmath
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from gridsync.base import limits
from gridsync.base.arrays import labels
from gridsync.base.errors import InputError
from gridsync.model.circuit import (
    Buses,
    Circuit,
    DcLines,
    Elements,
    Injections,
    Kind,
    Links,
    PowerFlow,
    Shunts,
    Switches,
    real_limit,
    real_rating,
    real_voltage,
    terminal_names,
)

BASE_MVA = 100.0

# The order of the tables in a pandapower net's circuit, and so of the rows of results.
_TABLES = "line trafo trafo3w impedance switch ext_grid gen sgen load storage motor ward xward dcline shunt"
_RANK = {table: rank for rank, table in enumerate(_TABLES.split())}
_NEEDED = ("z", "y_tail", "y_head", "tap", "shift", "y", "nominal")
_Table = TypeVar("_Table", bound=Elements)


@dataclass(frozen=True, kw_only=True)
class Bus:
    name: str
    kv: float  # NaN puts it out of service
    low_kv: float = math.nan
    high_kv: float = math.nan
    x: float = math.nan
    y: float = math.nan


@dataclass(frozen=True, kw_only=True)
class TwoPort:
    """From the tail, an ideal transformer and then a π section, in ohms and siemens."""

    tail: int
    head: int
    z: complex
    y_tail: complex = 0
    y_head: complex = 0
    ratio: complex = 1  # the kV at the tail over those behind the ideal transformer
    rated_kv: tuple[float, float] | None = (
        None  # at which each end carries the rating; else those of its buses
    )

    def reversed(self) -> "TwoPort":
        """The same branch, seen from its head."""
        square = abs(self.ratio) ** 2
        return TwoPort(
            tail=self.head,
            head=self.tail,
            z=self.z * square,
            y_tail=self.y_head / square,
            y_head=self.y_tail / square,
            ratio=1 / self.ratio,
            rated_kv=self.rated_kv and self.rated_kv[::-1],
        )


@dataclass(eq=False)
class Draft:
    """Takes elements one by one, in any order. Further keywords are columns of their tables in `Circuit`."""

    name: str
    buses: Mapping[int, Bus]  # by index; a bus's terminal is its position here
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.buses:
            raise InputError(f"{self.name} has no buses. Give a grid that has some.")
        limits.check_limit(limits.NODES, len(self.buses), self.name)
        self.ids, self.kv = list(self.buses), [bus.kv for bus in self.buses.values()]
        self.taken: Counter[str] = Counter()
        self.defects: dict[str, str] = {}
        self.stars: list[str] = []
        self.open_ends: list[tuple[dict[str, Any], int]] = []
        self.rows: dict[type[Elements], list[dict[str, Any]]] = {
            table: [] for table in (Links, Switches, Shunts, Injections, DcLines)
        }

    def next_in(self, table: str) -> str:
        """The name of a table's next element."""
        self.taken[table] += 1
        return f"{table}:{self.taken[table] - 1}"

    def star(self, element: str, kv: float) -> int:
        """A new terminal inside an element."""
        self.stars.append(element)
        self.kv.append(kv)
        return len(self.kv) - 1

    def link(self, element: str, port: TwoPort, open_at: tuple[int, ...] = (), **columns: Any) -> None:
        """A branch that is open at one terminal stays charged from the other."""
        at_tail, at_head = self.kv[port.tail], self.kv[port.head]
        ohm, rated = at_head**2 / BASE_MVA, port.rated_kv or (at_tail, at_tail / abs(port.ratio))
        row = {
            "tail": port.tail,
            "head": port.head,
            "from_bus": self._id(port.tail),
            "to_bus": self._id(port.head),
            "z": port.z / ohm,
            "y_tail": port.y_tail * ohm,
            "y_head": port.y_head * ohm,
            "tap": abs(port.ratio) * at_head / at_tail,
            "shift": cmath.phase(port.ratio),
            "rated_tail": rated[0] / at_tail,
            "rated_head": rated[1] / at_head,
            "stays_charged": element.startswith("line:"),
        }
        self._add(Links, element, row | columns)
        self.open_ends += [(self.rows[Links][-1], terminal) for terminal in open_at]

    def switch(self, element: str, terminal: int, other: int, closed: bool, name: str = "") -> None:
        self._add(Switches, element, {"terminal": terminal, "other": other, "closed": closed, "name": name})

    def shunt(self, element: str, terminal: int, siemens: complex, in_service: bool, name: str) -> None:
        y = siemens * self.kv[terminal] ** 2 / BASE_MVA
        self._add(Shunts, element, {"terminal": terminal, "y": y, "in_service": in_service, "name": name})

    def injection(
        self, element: str, terminal: int, mva: complex, kv: float = math.nan, held: int = -1, **columns: Any
    ) -> None:
        """It injects `mva`, and holds `kv` at the terminal `held`, or else at its own."""
        table = element.partition(":")[0]
        gain = columns.pop("gain", -1 if table in ("load", "storage", "motor", "ward", "xward") else 1)
        row = {
            "terminal": terminal,
            "bus": self._id(terminal),
            "nominal": mva / gain,
            "gain": gain,
            "vm_pu": kv / self.kv[terminal if held < 0 else held],
            "regulated": -1 if held == terminal or math.isnan(kv) else held,
            "is_generator": table in ("ext_grid", "gen", "sgen"),
            "is_unit": table not in ("ward", "xward", "dcline", "shunt"),
        }
        self._add(Injections, element, row | columns)

    def dc_line(self, element: str, **columns: Any) -> None:
        self._add(DcLines, element, columns)

    def circuit(self, kind: Kind, power_flow: PowerFlow) -> Circuit:
        for rows in self.rows.values():
            rows.sort(key=_place)
        position = {id(row): at for at, row in enumerate(self.rows[Links])}
        ends = [
            {"element": "", "closed": False, "terminal": at, "link": position[id(row)]}
            for row, at in self.open_ends
        ]
        links, shunts = _table(Links, self.rows[Links]), _table(Shunts, self.rows[Shunts])
        units = _table(Injections, self.rows[Injections])
        units = units.edited(min_p_mw=real_limit(units.min_p_mw), max_p_mw=real_limit(units.max_p_mw))
        if power_flow == "dc":
            units = units.edited(vm_pu=np.full(len(units), np.nan))
        shunt = np.zeros(len(self.kv), complex)
        np.add.at(shunt, shunts.terminal[shunts.in_service], shunts.y[shunts.in_service])
        kv, low, high, x, y = np.array([(b.kv, b.low_kv, b.high_kv, b.x, b.y) for b in self.buses.values()]).T
        names, node = (
            labels(bus.name for bus in self.buses.values()),
            np.where(kv > 0, np.arange(len(kv)), -1),
        )
        return Circuit(
            name=self.name,
            kind=kind,
            power_flow=power_flow,
            base_mva=BASE_MVA,
            buses=Buses(id=labels(self.ids), name=names, node=node, vn_kv=kv, x=x, y=y),
            terminal_name=terminal_names(self.ids, self.stars),
            min_vm_pu=real_voltage(low / kv),
            max_vm_pu=real_voltage(high / kv),
            shunt=shunt,
            shunts=shunts,
            links=links.edited(rating_mw=real_rating(links.rating_mw)),
            switches=_table(Switches, self.rows[Switches] + ends),
            injections=units,
            dc_lines=_table(DcLines, self.rows[DcLines]),
            types=StandardTypes(),
            defects=self.defects,
            warnings=tuple(self.warnings),
        )

    def _id(self, terminal: int) -> int | None:
        return self.ids[terminal] if terminal < len(self.ids) else None

    def _add(self, table: type[Elements], element: str, row: dict[str, Any]) -> None:
        """What is out of service need hold no sense, but then cannot be switched."""
        if wrong := [key for key in _NEEDED if not cmath.isfinite(row.get(key, 0))]:
            own = f" ({row['name']!r})" if row.get("name") else ""
            message = f"{self.name}: {element}{own} lacks one of its electrical values. Give them all."
            if row.get("in_service", True):
                raise InputError(message)
            self.defects[element] = message
            row = {key: value for key, value in row.items() if key not in wrong}
        self.rows[table].append(row | {"element": element})


def _place(row: dict[str, Any]) -> tuple[int, int]:
    table, _, index = row["element"].partition(":")
    return _RANK[table], int(index)


def _table(table: type[_Table], rows: list[dict[str, Any]]) -> _Table:
    columns = {
        item.name: [row.get(item.name, item.metadata["default"]) for row in rows] for item in fields(table)
    }
    return table.of(labels(columns.pop("element")), **columns)


class StandardTypes(Mapping[str, Any]):
    """pandapower's types of lines and transformers, for scenarios. Its import waits until one is named."""

    def __getitem__(self, table: str) -> Any:
        from pandapower.std_types import basic_line_std_types, basic_trafo_std_types

        return {"line": basic_line_std_types, "trafo": basic_trafo_std_types}[table]()

    def __iter__(self) -> Iterator[str]:
        return iter(("line", "trafo"))

    def __len__(self) -> int:
        return 2
