"""Single-node basin stability and survivability, from random displacements of one bus at a time."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridsync.base.arrays import Floats, Ints
from gridsync.base.errors import InputError, listed
from gridsync.base.limits import SAMPLES, STEPS, check_limit
from gridsync.io.tables.table import TableFormat
from gridsync.model.grid import Grid
from gridsync.runner import Revision, Row, RunOptions, run
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.dynamics.start import at_locked_state
from gridsync.studies.dynamics.swing_model import Setup, swing_model
from gridsync.studies.result import Result, Summary, counted, number, percent
from gridsync.studies.shared_options import (
    Coupling,
    Damping,
    DyrFile,
    Inertia,
    MachineSource,
    SystemFrequency,
)
from gridsync.swing.basin import SETTLING_TIMES, can_be_displaced, ensemble_of
from gridsync.swing.network_model import NetworkModel
from gridsync.sync.network import islands

if TYPE_CHECKING:
    from gridsync.swing.basin import Ensemble

_FATES = ("returned", "locked_elsewhere", "drifting", "collapsed", "undecided", "failed")
_BLOCK = 100  # samples in one of the runner's cases
_LETTERS = "rldcuf"  # a row has one for each sample's fate, in upper case if it survived
_UNRECORDED = "?"  # the letter of a sample of which a checkpoint kept only the count
_MOST_LISTED = 100_000  # disturbances in a workbook or a report
_Z = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Basin(Result):
    """The result of `basin`: one row a bus, least stable first."""

    samples: int
    seed: int
    max_frequency: float  # rad/s, as is the next
    frequency_limit: float
    horizon_s: float
    _setup: Setup
    _outcomes: dict[int, str]  # the letters of each node's samples

    @cached_property
    def disturbances(self) -> pd.DataFrame:
        """A row for each sample: its bus, its displacement, and what became of it."""
        return pd.concat(map(self._disturbances_of, range(len(self.table))), ignore_index=True)

    def _disturbances_of(self, row: int) -> pd.DataFrame:
        bus = self.table.bus.iloc[row]
        node = self.grid.node_of(bus, "bus")
        drawn, letters = displacements(self.seed, node, 0, self.samples), self._outcomes[node]
        outcomes = dict(zip(_LETTERS, _FATES, strict=True)) | {_UNRECORDED: "unrecorded"}
        return pd.DataFrame(
            {
                "bus": [bus] * self.samples,
                "angle_rad": math.pi * drawn[:, 0],
                "frequency_rad_per_s": self.max_frequency * drawn[:, 1],
                "outcome": [outcomes[letter] for letter in letters.lower()],
                "survived": [None if letter == _UNRECORDED else letter.isupper() for letter in letters],
            }
        )

    def _fields(self) -> dict[str, Any]:
        names = ("samples", "seed", "max_frequency", "frequency_limit", "horizon_s")
        return self._setup.fields() | {name: getattr(self, name) for name in names}

    def _tables(self) -> dict[str, pd.DataFrame]:
        is_short = self.samples * len(self.table) <= _MOST_LISTED
        return {"basin": self.table} | ({"disturbances": self.disturbances} if is_short else {})

    def _summary(self) -> Summary:
        worst = self.table.to_dict("records")[0]
        verdict = (
            f"The {'lowest ' if len(self.table) > 1 else ''}basin stability in {self.grid.name} is "
            f"{percent(worst['basin_stability'])} ({percent(worst['basin_low'])} to "
            f"{percent(worst['basin_high'])}), at bus {worst['bus']}."
        )
        notes = (
            "Basin stability is the share of disturbances after which the operating state returns. "
            f"Survivability is the share in which no frequency passes ±{self.frequency_limit:g} rad/s. "
            "The intervals are at 95%.",
        )
        return Summary(
            title=f"Basin stability of {self.grid.name}",
            verdict=verdict,
            facts=tuple(self._facts()),
            columns=("bus", "basin_stability", "basin_low", "basin_high", "survivability", "undecided"),
            notes=notes + self._setup.notes,
        )

    def _facts(self) -> Iterator[tuple[str, str]]:
        table, reach = self.table, self.max_frequency
        where = f" at each of {len(table):,} buses" if len(table) > 1 else ""
        yield (
            "Disturbances",
            f"{self.samples:,}{where}, within ±180° and "
            f"±{reach:g} rad/s ({reach / math.tau:.3g} Hz); seed {self.seed}",
        )
        counts = (f"{table[fate].sum():,} {fate.replace('_', ' ')}" for fate in _FATES if table[fate].any())
        yield f"After {number(self.horizon_s)} s", ", ".join(counts)
        frail = table.survivability.idxmin()
        yield "Lowest survivability", f"{percent(table.survivability[frail])}, at bus {table.bus[frail]}"


class _Sampling(NamedTuple):
    ensemble: "Ensemble"
    seed: int
    max_frequency: float
    frequency_limit: float
    horizon: float


def check_basin(
    grid: Grid,
    *,
    bus: Any,
    samples: int,
    max_frequency: float,
    frequency_limit: float | None,
    horizon: float | None,
    seed: int,
    start: ArrayLike | None,
    options: RunOptions,
    **model_options: Any,
) -> tuple[Setup, _Sampling, list[Any], Ints, list[str]]:
    """Hold the arguments against the grid, and run nothing. The last three are buses, nodes and warnings."""
    check_limit(SAMPLES, samples, "samples")
    reach, limit = max_frequency, frequency_limit or max_frequency
    setup = at_locked_state(swing_model(grid, needs_rest=start is None, **model_options), start)
    model = setup.model
    assert isinstance(model, NetworkModel)
    movable = can_be_displaced(model)
    names, nodes = _choose(model.grid, movable, bus)
    warnings = _check_damping(model, movable)
    ensemble = ensemble_of(model)
    horizon = horizon or float(f"{SETTLING_TIMES * ensemble.settling_time:.3g}")
    check_limit(STEPS, horizon * (ensemble.rate + reach), f"A horizon of {horizon:g} s")
    return setup, _Sampling(ensemble, seed, reach, limit, horizon), names, nodes, warnings


@analysis(rehearsal=check_basin)
def basin(
    grid: Grid,
    *,
    bus: Annotated[
        Iterable[Any] | int | str | None,
        option.names("INDEX", "A bus to disturb; by default all with inertia."),
    ] = None,
    samples: Annotated[int, option.count("N", "Disturbances at each bus.")] = 100,
    max_frequency: Annotated[
        float, option.number("W", "Frequencies are drawn within ±W, in rad/s.", above=0)
    ] = 10.0,
    frequency_limit: Annotated[
        float | None,
        option.number("W", "To survive is to stay within ±W rad/s; by default --max-frequency.", above=0),
    ] = None,
    horizon: Annotated[
        float | None, option.number("SECONDS", "The longest run; by default 25 settling times.", above=0)
    ] = None,
    seed: Annotated[int, option.count("N", "The same seed gives the same table.", least=0)] = 0,
    start: ArrayLike | None = None,
    machines: MachineSource = None,
    dyr: DyrFile = None,
    inertia: Inertia = None,
    damping: Damping = None,
    coupling: Coupling = 1.0,
    f_hz: SystemFrequency = None,
    table_format: TableFormat | None = None,
    **options: Unpack[RunOptions],
) -> Basin:
    """Basin stability and survivability of each bus, with 95% intervals.

    Displace each `bus`, by default all with inertia, `samples` times in the network model.

    The angle is drawn within ±π and the frequency within ±`max_frequency` rad/s. A trajectory returns if it
    comes to rest in the operating state, and survives if no frequency passes `frequency_limit`, which is
    `max_frequency` unless given. `horizon` is in seconds, and by default follows from the damping.
    `start` has the angles in rad of another stable locked state, whose basin is then found.
    """
    setup, sampling, names, nodes, warnings = check_basin(**locals())
    model, (_, seed, reach, limit, horizon) = setup.model, sampling
    assert isinstance(model, NetworkModel)
    distinct, place = np.unique(nodes, return_inverse=True)
    blocks = [(first, min(_BLOCK, samples - first)) for first in range(0, samples, _BLOCK)]
    cases = np.array([(node, *block) for node in distinct for block in blocks])
    inputs: tuple[Any, ...] = (
        model.grid,
        model.inertia,
        model.damping,
        model.coupling,
        seed,
        reach,
        limit,
        horizon,
    )
    if start is not None:
        inputs += (np.exp(1j * model.angle),)
    revision = Revision(2, _with_outcomes, "They hold only counts, so single outcomes may be unrecorded.")
    found = run(_count_fates, sampling, cases, label="basin", inputs=inputs, revision=revision, **options)
    rows = pd.DataFrame(found).groupby(cases[:, 0])
    table = _table(names, rows.sum(numeric_only=True).iloc[place], samples)
    return Basin(
        grid=model.grid,
        table=table,
        warnings=(*setup.warnings, *warnings, *_doubts(table, horizon)),
        samples=samples,
        seed=seed,
        max_frequency=reach,
        frequency_limit=limit,
        horizon_s=horizon,
        _setup=setup,
        _outcomes=rows["outcomes"].agg("".join).to_dict(),
    )


def _choose(grid: Grid, movable: np.ndarray, buses: Any) -> tuple[list[Any], Ints]:
    """The buses' names and nodes. Of buses that share a node, the first stands for all."""
    if buses is None:
        nodes, first = np.unique(grid.buses.node, return_index=True)
        rows = np.sort(first[(nodes >= 0) & movable[nodes]])
        if not len(rows):
            raise InputError(
                f"No bus of {grid.name} has a finite inertia above zero. Give one with --inertia."
            )
        return list(grid.buses.id[rows]), grid.buses.node[rows]
    named = list(buses) if isinstance(buses, Iterable) and not isinstance(buses, str) else [buses]
    if not named:
        raise InputError("bus is empty. Name a bus, or leave it out for all that have inertia.")
    rows = np.array(list(dict.fromkeys(grid.bus_row(bus, "bus") for bus in named)))
    nodes = np.array([grid.node_of(bus, "bus") for bus in grid.buses.id[rows]])
    if not movable[nodes].all():
        able = grid.buses.id[np.isin(grid.buses.node, np.flatnonzero(movable))]
        raise InputError(
            f"Bus {grid.buses.id[rows[~movable[nodes]][0]]} has no inertia or is an infinite bus, "
            f"so it cannot be displaced. These can: {listed(able) or 'none'}."
        )
    return list(grid.buses.id[rows]), nodes


