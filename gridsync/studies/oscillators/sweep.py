"""The way from incoherence to full synchrony: order parameters and locked clusters against the coupling."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Annotated, Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridsync.base import limits
from gridsync.base.errors import InputError, check_number, listed
from gridsync.model.grid import Grid
from gridsync.runner import Revision, Row, RunOptions, run
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.oscillators.order_parameters import (
    UnitWeights,
    finite_numbers,
    with_branches,
)
from gridsync.studies.result import Result, Summary, counted, number
from gridsync.sync.kuramoto import clusters
from gridsync.sync.kuramoto.averages import WORK, LongRun, at_rest, long_run, work_allowed
from gridsync.sync.kuramoto.trajectory import Model, build, has_structural_modes, refuse_structural_modes
from gridsync.sync.network import Network, prepare, solve
from gridsync.sync.order_parameters import Order, Weights, degrees, weigh

_DEFAULT_COUNT = 50  # even, so that K_c2 itself falls between two rows
_ROUNDS = 10  # of halving the brackets
_PROBING = 8  # the work for locating growth, in full runs
_AT_LIMIT = 1e-8  # a coupling within this share of K_c2 is K_c2


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Result):
    """The result of `sweep`. `table` has a row for each coupling, in rising order."""

    k_c1: float  # NaN where it lies outside the couplings
    k_c1_resolution: float  # the onset lies at most this far below k_c1
    k_c2: float
    unit_weights: bool
    transitions: pd.DataFrame  # a row for each cluster that grows
    nodes: pd.DataFrame  # the mean frequency and the cluster of each node, in the rows and the probes
    probes: pd.DataFrame  # rows like those of `table`, at the couplings that located the transitions

    def _fields(self) -> dict[str, Any]:
        names = ("k_c1", "k_c1_resolution", "k_c2", "unit_weights", "transitions", "nodes", "probes")
        return {name: getattr(self, name) for name in names}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "rows": self.table,
            "transitions": self.transitions,
            "nodes": self.nodes,
            "probes": self.probes,
        }

    def _summary(self) -> Summary:
        enough = clusters.onset_size(self.grid)
        notes = [
            f"K_c1 is the least coupling at which one cluster holds {enough} "
            "different natural frequencies: a tenth of them, and at least two.",
            "Runs start from the state at no load. From K_c2 on, a row is the operating state.",
        ]
        if self.grid.kind != "graph":
            notes.append(
                "Every bus is a first-order oscillator here, so drift is no forecast of a real grid's motion."
            )
        return Summary(
            title=f"Coupling sweep of {self.grid.name}",
            verdict=self._verdict(),
            facts=tuple(self._facts()),
            columns=("coupling", "locked", "clusters", *Order._fields, "settled"),
            notes=tuple(notes),
        )

    def _verdict(self) -> str:
        name = self.grid.name
        if self.k_c2 == 0:
            return f"{name} is locked at every coupling: its natural frequencies do not differ."
        begins = f"begins to lock at K_c1 = {number(self.k_c1, 3)} and " if self.k_c1 < self.k_c2 else ""
        if math.isinf(self.k_c2):
            return f"{name} {begins}has no K_c2: negative couplings make its operating state unstable."
        return f"{name} {begins}is fully locked from K_c2 = {number(self.k_c2)}."

    def _facts(self) -> Iterator[tuple[str, str]]:
        coupling = self.table.coupling
        locked = f"{self.table.locked.sum():,} locked"
        yield (
            "Couplings",
            f"{len(coupling):,} from {number(coupling.min())} to {number(coupling.max())}, {locked}",
        )
        if math.isnan(self.k_c1):
            yield "K_c1", "outside these couplings"
        else:
            yield "K_c1", f"{number(self.k_c1)} (resolution {number(self.k_c1_resolution, 2)})"
        yield "K_c2", "none" if math.isinf(self.k_c2) else number(self.k_c2, 6)
        if len(self.transitions):
            couplings, resolution = self.transitions.coupling.unique(), self.transitions.resolution
            span = " to ".join(
                dict.fromkeys(number(width, 1) for width in (resolution.min(), resolution.max()))
            )
            yield "Clusters grow at", f"{listed((number(k, 3) for k in couplings), 12)} (resolution {span})"
        yield "Weights", "1 for each branch" if self.unit_weights else "the couplings"


@dataclass(frozen=True, eq=False)
class _Study:
    network: Network
    unit_weights: bool
    max_error: float
    effort: float

    @cached_property
    def weights(self) -> Weights:
        return weigh(self.network.grid, unit_weights=self.unit_weights, network=self.network)

    @cached_property
    def model(self) -> Model:
        return build(self.network.grid)

    @property
    def work(self) -> float:
        return work_allowed(self.model, self.effort)


def _integrate(study: _Study, couplings: Sequence[float]) -> list[Row]:
    motions = (
        long_run(study.network, study.model, study.weights, k, study.max_error, study.work) for k in couplings
    )
    return [{item.name: np.asarray(getattr(m, item.name)).tolist() for item in fields(m)} for m in motions]


def _motion(row: Row) -> LongRun:
    arrays: Row = {name: np.array(row[name]) for name in ("frequency", "cluster")}
    return replace(LongRun(**row), order=Order(*row["order"]), **arrays)


def _drifting(study: _Study, couplings: list[float], label: str, options: RunOptions) -> dict[float, LongRun]:
    if not couplings:
        return {}
    inputs = study.network.grid, study.unit_weights, study.max_error, study.effort
    revision = Revision(derived_cases=label != "sweep")
    rows = run(_integrate, study, couplings, label=label, inputs=inputs, revision=revision, **options)
    return dict(zip(couplings, map(_motion, rows), strict=True))


def _operating(study: _Study, couplings: list[float], k_c2: float) -> dict[float, LongRun]:
    """The operating state at each coupling. At the limit itself, it is the nearest state above."""
    if not couplings:
        return {}
    solution = solve(study.network, couplings=[*couplings, *(k_c2 * (1 + gap) for gap in (1e-9, 1e-7, 1e-5))])
    least = min(solution.states)
    return {k: at_rest(study.network, study.weights, solution.theta(max(k, least))) for k in couplings}


def _given_couplings(couplings: ArrayLike | str) -> list[float]:
    if isinstance(couplings, str):
        try:
            start, stop, count = couplings.split(":")
            ends, size = [float(start), float(stop)], int(count)
        except ValueError:
            raise InputError(f"couplings is {couplings!r}. Give START:STOP:COUNT, such as 0:2:41.") from None
        if size < (1 if ends[0] == ends[1] else 2):
            raise InputError(f"couplings is {couplings!r}. Give a COUNT of at least 2, for START and STOP.")
        limits.check_limit(limits.COUPLINGS, size, "couplings")
        first, last = finite_numbers(ends, "couplings")
        # Without the rounding, 0:1:11 would hold 0.30000000000000004.
        couplings = [float(f"{k:.14g}") for k in np.linspace(first, last, size)]
    values = np.atleast_1d(finite_numbers(couplings, "couplings"))
    if values.ndim > 1 or not len(values):
        raise InputError(f"couplings has the shape {values.shape}. Give a list of one or more couplings.")
    limits.check_limit(limits.COUPLINGS, len(values), "couplings")
    check_number("the least of the couplings", float(values.min()), least=0)
    return sorted(values.tolist())


def _default_couplings(network: Network, k_c2: float) -> list[float]:
    grid, scale = network.grid, k_c2
    if not 0 < k_c2 < math.inf:
        degree = degrees(grid, np.abs(grid.w))
        scale = 2 * float((np.abs(grid.p) / np.where(degree > 0, degree, np.inf)).max()) or 1.0
    couplings = np.linspace(0.0, 2 * scale, _DEFAULT_COUNT)
    return (couplings[couplings > k_c2] if has_structural_modes(network) else couplings).tolist()


def _table(couplings: Sequence[float], motions: Mapping[float, LongRun]) -> pd.DataFrame:
    columns = ["coupling", "locked", "clusters", *Order._fields]
    columns += ["largest_cluster", "settled", "error", "frequency_resolution"]
    rows = []
    for coupling in couplings:
        motion = motions[coupling]
        sizes = np.bincount(motion.cluster)
        quality = motion.settled, motion.error, motion.resolution
        rows.append((coupling, motion.locked, len(sizes), *motion.order, sizes.max(), *quality))
    return pd.DataFrame(rows, columns=columns)


def _node_table(grid: Grid, motions: Mapping[float, LongRun]) -> pd.DataFrame:
    couplings = sorted(motions)
    return pd.DataFrame(
        {
            "coupling": np.repeat(couplings, grid.n_nodes),
            "node": np.tile(grid.node_name, len(couplings)),
            "frequency": np.concatenate([motions[k].frequency for k in couplings]),
            "cluster": np.concatenate([motions[k].cluster for k in couplings]) + 1,
        }
    )


def _transition_table(grid: Grid, motions: Mapping[float, LongRun]) -> pd.DataFrame:
    rows = [
        (step.above, step.above - step.below, step.size, grid.node_name[step.joined].tolist(), step.settled)
        for step in clusters.growths(motions)
    ]
    return pd.DataFrame(rows, columns=["coupling", "resolution", "cluster_size", "joined", "settled"])


def _warnings(study: _Study, table: pd.DataFrame, k_c2: float) -> Iterator[str]:
    network = study.network
    if has_structural_modes(network):
        yield (
            f"Negative reactances give {counted(network.structural_modes, 'structural mode')}, so the grid "
            "cannot be integrated as Kuramoto oscillators. Only couplings from K_c2 on are swept."
        )
    if network.forest.islands > 1:
        yield f"There are {network.forest.islands:,} islands. Each locks by itself, and counts as a cluster."
    unsettled = table[~table.settled]
    if len(unsettled):
        error = unsettled.error.max()
        yield (
            f"The averages or the clusters did not settle at {len(unsettled):,} of {len(table):,} couplings. "
            f"Their order parameters are uncertain by up to {number(error, 2)}; see `settled` and `error`. "
            "Chaotic or very slow drift needs more effort."
        )
    early = table.coupling[table.locked & (table.coupling < k_c2 * (1 - _AT_LIMIT))]
    if len(early):
        yield (
            f"At K = {listed(map(number, early))} there is no operating state, yet the run locked in another "
            "state. `states` looks for such states."
        )


def check_sweep(
    grid: Grid,
    *,
    couplings: ArrayLike | str | None,
    unit_weights: bool,
    max_error: float,
    effort: float,
    options: RunOptions,
) -> tuple[_Study, float, list[float], list[float]]:
    """Hold the couplings against the grid. Also gives K_c2, the couplings, and those that need a run."""
    given = None if couplings is None else _given_couplings(couplings)
    grid = with_branches(grid)
    study = _Study(prepare(grid), unit_weights, max_error, effort)
    k_c2 = solve(study.network).k_c2
    wanted = given or _default_couplings(study.network, k_c2)
    limits.check_limit(limits.CELLS, len(wanted) * grid.n_nodes, "couplings times nodes")
    below = sorted({k for k in wanted if k < k_c2 * (1 - _AT_LIMIT) or k == 0})
    if below:
        refuse_structural_modes(
            study.network, f"Give couplings above its K_c2 of {k_c2:.6g}, which need no run."
        )
    return study, k_c2, wanted, below


def _read_couplings(key: str, value: Any) -> list[float] | str:
    if isinstance(value, list):
        return [check_number(key, item) for item in value]
    return option.read_text(key, value)


@analysis(rehearsal=check_sweep)
def sweep(
    grid: Grid,
    *,
    couplings: Annotated[
        ArrayLike | str | None,
        option.Option(
            "START:STOP:COUNT",
            "The couplings; by default 50 from 0 to 2 K_c2.",
            str,
            from_toml=_read_couplings,
        ),
    ] = None,
    unit_weights: UnitWeights = False,
    max_error: Annotated[
        float, option.number("CHANGE", "Averages have settled when they change by less.", least=1e-10)
    ] = 1e-3,
    effort: Annotated[
        float, option.number("FACTOR", "Factor on the work that a run may take.", above=0)
    ] = 1.0,
    **options: Unpack[RunOptions],
) -> Sweep:
    """Order parameters and locked clusters of the Kuramoto model, from incoherence to full synchrony.

    `couplings` is a list or "START:STOP:COUNT"; by default 50 from 0 to 2 K_c2. Below K_c2, each is run
    until its averages hold within `max_error`. `effort` multiplies the work after which a run gives up.
    """
    study, k_c2, wanted, below = check_sweep(**locals())
    grid = study.network.grid
    above = sorted(set(wanted) - set(below))
    if below and above and k_c2 > 0 and above[0] > k_c2 * (1 + _AT_LIMIT):
        above.append(k_c2)
    motions = _operating(study, above, k_c2) | _drifting(study, below, "sweep", options)

    spare = _PROBING * max(study.work, study.effort * WORK) if below else 0.0
    for turn in range(1, _ROUNDS + 1):
        probes = clusters.next_probes(grid, motions, spare)
        found = _drifting(study, probes, f"locating transitions, round {turn}", options)
        spare -= sum(motion.work for motion in found.values())
        motions |= found

    before, k_c1 = (0.0, 0.0) if k_c2 == 0 else clusters.onset(grid, motions) or (math.nan, math.nan)
    table = _table(wanted, motions)
    return Sweep(
        grid=grid,
        table=table,
        warnings=(*grid.warnings, *_warnings(study, table, k_c2)),
        k_c1=k_c1,
        k_c1_resolution=k_c1 - before,
        k_c2=k_c2,
        unit_weights=study.unit_weights,
        transitions=_transition_table(grid, motions),
        nodes=_node_table(grid, motions),
        probes=_table(sorted(set(motions) - set(wanted)), motions),
    )
