"""The one function from a case and a change to a row, which `rank`, `outages` and `whatif` share."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridsync.ac.conversion import NOT_CONVERGED, assumptions, is_abnormal
from gridsync.base.compiled import prefer_compiled
from gridsync.base.errors import GridsyncError, SolverError, listed
from gridsync.model.change import Change
from gridsync.model.circuit import Circuit
from gridsync.model.grid import Grid
from gridsync.model.splits import MainPartLost, Split
from gridsync.model.topology import topology_warnings
from gridsync.runner import Row
from gridsync.studies.planning.answers import Alone, Answers, Depth
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.site import Rules
from gridsync.studies.planning.together import Together
from gridsync.studies.result import number, percent

SECURITIES = ("collapse", "overload", "voltage", "secure", "failed")  # the worst finding first
NO_ANGLES: Row = dict.fromkeys(("k_c2", "k_c2_meshed", "margin", "r_uni", "lambda_2"), math.nan) | {
    "critical_branch": None
}
NO_AC: Row = {
    "security": None,
    "ac_loadability": math.nan,
    "ac_margin": math.nan,
    "ac_reserve_mw": math.nan,
    "ac_limit_kind": None,
    "weakest_bus": None,
    "max_loading_percent": math.nan,
    "max_loading_branch": None,
    "min_vm_pu": math.nan,
    "min_vm_bus": None,
    "max_vm_pu": math.nan,
    "max_vm_bus": None,
}
_WORDS_OF_A_KIND = 18  # letters at the start of a warning that tell what it is about


@dataclass(frozen=True, eq=False)
class Base:
    """The grid that a study changes. It travels to the workers, where its case is solved once."""

    grid: Grid
    rules: Rules
    count: int  # of the changes to come, other than outages
    holds_slacks: bool = False
    outages: int = 0

    @cached_property
    def case(self) -> Case:
        expect_solves(self.grid, self.count)
        expect_solves(self.grid, self.outages, together=True)
        return Case.of(self.grid, self.rules, holds_slacks=self.holds_slacks)

    @cached_property
    def own_row(self) -> Row:
        return measured(Alone(self.case)) | {"cut_off_mw": 0.0, "cut_off_load_mw": 0.0, "warnings": []}

    @cached_property
    def _known(self) -> set[str]:
        return {text[:_WORDS_OF_A_KIND] for text in self.grid.warnings}

    def row(self, change: Change) -> Row:
        """The measures of the grid after a change, as plain values. A failure is a row too."""
        try:
            case = self.case.after(change)
        except MainPartLost as lost:
            return unsupplied(self.case, lost) | {"warnings": list(change.warnings)}
        except GridsyncError as error:
            return failed(self.case, error) | {"warnings": list(change.warnings)}
        row = measured(Alone(case)) | cut_off(self.case, case.circuit, case.split, case)
        return row | {"warnings": [*change.warnings, *self.own_warnings(self.case, case)]}

    @cached_property
    def _together(self) -> Together:
        return Together(self.case, Depth.MEASURES)

    def outage_rows(self, outages: Sequence[Sequence[str]]) -> list[Row]:
        """As `row`, and sooner for many."""
        rows: dict[int, Row] = {
            at: measured(known) | known.cut_off | {"warnings": []}
            for at, known in self._together.answers(outages)
        }
        expect_solves(self.grid, len(outages) - len(rows))
        return [rows.get(at) or self.row(Change(open=own, is_outage=True)) for at, own in enumerate(outages)]

    def own_warnings(self, parent: Case, case: Case) -> list[str]:
        """Those that a change has brought, unless the grid has one of the kind."""
        return [text for text in _warnings(parent, case) if text[:_WORDS_OF_A_KIND] not in self._known]


def expect_solves(grid: Grid, count: int, *, together: bool = False) -> None:
    """Make the process ready for many solves, which the interpreter would only delay."""
    if count * grid.n_edges > (600 if grid.circuit.power_flow == "ac" else 3000):
        prefer_compiled(only_for_each=together)
        # Once glibc has freed a block this large, it stops giving each solve's arrays back to the system,
        # where fetching them again took a tenth of the time.
        np.empty(30_000_000, np.uint8)


def study_warnings(grid: Grid) -> tuple[str, ...]:
    """The grid's own, for a study whose rows each have their own power flow."""
    return tuple(text for text in grid.warnings if text != NOT_CONVERGED)


def control_warnings(grid: Grid) -> list[str]:
    """For a study of outages whose cases have no warnings of their own."""
    units = grid.circuit.injections
    remote = units.element[(units.regulated >= 0) & units.in_service]
    if grid.circuit.power_flow != "ac" or not len(remote):
        return []
    return [
        f"A unit that regulates another bus ({listed(dict.fromkeys(remote), 3)}) holds its own where an "
        "outage leaves it no say there. `gridsync outages` names such cases."
    ]