def _check_damping(model: NetworkModel, movable: np.ndarray) -> list[str]:
    grid, island = model.grid, islands(model.grid)
    damped = np.isin(island, island[(model.damping > 0) & np.isfinite(model.inertia)])
    if (movable & ~damped).any():
        remedy = "Give a damping above zero" if model.machines is None else "Give d_pu in the machine table"
        raise InputError(
            f"Nothing damps {listed(grid.node_name[movable & ~damped], 3)} in {grid.name}, so no disturbance "
            f"would die away. {remedy}."
        )
    if not (undamped := movable & (model.damping == 0)).any():
        return []
    return [
        f"These have no damping of their own: {listed(grid.node_name[undamped])}. A swing among them alone "
        "may last, and counts as returned once it can no longer slip a pole."
    ]


def displacements(seed: int, node: int, first: int, count: int) -> Floats:
    """Pairs of numbers within ±1. Each depends only on the seed, the node and the number of the sample."""
    stream = np.random.PCG64([seed, node]).advance(2 * first)
    return np.random.Generator(stream).uniform(-1.0, 1.0, (count, 2))


def _count_fates(sampling: _Sampling, cases: Ints) -> list[Row]:
    from gridsync.swing.basin import Fate, follow

    drawn = np.concatenate([displacements(sampling.seed, *case) for case in cases.tolist()])
    fates = follow(
        sampling.ensemble,
        np.repeat(cases[:, 0], cases[:, 2]),
        math.pi * drawn[:, 0],
        sampling.max_frequency * drawn[:, 1],
        horizon=sampling.horizon,
        frequency_limit=sampling.frequency_limit,
    )
    flags = {name: fates.fate == Fate[name.upper()] for name in _FATES} | {"survived": fates.survived}
    flags["survived_so_far"] = fates.survived & flags["undecided"]
    letters = np.array(list(_LETTERS + _LETTERS.upper()))[fates.fate + len(_LETTERS) * fates.survived]
    ends = np.cumsum(cases[:, 2])
    return [
        {name: int(flag[end - count : end].sum()) for name, flag in flags.items()}
        | {"outcomes": "".join(letters[end - count : end])}
        for end, count in zip(ends, cases[:, 2], strict=True)
    ]


