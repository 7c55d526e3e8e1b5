"""How frequencies and angles fluctuate when the injections do, and where that hurts most."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridsync.base.arrays import Bools, Ints
from gridsync.base.errors import InputError, listed
from gridsync.io.tables.table import TableFormat
from gridsync.model.grid import Grid
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.dynamics.start import at_locked_state
from gridsync.studies.dynamics.swing_model import Setup, swing_model
from gridsync.studies.result import Result, Summary, counted, number
from gridsync.studies.shared_options import (
    Coupling,
    Damping,
    DyrFile,
    Inertia,
    MachineSource,
    SystemFrequency,
)
from gridsync.swing.network_model import NetworkModel
from gridsync.swing.noise import Variances, check_size, variances
from gridsync.sync.network import incidence, measure, prepare, wrapped

_FIELDS = "sigma correlation_time_s ranked_by mean_frequency_variance r_uni r_uni_loss lambda_2 branch"
_IMPACTS = ("frequency_impact", "r_uni_loss")
_DIGITS = 7  # impacts that agree in so many are a tie
_WIDE = 0.3  # rad of standard deviation, past which the sine is no straight line
_MOST_SIGMA = 1e100


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Noise(Result):
    """The result of `noise`: one row a bus, first those at which fluctuating power hurts most."""

    sigma: float
    correlation_time_s: float  # 0 for white noise
    ranked_by: str  # the column of `table` that gives its order
    mean_frequency_variance: float  # weighted by inertia, (rad/s)²
    r_uni: float  # without noise
    r_uni_loss: float  # by which the noise lowers its mean
    lambda_2: float
    branch: pd.DataFrame  # the widest fluctuations first
    _setup: Setup

    def _fields(self) -> dict[str, Any]:
        return self._setup.fields() | {name: getattr(self, name) for name in _FIELDS.split()}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"noise": self.table, "branch_variances": self.branch}

    def _summary(self) -> Summary:
        notes = [
            "Variances are in (rad/s)² and rad², and grow with sigma². frequency_impact and r_uni_loss are "
            "what noise at that bus alone does to the mean frequency variance and to the mean of r_uni."
        ]
        if self.table.imposed.any():
            notes.append("A bus without inertia has the frequency that the buses with inertia impose on it.")
        return Summary(
            title=f"Noise in {self.grid.name}",
            verdict=self._verdict(),
            facts=tuple(self._facts()),
            columns=("bus", *_IMPACTS, "frequency_variance", "imposed"),
            notes=(*notes, *self._setup.notes),
        )

    def _verdict(self) -> str:
        name, sizes = self.grid.name, _rounded(self.table[self.ranked_by]).dropna()
        if sizes.nunique() < 2:
            return f"No bus of {name} stands out: fluctuating power does the same at each."
        worst = self.table.bus[sizes.index[sizes == sizes.max()]]
        harm = "moves the frequencies of" if self.ranked_by == "frequency_impact" else "lowers r_uni of"
        return f"Fluctuating power {harm} {name} most at bus {listed(worst, 4)}."

    def _facts(self) -> Iterator[tuple[str, str]]:
        time, table = self.correlation_time_s, self.table
        kind = (
            f"correlated for {time:g} s, so ±{number(self.sigma / math.sqrt(2 * time))} MW"
            if time
            else "white"
        )
        yield "Noise", f"sigma = {self.sigma:g} at {counted(table.noisy.sum(), 'bus', 'buses')}, {kind}"
        if math.isfinite(self.mean_frequency_variance):
            widest = table.frequency_variance.idxmax()
            mean, most = np.sqrt([self.mean_frequency_variance, table.frequency_variance[widest]]) / math.tau
            yield (
                "Frequencies",
                f"±{number(mean)} Hz on average, and ±{number(most)} Hz at bus {table.bus[widest]}",
            )
        if len(self.branch) and math.isfinite(variance := self.branch.angle_variance[0]):
            yield (
                "Widest angle",
                f"±{number(math.degrees(math.sqrt(variance)))}° across {self.branch.element[0]}",
            )
        more = (
            f", and {number(self.r_uni_loss)} more with the noise" if math.isfinite(self.r_uni_loss) else ""
        )
        yield "1 − r_uni", f"{number(1 - self.r_uni)} at rest{more}"
        yield "lambda_2", number(self.lambda_2)


def check_noise(
    grid: Grid,
    *,
    sigma: float,
    correlation_time: float,
    bus: Any,
    start: ArrayLike | None,
    **model_options: Any,
) -> tuple[Setup, Bools]:
    """Hold the arguments against the grid, and solve for no variance. Also gives the nodes with noise."""
    if sigma > _MOST_SIGMA:
        raise InputError(f"sigma is {sigma:g}. Give it in MW.")
    setup = at_locked_state(swing_model(grid, needs_rest=start is None, **model_options), start)
    assert isinstance(setup.model, NetworkModel)
    check_size(setup.model)
    nodes = grid.buses.node
    if bus is not None:
        named = list(bus) if isinstance(bus, Iterable) and not isinstance(bus, str) else [bus]
        if not named:
            raise InputError("bus is empty. Name a bus, or leave it out for all.")
        nodes = np.array([grid.node_of(each, "bus") for each in named])
    return setup, np.isin(np.arange(grid.n_nodes), nodes)


@analysis(rehearsal=check_noise)
def noise(
    grid: Grid,
    *,
    sigma: Annotated[
        float, option.number("MW", "The noise of each injection has the intensity sigma².", above=0)
    ] = 1.0,
    correlation_time: Annotated[
        float, option.number("SECONDS", "How long a fluctuation lasts; 0 is white noise.", least=0)
    ] = 0.0,
    bus: Annotated[
        Iterable[Any] | int | str | None,
        option.names("INDEX", "A bus whose power fluctuates; by default all."),
    ] = None,
    start: ArrayLike | None = None,
    machines: MachineSource = None,
    dyr: DyrFile = None,
    inertia: Inertia = None,
    damping: Damping = None,
    coupling: Coupling = 1.0,
    f_hz: SystemFrequency = None,
    table_format: TableFormat | None = None,
) -> Noise:
    """The variances of frequencies and angles under fluctuating power, and where it hurts most.

    The network model is linearised at the operating state, or at the stable locked state `start`. Each
    injection carries its own noise with ⟨ξ(t) ξ(0)⟩ = sigma² exp(−|t|/τ) / 2τ, where τ is the
    `correlation_time`. At τ = 0 that is white noise of the intensity sigma².
    """
    setup, noisy = check_noise(**locals())
    model = setup.model
    assert isinstance(model, NetworkModel)
    found, scale = variances(model, noisy, correlation_time), sigma * sigma
    delta = wrapped(incidence(grid) @ model.angle - grid.shift)
    at_rest = measure(prepare(grid), model.coupling, delta)
    table, ranked_by = _ranked(_bus_table(grid, found, noisy, scale))
    branches = grid.branches
    branch = pd.DataFrame(
        {name: getattr(branches, name) for name in ("element", "winding", "from_bus", "to_bus")}
        | {
            "angle_degree": np.rad2deg(delta),
            "angle_variance": scale * found.angle,
            "swing_variance": scale * found.swing,
        }
    ).sort_values(["angle_variance", "swing_variance"], ascending=False, kind="stable", ignore_index=True)
    mean, loss = (float(table.loc[table.noisy, name].sum(min_count=1)) for name in _IMPACTS)
    return Noise(
        grid=grid,
        table=table,
        warnings=(*setup.warnings, *_warnings(table, branch)),
        sigma=sigma,
        correlation_time_s=correlation_time,
        ranked_by=ranked_by,
        mean_frequency_variance=mean,
        r_uni=at_rest.r_uni,
        r_uni_loss=loss,
        lambda_2=at_rest.lambda_2,
        branch=branch,
        _setup=setup,
    )


def _bus_table(grid: Grid, found: Variances, noisy: Bools, scale: float) -> pd.DataFrame:
    """Of buses that share a node, the first stands for all."""
    nodes, first = np.unique(grid.buses.node, return_index=True)
    rows = np.sort(first[nodes >= 0])
    node: Ints = grid.buses.node[rows]
    return pd.DataFrame(
        {
            "bus": list(grid.buses.id[rows]),
            "frequency_variance": scale * found.frequency[node],
            "imposed": found.imposed[node],
            "frequency_impact": scale * found.frequency_impact[node],
            "r_uni_loss": scale * found.r_uni_loss[node],
            "noisy": noisy[node],
        }
    )


def _rounded(sizes: pd.Series) -> pd.Series:
    return (
        sizes / (sizes[np.isfinite(sizes)].abs().max() or 1.0) if np.isfinite(sizes).any() else sizes
    ).round(_DIGITS)


def _ranked(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """White noise gives equal oscillators equal frequency impacts. Then r_uni tells them apart."""
    ranked = table.sort_values(
        list(_IMPACTS), key=_rounded, ascending=False, kind="stable", ignore_index=True
    )
    return ranked, _IMPACTS[_rounded(table.frequency_impact).nunique() < 2]


def _warnings(table: pd.DataFrame, branch: pd.DataFrame) -> Iterator[str]:
    if (unbounded := np.isinf(branch.angle_variance)).any():
        yield (
            "White noise at buses without inertia or damping moves their angles at once, so "
            f"{unbounded.sum():,} of {counted(len(branch), 'branch', 'branches')} have no finite "
            "angle_variance. swing_variance is the machines' part. For the whole, give a --correlation-time."
        )
    if np.isinf(table.frequency_variance).any():
        yield "Without any inertia, a finite frequency_variance needs a damping and a --correlation-time."
    spread = np.sqrt(branch.angle_variance.where(~unbounded, branch.swing_variance))
    # Near 90° a branch has little room, and its sine bends much sooner.
    room = np.minimum(_WIDE, np.abs(np.cos(np.deg2rad(branch.angle_degree))) / 2)
    if (wide := spread > room).any():
        yield (
            f"The angles across {listed(branch.element[wide], 3)} fluctuate by up to "
            f"±{number(np.rad2deg(spread[wide].max()), 3)}°, too much for the linear model. "
            "The ranking holds for weak noise; for true sizes give a smaller --sigma."
        )
