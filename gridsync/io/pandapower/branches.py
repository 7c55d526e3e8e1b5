"""The branches, switches and shunts of a pandapower net."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base.arrays import Bools, Complexes, Floats, Ints, Labels
from gridsync.base.errors import InputError
from gridsync.io.pandapower.injections import thyristor_susceptance
from gridsync.io.pandapower.private import PerUnit, per_unit
from gridsync.io.pandapower.rows import Rows
from gridsync.model.circuit import Links, real_rating

BASE_MVA = 100.0  # used in place of the net's own sn_mva, which therefore changes nothing

_WINDINGS = ("hv", "mv", "lv")
_SWITCH_KINDS = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_SWITCH_PHASE = (2 + 1j) / np.sqrt(5)  # pandapower gives a switch's impedance r / x = 2
_TAP_NUMBERS = [
    f"{tap}_{value}"
    for tap in ("tap", "tap2")
    for value in ("pos", "neutral", "min", "max", "step_percent", "step_degree")
]
_FLAGS = ["tap_dependency_table", "tap_at_star_point", "step_dependency_table"]
_ROUNDING = 4e-15
_UNRATED = 99.999  # what converted cases hold for "no rating", in kA and in MVA


@dataclass(frozen=True)
class _Needs:
    """The columns that pandapower's model of an element reads."""

    buses: str
    numbers: str
    positive: str = ""


_MODELLED = {
    "line": _Needs(
        "from_bus to_bus", "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km", "parallel"
    ),
    "trafo": _Needs(
        "hv_bus lv_bus",
        "vk_percent vkr_percent pfe_kw i0_percent shift_degree",
        "sn_mva vn_hv_kv vn_lv_kv parallel",
    ),
    "trafo3w": _Needs(
        "hv_bus mv_bus lv_bus",
        "vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent "
        "pfe_kw i0_percent shift_mv_degree shift_lv_degree",
        "sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv",
    ),
    "impedance": _Needs("from_bus to_bus", "rft_pu xft_pu rtf_pu xtf_pu", "sn_mva"),
    "shunt": _Needs("bus", "p_mw q_mvar step"),
}