def _with_outcomes(row: Row, number: int) -> Row:
    """Counts alone tell the outcome of each sample only where all had the same."""
    counts = [row[fate] for fate in _FATES]
    if max(counts) < sum(counts) or 0 < row["survived"] < sum(counts):
        return row | {"outcomes": _UNRECORDED * sum(counts)}
    letters = _LETTERS[counts.index(max(counts))] * sum(counts)
    return row | {"outcomes": letters.upper() if row["survived"] else letters}


def wilson(count: Any, samples: int) -> tuple[Floats, Floats]:
    """The 95% score interval of a share."""
    centre, half = count + _Z**2 / 2, _Z * np.sqrt(count * (samples - count) / samples + _Z**2 / 4)
    low, high = (centre - half) / (samples + _Z**2), (centre + half) / (samples + _Z**2)
    return np.where(count == 0, 0.0, low), np.where(count == samples, 1.0, high)


def _table(names: list[Any], counts: pd.DataFrame, samples: int) -> pd.DataFrame:
    """An interval reaches as far as it would if every open trajectory went one way, or the other."""
    returned, survived = counts.returned, counts.survived
    table = pd.DataFrame(
        {
            "bus": names,
            "basin_stability": returned.to_numpy() / samples,
            "basin_low": wilson(returned, samples)[0],
            "basin_high": wilson(returned + counts.undecided + counts.failed, samples)[1],
            "survivability": survived.to_numpy() / samples,
            "survivability_low": wilson(survived - counts.survived_so_far, samples)[0],
            "survivability_high": wilson(survived + counts.failed, samples)[1],
        }
        | {fate: counts[fate].to_numpy() for fate in _FATES}
    )
    return table.sort_values(["basin_stability", "survivability"], kind="stable", ignore_index=True)


def _doubts(table: pd.DataFrame, horizon: float) -> Iterator[str]:
    open_ends = {
        "undecided": f"Undecided after {horizon:g} s, so a longer --horizon may help",
        "failed": "Not solved, which says nothing about stability",
    }
    for fate, reason in open_ends.items():
        if count := int(table[fate].sum()):
            yield (
                f"{reason}: {counted(count, 'trajectory', 'trajectories')}. These do not count as returned, "
                f"and widen the interval at bus {listed(table.bus[table[fate] > 0])}."
            )