def measured(answers: Answers) -> Row:
    """The angle model and the AC state of a case. Without an AC state it is never stable."""
    row = ac_measures(answers)
    try:
        row |= angle_measures(answers) | {"balancing_mw": answers.balancing_mw()}
    except GridsyncError as error:
        row |= NO_ANGLES | {"status": "failed", "reason": row["reason"] or str(error)}
    if row["security"] in ("collapse", "failed"):
        row["status"] = "unstable" if row["security"] == "collapse" else "failed"
    if answers.is_split and row["status"] != "failed":
        row["status"] = "islanded"
    return row


def angle_measures(answers: Answers, depth: Depth = Depth.MEASURES) -> Row:
    """For the FLOWS, a case is also judged by them, as it has no voltages."""
    found = answers.angles(depth)
    row: Row = {
        "status": "stable" if found.is_stable else "unstable",
        "k_c2": found.k_c2,
        "k_c2_meshed": found.k_c2_meshed,
        "margin": 1 - found.k_c2 / answers.rules.coupling,
        "critical_branch": found.critical_branch,
    }
    if found.measures:
        row["r_uni"], row["lambda_2"] = found.measures.r_uni, found.measures.lambda_2
    return row | (found.state or {"security": "collapse"}) if depth is Depth.FLOWS else row


def ac_measures(answers: Answers) -> Row:
    """The fields of NO_AC, the `violations`, and the `reason` why there is no state."""
    row: Row = NO_AC | {"violations": [], "reason": None}
    if not answers.is_ac:
        return row
    try:
        loadability, kind, load, weakest, state = answers.ac()
    except SolverError as error:
        return row | {"security": "failed", "reason": str(error)}
    row["ac_loadability"], row["ac_margin"] = loadability, 1 - 1 / loadability
    row["ac_reserve_mw"] = (loadability - 1) * load
    row["ac_limit_kind"], row["weakest_bus"] = kind, weakest
    if state is None:
        row["security"] = "collapse"
        row["reason"] = (
            f"There is no AC state. The voltage collapses at {percent(loadability)} of the load, so "
            f"{number(loadability * load)} of {number(load)} MW could be served."
        )
    row |= state or {}
    return row


def failed(parent: Case, error: GridsyncError) -> Row:
    row = NO_ANGLES | NO_AC | {"status": "failed", "reason": str(error), "violations": []}
    return row | {"security": "failed" if parent.is_ac else None}


def unsupplied(parent: Case, lost: MainPartLost) -> Row:
    """The row of a case whose main part has no generator, and so no measures."""
    row = failed(parent, lost) | cut_off(parent, lost.circuit, lost.split)
    row["status"] = "islanded"
    if parent.is_ac:
        row |= {"security": "collapse", "ac_loadability": 0.0, "ac_margin": -math.inf}
        row["ac_reserve_mw"] = -row["cut_off_load_mw"]
    return row


def cut_off(parent: Case, circuit: Circuit, split: Split | None, case: Case | None = None) -> Row:
    """The net power of the parts that a change cuts off, and all the load that it takes away."""
    roles, units = parent.dispatch.roles, circuit.injections
    if split is None and case and case.dispatch.roles is roles:
        return {"cut_off_mw": 0.0, "cut_off_load_mw": 0.0}
    terminal, stopped, net = units.terminal[roles.rows], ~units.in_service[roles.rows], 0.0
    taken = circuit.taken_mw()
    load = taken[roles.rows[stopped]].sum()
    if split is not None:
        load += taken[units.in_service & (split.part[units.terminal] >= 0)].sum()
        net = math.nan
        with suppress(GridsyncError):
            power = parent.terminal_power - np.bincount(terminal, parent.outputs * stopped, len(split.part))
            net = np.abs(np.bincount(split.part + 1, power)[1:]).sum()
    return {"cut_off_mw": float(net), "cut_off_load_mw": float(load)}


def _warnings(parent: Case, case: Case) -> list[str]:
    found = list(case.circuit.warnings[len(parent.circuit.warnings) :])
    if case.site is not parent.site:
        found += topology_warnings(case.circuit, case.site.frame.topology)
    with suppress(GridsyncError):
        flow = case.plain.flow if case.is_ac else None
        if case.dispatch.roles is not parent.dispatch.roles or (flow and is_abnormal(flow.nodes.vm)):
            found += assumptions(case.dispatch, case.balancing()[1], flow.voltage if flow else None)
    return found
