"""The way from incoherence to full synchrony: order parameters and locked clusters against the coupling."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridsync.base import limits
from gridsync.base.arrays import Floats
from gridsync.base.errors import InputError, check_number, did_you_mean, listed
from gridsync.model.grid import DEFAULT_DAMPING, Grid
from gridsync.runner import RunOptions
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.oscillators import hysteresis
from gridsync.studies.oscillators.hysteresis import Direction
from gridsync.studies.oscillators.order_parameters import (
    UnitWeights,
    finite_numbers,
    one_state,
    with_branches,
)
from gridsync.studies.oscillators.sweep_result import Sweep, node_table, row_table, transition_table
from gridsync.studies.oscillators.sweep_runs import AT_LIMIT, Study, drifting, operating
from gridsync.studies.result import counted, number
from gridsync.sync.kuramoto import clusters
from gridsync.sync.kuramoto.averages import WORK
from gridsync.sync.kuramoto.trajectory import has_structural_modes, refuse_structural_modes
from gridsync.sync.network import Network, prepare, solve
from gridsync.sync.order_parameters import degrees

_DEFAULT_COUNT = 50  # even, so that K_c2 itself falls between two rows
_ROUNDS = 10  # of halving the brackets
_PROBING = 8  # the work for locating growth, in full runs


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


def _warnings(study: Study, table: pd.DataFrame, k_c2: float) -> Iterator[str]:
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
    early = table.coupling[table.locked & (table.coupling < k_c2 * (1 - AT_LIMIT))]
    if len(early):
        yield (
            f"At K = {listed(map(number, early))} there is no operating state, yet the run locked in another "
            "state. `states` looks for such states."
        )
    if study.start is not None or study.damping is not None:
        rows = table[table.locked & (table.coupling > k_c2 * (1 + AT_LIMIT))]
        usual = operating(study, rows.coupling.tolist(), k_c2)
        other = rows.coupling[np.abs(rows.r_uni - [usual[k].order.r_uni for k in rows.coupling]) > 1e-6]
        if len(other):
            yield f"At K = {listed(map(number, other))} the locked state is not the operating one."


def _start_warnings(study: Study, table: pd.DataFrame) -> Iterator[str]:
    """Nodes that the model cannot tell apart never part, if they start in phase."""
    grid, rows = study.network.grid, table[table.direction == "up"] if "direction" in table else table
    drifts = rows.coupling[~rows.locked | (rows.coupling == 0)]
    if study.start is not None or not len(drifts):
        return
    constants = [each for each in (study.inertia, study.damping) if each is not None]
    coupled = clusters.twins(grid, constants, coupled=True) & (drifts > 0).any()
    alike = coupled if coupled.any() else clusters.twins(grid, constants, coupled=False) & (drifts == 0).any()
    if alike.any():
        where = "at every coupling, even where that is unstable" if coupled.any() else "at K = 0"
        yield (
            f"The start matters: nodes of equal natural frequency ({listed(grid.node_name[alike], 4)}) "
            f"begin in phase and stay so {where}. That can raise the order parameters. "
            "Compare with --start random."
        )


def _is_random(start: Any) -> bool:
    return isinstance(start, str) and start == "random"


def _first_angles(grid: Grid, start: Any, seed: int) -> Floats | None:
    if _is_random(start):
        return np.random.Generator(np.random.PCG64(seed)).uniform(-np.pi, np.pi, grid.n_nodes)
    if isinstance(start, str):
        try:
            start = [float(angle) for angle in start.split(",")]
        except ValueError:
            raise InputError(
                f"start is {start!r}.{did_you_mean(start, ['random'])} Give random, or an angle in rad for "
                "each node, such as 0,1.5,3."
            ) from None
    return None if start is None else one_state(grid, start, "start")


def check_sweep(
    grid: Grid,
    *,
    couplings: ArrayLike | str | None,
    unit_weights: bool,
    max_error: float,
    effort: float,
    start: Any,
    seed: int,
    inertia: float | None,
    damping: float | None,
    direction: Direction | None,
    options: RunOptions,
) -> tuple[Study, float, list[float], list[float]]:
    """Hold the couplings against the grid. Also gives K_c2, the couplings, and those that need a run."""
    given = None if couplings is None else _given_couplings(couplings)
    grid = with_branches(grid)
    is_first_order = inertia is None and damping is None and direction is None
    constants = (None, None) if is_first_order else hysteresis.node_constants(grid, inertia, damping)
    study = Study(
        prepare(grid), unit_weights, max_error, effort, _first_angles(grid, start, seed), *constants
    )
    k_c2 = solve(study.network).k_c2
    wanted = given or _default_couplings(study.network, k_c2)
    limits.check_limit(limits.CELLS, len(wanted) * grid.n_nodes, "couplings times nodes")
    below = sorted({k for k in wanted if k < k_c2 * (1 - AT_LIMIT) or k == 0})
    if start is not None or not is_first_order:
        refuse_structural_modes(study.network, "Use simulate, in which only machines are oscillators.")
        below = sorted(set(wanted))
    if (
        not is_first_order
        and direction != "up"
        and math.isinf(k_c2)
        and (start is None or direction != "down")
    ):
        raise InputError(
            f"{grid.name} has no operating state for the way down to begin at. Give --direction up."
        )
    if below:
        refuse_structural_modes(
            study.network, f"Give couplings above its K_c2 of {k_c2:.6g}, which need no run."
        )
    return study, k_c2, wanted, below


def _read_numbers(key: str, value: Any) -> list[float] | str:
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
            from_toml=_read_numbers,
        ),
    ] = None,
    unit_weights: UnitWeights = False,
    max_error: Annotated[
        float, option.number("CHANGE", "Averages have settled when they change by less.", least=1e-10)
    ] = 1e-3,
    effort: Annotated[
        float, option.number("FACTOR", "Factor on the work that a run may take.", above=0)
    ] = 1.0,
    start: Annotated[
        ArrayLike | str | None,
        option.Option(
            "random|ANGLES",
            "The first angles: random, or in rad as 0,1.5,3; by default those at no load.",
            str,
            from_toml=_read_numbers,
        ),
    ] = None,
    seed: Annotated[int, option.count("N", "The same seed gives the same random start.", least=0)] = 0,
    inertia: Annotated[
        float | None,
        option.number("M", "Sweep the second-order model, with this inertia at every node.", least=0),
    ] = None,
    damping: Annotated[
        float | None,
        option.number("D", "Sweep the second-order model, with this damping at every node.", above=0),
    ] = None,
    direction: Annotated[
        Direction | None, option.choice(Direction, "The way of a second-order sweep; by default both.")
    ] = None,
    **options: Unpack[RunOptions],
) -> Sweep:
    """Order parameters and locked clusters of the Kuramoto model, from incoherence to full synchrony.

    `couplings` is a list or "START:STOP:COUNT"; by default 50 from 0 to 2 K_c2. Below K_c2, each is run
    until its averages hold within `max_error`. `effort` multiplies the work after which a run gives up.
    With a `start`, "random" or angles in rad, every coupling is run from there.

    `inertia`, `damping` or `direction` choose the second-order model M θ̈ + D θ̇ = p − K Σ w sin δ. Each
    coupling then starts where the last one ended, and the way down begins at the operating state.
    """
    study, k_c2, wanted, below = check_sweep(**locals())
    warnings: list[str] = []
    if study.damping is None:
        found = _from_one_start(study, k_c2, wanted, below, options)
    else:
        found, warnings = hysteresis.up_and_down(study, k_c2, wanted, direction or "both", options)
        if grid.kind != "graph" and damping is None:
            warnings.append(f"No damping is given with the inertia, so every bus has {DEFAULT_DAMPING:g}.")
    kind: Literal["default", "random", "given"] = "default" if start is None else "given"
    if _is_random(start):
        kind = "random"
    elif seed:
        warnings.append("seed has no effect without --start random.")
    grid, table = study.network.grid, found["table"]
    return Sweep(
        grid=grid,
        warnings=(*grid.warnings, *_warnings(study, table, k_c2), *warnings, *_start_warnings(study, table)),
        k_c2=k_c2,
        unit_weights=study.unit_weights,
        start=kind,
        seed=seed if kind == "random" else None,
        **found,
    )


def _from_one_start(
    study: Study, k_c2: float, wanted: list[float], below: list[float], options: RunOptions
) -> dict[str, Any]:
    """The fields of the result for the first-order model. The couplings `below` need a run."""
    grid, above = study.network.grid, sorted(set(wanted) - set(below))
    if below and above and k_c2 > 0 and above[0] > k_c2 * (1 + AT_LIMIT):
        above.append(k_c2)
    motions = operating(study, above, k_c2) | drifting(study, below, "sweep", options)

    spare = _PROBING * max(study.work, study.effort * WORK) if below else 0.0
    for turn in range(1, _ROUNDS + 1):
        probes = clusters.next_probes(grid, motions, spare)
        found = drifting(study, probes, f"locating transitions, round {turn}", options)
        spare -= sum(motion.work for motion in found.values())
        motions |= found

    before, k_c1 = (0.0, 0.0) if k_c2 == 0 else clusters.onset(grid, motions) or (math.nan, math.nan)
    return {
        "table": row_table(wanted, motions),
        "k_c1": k_c1,
        "k_c1_resolution": k_c1 - before,
        "transitions": transition_table(grid, motions),
        "nodes": node_table(grid, motions),
        "probes": row_table(sorted(set(motions) - set(wanted)), motions),
    }
