"""One operating point: whether it is stable, by what margin, and where it would break."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd

from gridsync.base.errors import listed
from gridsync.model.grid import Grid
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.planning import state_tables
from gridsync.studies.result import Result, Summary, counted, margin_notes, number, percent
from gridsync.studies.shared_options import Coupling
from gridsync.sync.ac_limit import AcLimit, check_ac_limit, find_ac_limit
from gridsync.sync.bottleneck import separating, tied_blocks
from gridsync.sync.network import Solution, prepare, solve, wrapped
from gridsync.sync.slow_modes import slow_modes

_POOR_FIT_DEGREE = 5.0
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
    ac_limit: AcLimit | None
    bus: pd.DataFrame
    bottlenecks: pd.DataFrame
    spectrum: pd.DataFrame  # the slow eigenvalues, from mode 2
    mode_shapes: pd.DataFrame  # their vectors: a row a bus, a column a mode
    _solution: Solution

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

    def _fields(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in _SCALARS.split()}
        fields["ac_limit"] = asdict(self.ac_limit) if self.ac_limit else None
        tables = ("bottlenecks", "islands", "spectrum", "curve", "bus")
        return fields | {name: getattr(self, name) for name in tables}

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = ("branch", "bus", "bottlenecks", "islands", "spectrum", "curve")
        return {name: getattr(self, name) for name in tables}

    def _summary(self) -> Summary:
        return Summary(
            title=f"Stability of {self.grid.name}",
            verdict=self._verdict(),
            tone="good" if self.stable else "bad",
            facts=tuple(self._facts()),
            notes=margin_notes(self.grid),
        )

    def _verdict(self) -> str:
        name = self.grid.name + ("" if self.coupling == 1 else f" at K = {self.coupling:g}")
        if math.isinf(self.k_c2):
            return f"{name} is unstable at every coupling: its negative couplings push it out of step."
        if self.critical_branch is None:
            return f"{name} is stable. No power flows between its buses, so it has no limit to reach."
        if self.stable:
            return (
                f"{name} is stable. It could lose {percent(self.margin)} of its coupling before it loses "
                f"synchrony, at {self.critical_branch}."
            )
        return (
            f"{name} has no operating state. It needs more than {number(1 / self.loadability)} times its "
            f"coupling, and breaks at {self.critical_branch}."
        )

    def _facts(self) -> Iterator[tuple[str, str]]:
        grid, islands = self.grid, self._solution.network.forest.islands
        size = [
            counted(int((grid.buses.node >= 0).sum()), "bus", "buses"),
            counted(grid.n_edges, "branch", "branches"),
        ]
        size += [counted(islands, "island")] if islands > 1 else []
        yield (
            "Grid",
            ", ".join([*size, f"{grid.power_flow.upper()} power flow" if grid.power_flow else "plain graph"]),
        )
        if self.critical_branch is not None:
            yield "Margin", f"{percent(self.margin)} (loadability {number(self.loadability)})"
            others = f"meshed {number(self.k_c2_meshed)}, linear estimate {number(self.k_c2_linear)}"
            yield "K_c2", f"{number(self.k_c2, 6)} ({others})"
        if math.isfinite(self.r_uni):
            yield "r_uni", f"{self.r_uni:.6f} (1 - r_uni = {1 - self.r_uni:.3e}, dr/dK = {self.dr_dk:.3e})"
            faster = ", ".join(map(number, self.spectrum.eigenvalue.iloc[1:4]))
            unit = "" if grid.kind == "graph" else " MW/rad"
            yield "lambda_2", f"{number(self.lambda_2)}{unit}" + (f" (next {faster})" if faster else "")
            widest = self.table.angle_degree.abs().idxmax()
            yield "Largest angle", f"{number(self.max_angle_degree, 3)} degrees, on {widest}"
        if self.table.loading_percent.notna().any():
            loading = self.table.loading_percent
            yield "Highest loading", f"{number(loading.max(), 3)}% of its rating, on {loading.idxmax()}"
        yield from self._break_facts()
        if self.structural_modes and grid.kind != "graph":
            yield "Structural modes", f"{self.structural_modes} (from negative reactances; no instability)"
        if math.isfinite(self.ac_fit_degree):
            yield "Fit to AC", f"branch angles within {self.ac_fit_degree:.2f} degrees of the AC solution"
        elif grid.power_flow == "dc":
            yield "Fit to AC", "not checked: all voltages are 1 pu and there are no losses"
        if self.ac_limit:
            yield from self._limit_facts(self.ac_limit)

    def _break_facts(self) -> Iterator[tuple[str, str]]:
        if self.critical_branch is None:
            return
        row = self.table.iloc[self._solution.limits.critical_edge[self._solution.critical_block]]
        ends = " to ".join(
            "its star point" if bus is None else f"bus {bus}" for bus in (row.from_bus, row.to_bus)
        )
        name = f' "{row["name"]}"' if row["name"] else ""
        tied = len(tied_blocks(self._solution)) - 1
        ties = f"; tied with {counted(tied, 'other')}" if tied else ""
        yield "Critical branch", f"{self.critical_branch}{name}, {ends}{ties}"
        buses = self.separating_buses
        yield "Separates", f"{counted(len(buses), 'bus', 'buses')}: {listed(buses, 8)}"
        yield "Across", listed(self.cut_branches)
        following = [
            f"{row.critical_branch} ({number(row.k_c2)})" for row in self.bottlenecks[1:4].itertuples()
        ]
        if following:
            yield "Next bottlenecks", ", ".join(following)

    def _limit_facts(self, limit: AcLimit) -> Iterator[tuple[str, str]]:
        yield "Voltage collapse", f"at loadability {number(limit.loadability)}, without reactive limits"
        if limit.rating_loadability == 0:
            yield "First rating", f"exceeded even without load, on {limit.rating_branch}"
        elif limit.rating_branch:
            yield (
                "First rating",
                f"at loadability {number(limit.rating_loadability)}, on {limit.rating_branch}",
            )
        else:
            yield (
                "First rating",
                "none is given" if np.isnan(self.grid.branches.rating_mw).all() else "none is reached",
            )
        scales = {
            "loss of synchrony": 1 / self.k_c2 if self.k_c2 else math.inf,
            "voltage collapse": limit.loadability,
            "a thermal rating": limit.rating_loadability,
        }
        yield "Comes first", min((scale, kind) for kind, scale in scales.items() if not math.isnan(scale))[1]


def _rehearse(grid: Grid, ac_limit: bool) -> None:
    if ac_limit:
        check_ac_limit(grid)


@analysis(rehearsal=_rehearse, gated=True)
def analyze(
    grid: Grid,
    *,
    coupling: Coupling = 1.0,
    modes: Annotated[int, option.count("N", "How many slow modes to find.")] = 6,
    ac_limit: Annotated[
        bool, option.switch("Add voltage collapse and the first rating (extra: ac).")
    ] = False,
) -> Analysis:
    """Find the margin to the loss of synchrony, and where the grid would break.

    `ac_limit` adds the loadability at voltage collapse and at the first rating; it needs the extra `ac`.
    """
    limit = find_ac_limit(grid) if ac_limit else None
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
    fit = _ac_fit(solution)
    return Analysis(
        grid=grid,
        table=branch,
        warnings=(*grid.warnings, *_warnings(solution, fit)),
        coupling=coupling,
        stable=stable,
        k_c2=solution.k_c2,
        k_c2_meshed=solution.k_c2_meshed,
        k_c2_linear=float(np.abs(linear[grid.tail] - linear[grid.head]).max(initial=0.0)),
        margin=1 - solution.k_c2 / coupling,
        loadability=coupling / solution.k_c2 if solution.k_c2 else math.inf,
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
        bus=bus,
        bottlenecks=state_tables.bottleneck_table(solution, coupling),
        spectrum=pd.DataFrame({"eigenvalue": eigenvalues}, index=mode),
        mode_shapes=pd.DataFrame(
            {label: state_tables.at_buses(grid, shape) for label, shape in zip(mode, shapes.T, strict=True)},
            index=bus.index,
        ),
        _solution=solution,
    )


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
