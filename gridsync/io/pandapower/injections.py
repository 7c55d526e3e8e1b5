"""Generators, loads and whatever else injects power into a pandapower net."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridsync.base.arrays import Bools, Complexes, Floats
from gridsync.io.pandapower.rows import Rows
from gridsync.model.circuit import Injections, real_limit


def read_injections(bus: Rows, first_xward_terminal: int, *, ac: bool) -> Injections:
    """All injections. Voltages and reactive powers are asked for only with `ac`."""
    reader = _Reader(bus, ac)
    tables = [*reader.units(), *reader.others(first_xward_terminal)]
    return Injections.stack(tables)


def thyristor_susceptance(rows: Rows, where: Bools) -> Floats:
    """In siemens, of a capacitor beside a reactor that is fired at the angle α.

    B = −(2 (π − α) + sin 2α) / (π X_L) − 1 / X_C, with X_C negative.
    """
    alpha = np.deg2rad(rows.number("thyristor_firing_angle_degree", where=where))
    reactor = (2 * (np.pi - alpha) + np.sin(2 * alpha)) / (np.pi * rows.number("x_l_ohm", where=where))
    susceptance = -reactor - 1 / rows.number("x_cvar_ohm", where=where)
    rows.refuse(where & ~np.isfinite(susceptance), "x_l_ohm", "Neither it nor x_cvar_ohm may be 0.")
    return susceptance


class _Reader:
    def __init__(self, bus: Rows, ac: bool) -> None:
        self.bus, self.ac = bus, ac

    def units(self) -> Iterator[Injections]:
        for rows in self._tables("ext_grid"):
            yield self._unit(
                rows,
                np.zeros(len(rows), complex),
                1.0,
                vm_pu=self._voltage(rows, "vm_pu"),
                angle=np.deg2rad(rows.number("va_degree")),
                is_generator=True,
                is_slack=True,
                is_machine=True,
            )
        for rows in self._tables("gen"):
            yield self._unit(
                rows,
                rows.number("p_mw").astype(complex),
                rows.number("scaling"),
                vm_pu=self._voltage(rows, "vm_pu"),
                is_generator=True,
                is_slack=rows.flag("slack", False),
                is_machine=True,
            )
        for rows in self._tables("sgen"):
            power, gain = self._power(rows), rows.number("scaling")
            yield self._unit(rows, power, gain, is_generator=True, is_machine=_synchronous(rows))
        for rows in self._tables("load"):
            power, gain = self._power(rows), -rows.number("scaling")
            current, impedance = (gain * _part(rows, power, kind) for kind in "iz")
            yield self._unit(rows, power, gain, s_current=current, s_impedance=impedance)
        for rows in self._tables("storage"):
            yield self._unit(rows, self._power(rows), -rows.number("scaling"))
        for rows in self._tables("motor"):
            yield self._unit(rows, self._motor_power(rows), -rows.number("scaling"))
        for rows in self._tables("asymmetric_sgen", "asymmetric_load"):
            power = np.sum([self._power(rows, f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"], axis=0)
            generates = rows.table == "asymmetric_sgen"
            gain = rows.number("scaling") * (1 if generates else -1)
            yield self._unit(rows, power, gain, is_generator=generates)

    def others(self, first_xward_terminal: int) -> Iterator[Injections]:
        for rows in self._tables("ward", "xward"):
            yield self._at(rows, "bus", s_mva=-self._power(rows, "ps_mw", "qs_mvar"), is_unit=False)
        for rows in self._tables("xward"):
            terminal = np.where(rows.in_service, first_xward_terminal + np.arange(len(rows)), -1)
            yield Injections.of(
                rows.element, terminal=terminal, vm_pu=self._voltage(rows, "vm_pu"), is_unit=False
            )
        for rows in self._tables("dcline"):
            p = rows.number("p_mw")
            arrives = np.abs(p) * (1 - rows.number("loss_percent") / 100) - rows.number("loss_mw")
            for end, power in (("from", np.where(p > 0, -p, arrives)), ("to", np.where(p > 0, arrives, p))):
                yield self._at(
                    rows,
                    f"{end}_bus",
                    s_mva=power,
                    vm_pu=self._voltage(rows, f"vm_{end}_pu"),
                    min_q_mvar=rows.optional(f"min_q_{end}_mvar"),
                    max_q_mvar=rows.optional(f"max_q_{end}_mvar"),
                    is_unit=False,
                )
        for rows in self._tables("svc", "ssc") if self.ac else ():
            controls = rows.flag("controllable", True)
            if rows.table == "ssc":
                remedy = "An ssc at a fixed internal voltage is not converted. Make it controllable."
                rows.refuse(rows.in_service & ~controls, "controllable", remedy)
            vm_pu = rows.number("set_vm_pu", positive=True, where=rows.in_service & controls)
            yield self._at(rows, "bus", vm_pu=np.where(controls, vm_pu, np.nan), is_unit=False)

    def _tables(self, *names: str) -> Iterator[Rows]:
        """Those of the tables that have rows."""
        return filter(len, (Rows(self.bus.net, name, self.bus.place) for name in names))

    def _at(self, rows: Rows, column: str, **columns: Any) -> Injections:
        position = rows.position(column, self.bus)
        terminal = np.where(rows.in_service, position, -1)
        name, bus = rows.text("name"), self.bus.ids(position)
        return Injections.of(rows.element, name=name, bus=bus, terminal=terminal, **columns)

    def _unit(self, rows: Rows, power: Complexes, gain: Floats | float, **columns: Any) -> Injections:
        low, high = real_limit(rows.optional("min_p_mw")), real_limit(rows.optional("max_p_mw"))
        if not columns.get("is_generator"):
            low, high = -high, -low
        sn_mva = real_limit(rows.optional("sn_mva"))
        return self._at(
            rows,
            "bus",
            s_mva=gain * power,
            gain=np.nan_to_num(gain),
            min_p_mw=low,
            max_p_mw=high,
            min_q_mvar=rows.optional("min_q_mvar"),
            max_q_mvar=rows.optional("max_q_mvar"),
            sn_mva=np.where(sn_mva > 0, sn_mva, np.nan),
            **columns,
        )

    def _power(self, rows: Rows, active: str = "p_mw", reactive: str = "q_mvar") -> Complexes:
        return (rows.number(active) + 1j * (rows.number(reactive) if self.ac else 0)).astype(complex)

    def _voltage(self, rows: Rows, column: str) -> Floats | float:
        return rows.number(column, positive=True) if self.ac else np.nan

    def _motor_power(self, rows: Rows) -> Complexes:
        shaft = rows.number("pn_mech_mw") * rows.number("loading_percent")
        p = shaft / rows.number("efficiency_percent", positive=True)
        if not self.ac:
            return p.astype(complex)
        cos_phi = rows.number("cos_phi", positive=True)
        rows.refuse(rows.in_service & (cos_phi > 1), "cos_phi", "Give at most 1.")
        return p + 1j * np.abs(p) * np.tan(np.arccos(cos_phi))


def _part(rows: Rows, power: Complexes, kind: str) -> Complexes:
    """The part of each load that is a constant current ("i") or a constant impedance ("z")."""
    both = rows.optional(f"const_{kind}_percent", 0)  # the one column of older nets
    p, q = (rows.optional(f"const_{kind}_{axis}_percent") for axis in "pq")
    return (
        power.real * np.where(np.isnan(p), both, p) + 1j * power.imag * np.where(np.isnan(q), both, q)
    ) / 100


def _synchronous(sgen: Rows) -> Bools:
    """The sgens whose type says so, and the controllable ones without a type.

    The second kind is how converted cases store a plant's further units; their negative loads are not
    controllable, and `create_sgen` gives every sgen a type.
    """
    kind = [text.strip().lower() for text in sgen.text("type")]
    says_so = np.array([text.startswith("sync") for text in kind])
    return says_so | (np.array([not text for text in kind]) & sgen.flag("controllable", False))
