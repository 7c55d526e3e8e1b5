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
from gridsync.io.pandapower.tap_tables import apart, check_steps
from gridsync.model.circuit import Links, Shunts, Switches, real_rating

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
_FAULTS = (ArithmeticError, AttributeError, LookupError, TypeError, UserWarning, ValueError)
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
        self.rows = {name: bus.beside(name) for name in names}
        self.first_xward_terminal = len(bus) + len(self.rows["trafo3w"])
        self.auxiliary: Labels = np.r_[self.rows["trafo3w"].element, self.rows["xward"].element]
        self._columns = {name: self._checked(self.rows[name], needs) for name, needs in _MODELLED.items()}
        self._model = self._per_unit({name: self.rows[name].in_service for name in _MODELLED})
        self._spares = self._spare_models()
        self._read_switches()

    def switches(self, links: Links) -> Switches:
        """One with an impedance is a link of its own, which it opens at both ends."""
        rows, kind, target = self.rows["switch"], self._switch_kind, self._switch_target
        is_link, link = (kind == "b") & (self._switch_ohm > 0), np.full(len(rows), -1)
        for row in np.flatnonzero(is_link | ((kind != "b") & (target >= 0))):
            owner = (
                rows.element[row]
                if is_link[row]
                else self.rows[_SWITCH_KINDS[kind[row]]].element[target[row]]
            )
            at = self._switch_bus[row]
            link[row] = next(
                (own for own in links.rows[owner] if at in (links.tail[own], links.head[own])), -1
            )
        other = np.where((kind == "b") & ~is_link, target, -1)
        near = Switches.of(
            rows.element,
            name=rows.text("name"),
            closed=rows.in_service,
            terminal=self._switch_bus,
            other=other,
            link=link,
        )
        return Switches.stack([near, near.edited(terminal=target).take(is_link)])

    def links(self) -> Links:
        parts = self._lines(), self._transformers(), self._stars(), self._others()
        return Links.stack(links for part in parts for links in part)

    def shunts(self) -> tuple[Complexes, Shunts]:
        """Each terminal's admittance to earth, and the elements that it is made of."""
        total = np.r_[self._model.shunt[: len(self.bus)], np.zeros(len(self.auxiliary))]
        parts = []
        y: np.ndarray
        for rows in self._tables("shunt", "ward", "xward", "svc"):
            at, counts = rows.position("bus", self.bus), np.ones(len(rows), bool)
            if rows.table == "shunt":
                y = self._own_shunts()
            elif rows.table == "svc":
                counts = ~rows.flag("controllable", True)
                y = 1j * thyristor_susceptance(rows, counts) * self._base_ohm(at)
            else:
                y = (rows.number("pz_mw") - 1j * rows.number("qz_mvar")) / BASE_MVA
            if rows.table != "shunt":
                np.add.at(total, at[counts & rows.in_service], y[counts & rows.in_service])
            columns = {"name": rows.text("name"), "terminal": at, "in_service": rows.in_service, "y": y}
            parts.append(Shunts.of(rows.element, **columns).take(counts))
        return total, Shunts.stack(parts)

    def _own_shunts(self) -> Complexes:
        """pandapower adds up the shunts at a bus, so here each gets a bus to itself."""
        rows = self.rows["shunt"]
        y, sound = np.zeros(len(rows), complex), rows.sound()
        tables = {name: self._frame(name, np.zeros(len(self.rows[name]), bool)) for name in _MODELLED}
        shunts = self._frame("shunt", sound)
        tables["shunt"] = shunts.assign(bus=np.arange(len(shunts)))
        try:
            y[sound] = per_unit(self.bus.net, self.vn_kv[shunts["bus"].to_numpy(int)], tables, BASE_MVA).shunt
        except _FAULTS as error:
            rows.defects.update(dict.fromkeys(rows.element[sound], self._fault(error)))
        return y

    def _lines(self) -> Iterator[Links]:
        for rows in self._tables("line"):
            tail, head = rows.position("from_bus", self.bus), rows.position("to_bus", self.bus)
            i_ka = rows.optional("max_i_ka")
            yield self._links(
                rows,
                tail,
                head,
                rating_mw=_rating(rows, i_ka, np.sqrt(3) * self.vn_kv[tail]),
                rated_head=self.vn_kv[tail] / self.vn_kv[head],
                stays_charged=True,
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
                rated_tail=rows.optional("vn_hv_kv") / self.vn_kv[tail],
                rated_head=rows.optional("vn_lv_kv") / self.vn_kv[head],
                **self._electrical(rows),
            )

    def _stars(self) -> Iterator[Links]:
        for rows in self._tables("trafo3w"):
            star, windings = len(self.bus) + np.arange(len(rows)), []
            for number, winding in enumerate(_WINDINGS):
                end = rows.position(f"{winding}_bus", self.bus)
                rated = rows.optional(f"vn_{winding}_kv") / self.vn_kv[end]
                ends, side = ((end, star), "rated_tail") if winding == "hv" else ((star, end), "rated_head")
                columns = {"rated_tail": np.nan, "rated_head": np.nan, side: rated}
                columns |= self._electrical(rows, number)
                rating = real_rating(rows.optional(f"sn_{winding}_mva"))
                windings.append(self._links(rows, *ends, winding=winding, rating_mw=rating, **columns))
            yield Links.stack(windings).take(np.arange(3 * len(rows)).reshape(3, -1).T.ravel())

    def _others(self) -> Iterator[Links]:
        for rows in self._tables("impedance"):
            tail, head = rows.position("from_bus", self.bus), rows.position("to_bus", self.bus)
            yield self._links(rows, tail, head, **self._electrical(rows))
        for rows in self._tables("tcsc"):
            remedy = "A tcsc that holds its flow is no coupling. Set it to False, for a fixed firing angle."
            rows.refuse(rows.flag("controllable", True), "controllable", remedy)
            tail, head = rows.position("from_bus", self.bus), rows.position("to_bus", self.bus)
            z = -1j / (thyristor_susceptance(rows) * self._base_ohm(tail))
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
        switch.refuse(~np.isin(self._switch_kind, list(_SWITCH_KINDS)), "et", "Give b, l, t or t3.", True)
        # A closed switch at a branch and an open one between buses change nothing, whatever they name.
        matters = switch.in_service == (self._switch_kind == "b")
        self._switch_bus = switch.position("bus", self.bus, needed=matters)
        self._switch_target = np.full(len(switch), -1)
        for kind, table in _SWITCH_KINDS.items():
            mine, target = self._switch_kind == kind, self.rows.get(table, self.bus)
            self._switch_target[mine] = switch.position("element", target, mine, matters)[mine]
            if kind != "b" and mine.any() and len(target):
                ends = np.array([target.position(end, self.bus) for end in _MODELLED[table].buses.split()])
                elsewhere = (ends[:, np.where(mine, self._switch_target, -1)] != self._switch_bus).all(axis=0)
                switch.refuse(mine & elsewhere, "bus", f"Name a bus at which its {table} ends.", matters)

    def _per_unit(self, chosen: dict[str, Bools]) -> PerUnit:
        tables = {name: self._frame(name, rows) for name, rows in chosen.items()}
        try:
            return per_unit(self.bus.net, self.vn_kv, tables | apart(self.bus.net, tables), BASE_MVA)
        except _FAULTS as error:
            raise InputError(self._fault(error)) from error

    def _fault(self, error: Exception) -> str:
        return (
            f"{self.bus.place}: pandapower cannot build its branches and shunts "
            f"({type(error).__name__}: {' '.join(str(error).split())}). Mend the net until runpp runs."
        )

    def _spare_models(self) -> dict[str, tuple[Bools, dict[str, np.ndarray]]]:
        """The branches that could be put into service, table by table, so that one fault spoils few."""
        none, models = {name: np.zeros(len(self.rows[name]), bool) for name in _MODELLED}, {}
        for rows in self._tables("line", "trafo", "trafo3w", "impedance"):
            if not rows.in_service.all() and (spare := ~rows.in_service & rows.sound()).any():
                try:
                    models[rows.table] = (
                        spare,
                        self._per_unit(none | {rows.table: spare}).branches[rows.table],
                    )
                except InputError as error:
                    rows.defects.update(dict.fromkeys(rows.element[spare], str(error)))
        return models

    def _frame(self, table: str, chosen: Bools) -> pd.DataFrame:
        """Some checked rows as pandapower's model reads them."""
        if not chosen.any():
            return pd.DataFrame(columns=_MODELLED[table].buses.split())
        frame = self.rows[table].frame.assign(**self._columns[table], in_service=True, df=1.0)[chosen]
        return frame.drop(columns="max_loading_percent", errors="ignore").reset_index(drop=True)

    def _checked(self, rows: Rows, needs: _Needs) -> dict[str, Any]:
        """The columns that the model reads, with the buses by position."""
        columns: dict[str, Any] = {name: rows.position(name, self.bus) for name in needs.buses.split()}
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
        if rows.table in ("trafo", "trafo3w", "shunt"):
            check_steps(rows)
        if rows.table == "impedance":
            columns |= {name: rows.optional(name, 0) for name in ("gf_pu", "bf_pu", "gt_pu", "bt_pu")}
        for name in (name for name in columns if name.startswith("vkr_")):
            total = name.replace("vkr", "vk")
            too_large = np.abs(columns[name]) > np.abs(columns[total])
            rows.refuse(too_large, name, f"Give no more than its {total}.")
        # pandapower refuses a winding whose impedance is exactly 0. One the size of a rounding error passes,
        # and is merged like any other branch without reactance.
        if rows.table == "trafo":
            columns["vk_percent"][columns["vk_percent"] == 0] = _ROUNDING
        if rows.table == "trafo3w":
            columns["vk_hv_percent"] *= 1 + _ROUNDING
        if rows.table == "shunt":
            columns["vn_kv"] = rows.optional("vn_kv")
            rows.refuse(columns["vn_kv"] <= 0, "vn_kv", "Give a number above 0.")
        return columns

    def _electrical(self, rows: Rows, winding: int = 0) -> dict[str, np.ndarray]:
        """The per-unit columns of a table's links, or of one winding of each."""
        models = [(rows.in_service, self._model.branches.get(rows.table, {}))]
        models += [self._spares[rows.table]] if rows.table in self._spares else []
        columns: dict[str, np.ndarray] = {}
        for chosen, model in models:
            for name, values in model.items():
                column = columns.setdefault(name, np.full(len(rows), name == "tap", values.dtype))
                column[chosen] = values.reshape(-1, chosen.sum())[winding]
                for row in np.flatnonzero(~np.isfinite(column) | ((column == 0) & (name == "tap"))):
                    message = (
                        f"{rows.place}: {rows.element[row]} has no finite impedance and ratio. "
                        "Check its electrical data and its tap changer."
                    )
                    if rows.in_service[row]:
                        raise InputError(message)
                    rows.defects[rows.element[row]], column[row] = message, name == "tap"
        return columns


def _rating(rows: Rows, rated: Floats, to_mva: Floats | float = 1.0) -> Floats:
    """In MW, of all parallel circuits after derating."""
    single = real_rating(np.where(np.isclose(rated, _UNRATED, rtol=1e-7), np.nan, rated) * to_mva)
    total = single * rows.optional("df", 1) * rows.optional("parallel", 1)
    return np.where(total > 0, total, np.nan)
