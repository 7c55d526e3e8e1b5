"""The lines, transformers, units and shunts that a scenario adds, from the user's units to per unit."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gridsync.base.arrays import Complexes, labels
from gridsync.base.errors import InputError, check_choice, check_keys, check_number, did_you_mean, unknown
from gridsync.model.circuit import INVERTERS, NEVER, STANDS_BY, Circuit, Elements, Injections, Links, Shunts

Values = Mapping[str, Any]
BusVoltages = Callable[[], Complexes | None]  # for each terminal; NaN where it has none

_LINE = {"r_ohm_per_km": 0.0, "c_nf_per_km": 0.0, "max_i_ka": 0.0}
_TRAFO = {"vkr_percent": 0.0, "pfe_kw": 0.0, "i0_percent": 0.0, "vn_hv_kv": 0.0, "vn_lv_kv": 0.0}


class Additions:
    """New rows for a circuit. Each gets the next index of its table."""

    def __init__(self, circuit: Circuit, voltage: BusVoltages) -> None:
        self.circuit, self.voltage = circuit, voltage
        self.new: list[Elements] = []
        self.warnings: list[str] = []

    def tables(self) -> dict[str, Any]:
        """The fields of a Change."""
        kinds: dict[str, type[Elements]] = {"links": Links, "injections": Injections, "shunts": Shunts}
        found = {name: [row for row in self.new if isinstance(row, kind)] for name, kind in kinds.items()}
        return {name: kinds[name].stack(rows) for name, rows in found.items() if rows}

    def add(self, key: str, values: Values) -> None:
        """Add what one of a scenario's keys describes."""
        if self.circuit.kind == "graph" and key != "add_parallel":
            self._add_to_graph(key, values)
        else:
            getattr(self, f"_{key}")(values)

    def _add_to_graph(self, key: str, values: Values) -> None:
        if key == "add_line":
            check_keys(values, ("from_bus", "to_bus"), ("coupling", "limit"))
            limit = check_number("limit", values["limit"], above=0) if "limit" in values else math.nan
            weight = check_number("coupling", values.get("coupling", 1.0))
            self._link("edge", values, self._ends(values), z=1j, weight=weight, rating_mw=limit)
        elif key in ("add_gen", "add_sgen", "add_load"):
            check_keys(values, ("bus", "p_mw"))
            p = check_number("p_mw", values["p_mw"]) * (-1 if key == "add_load" else 1)
            self.new.append(Injections.of(labels([""]), terminal=self._bus(values), nominal=p, is_unit=False))
        else:
            raise InputError("a plain graph has only nodes and edges. Use add_line, add_gen or add_load.")

    def _add_line(self, values: Values) -> None:
        ends, table = ("from_bus", "to_bus"), "branch" if self.circuit.kind == "matpower" else "line"
        if "x_pu" in values or (self.circuit.kind != "pandapower" and "length_km" not in values):
            check_keys(values, (*ends, "x_pu"), ("r_pu", "b_pu", "rating_mw", "name"))
            r, b, rating = (_at_least_zero(values, key) for key in ("r_pu", "b_pu", "rating_mw"))
            z = complex(r, check_number("x_pu", values["x_pu"]))
            columns = {"z": z, "y_tail": 0.5j * b, "y_head": 0.5j * b, "rating_mw": rating or math.nan}
            self._link(table, values, self._ends(values), **columns)
            return
        data = self._data("line", values, (*ends, "length_km"), ("x_ohm_per_km",), _LINE)
        rows, length = self._ends(values), check_number("length_km", values["length_km"], above=0)
        kv = self._levels(rows)
        if abs(kv[0] / kv[1] - 1) > 0.1:
            self.warnings.append(
                f"The new line joins {kv[0]:g} kV to {kv[1]:g} kV; it is taken at the first."
            )
        ohm = kv[0] ** 2 / self.circuit.base_mva
        siemens = complex(
            1e-6 * data.get("g_us_per_km", 0), 2e-9 * math.pi * self.circuit.f_hz * data["c_nf_per_km"]
        )
        self._link(
            table,
            values,
            rows,
            z=complex(data["r_ohm_per_km"], data["x_ohm_per_km"]) * length / ohm,
            y_tail=siemens * length * ohm / 2,
            y_head=siemens * length * ohm / 2,
            rating_mw=math.sqrt(3) * kv[0] * data["max_i_ka"] or math.nan,
            rated_head=kv[0] / kv[1],
            stays_charged=True,
        )

    def _add_trafo(self, values: Values) -> None:
        """pandapower's T model, at the neutral tap."""
        ends = ("hv_bus", "lv_bus")
        data = self._data("trafo", values, ends, ("sn_mva", "vk_percent"), _TRAFO, ("shift_degree",))
        rows, size = self._ends(values, ends), check_number("sn_mva", data["sn_mva"], above=0)
        vk, vkr = check_number("vk_percent", data["vk_percent"], above=0), data["vkr_percent"]
        if vkr >= vk:
            raise InputError(f"vkr_percent is {vkr:g}. Give less than its vk_percent.")
        hv, lv = (
            data[key] / self._levels([row])[0] if data[key] else 1.0
            for key, row in zip(("vn_hv_kv", "vn_lv_kv"), rows, strict=True)
        )
        own = self.circuit.base_mva / size * lv**2  # its base impedance, in the circuit's per unit
        z, iron = own * complex(vkr, math.sqrt(vk**2 - vkr**2)) / 100, data["pfe_kw"] / 1000 / size
        y = complex(iron, -math.sqrt(max((data["i0_percent"] / 100) ** 2 - iron**2, 0))) / own
        self._link(
            "branch" if self.circuit.kind == "matpower" else "trafo",
            values,
            rows,
            z=z * (1 + z * y / 4),
            y_tail=y / 2 / (1 + z * y / 4),
            y_head=y / 2 / (1 + z * y / 4),
            tap=hv / lv,
            shift=math.radians(data.get("shift_degree", 0.0)),
            rating_mw=size,
            rated_tail=hv,
            rated_head=lv,
        )

    def _add_parallel(self, values: Values) -> None:
        """A copy of a branch as an element of its own, so that an outage takes only one of the two."""
        check_keys(values, ("element",), ("size", "name"))
        circuit, size = self.circuit, check_number("size", values.get("size", 1.0), above=0)
        element, links, switches = (
            circuit.find(values["element"], "", circuit.links),
            circuit.links,
            circuit.switches,
        )
        if element is None:
            raise unknown("element", circuit.name, "branch", values["element"], links.rows)
        if element in circuit.defects:
            raise InputError(circuit.defects[element])
        rows = np.setdiff1d(links.rows[element], switches.link[~switches.closed])
        copy = links.take(rows if len(rows) > 1 else np.array(links.rows[element]))
        columns = {name: size * getattr(copy, name) for name in ("weight", "rating_mw", "emergency_mw")}
        ends = dict.fromkeys(end for end in (*copy.tail, *copy.head) if end < len(circuit.buses.id))
        new = self._name(element.partition(":")[0], links, list(ends))[0]
        for name, value in (("element", new), ("name", _text(values))):
            columns[name] = np.full(len(copy), value, object)
        self.new.append(copy.edited(in_service=np.ones(len(copy), bool), **columns))

    def _add_gen(self, values: Values) -> None:
        check_keys(
            values, ("bus", "p_mw"), ("vm_pu", "min_q_mvar", "max_q_mvar", "name", "sn_mva", "inverter")
        )
        voltage = None if "vm_pu" in values else self.voltage()
        present = math.nan if voltage is None else abs(voltage[self._bus(values)])
        vm_pu = check_number("vm_pu", values.get("vm_pu", 1.0 if math.isnan(present) else present), above=0)
        limits = {
            key: check_number(key, values[key]) for key in ("min_q_mvar", "max_q_mvar") if key in values
        }
        if limits.get("min_q_mvar", -math.inf) > limits.get("max_q_mvar", math.inf):
            raise InputError("min_q_mvar is above max_q_mvar. Swap them.")
        by_bus = self.circuit.kind != "pandapower"
        self._unit(
            "gen",
            values,
            vm_pu=vm_pu if self.circuit.power_flow == "ac" else math.nan,
            max_p_mw=check_number("p_mw", values["p_mw"]) if by_bus else math.nan,
            reference=STANDS_BY if by_bus else NEVER,
            is_generator=True,
            is_machine=True,
            **limits,
        )

    def _add_sgen(self, values: Values) -> None:
        check_keys(values, ("bus", "p_mw"), ("q_mvar", "name", "sn_mva", "inverter"))
        self._unit("sgen", values, is_generator=True, is_controllable=False)

    def _add_load(self, values: Values) -> None:
        check_keys(values, ("bus", "p_mw"), ("q_mvar", "name"))
        self._unit("load", values, gain=-1.0)

    def _add_shunt(self, values: Values) -> None:
        """As in pandapower, it takes `q_mvar` at 1 pu, so a capacitor bank's is negative."""
        check_keys(values, ("bus", "q_mvar"), ("p_mw", "name"))
        y = _power(values).conjugate() / self.circuit.base_mva
        row = self._bus(values)
        self.new.append(Shunts.of(self._name("shunt", self.circuit.shunts, [row]), terminal=row, y=y))

    def _unit(self, table: str, values: Values, **columns: Any) -> None:
        row, units = self._bus(values), self.circuit.injections
        bus = self.circuit.buses.id[row]
        element = self._name(table, units, [row])
        if "sn_mva" in values:
            columns["sn_mva"] = check_number("sn_mva", values["sn_mva"], above=0)
        if "inverter" in values:
            columns["inverter"] = inverter_kind("inverter", values["inverter"])
        self.new.append(
            Injections.of(
                element, name=_text(values), bus=bus, terminal=row, nominal=_power(values), **columns
            )
        )

    def _link(self, table: str, values: Values, rows: Sequence[int], **columns: Any) -> None:
        first, second = self.circuit.buses.id[list(rows)]
        ends = {"from_bus": labels([first]), "to_bus": labels([second]), "tail": rows[0], "head": rows[1]}
        self.new.append(
            Links.of(self._name(table, self.circuit.links, rows), name=_text(values), **ends, **columns)
        )

    def _name(self, table: str, known: Elements, rows: Sequence[int]) -> np.ndarray:
        """The next index of the table, or in PSS/E the next id at these buses."""
        kind, buses = self.circuit.kind, [f"{bus}-" for bus in self.circuit.buses.id[list(rows)]]
        # Where a load goes by the number of its bus, a further one there is load:NUMBER-2.
        is_further = table == "load" and kind == "matpower"
        stem = buses if is_further or kind == "psse" else []
        prefixes = [f"{table}:{''.join(order)}" for order in (stem, stem[::-1])]
        taken = [*known.rows, *(row.element[0] for row in self.new)]
        indices = [name[len(prefix) :] for name in taken for prefix in {*prefixes} if name.startswith(prefix)]
        before_first = 1 if is_further else -1 if kind == "pandapower" else 0
        last = max(map(int, filter(str.isdecimal, indices)), default=before_first)
        return labels([f"{prefixes[0]}{last + 1}"])

    def _data(
        self,
        table: str,
        values: Values,
        placing: Sequence[str],
        required: Sequence[str],
        optional: Mapping[str, float],
        signed: Sequence[str] = (),
    ) -> dict[str, float]:
        """The electrical data of a standard type, or else as given."""
        if "std_type" not in values and any(key in values for key in required):
            check_keys(values, (*placing, *required), (*optional, *signed, "name"))
            given = {key: check_number(key, values[key]) for key in (*required, *signed) if key in values}
            return {key: _at_least_zero(values, key) for key in optional} | given
        check_keys(values, (*placing, "std_type"), ("name",))
        name, types = values["std_type"], self.circuit.types.get(table, {})
        if not isinstance(name, str) or name not in types:
            advice = did_you_mean(name, types) or f" Name one of the net's, or give {' and '.join(required)}."
            raise InputError(f"there is no {table} type {name!r}.{advice}")
        return {**dict.fromkeys(required, 0.0), **optional, **types[name]}

    def _bus(self, values: Values, key: str = "bus") -> int:
        return self.circuit.buses.row(values[key], key, self.circuit.name)

    def _ends(self, values: Values, keys: Sequence[str] = ("from_bus", "to_bus")) -> list[int]:
        rows = [self._bus(values, key) for key in keys]
        if rows[0] == rows[1]:
            raise InputError(f"{keys[0]} and {keys[1]} are the same. Name two buses.")
        return rows

    def _levels(self, rows: Sequence[int]) -> list[float]:
        for row in rows:
            if not self.circuit.buses.vn_kv[row] > 0:
                bus = self.circuit.buses.id[row]
                raise InputError(f"bus {bus} has no rated voltage. Give the branch's data in per unit.")
        return [float(self.circuit.buses.vn_kv[row]) for row in rows]


def _at_least_zero(values: Values, key: str) -> float:
    return check_number(key, values.get(key, 0.0), least=0)


def inverter_kind(key: str, value: Any) -> int:
    check_choice(key, value, INVERTERS)
    return INVERTERS[value]


def _power(values: Values) -> complex:
    return complex(*(check_number(key, values.get(key, 0.0)) for key in ("p_mw", "q_mvar")))


def _text(values: Values) -> str:
    return "" if values.get("name") is None else str(values["name"])
