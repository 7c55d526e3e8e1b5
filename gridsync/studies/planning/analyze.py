"""One operating point: whether it is stable, by what margin, and where it would break."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd

from gridsync.ac.security import Violation
from gridsync.base.errors import SolverError
from gridsync.model.grid import Grid
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.planning import state_tables
from gridsync.studies.planning.answers import Alone
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.limits import FixedVoltageLimits, Limits, check_solved, fixed_voltage_limits
from gridsync.studies.planning.portrait import Portrait
from gridsync.studies.planning.rows import NO_AC, ac_measures
from gridsync.studies.planning.site import Rules
from gridsync.studies.result import Result, Summary, counted
from gridsync.studies.shared_options import Balancing, Coupling, MaxLoading, QLimits, VmRange
from gridsync.sync.bottleneck import separating
from gridsync.sync.network import Solution, prepare, solve, wrapped
from gridsync.sync.slow_modes import slow_modes

_POOR_FIT_DEGREE = 5.0
_AC_TABLES = ("limits", "violations", "weakest_buses", "reactive_limits", "pv_curve")
_SCALARS = (
    "coupling stable k_c2 k_c2_meshed k_c2_linear margin loadability r_uni r_uni_unweighted dr_dk lambda_2 "
    "max_angle_degree structural_modes critical_branch separating_buses cut_branches ac_fit_degree"
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysis(Result):
    """The result of `analyze`. A number that does not exist, such as r_uni without a state, is NaN."""

    coupling: float
    stable: bool
    k_c2: float
    k_c2_meshed: float
    k_c2_linear: float
    margin: float
    loadability: float
    r_uni: float
    r_uni_unweighted: float
    dr_dk: float
    lambda_2: float
    max_angle_degree: float
    structural_modes: int
    critical_branch: str | None
    separating_buses: tuple[Any, ...]
    cut_branches: tuple[str, ...]
    ac_fit_degree: float  # the largest difference of a branch angle from the AC solution
    ac_limit: FixedVoltageLimits | None
    security: str | None
    ac_loadability: float
    ac_margin: float
    ac_reserve_mw: float
    ac_limit_kind: str | None
    weakest_bus: Any
    max_loading_percent: float
    max_loading_branch: str | None
    min_vm_pu: float
    min_vm_bus: Any
    max_vm_pu: float
    max_vm_bus: Any
    limits: pd.DataFrame  # each kind of limit, in the order in which a growing load meets them
    violations: pd.DataFrame
    bus: pd.DataFrame
    bottlenecks: pd.DataFrame
    spectrum: pd.DataFrame  # the slow eigenvalues, from mode 2
    mode_shapes: pd.DataFrame  # their vectors: a row a bus, a column a mode
    _solution: Solution
    _limits: Limits

    @property
    def branch(self) -> pd.DataFrame:
        return self.table

    @cached_property
    def islands(self) -> pd.DataFrame:
        return state_tables.island_table(self._solution, self.coupling)

    @cached_property
    def curve(self) -> pd.DataFrame:
        """r_uni and lambda_2 against K, down to k_c2."""
        return state_tables.curve_table(self._solution, self.coupling)

    @property
    def pv_curve(self) -> pd.DataFrame:
        """The voltage of the weakest bus as the load grows to the AC limit."""
        return self._limits.pv_curve

    @property
    def reactive_limits(self) -> pd.DataFrame:
        """The units at a reactive limit, in the order in which they get there."""
        return self._limits.reactive_limits

    @property
    def weakest_buses(self) -> pd.DataFrame:
        return self._limits.weakest_buses

    def _fields(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in (*_SCALARS.split(), *NO_AC)}
        fields |= {name: getattr(self._limits.case.rules, name) for name in ("balance", "q_limits")}
        fields["ac_limit"] = asdict(self.ac_limit) if self.ac_limit else None
        tables = ("bottlenecks", "islands", "spectrum", "curve", "bus", *_AC_TABLES)
        return fields | {name: getattr(self, name) for name in tables}

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = ("branch", "bus", "bottlenecks", "islands", "spectrum", "curve")
        filled = [name for name in _AC_TABLES if self.security and len(getattr(self, name))]
        return {name: getattr(self, name) for name in (*tables, *filled)}

    def _summary(self) -> Summary:
        return Portrait(self).summary()


def _rehearse(grid: Grid, ac_limit: bool) -> None:
    if ac_limit:
        check_solved(grid)


@analysis(rehearsal=_rehearse, gated=True)
def analyze(
    grid: Grid,
    *,
    coupling: Coupling = 1.0,
    modes: Annotated[int, option.count("N", "How many slow modes to find.")] = 6,
    ac_limit: Annotated[
        bool, option.switch("Add voltage collapse and the first rating without reactive limits.")
    ] = False,
    balance: Balancing = "slack",
    q_limits: QLimits = True,
    max_loading: MaxLoading = 100.0,
    vm_range: VmRange = None,
) -> Analysis:
    """Find the limit that comes first, the margin to the loss of synchrony, and where it would break."""
    rules = Rules(
        coupling=coupling, balance=balance, q_limits=q_limits, max_loading=max_loading, vm_range=vm_range
    )
    grid, case, corrected = _settled(grid, rules)
    _rehearse(grid, ac_limit)
    limit = fixed_voltage_limits(case) if ac_limit else None
    row = ac_measures(Alone(case))
    limits = Limits(case, None if row["security"] in (None, "failed") else case.full)
    network = prepare(grid)
    solution = solve(network, couplings=[coupling, 1.0] if grid.ac else [coupling])
    stable, measures, separates = (
        solution.is_stable(coupling),
        solution.measures(coupling),
        separating(solution),
    )
    delta = solution.delta(coupling) if stable and grid.n_edges else np.full(1, np.nan)
    eigenvalues, shapes = slow_modes(network, coupling, delta, modes if stable else 0)
    mode = pd.RangeIndex(2, 2 + len(eigenvalues), name="mode")
    linear = network.pseudo_inverse(np.zeros(grid.n_edges))(grid.p)
    bus = state_tables.bus_table(solution, coupling, separates)
    branch = state_tables.branch_table(solution, coupling, separates)
    fit, loadability = _ac_fit(solution), coupling / solution.k_c2 if solution.k_c2 else math.inf
    troubles = [row["reason"]] if row["security"] == "failed" else []
    state_tables.add_ac_columns(bus, branch, limits, troubles)
    in_order = state_tables.limit_table(limits, row, loadability, solution.critical_branch, troubles)
    return Analysis(
        grid=grid,
        table=branch,
        warnings=(*grid.warnings, *corrected, *troubles, *_warnings(solution, fit)),
        coupling=coupling,
        stable=stable and not (grid.ac is None and row["security"] == "collapse"),
        k_c2=solution.k_c2,
        k_c2_meshed=solution.k_c2_meshed,
        k_c2_linear=float(np.abs(linear[grid.tail] - linear[grid.head]).max(initial=0.0)),
        margin=1 - solution.k_c2 / coupling,
        loadability=loadability,
        r_uni=measures.r_uni,
        r_uni_unweighted=float(np.cos(delta).mean()),
        dr_dk=measures.dr_dk,
        lambda_2=measures.lambda_2,
        max_angle_degree=math.degrees(np.abs(delta).max()),
        structural_modes=network.structural_modes,
        critical_branch=solution.critical_branch,
        separating_buses=tuple(grid.buses.id[bus.separates.to_numpy()]),
        cut_branches=tuple(branch.index[branch.in_cut].unique()),
        ac_fit_degree=fit,
        ac_limit=limit,
        **{name: row[name] for name in NO_AC},
        limits=in_order,
        violations=pd.DataFrame(row["violations"], columns=Violation._fields),
        bus=bus,
        bottlenecks=state_tables.bottleneck_table(solution, coupling),
        spectrum=pd.DataFrame({"eigenvalue": eigenvalues}, index=mode),
        mode_shapes=pd.DataFrame(
            {label: state_tables.at_buses(grid, shape) for label, shape in zip(mode, shapes.T, strict=True)},
            index=bus.index,
        ),
        _solution=solution,
        _limits=limits,
    )


def _settled(grid: Grid, rules: Rules) -> tuple[Grid, Case, list[str]]:
    """The grid in the state that its case has. They differ under weights, and where Newton strayed."""
    case = Case.of(grid, rules)
    if rules.balance == "weights" and grid.kind != "graph":
        return case.to_grid(grid), case, []
    try:
        flow = case.plain.flow if case.is_ac else None
    except SolverError:
        return grid, case, []
    if grid.ac is None:
        return grid if flow is None else case.to_grid(grid), case, []
    if flow and np.abs(flow.nodes.vm - np.abs(grid.ac.voltage)).max() < 1e-4:
        return grid, case, []
    strayed = "The power flow from the stored voltages ended on the low-voltage branch, and is not used."
    return case.to_grid(grid), case, [strayed]


def _ac_fit(solution: Solution) -> float:
    grid = solution.network.grid
    if grid.ac is None or not solution.is_stable(1.0):
        return math.nan
    angle = np.angle(grid.ac.voltage)
    difference = wrapped(angle[grid.tail] - angle[grid.head] - grid.shift - solution.delta(1.0))
    return math.degrees(np.abs(difference).max(initial=0.0))


def _warnings(solution: Solution, fit: float) -> Iterator[str]:
    if fit > _POOR_FIT_DEGREE:
        yield (
            f"Branch angles differ from the AC solution by up to {fit:.1f} degrees. The model leaves out "
            "resistance, so its margin is rough for this grid."
        )
    if solution.network.grid.ac and not solution.is_stable(1.0):
        yield "The AC power flow has a solution, but the lossless model has none. Treat its margin with care."
    if not solution.network.can_lock:
        modes = counted(solution.network.structural_modes, "positive eigenvalue")
        yield (
            f"Negative couplings give J {modes} even at no load. In a plain graph that is an instability, "
            "so there is no k_c2."
        )
