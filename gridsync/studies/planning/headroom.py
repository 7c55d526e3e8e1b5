"""The MW of new generation or load that each bus can take, intact and after any one outage."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Unpack

import numpy as np
import pandas as pd

from gridsync.base.errors import GridsyncError, InputError, listed
from gridsync.io.tables.table import TableFormat
from gridsync.model.change import Change
from gridsync.model.grid import Grid
from gridsync.model.splits import MainPartLost
from gridsync.runner import Row, RunOptions, run
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.connection import Host, Stop
from gridsync.studies.planning.outage_cases import Outage, choose
from gridsync.studies.planning.rows import control_warnings, expect_solves, study_warnings
from gridsync.studies.planning.site import Rules
from gridsync.studies.planning.words import Names, megawatts, unrated
from gridsync.studies.result import Result, Summary, Tone, counted
from gridsync.studies.shared_options import Balancing, Coupling, Elements, MaxLoading, QLimits, VmRange

Kind = Literal["generation", "load"]

_KEPT_EDGES = 400_000  # a process keeps the solved outages up to this many edges in all, about 200 MB
_LIMITS = {
    "overload": "the rating of {}",
    "voltage": "the voltage band of {}",
    "collapse": "voltage collapse at {}",
    "synchrony": "the loss of synchrony at {}",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Headroom(Result):
    """The result of `headroom`: a row for each bus, the most room first."""

    kind: str
    mvar_per_mw: float
    worsening: float
    outages: int  # how many were screened
    _rules: Rules
    _violated: tuple[str, ...]  # the outages that break a limit without the injection; "" is the intact grid
    _unsolved: int  # outages
    _has_state: bool

    def _fields(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in ("kind", "mvar_per_mw", "worsening", "outages")}
        fields |= {name: getattr(self._rules, name) for name in ("coupling", "balance", "q_limits")}
        return fields | ({"power_flow": "ac"} if self.grid.circuit.power_flow == "ac" else {})

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"headroom": self.table}

    @cached_property
    def _names(self) -> Names:
        return Names(self.grid)

    def _mw(self, power: float) -> str:
        return megawatts(power, self.grid.kind != "graph")

    def _summary(self) -> Summary:
        columns = ["bus", "headroom_mw", "limit", "limit_element"]
        columns += ["outage", "intact_headroom_mw"] * bool(self.outages)
        columns += ["cut_off_by"] * bool(self.table.cut_off_by.notna().any())
        return Summary(
            title=f"Headroom for {self.kind} in {self.grid.name}",
            verdict=" ".join(self._verdict()),
            tone=self._tone(),
            facts=tuple(self._facts()),
            columns=tuple(columns),
            notes=tuple(self._notes()),
        )

    def _tone(self) -> Tone:
        if not (self.table.headroom_mw > 0).any():
            return "bad"
        has_gaps = self._unsolved or (self.table.limit == "failed").any()
        return "caution" if self._violated or has_gaps else "neutral"

    def _stopped(self, row: pd.Series) -> str:
        element = self._names(row.limit_element) if pd.notna(row.limit_element) else "no one bus"
        where = f" without {self._names(row.outage)}" if pd.notna(row.outage) else " in the intact grid"
        return _LIMITS[row.limit].format(element) + where

    def _verdict(self) -> Iterator[str]:
        table, name = self.table, self.grid.name
        if not self._has_state:
            yield f"{name} has no operating state as it stands, so no bus has headroom."
            return
        known = table[np.isfinite(table.headroom_mw)]
        under = f"after any of {counted(self.outages, 'outage')}" if self.outages else "with nothing out"
        if len(known):
            best = known.iloc[0]
            yield (
                f"{self._names.bus(best.bus)} can take {'the most, ' * (len(known) > 1)}"
                f"{self._mw(best.headroom_mw)} of new {self.kind} {under}. It is stopped by "
                f"{self._stopped(best)}{', which is passed already' * bool(best.already_violated)}."
            )
            if pd.notna(best.cut_off_by):
                yield f"But it is cut off without {self._names(best.cut_off_by)}."
        if len(free := table[table.headroom_mw == math.inf]):
            buses = listed(map(self._names.bus, free.bus), 3)
            yield f"The network sets no limit at {buses}, where the difference is taken up."
        if failed := int((table.limit == "failed").sum()):
            yield f"The search failed at {counted(failed, 'bus', 'buses')}."
        if self._unsolved:
            yield f"That leaves out {counted(self._unsolved, 'outage')} that could not be solved."
        after = sum(map(bool, self._violated))
        if self._violated:
            when = ["as it stands"] * ("" in self._violated) + [f"after {counted(after, 'outage')}"] * (
                after > 0
            )
            yield f"Even without it, {name} breaks a limit {' and '.join(when)}."

    def _facts(self) -> Iterator[tuple[str, str]]:
        table = self.table
        known = table[np.isfinite(table.headroom_mw)]
        if len(known) > 1 and self._has_state:
            least = known.iloc[-1]
            yield "Median", f"{self._mw(known.headroom_mw.median())} over {len(known):,} buses"
            yield (
                "Least",
                f"{self._mw(least.headroom_mw)} at {self._names.bus(least.bus)}, by {self._stopped(least)}",
            )
            yield "Limits", ", ".join(f"{n:,} {limit}" for limit, n in known.limit.value_counts().items())
            if old := int(known.already_violated.sum()):
                yield "By an old violation", counted(old, "bus", "buses")
            if cut := int(table.cut_off_by.notna().sum()):
                yield "Cut off by an outage", counted(cut, "bus", "buses")
        elif len(known) == 1 and self.outages:
            yield "Intact", self._mw(known.intact_headroom_mw.iloc[0])

    def _notes(self) -> Iterator[str]:
        is_ac = self.grid.circuit.power_flow == "ac"
        taker = "The slack takes" if self._rules.balance == "slack" else "The generators take"
        power = (
            f"has {self.mvar_per_mw:g} Mvar for each MW" if self.mvar_per_mw else "is at unity power factor"
        )
        yield f"Each figure is for that bus alone. {taker} up the difference, without limit."
        if is_ac:
            yield f"The new {self.kind} {power}, and holds no voltage."
        else:
            yield "The flows are those of the angle model, so voltages are not covered."
        yield from unrated(self.grid)
        if self._violated and self._has_state:
            step = f"{self.worsening:g}% of the rating" + f", or {self.worsening / 100:g} pu" * is_ac
            yield f"A limit that is passed already counts once it gets worse by {step}."
        if self.table.cut_off_by.notna().any():
            yield "An outage that cuts a bus off takes the new connection with it, and sets no limit there."


@dataclass(frozen=True, eq=False)
class _Hosts:
    """The intact grid and its outages. Each process solves them once, as far as it can keep them."""

    grid: Grid
    rules: Rules
    outages: list[Outage]
    mva_per_mw: complex
    worsening: float

    @cached_property
    def intact(self) -> Host:
        expect_solves(self.grid, 100 + len(self.outages))
        return Host(Case.of(self.grid, self.rules, holds_slacks=True), self.mva_per_mw, self.worsening)

    @cached_property
    def _kept(self) -> dict[Outage, Host | None]:
        return {}

    def after(self, outage: Outage) -> Host | None:
        """None if the outage leaves the main part without supply. Raises where it cannot be solved."""
        if outage in self._kept:
            return self._kept[outage]
        try:
            case = self.intact.case.after(Change(open=outage, is_outage=True))
            host = Host(case, self.mva_per_mw, self.worsening)
            _ = host.before
        except MainPartLost:
            host = None
        if len(self._kept) * self.grid.n_edges < _KEPT_EDGES:
            self._kept[outage] = host
        return host


def _rows(hosts: _Hosts, buses: list[int]) -> list[Row]:
    intact = hosts.intact
    first = {bus: _intact_stop(intact, bus) for bus in buses if intact.supplies(bus)}
    least = {bus: (stop, "") for bus, stop in first.items()}
    cuts: dict[int, list[str]] = {bus: [] for bus in first}
    for outage in hosts.outages:
        try:
            host = hosts.after(outage)
        except GridsyncError:
            continue  # `_survey` names it in a warning
        for bus, (bound, _) in least.items():
            if host is None or not host.supplies(bus):
                cuts[bus].append("+".join(outage))
            elif bound.mw > 0 and (stop := host.stop(bus, bound.mw)):
                least[bus] = stop, "+".join(outage)
    dark = _row(Stop(math.nan), Stop(math.nan), "", []) | {"reason": "The bus is not supplied."}
    return [_row(first[bus], *least[bus], cuts[bus]) if bus in first else dark for bus in buses]


def _intact_stop(intact: Host, bus: int) -> Stop:
    if intact.before.excess is None:
        return Stop(0.0, "collapse" if intact.case.is_ac else "synchrony", intact.before.weakest, True)
    return intact.stop(bus, math.inf) or Stop(math.inf)


def _row(intact: Stop, stop: Stop, outage: str, cuts: list[str]) -> Row:
    failed = stop.limit == "failed"
    return {
        "headroom_mw": math.nan if failed else stop.mw,
        "limit": stop.limit,
        "limit_element": stop.element,
        "outage": outage or None,
        "already_violated": stop.was_violated,
        "intact_headroom_mw": math.nan if intact.limit == "failed" else intact.mw,
        "intact_limit": intact.limit,
        "intact_limit_element": intact.element,
        "cut_off_by": cuts[0] if cuts else None,
        "reason": f"The solver failed above {stop.mw:.4g} MW, which is no limit of the grid."
        if failed
        else None,
    }


def _survey(hosts: _Hosts) -> tuple[list[str], list[str]]:
    """The cases that break a limit without the injection, and the outages that cannot be solved."""
    violated, unsolved = [""] * hosts.intact.is_violated, []
    for outage in hosts.outages:
        try:
            host = hosts.after(outage)
        except GridsyncError:
            unsolved.append("+".join(outage))
        else:
            violated += ["+".join(outage)] * (host is None or host.is_violated)
    return violated, unsolved


def _buses(grid: Grid, bus: Any) -> list[int]:
    buses = grid.circuit.buses
    if bus is None:
        return list(range(len(buses.id)))
    named = list(bus) if isinstance(bus, Iterable) and not isinstance(bus, str) else [bus]
    if not named:
        raise InputError("bus is an empty list. Name at least one, or leave it out for all.")
    rows = [buses.row(one, "bus", grid.name) for one in named]
    for row in rows:
        if grid.buses.node[row] < 0:
            raise InputError(f"bus: {buses.id[row]} is out of service or unsupplied. Name one that is live.")
    return list(dict.fromkeys(rows))


def _plan(
    grid: Grid,
    bus: Any,
    elements: Elements,
    generators: bool,
    intact: bool,
    mvar_per_mw: float,
    coupling: float,
    table_format: TableFormat | None,
) -> tuple[list[int], list[Outage]]:
    """The rows of the buses, and the outages."""
    is_ac = grid.circuit.power_flow == "ac"
    if is_ac and coupling != 1:
        raise InputError("coupling has no effect on the AC state. Leave it out, or use --power-flow dc.")
    if mvar_per_mw and not is_ac:
        raise InputError(f"{grid.name} is solved without reactive power. Leave mvar_per_mw out.")
    if intact and (generators or elements is not None):
        raise InputError("intact screens no outage. Leave it out, or else elements and generators.")
    buses = _buses(grid, bus)
    if intact:
        return buses, []
    return buses, choose(grid, elements, generators=generators, pairs=False, table_format=table_format)


@analysis(rehearsal=_plan)
def headroom(
    grid: Grid,
    *,
    bus: Annotated[Any, option.names("N", "Only this bus; by default all.")] = None,
    kind: Annotated[Kind, option.choice(Kind, "What is connected.")] = "generation",
    elements: Elements = None,
    generators: Annotated[bool, option.switch("Add the outage of every generator.")] = False,
    intact: Annotated[bool, option.switch("Screen no outage.")] = False,
    mvar_per_mw: Annotated[
        float, option.number("RATIO", "The reactive power that the generation gives, or the load takes.")
    ] = 0.0,
    worsening: Annotated[
        float, option.number("PERCENT", "How much worse a violation may get that is there already.", least=0)
    ] = 1.0,
    coupling: Coupling = 1.0,
    balance: Balancing = "slack",
    q_limits: QLimits = True,
    max_loading: MaxLoading = 100.0,
    vm_range: VmRange = None,
    table_format: TableFormat | None = None,
    **options: Unpack[RunOptions],
) -> Headroom:
    """Find the MW of new generation or load that each bus can take, intact and under N-1.

    `bus` is one bus or a list. The outages are those of `outages`: each branch, or each of `elements`.
    """
    buses, chosen = _plan(grid, bus, elements, generators, intact, mvar_per_mw, coupling, table_format)
    rules = Rules(
        coupling=coupling,
        balance=balance,
        q_limits=q_limits,
        max_loading=max_loading,
        vm_range=vm_range,
        to_limit=False,
    )
    mva_per_mw = complex(1, mvar_per_mw) * (1 if kind == "generation" else -1)
    hosts = _Hosts(grid, rules, chosen, mva_per_mw, worsening / 100)
    inputs = grid, chosen, kind, mvar_per_mw, worsening, coupling, balance, q_limits, max_loading, vm_range
    table = pd.DataFrame(run(_rows, hosts, buses, label="headroom", inputs=inputs, **options))
    table.insert(0, "bus", pd.Series(list(grid.buses.id[buses]), dtype=object))
    table.insert(1, "name", grid.buses.name[buses])
    violated, unsolved = _survey(hosts)
    warnings = [*study_warnings(grid), *(() if intact else control_warnings(grid))]
    if unsolved:
        warnings.append(
            f"{counted(len(unsolved), 'outage')} could not be solved, and the headroom does not cover "
            f"{'it' if len(unsolved) == 1 else 'them'}: {listed(unsolved)}."
        )
    # A bus without a limit answers nobody's question, so it goes after the others.
    order = np.lexsort((table.headroom_mw.isna(), -table.headroom_mw.replace(math.inf, math.nan).fillna(-1)))
    return Headroom(
        grid=grid,
        table=table.iloc[order].reset_index(drop=True),
        warnings=tuple(warnings),
        kind=kind,
        mvar_per_mw=mvar_per_mw,
        worsening=worsening,
        outages=len(chosen) - len(unsolved),
        _rules=rules,
        _violated=tuple(violated),
        _unsolved=len(unsolved),
        _has_state=hosts.intact.before.excess is not None,
    )
