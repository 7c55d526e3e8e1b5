"""Generators, loads and whatever else injects power into a pandapower net."""

from collections.abc import Iterator
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base.arrays import Bools, Complexes, Floats
from gridsync.io.pandapower.rows import Rows
from gridsync.model.circuit import DcLines, Injections, real_limit, real_mbase

_PAST_RATING = 1.2  # no machine runs at this many times its rating


def read_injections(bus: Rows, first_xward_terminal: int, *, ac: bool) -> Injections:
    """All injections. Voltages and reactive powers are asked for only with `ac`."""
    reader = _Reader(bus, ac)
    tables = [*reader.units(), *reader.others(first_xward_terminal)]
    return Injections.stack(tables)


def read_dc_lines(bus: Rows) -> DcLines:
    rows = bus.beside("dcline")
    sent, loss, percent = (rows.number(column) for column in ("p_mw", "loss_mw", "loss_percent"))
    return DcLines.of(rows.element, sent_mw=sent, loss_mw=loss, loss_share=percent / 100, reverses=True)


def thyristor_susceptance(rows: Rows, where: Bools | bool = True) -> Floats:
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
            current, impedance = (_percent(rows, kind) for kind in "iz")
            yield self._unit(rows, power, gain, current_percent=current, impedance_percent=impedance)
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
            yield self._at(rows, "bus", nominal=self._power(rows, "ps_mw", "qs_mvar"), gain=-1, is_unit=False)
        for rows in self._tables("xward"):
            terminal, vm_pu = first_xward_terminal + np.arange(len(rows)), self._voltage(rows, "vm_pu")
            yield Injections.of(
                rows.element, terminal=terminal, in_service=rows.in_service, vm_pu=vm_pu, is_unit=False
            )
        for rows in self._tables("dcline"):
            p = rows.number("p_mw")
            arrives = np.abs(p) * (1 - rows.number("loss_percent") / 100) - rows.number("loss_mw")
            for end, power in (("from", np.where(p > 0, -p, arrives)), ("to", np.where(p > 0, arrives, p))):
                yield self._at(
                    rows,
                    f"{end}_bus",
                    nominal=power,
                    vm_pu=self._voltage(rows, f"vm_{end}_pu"),
                    min_q_mvar=rows.optional(f"min_q_{end}_mvar"),
                    max_q_mvar=rows.optional(f"max_q_{end}_mvar"),
                    is_unit=False,
                )
        for rows in self._tables("svc", "ssc") if self.ac else ():
            controls = rows.flag("controllable", True)
            if rows.table == "ssc":
                remedy = "An ssc at a fixed internal voltage is not converted. Make it controllable."
                rows.refuse(~controls, "controllable", remedy)
            vm_pu = rows.number("set_vm_pu", positive=True, where=controls)
            yield self._at(rows, "bus", vm_pu=np.where(controls, vm_pu, np.nan), is_unit=False)

    def _tables(self, *names: str) -> Iterator[Rows]:
        """Those of the tables that have rows."""
        return filter(len, map(self.bus.beside, names))

    def _at(self, rows: Rows, column: str, **columns: Any) -> Injections:
        position = rows.position(column, self.bus)
        columns |= {"name": rows.text("name"), "bus": self.bus.ids(position), "in_service": rows.in_service}
        return Injections.of(rows.element, terminal=position, **columns)

    def _unit(self, rows: Rows, power: Complexes, gain: Floats | float, **columns: Any) -> Injections:
        low, high = real_limit(rows.optional("min_p_mw")), real_limit(rows.optional("max_p_mw"))
        if not columns.get("is_generator"):
            low, high = -high, -low
        sn_mva = real_limit(rows.optional("sn_mva"))
        if rows.table in ("gen", "sgen") and self._holds_mbase:
            sn_mva = real_mbase(sn_mva, power.real, self._system_base)
        return self._at(
            rows,
            "bus",
            nominal=power,
            gain=np.nan_to_num(gain),
            min_p_mw=low,
            max_p_mw=high,
            min_q_mvar=rows.optional("min_q_mvar"),
            max_q_mvar=rows.optional("max_q_mvar"),
            sn_mva=np.where(sn_mva > 0, sn_mva, np.nan),
            slack_weight=np.maximum(rows.optional("slack_weight", 0), 0),
            is_controllable=~rows.frame.get("controllable", pd.Series(True, rows.frame.index)).isin([False]),
            **columns,
        )

    @cached_property
    def _system_base(self) -> float:
        base = self.bus.net.get("sn_mva")
        return float(base) if isinstance(base, Real) else np.nan

    @cached_property
    def _holds_mbase(self) -> bool:
        """Whether `sn_mva` is MATPOWER's MBASE. Saving loses the mark of `from_ppc`, but the numbers tell."""
        if "_from_ppc_lookups" in self.bus.net:
            return True
        gen = self.bus.beside("gen")
        rating, output = gen.optional("sn_mva"), gen.optional("p_mw")
        at_base = (rating == 100) | (rating == self._system_base)
        return bool(at_base.sum() > max(1, len(gen) / 2) and (output > _PAST_RATING * rating)[at_base].any())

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
        rows.refuse(cos_phi > 1, "cos_phi", "Give at most 1.")
        return p + 1j * np.abs(p) * np.tan(np.arccos(cos_phi))


def _percent(rows: Rows, kind: str) -> Complexes:
    """The part of each load's P and Q that is a constant current ("i") or a constant impedance ("z")."""
    both = rows.optional(f"const_{kind}_percent", 0)  # the one column of older nets
    p, q = (rows.optional(f"const_{kind}_{axis}_percent") for axis in "pq")
    return np.where(np.isnan(p), both, p) + 1j * np.where(np.isnan(q), both, q)


def _synchronous(sgen: Rows) -> Bools:
    """The sgens whose type says so, and the controllable ones without a type.

    The second kind is how converted cases store a plant's further units; their negative loads are not
    controllable, and `create_sgen` gives every sgen a type.
    """
    kind = [text.strip().lower() for text in sgen.text("type")]
    says_so = np.array([text.startswith("sync") for text in kind])
    return says_so | (np.array([not text for text in kind]) & sgen.flag("controllable", False))
