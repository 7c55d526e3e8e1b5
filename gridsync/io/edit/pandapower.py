"""Edits of a pandapower net."""

import copy
from typing import Any

from gridsync.base.errors import InputError, check_number, did_you_mean
from gridsync.io.edit.editor import Editor, Values
from gridsync.io.pandapower.net import from_pandapower
from gridsync.io.pandapower.quiet import quiet
from gridsync.io.scenarios import check_keys
from gridsync.model.grid import Grid, element_key

_BRANCHES = ("line", "trafo", "trafo3w", "impedance")
_SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_SETTABLE = ("load", "gen", "sgen", "storage", "dcline")
# The columns that carry each table's injection.
_SCALED = {
    **dict.fromkeys(
        ("load", "gen", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen"), ("scaling",)
    ),
    **dict.fromkeys(("ward", "xward"), ("ps_mw", "qs_mvar")),
    "dcline": ("p_mw",),
}
_SWITCHABLE = (*_BRANCHES, "switch", "bus", "ext_grid", "shunt", *_SCALED)


class NetEditor(Editor):
    def __init__(self, base: Grid) -> None:
        super().__init__(base)
        # Only the tables that an edit can touch are copied; profiles may be large.
        self.net = copy.copy(base.source)
        for table in _SWITCHABLE:
            self.net[table] = base.source[table].copy()

    def grid(self) -> Grid:
        return from_pandapower(self.net, power_flow=self.base.power_flow or "ac", name=self.base.name)

    def _row(self, element: str, tables: Any) -> tuple[str, int]:
        return self.find(element, {table: self.net[table].index for table in tables})

    def switch(self, element: str, closed: bool) -> None:
        table, index = self._row(element, _SWITCHABLE)
        column, switches = "closed" if table == "switch" else "in_service", self.net.switch
        own = (switches.et == _SWITCH_KINDS.get(table)) & (switches.element == index)
        self.note_state(
            element,
            bool(self.net[table].at[index, column] and (switches.closed[own].all() or not closed)),
            closed,
        )
        self.net[table].at[index, column] = closed
        if closed:
            switches.loc[own, "closed"] = True

    def double(self, element: str) -> None:
        table, index = self._row(element, _BRANCHES)
        frame = self.net[table]
        self.note_idle(element, frame.at[index, "in_service"])
        if table in ("line", "trafo"):
            frame.at[index, "parallel"] *= 2
        else:
            # Impedances are per unit on the rated power, so twice that is two side by side.
            ratings = [column for column in frame if column.startswith("sn_") and column.endswith("_mva")]
            frame.loc[index, ratings + ["pfe_kw"] * (table == "trafo3w")] *= 2

    def set_p(self, element: str, p_mw: float) -> None:
        table, index = self._row(element, (*_SETTABLE, "ext_grid"))
        if table == "ext_grid" or (table == "gen" and self.net.gen.at[index, "slack"]):
            raise self.slack_error(element)
        self.note_idle(element, self.net[table].at[index, "in_service"])
        self.net[table]["p_mw"] = self.net[table].p_mw.astype(float)
        self.net[table].at[index, "p_mw"] = p_mw

    def scale(self, target: str, factor: float) -> None:
        key = element_key(target)
        rows: list[tuple[str, Any]]
        if not key or key in _SCALED:
            rows = [(table, slice(None)) for table in ([key] if key else _SCALED)]
        else:
            table, index = self._row(target, _SCALED)
            rows = [(table, index)]
            if table == "gen" and self.net.gen.at[index, "slack"]:
                raise self.slack_error(target)
            self.note_idle(target, self.net[table].at[index, "in_service"])
        for table, index in rows:
            for column in _SCALED[table]:
                self.net[table][column] = self.net[table][column].astype(float)
                self.net[table].loc[index, column] *= factor

    def add_line(self, values: Values) -> None:
        import pandapower

        ends = ("from_bus", "to_bus", "length_km")
        own = {"r_ohm_per_km": 0.0, "c_nf_per_km": 0.0, "max_i_ka": float("nan")}
        if "x_ohm_per_km" in values and "std_type" not in values:
            check_keys(values, (*ends, "x_ohm_per_km"), (*own, "name"))
            own |= {key: check_number(key, values[key], least=0) for key in own if key in values}
            own["x_ohm_per_km"] = check_number("x_ohm_per_km", values["x_ohm_per_km"])
        else:
            check_keys(values, (*ends, "std_type"), ("name",))
            own = self._line_type(values["std_type"], [*own, "x_ohm_per_km", "g_us_per_km"])
        first, second = self.ends(values)
        kv = self.base.buses.vn_kv[[first, second]]
        if abs(kv[0] / kv[1] - 1) > 0.1:
            self.warnings.append(
                f"The new line joins {kv[0]:g} kV to {kv[1]:g} kV; it is taken at the first."
            )
        length = check_number("length_km", values["length_km"], above=0)
        buses = self.base.buses.id[[first, second]]
        with quiet():
            pandapower.create_line_from_parameters(self.net, *buses, length, name=values.get("name"), **own)

    def _line_type(self, name: object, keys: list[str]) -> dict[str, float]:
        from pandapower.std_types import basic_line_std_types

        types = basic_line_std_types() | self.net.std_types.get("line", {})
        if not isinstance(name, str) or name not in types:
            advice = did_you_mean(name, types) or " Name one of pandapower's, or give x_ohm_per_km."
            raise InputError(f"there is no line type {name!r}.{advice}")
        return {key: types[name].get(key, 0.0) for key in keys}

    def add_gen(self, values: Values) -> None:
        import pandapower

        check_keys(values, ("bus", "p_mw"), ("vm_pu", "name"))
        bus, p_mw = self.base.buses.id[self.bus_row(values, "bus")], check_number("p_mw", values["p_mw"])
        with quiet():
            pandapower.create_gen(self.net, bus, p_mw, vm_pu=self.voltage(values), name=values.get("name"))

    def add_load(self, values: Values) -> None:
        import pandapower

        check_keys(values, ("bus", "p_mw"), ("q_mvar", "name"))
        bus = self.base.buses.id[self.bus_row(values, "bus")]
        p_mw, q_mvar = (check_number(key, values.get(key, 0.0)) for key in ("p_mw", "q_mvar"))
        with quiet():
            pandapower.create_load(self.net, bus, p_mw, q_mvar, name=values.get("name"))