class Wiring:
    """The passive part of a net. Its terminals are the buses, the star points, then the xwards' sources."""

    def __init__(self, bus: Rows, vn_kv: Floats) -> None:
        self.bus = bus
        # Buses out of service need no voltage level, and -1 stands for the bus of a row that names none.
        self.vn_kv = np.r_[np.where(vn_kv > 0, vn_kv, 1.0), 1.0]
        names = (*_MODELLED, "switch", "ward", "xward", "svc", "tcsc")
        self.rows = {name: Rows(bus.net, name, bus.place) for name in names}
        self.first_xward_terminal = len(bus) + len(self.rows["trafo3w"])
        self.auxiliary: Labels = np.r_[self.rows["trafo3w"].element, self.rows["xward"].element]
        self._model = self._per_unit()
        self._read_switches()

    def ties(self) -> Ints:
        """The pairs of buses that closed switches without impedance join."""
        fused = self.rows["switch"].in_service & (self._switch_kind == "b") & (self._switch_ohm <= 0)
        return np.array([self._switch_bus[fused], self._switch_target[fused]])

    def links(self) -> Links:
        parts = self._lines(), self._transformers(), self._stars(), self._others()
        return Links.stack(links for part in parts for links in part)

    def shunts(self) -> Complexes:
        """Each terminal's admittance to earth."""
        shunt = np.r_[self._model.shunt[: len(self.bus)], np.zeros(len(self.auxiliary))]
        for rows in self._tables("ward", "xward"):
            admittance = (rows.number("pz_mw") - 1j * rows.number("qz_mvar")) / BASE_MVA
            np.add.at(shunt, rows.position("bus", self.bus)[rows.in_service], admittance[rows.in_service])
        for rows in self._tables("svc"):
            fixed, at = rows.in_service & ~rows.flag("controllable", True), rows.position("bus", self.bus)
            np.add.at(shunt, at[fixed], (1j * thyristor_susceptance(rows, fixed) * self._base_ohm(at))[fixed])
        return shunt

    def _lines(self) -> Iterator[Links]:
        for rows in self._tables("line"):
            tail, head = rows.position("from_bus", self.bus), rows.position("to_bus", self.bus)
            i_ka = rows.optional("max_i_ka")
            # A line that ends at a bus out of service still draws its charging from the other end.
            yield self._links(
                rows,
                tail,
                head,
                rating_mw=_rating(rows, i_ka, np.sqrt(3) * self.vn_kv[tail]),
                open_tail=self._opened("l", tail) | ~self.bus.in_service[tail],
                open_head=self._opened("l", head) | ~self.bus.in_service[head],
                **self._electrical(rows),
            )

    def _transformers(self) -> Iterator[Links]:
        for rows in self._tables("trafo"):
            tail, head = rows.position("hv_bus", self.bus), rows.position("lv_bus", self.bus)
            yield self._links(
                rows,
                tail,
                head,
                rating_mw=_rating(rows, rows.optional("sn_mva")),
                open_tail=self._opened("t", tail),
                open_head=self._opened("t", head),
                **self._electrical(rows),
            )

    def _stars(self) -> Iterator[Links]:
        for rows in self._tables("trafo3w"):
            star, windings = len(self.bus) + np.arange(len(rows)), []
            for number, winding in enumerate(_WINDINGS):
                end = rows.position(f"{winding}_bus", self.bus)
                ends, side = ((end, star), "open_tail") if winding == "hv" else ((star, end), "open_head")
                columns = {side: self._opened("t3", end), **self._electrical(rows, number)}
                rating = real_rating(rows.optional(f"sn_{winding}_mva"))
                windings.append(self._links(rows, *ends, winding=winding, rating_mw=rating, **columns))
            yield Links.stack(windings).take(np.arange(3 * len(rows)).reshape(3, -1).T.ravel())

    def _others(self) -> Iterator[Links]:
        for rows in self._tables("impedance"):
            tail, head = rows.position("from_bus", self.bus), rows.position("to_bus", self.bus)
            yield self._links(rows, tail, head, **self._electrical(rows))
        for rows in self._tables("tcsc"):
            remedy = "A tcsc that holds its flow is no coupling. Set it to False, for a fixed firing angle."
            rows.refuse(rows.in_service & rows.flag("controllable", True), "controllable", remedy)
            tail, head = rows.position("from_bus", self.bus), rows.position("to_bus", self.bus)
            z = -1j / (thyristor_susceptance(rows, rows.in_service) * self._base_ohm(tail))
            yield self._links(rows, tail, head, z=z)
        for rows in self._tables("xward"):
            tail, source = rows.position("bus", self.bus), self.first_xward_terminal + np.arange(len(rows))
            z = (rows.number("r_ohm") + 1j * rows.number("x_ohm")) / self._base_ohm(tail)
            yield self._links(rows, tail, source, z=z)
        for rows in self._tables("switch"):
            tail, between_buses = self._switch_bus, self._switch_kind == "b"
            yield self._links(
                rows,
                tail,
                np.where(between_buses, self._switch_target, -1),
                in_service=True,
                open_tail=~rows.in_service,
                open_head=~rows.in_service,
                z=self._switch_ohm * _SWITCH_PHASE / self._base_ohm(tail),
                rating_mw=real_rating(np.sqrt(3) * self.vn_kv[tail] * rows.optional("in_ka")),
            ).take(between_buses & (self._switch_ohm > 0))

    def _links(self, rows: Rows, tail: Ints, head: Ints, **columns: Any) -> Links:
        from_bus, to_bus = (self.bus.ids(np.where(end < len(self.bus), end, -1)) for end in (tail, head))
        columns = {"name": rows.text("name"), "in_service": rows.in_service, **columns}
        return Links.of(rows.element, tail=tail, head=head, from_bus=from_bus, to_bus=to_bus, **columns)

    def _tables(self, *names: str) -> Iterator[Rows]:
        return filter(len, (self.rows[name] for name in names))

    def _base_ohm(self, bus: Ints) -> Floats:
        return self.vn_kv[bus] ** 2 / BASE_MVA

    def _read_switches(self) -> None:
        switch = self.rows["switch"]
        self._switch_kind, self._switch_ohm = switch.text("et"), switch.optional("z_ohm", 0)
        switch.refuse(~np.isin(self._switch_kind, list(_SWITCH_KINDS)), "et", "Give b, l, t or t3.")
        # A closed switch at a branch and an open one between buses change nothing, whatever they name.
        matters = switch.in_service == (self._switch_kind == "b")
        self._switch_bus = switch.position("bus", self.bus, matters)
        self._switch_target = np.full(len(switch), -1)
        for kind, table in _SWITCH_KINDS.items():
            mine, target = self._switch_kind == kind, self.rows.get(table, self.bus)
            self._switch_target[mine] = switch.position("element", target, matters & mine)[mine]
            if kind != "b" and (matters & mine).any():
                ends = np.array([target.position(end, self.bus) for end in _MODELLED[table].buses.split()])
                elsewhere = (ends[:, np.where(mine, self._switch_target, -1)] != self._switch_bus).all(axis=0)
                switch.refuse(matters & mine & elsewhere, "bus", f"Name a bus at which its {table} ends.")

    def _opened(self, kind: str, end: Ints) -> Bools:
        """For each branch of one kind, whether a switch is open at the given end."""
        is_open = (self._switch_kind == kind) & ~self.rows["switch"].in_service
        branch, opened = self._switch_target[is_open], np.zeros(len(end), bool)
        opened[branch[end[branch] == self._switch_bus[is_open]]] = True
        return opened

    def _per_unit(self) -> PerUnit:
        tables = {name: self._in_service(self.rows[name], needs) for name, needs in _MODELLED.items()}
        try:
            return per_unit(self.bus.net, self.vn_kv, tables, BASE_MVA)
        except (ArithmeticError, AttributeError, LookupError, TypeError, UserWarning, ValueError) as error:
            raise InputError(
                f"{self.bus.place}: pandapower cannot build its branches and shunts "
                f"({type(error).__name__}: {' '.join(str(error).split())}). Mend the net until runpp runs."
            ) from error

    def _in_service(self, rows: Rows, needs: _Needs) -> pd.DataFrame:
        """The checked rows in service, with their buses by position."""
        columns: dict[str, Any] = {name: rows.position(name, self.bus) for name in needs.buses.split()}
        if not rows.in_service.any():
            return pd.DataFrame(columns=list(columns))
        columns |= {name: rows.number(name) for name in needs.numbers.split()}
        columns |= {name: rows.number(name, positive=True) for name in needs.positive.split()}
        # Files and edits leave these columns as objects, on which pandapower's arithmetic fails.
        for name in rows.frame.columns.intersection(_TAP_NUMBERS):
            columns[name] = rows.optional(name)
        for name in rows.frame.columns.intersection(_FLAGS):
            columns[name] = rows.flag(name, False)
        for tap in ("tap", "tap2"):
            if f"{tap}_phase_shifter" in rows.frame:
                columns[f"{tap}_changer_type"] = rows.tap_changer_type(tap)
        if rows.table == "impedance":
            columns |= {name: rows.optional(name, 0) for name in ("gf_pu", "bf_pu", "gt_pu", "bt_pu")}
        for name in (name for name in columns if name.startswith("vkr_")):
            total = name.replace("vkr", "vk")
            too_large = rows.in_service & (np.abs(columns[name]) > np.abs(columns[total]))
            rows.refuse(too_large, name, f"Give no more than its {total}.")
        # pandapower refuses a winding whose impedance is exactly 0. One the size of a rounding error passes,
        # and is merged like any other branch without reactance.
        if rows.table == "trafo":
            columns["vk_percent"][columns["vk_percent"] == 0] = _ROUNDING
        if rows.table == "trafo3w":
            columns["vk_hv_percent"] *= 1 + _ROUNDING
        if rows.table == "shunt":
            columns["vn_kv"] = rows.optional("vn_kv")
            rows.refuse(rows.in_service & (columns["vn_kv"] <= 0), "vn_kv", "Give a number above 0.")
        frame = rows.frame.assign(**columns, in_service=True, df=1.0)[rows.in_service]
        return frame.drop(columns="max_loading_percent", errors="ignore").reset_index(drop=True)

    def _electrical(self, rows: Rows, winding: int = 0) -> dict[str, np.ndarray]:
        """The per-unit columns of a table's links, or of one winding of each."""
        count, columns = rows.in_service.sum(), {}
        for name, values in self._model.branches.get(rows.table, {}).items():
            columns[name] = np.full(len(rows), name == "tap", values.dtype)
            columns[name][rows.in_service] = values[winding * count : (winding + 1) * count]
            wrong = ~np.isfinite(columns[name]) | ((columns[name] == 0) & (name == "tap"))
            if wrong.any():
                raise InputError(
                    f"{rows.place}: {rows.element[wrong.argmax()]} has no finite impedance and ratio. "
                    "Check its electrical data and its tap changer."
                )
        return columns


def _rating(rows: Rows, rated: Floats, to_mva: Floats | float = 1.0) -> Floats:
    """In MW, of all parallel circuits after derating."""
    single = real_rating(np.where(np.isclose(rated, _UNRATED, rtol=1e-7), np.nan, rated) * to_mva)
    total = single * rows.optional("df", 1) * rows.optional("parallel", 1)
    return np.where(total > 0, total, np.nan)
