"""A PyPSA network as the Grid of its first snapshot, with all snapshots as operating points."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridsync.ac.conversion import to_grid
from gridsync.base.arrays import Bools, Floats, first_of
from gridsync.base.errors import InputError
from gridsync.io import files
from gridsync.io.physical import Bus, Draft
from gridsync.io.pypsa.branches import add_branches, capacity
from gridsync.io.pypsa.tables import Components, Network, of_folder, of_object
from gridsync.io.stored import compared
from gridsync.io.tables.table import TableFormat
from gridsync.model.circuit import PowerFlow, listed
from gridsync.model.grid import Grid
from gridsync.model.topology import components

_NO_MACHINE = re.compile(r"wind|solar|pv\b|batter|fuel.?cell|v2g|load|dc\b|distribution", re.IGNORECASE)
_HYDRO = re.compile(r"hydro\b|phs|pump", re.IGNORECASE)
_HELD = ("buses-v_mag_pu_set", "lines-s_max_pu", "transformers-s_max_pu", "transformers-phase_shift")


@dataclass(frozen=True, eq=False)
class Snapshots:
    """The series that vary, by element."""

    index: pd.Index
    p_mw: dict[str, Floats] = field(default_factory=dict)
    q_mvar: dict[str, Floats] = field(default_factory=dict)

    def points(self, reactive: bool) -> pd.DataFrame:
        columns = self.p_mw | {f"q_mvar.{element}": q for element, q in self.q_mvar.items() if reactive}
        if not columns:
            raise InputError(
                "No power differs between the network's snapshots. Give a table of operating points."
            )
        if self.index.nlevels == 1:
            return pd.DataFrame(columns, self.index)
        return pd.DataFrame(
            columns, pd.Index([" ".join(map(str, parts)) for parts in self.index], name="snapshot")
        )


def from_pypsa(network: Any, power_flow: PowerFlow) -> Grid:
    return _grid(of_object(network), power_flow, [])


def read_pypsa(path: Path, power_flow: PowerFlow, table_format: TableFormat) -> Grid:
    warnings: list[str] = []
    return _grid(of_folder(path, table_format, warnings), power_flow, warnings)


def _grid(network: Network, power_flow: PowerFlow, warnings: list[str]) -> Grid:
    with files.damaged(network.name, "a PyPSA network"), np.errstate(all="ignore"):
        reader = _Reader(network, warnings)
        add_branches(reader.draft, network, reader.terminal)
        reader.generators()
        reader.others()
        reader.links()
        warnings += reader.notes()
        vm, va = reader.buses.series("v_mag_pu", 1)[0], reader.buses.series("v_ang", 0)[0]
    grid = to_grid(reader.draft.circuit("pypsa", power_flow), source=reader.snapshots)
    return compared(grid, vm[reader.is_ac], np.rad2deg(va[reader.is_ac]))


class _Reader:
    def __init__(self, network: Network, warnings: list[str]) -> None:
        self.network, self.buses, self.snapshots = network, network["buses"], Snapshots(network.snapshots)
        buses, self.optimised = self.buses, False
        self.is_ac = buses.text("carrier", "AC") == "AC"
        if not self.is_ac.any():
            raise InputError(f"{network.name} has no bus with the carrier AC. Give a network that has some.")
        self.terminal = np.where(self.is_ac, np.cumsum(self.is_ac) - 1, -1)
        kv, low, high = buses.number("v_nom", 1), buses.number("v_mag_pu_min"), buses.number("v_mag_pu_max")
        self.set_kv = kv * buses.series("v_mag_pu_set", 1)[0]
        is_sound = (kv > 0) & (self.set_kv > 0) & np.isfinite(self.set_kv)
        buses.refuse(self.is_ac & ~is_sound, "has no voltage. Give v_nom and v_mag_pu_set above 0.")
        x, y, names = buses.number("x", 0), buses.number("y", 0), buses.names
        x, y = (x, y) if x.any() or y.any() else (x * np.nan, y * np.nan)
        found = {
            at: Bus(
                name=names[at],
                kv=kv[at],
                low_kv=low[at] * kv[at],
                high_kv=high[at] * kv[at],
                x=x[at],
                y=y[at],
            )
            for at in np.flatnonzero(self.is_ac).tolist()
        }
        self.draft = Draft(network.name, found, warnings)

    def generators(self) -> None:
        """An island's first slack leads, or else its first generator. Further slacks hold voltages."""
        parts = self.network["generators"]
        bus, control = parts.buses("bus", self.buses), parts.text("control", "PQ")
        parts.refuse(
            ~np.isin(control, ("PQ", "PV", "Slack")), "has an unknown control. Give PQ, PV or Slack."
        )
        runs, island, is_slack = (
            parts.flag("active", True) & self.is_ac[bus],
            self._islands()[bus],
            np.zeros(len(bus), bool),
        )
        declared = runs & (control == "Slack")
        is_slack[first_of(island, declared | runs & ~np.isin(island, island[declared]))] = True
        size, sign = capacity(parts, "p_nom"), parts.number("sign", 1)
        ends = sign * size * [parts.series("p_min_pu", 0)[0], parts.series("p_max_pu", 1)[0]]
        self._units(
            parts,
            [self.draft.next_in("gen") for _ in bus],
            kv=np.where(is_slack | (control != "PQ"), self.set_kv[bus], np.nan),
            gain=sign,
            min_p_mw=np.where(size > 0, np.minimum(*ends), np.nan),
            max_p_mw=np.where(size > 0, np.maximum(*ends), np.nan),
            is_slack=is_slack,
            is_machine=~_matches(_NO_MACHINE, parts.text("carrier")),
        )

    def others(self) -> None:
        for table, name, sign in (
            ("loads", "load", -1),
            ("storage_units", "storage", 1),
            ("stores", "storage", 1),
        ):
            parts = self.network[table]
            turns = _matches(_HYDRO, parts.text("carrier")) & (table == "storage_units")
            size = np.where(turns & (capacity(parts, "p_nom") > 0), capacity(parts, "p_nom"), np.nan)
            elements = [self.draft.next_in(name) for _ in range(len(parts))]
            self._units(
                parts,
                elements,
                gain=parts.number("sign", sign),
                max_p_mw=size,
                is_generator=turns,
                is_machine=turns,
            )
        parts = self.network["shunt_impedances"]
        terminal, active = self.terminal[parts.buses("bus", self.buses)], parts.flag("active", True)
        for row, (name, y) in enumerate(
            zip(parts.names, parts.number("g", 0) + 1j * parts.number("b", 0), strict=True)
        ):
            if terminal[row] >= 0:
                self.draft.shunt(f"shunt:{row}", terminal[row], y, active[row], name)

    def links(self) -> None:
        """Each port at an AC bus is a unit, so that the snapshots can set it."""
        parts = self.network["links"]
        sent, source, active = (
            self._power(parts, "p0"),
            parts.buses("bus0", self.buses),
            parts.flag("active", True),
        )
        fuels = [
            f"{carrier} {fuel}"
            for carrier, fuel in zip(parts.text("carrier"), self.buses.text("carrier")[source], strict=True)
        ]
        turns, names = ~self.is_ac[source] & ~_matches(_NO_MACHINE, fuels), parts.names
        for column in sorted(filter(re.compile(r"bus\d+").fullmatch, map(str, parts.frame.columns))):
            port, bus = int(column[3:]), parts.buses(column, self.buses, optional=True)
            power = sent * parts.series(f"efficiency{port if port > 1 else ''}", 1) if port else -sent
            for row in np.flatnonzero((bus >= 0) & self.is_ac[bus]).tolist():
                element, is_machine = self.draft.next_in("sgen"), bool(port == 1 and turns[row])
                self.draft.injection(
                    element,
                    self.terminal[bus[row]],
                    power[0, row],
                    name=f"{names[row]} {column}",
                    in_service=active[row],
                    is_machine=is_machine,
                    is_controllable=is_machine,
                )
                _keep(self.snapshots.p_mw, element, power[:, row])

    def notes(self) -> Iterator[str]:
        if not self.is_ac.all():
            names = np.array(self.buses.names)[~self.is_ac]
            yield f"Buses whose carrier is not AC are left out, and links to them inject: {listed(names)}."
        if len(self.network["processes"]):
            yield f"Processes are left out: {listed(self.network['processes'].names)}. Make them links."
        if self.optimised:
            yield "Units without a p_set have the power of the network's stored results."
        found = {name: self.network.find(name) for name in _HELD}
        if held := [
            name for name, frame in found.items() if frame is not None and (frame.nunique() > 1).any()
        ]:
            yield f"These series keep the value of the first snapshot: {listed(held)}."

    def _islands(self) -> np.ndarray:
        ends = [
            [parts.buses(column, self.buses)[parts.flag("active", True)] for column in ("bus0", "bus1")]
            for parts in (self.network["lines"], self.network["transformers"])
        ]
        return components(len(self.buses), *np.concatenate(ends, axis=1))

    def _power(self, parts: Components, result: str = "p", has_own: Bools | bool = False) -> Floats:
        """`p_set`, or where there is none the result of an optimisation."""
        given, found = (
            np.nan_to_num(parts.series(column), posinf=math.inf, neginf=-math.inf)
            for column in ("p_set", result)
        )
        is_open = ~given.any(axis=0) & found.any(axis=0) & ~np.asarray(has_own)
        self.optimised |= bool(is_open.any())
        return np.where(is_open, found, given)

    def _units(self, parts: Components, elements: list[str], **columns: np.ndarray) -> None:
        is_slack = columns.get("is_slack", np.zeros(len(parts), bool))
        p, q = self._power(parts, has_own=is_slack | (parts.table == "loads")), parts.series("q_set", 0)
        terminal, active = self.terminal[parts.buses("bus", self.buses)], parts.flag("active", True)
        parts.refuse(columns["gain"] == 0, "has the sign 0. Give 1 or -1.")
        for row, name in enumerate(parts.names):
            if terminal[row] >= 0:
                own = {key: values[row] for key, values in columns.items()}
                holds = not math.isnan(own.get("kv", math.nan))
                power = own["gain"] * complex(p[0, row], 0 if holds else q[0, row])
                self.draft.injection(
                    elements[row], terminal[row], power, name=name, in_service=active[row], **own
                )
                if not is_slack[row]:
                    _keep(self.snapshots.p_mw, elements[row], p[:, row])
                if not holds:
                    _keep(self.snapshots.q_mvar, elements[row], q[:, row])


def _keep(series: dict[str, Floats], element: str, values: Floats) -> None:
    if (values != values[0]).any():
        series[element] = values.copy()


def _matches(pattern: re.Pattern[str], texts: Any) -> Bools:
    return np.array([pattern.search(text) is not None for text in texts], bool)
