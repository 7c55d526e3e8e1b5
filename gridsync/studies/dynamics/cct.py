"""Critical clearing times of short circuits, shortest first."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Unpack

import numpy as np
import pandas as pd

from gridsync.base.arrays import Bools
from gridsync.base.errors import InputError, SolverError, listed
from gridsync.base.limits import CLEARING_TIME, check_limit
from gridsync.io.tables.table import TableFormat
from gridsync.model.grid import Grid
from gridsync.runner import Revision, Row, RunOptions, run
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.dynamics.swing_model import Setup, bands_of, changed_options, swing_model
from gridsync.studies.result import Result, Summary, counted
from gridsync.studies.shared_options import (
    DyrFile,
    FaultReactance,
    LoadModel,
    MachineSource,
    MaxSpread,
    QLimits,
    Substitute,
    SystemFrequency,
)
from gridsync.swing.classical_model import ClassicalModel, Fault
from gridsync.swing.clearing import first_unstable
from gridsync.swing.detailed.clearing import first_lost
from gridsync.swing.detailed.model import DetailedModel
from gridsync.swing.network_model import NetworkModel
from gridsync.swing.reduction import Reducer, Reduction
from gridsync.swing.transient.bands import Bands
from gridsync.swing.transient.motion import Event
from gridsync.sync.network import islands

STABLE_UP_TO = "stable up to"  # in the reason of each fault that is survived, also where the grid splits
_Dynamics = Literal["classical", "detailed"]
_LONGEST_S = 1.0
_REVISION = Revision(2, reason="A pole slip now decides, and the start keeps to reactive limits.")
_Case = tuple[Any, int, list[str]]  # the faulted bus, its node, and the elements that open
_Found = tuple[float, float, str | None]  # the last stable time, the first unstable one, and who leads
# From a faulted node, the edges that open, the nodes of its island, and those of the part that is judged.
_Search = Callable[[int, tuple[int, ...], Bools, Bools], _Found]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ClearingTimes(Result):
    """The result of `cct`: one row a fault, shortest first."""

    horizon_s: float
    max_clearing_s: float
    fault_reactance: float
    max_spread_degree: float | None
    _setup: Setup

    def _fields(self) -> dict[str, Any]:
        names = ("horizon_s", "max_clearing_s", "fault_reactance", "max_spread_degree")
        return self._setup.fields() | {name: getattr(self, name) for name in names}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"faults": self.table}

    def _summary(self) -> Summary:
        status = self.table.status
        tone: Literal["bad", "neutral"] = "bad" if (self.table.cct_s == 0).any() else "neutral"
        kind = f"through {self.fault_reactance:g} pu" if self.fault_reactance else "bolted"
        counts = ", ".join(f"{count:,} {name}" for name, count in status.value_counts().items())
        limit = self.max_spread_degree
        loss = f"the rotor angles spread past {limit:g}°" if limit else "a rotor slips a pole"
        loss += f" within {self.horizon_s:g} s of the fault"
        note = f"The critical clearing time is the first at which {loss}."
        return Summary(
            title=f"Critical clearing times of {self.grid.name}",
            verdict=self._verdict(),
            tone=tone,
            facts=(
                ("Faults", f"{len(status):,}, three-phase and {kind}: {counts}"),
                ("Clearing times tried", f"0 to {1e3 * self.max_clearing_s:g} ms"),
            ),
            columns=("bus", "element", "status", "cct_s", "machine", "reason"),
            notes=(note, *self._setup.notes),
        )

    def _verdict(self) -> str:
        table, several = self.table, len(self.table) > 1
        first = table.to_dict("records")[0]
        fault = f"fault at bus {first['bus']}"
        fault += f" that is cleared by opening {first['element']}" if first["element"] else ""
        if first["cct_s"] > 0:
            verdict = (
                f"The {'shortest ' if several else ''}critical clearing time in {self.grid.name} is "
                f"{1e3 * first['cct_s']:.1f} ms, for a {fault}."
            )
        elif first["cct_s"] == 0:
            verdict = f"{self.grid.name} loses synchronism after a {fault}, however short it is."
        elif all(STABLE_UP_TO in str(reason) for reason in table.reason):
            which = "each fault" if several else f"a {fault}"
            verdict = (
                f"{self.grid.name} keeps synchronism after {which}, for up to {self.max_clearing_s:g} s."
            )
        else:
            verdict = f"No critical clearing time was found in {self.grid.name}."
        if split := int((table.status == "islanded").sum()):
            which = f"In {counted(split, 'case')} the" if several else "The"
            verdict += f" {which} grid splits, and only its largest part is judged."
        return verdict


@dataclass(frozen=True, eq=False)
class _Scan:
    model: ClassicalModel | DetailedModel
    reactance: float
    horizon: float
    longest: float
    max_spread: float | None  # rad

    @functools.cached_property
    def reducer(self) -> Reducer:
        assert isinstance(self.model, ClassicalModel)
        return Reducer(self.model)


def check_cct(
    grid: Grid,
    *,
    fault_bus: Any,
    open: str | Iterable[str] | None,
    horizon: float,
    max_clearing: float | None,
    fault_reactance: float,
    max_spread: float | None,
    options: RunOptions,
    **model_options: Any,
) -> tuple[Setup, _Scan, list[_Case]]:
    """Hold the arguments against each other and the grid, and run nothing."""
    longest = min(_LONGEST_S, horizon / 2)
    if max_clearing is not None:
        longest = max_clearing
        check_limit(CLEARING_TIME, longest, "max_clearing")
    if longest >= horizon:
        raise InputError(
            f"max_clearing is {longest:g} s. Give less than the horizon, which is {horizon:g} s."
        )
    setup = swing_model(grid, **model_options)
    model = setup.model
    assert not isinstance(model, NetworkModel)
    scan = _Scan(model, fault_reactance, horizon, longest, bands_of(model, max_spread).max_spread)
    return setup, scan, _cases(model.grid, fault_bus, open)


@analysis(rehearsal=check_cct)
def cct(
    grid: Grid,
    *,
    fault_bus: Annotated[
        Any, option.name("INDEX", "The faulted bus; by default each end of every line.")
    ] = None,
    open: Annotated[
        str | Iterable[str] | None, option.names("ELEMENT", "A branch that opens to clear the fault.")
    ] = None,
    horizon: Annotated[
        float, option.number("SECONDS", "How long each run lasts, from the start of the fault.", above=0)
    ] = 5.0,
    max_clearing: Annotated[
        float | None, option.number("SECONDS", "The longest clearing time to try; by default 1.", above=0)
    ] = None,
    fault_reactance: FaultReactance = 0.0,
    dynamics: Annotated[_Dynamics, option.choice(_Dynamics, "The swing model.")] = "classical",
    machines: MachineSource = None,
    dyr: DyrFile = None,
    loads: LoadModel = "impedance",
    substitute: Substitute = False,
    f_hz: SystemFrequency = None,
    q_limits: QLimits = True,
    max_spread: MaxSpread = None,
    table_format: TableFormat | None = None,
    **options: Unpack[RunOptions],
) -> ClearingTimes:
    """Critical clearing times of short circuits, shortest first.

    The first clearing time, in seconds, at which a three-phase fault ends in a loss of synchronism.

    The fault is at `fault_bus`, and the branches `open` trip as it is cleared. Without `fault_bus` there is
    a fault at each end of each of `open`, by default of every line, cleared by opening that one. Times up
    to `max_clearing` are tried, and each run lasts `horizon` from the start of the fault.
    `fault_reactance` is in per unit on 100 MVA.
    """
    setup, scan, cases = check_cct(**locals())
    model = scan.model
    inputs: tuple[Any, ...] = (
        model.grid,
        setup.machine_inputs(),
        model.f_hz,
        scan.reactance,
        scan.horizon,
        scan.longest,
    )
    inputs += changed_options(q_limits=(q_limits, True), max_spread=(max_spread, None))
    rows = run(_fault_rows, scan, cases, label="cct", inputs=inputs, revision=_REVISION, **options)
    named = [{"bus": bus, "element": "+".join(opened) or None} for bus, _, opened in cases]
    table = pd.DataFrame([name | row for name, row in zip(named, rows, strict=True)])
    table = table.sort_values("cct_s", kind="stable", ignore_index=True)
    return ClearingTimes(
        grid=model.grid,
        table=table,
        warnings=(*setup.warnings, *_doubts(table, model)),
        horizon_s=scan.horizon,
        max_clearing_s=scan.longest,
        fault_reactance=scan.reactance,
        max_spread_degree=max_spread,
        _setup=setup,
    )


def _cases(grid: Grid, fault_bus: Any, opened: Any) -> list[_Case]:
    if opened is None or isinstance(opened, str) or not isinstance(opened, Iterable):
        opened = [] if opened is None else [opened]
    found = [grid.circuit.find_each(name, "open", grid.circuit.links) for name in opened]
    elements = list(dict.fromkeys(element for each in found for element in each))
    edges = [edge for element in elements for edge in grid.edges_of(element, "open")]
    if fault_bus is not None:
        node, island = grid.node_of(fault_bus, "fault_bus"), islands(grid)
        bus = grid.buses.id[grid.bus_row(fault_bus, "fault_bus")]
        for edge in edges:
            if island[grid.tail[edge]] != island[node]:
                raise InputError(
                    f"open: {grid.branches.element[edge]} is not on the island of bus {bus}. "
                    "Name a branch that is."
                )
        return [(bus, node, elements)]
    branches = grid.branches
    # A MATPOWER case does not tell lines from transformers.
    edges = edges or [
        edge for edge, name in enumerate(branches.element) if name.startswith(("line:", "branch:"))
    ]
    if not edges:
        raise InputError(f"{grid.name} has no line in service. Name a fault with --fault-bus.")
    ends = (branches.from_bus, grid.tail), (branches.to_bus, grid.head)
    return [
        (bus[edge], int(node[edge]), [branches.element[edge]])
        for edge in edges
        for bus, node in ends
        if bus[edge] is not None
    ]


def _fault_rows(scan: _Scan, cases: list[_Case]) -> list[Row]:
    search, rows = (_classical if isinstance(scan.model, ClassicalModel) else _detailed)(scan), []
    for _, node, elements in cases:
        opened = tuple(edge for element in elements for edge in scan.model.grid.edges_of(element, "open"))
        try:
            rows.append(_fault_row(scan, node, opened, search))
        except SolverError as error:
            rows.append(_row("failed", str(error)))
    return rows


def _classical(scan: _Scan) -> _Search:
    model = scan.model
    assert isinstance(model, ClassicalModel)

    # The two ends of a line share the network after the fault, and neighbouring lines often the fault.
    @functools.lru_cache(maxsize=8)
    def reduced(faulted: int | None, *opened: int) -> Reduction:
        faults = [] if faulted is None else [Fault(faulted, scan.reactance)]
        return scan.reducer.reduction(opened=opened, faults=faults)

    def search(node: int, opened: tuple[int, ...], struck: Bools, main: Bools) -> _Found:
        found = first_unstable(
            model,
            reduced(node),
            reduced(None, *opened),
            joined=struck[model.machines.node],
            staying=main[model.machines.node],
            horizon=scan.horizon,
            longest=scan.longest,
            max_spread=scan.max_spread,
        )
        return found.stable, found.unstable, model.machines.element[found.leader]

    return search


def _detailed(scan: _Scan) -> _Search:
    model = scan.model
    assert isinstance(model, DetailedModel)

    def search(node: int, opened: tuple[int, ...], struck: Bools, main: Bools) -> _Found:
        fault = Event(time=0.0, action="fault", element="", node=node, size=scan.reactance)
        clearing = [Event(time=0.0, action="open", element="", edges=opened)] if opened else []
        cut_off = np.flatnonzero((struck & ~main)[model.machines.node])
        clearing += [
            Event(time=0.0, action="lose", element="", unit=unit) for unit in model.machines.unit[cut_off]
        ]
        bands = Bands(max_spread=scan.max_spread, unjudged=tuple(cut_off))
        return first_lost(model, fault, clearing, horizon=scan.horizon, longest=scan.longest, bands=bands)

    return search


def _row(status: str, reason: str | None, cct_s: float = math.nan, machine: str | None = None) -> Row:
    return {"status": status, "cct_s": cct_s, "machine": machine, "reason": reason}


def _fault_row(scan: _Scan, node: int, opened: tuple[int, ...], search: _Search) -> Row:
    grid, machines = scan.model.grid, scan.model.machines
    before, after = islands(grid), islands(grid, grid.w * ~np.isin(np.arange(grid.n_edges), opened))
    struck = before == before[node]
    is_bus = np.isin(np.arange(grid.n_nodes), grid.buses.node)
    main = after == np.bincount(after[struck], is_bus[struck]).argmax()
    joined, staying, cut_off = struck[machines.node], main[machines.node], struck & ~main & is_bus
    split = []
    if cut_off.any():
        lost = [*machines.element[joined & ~staying], counted(cut_off.sum(), "bus", "buses")]
        split = [f"cuts off {listed(lost[:-1], 3)} and {lost[-1]}" if lost[:-1] else f"cuts off {lost[-1]}"]
    if not staying.any():
        return _row("islanded", "; ".join([*split, "no machine on the largest part"]))
    stable, unstable, machine = search(node, opened, struck, main)
    time = round(stable, 6)
    if math.isnan(unstable):
        status, words, time, machine = "stable", [f"{STABLE_UP_TO} {scan.longest:g} s"], math.nan, None
    elif math.isnan(stable):
        status, words, time = "unstable", ["unstable even if cleared at once"], 0.0
    else:
        status, words = "found", []
    if split and words:
        words = [f"the rest is {words[0]}"]
    return _row("islanded" if split else status, "; ".join(split + words) or None, time, machine)


def _doubts(table: pd.DataFrame, model: ClassicalModel | DetailedModel) -> Iterator[str]:
    if len(failed := table[table.status == "failed"]):
        yield (
            f"{counted(len(failed), 'fault')} could not be solved, which says nothing about stability: "
            f"at bus {listed(failed.bus.unique())}."
        )
    if len(model.machines) < 2:
        yield (
            f"{model.grid.name} has only one machine, so there is no synchronism to lose. "
            "A machine table can name more."
        )
