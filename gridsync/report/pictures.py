"""The figures of each kind of result, with their captions."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import singledispatch

from matplotlib.figure import Figure

from gridsync.report import (
    headroom,
    kuramoto,
    noise,
    planning,
    ranking,
    screening,
    steady,
    swing,
    voltage,
    withstand,
)
from gridsync.report.reinforcement import plot_reinforcement
from gridsync.studies.dynamics.basin import Basin
from gridsync.studies.dynamics.cct import ClearingTimes
from gridsync.studies.dynamics.modes import SwingModes
from gridsync.studies.dynamics.outcome import Simulation
from gridsync.studies.oscillators.kuramoto import Trajectory
from gridsync.studies.oscillators.noise import Noise
from gridsync.studies.oscillators.states import States
from gridsync.studies.oscillators.sweep_result import Sweep
from gridsync.studies.planning.analyze import Analysis
from gridsync.studies.planning.comparison import Comparison
from gridsync.studies.planning.headroom import Headroom
from gridsync.studies.planning.outages import Outages
from gridsync.studies.planning.rank import Ranking
from gridsync.studies.planning.reinforce.result import Reinforcement
from gridsync.studies.planning.screening.result import Screening
from gridsync.studies.planning.whatif import WhatIf
from gridsync.studies.result import Result


@dataclass(frozen=True, eq=False)
class Picture:
    name: str  # fit for a file name
    title: str
    caption: str
    figure: Figure


@singledispatch
def pictures_of(result: Result) -> Iterator[Picture]:
    """The figures that have something to show."""
    yield from ()


@pictures_of.register
def _analysis(result: Analysis) -> Iterator[Picture]:
    if result.security and len(result.pv_curve):
        caption = (
            "All loads and generators grow together until the voltage collapses (left). "
            "The weakest buses are those whose voltages then fall fastest (right)."
        )
        if result.security == "collapse":
            caption += " The curve starts at a lower load, and ends before it reaches the present one."
        yield Picture("pv_curve", "The way to voltage collapse", caption, voltage.plot_pv_curve(result))
    caption = "The darker and thicker a branch, the larger the angle across it."
    if result.security and result.grid.ac is None:
        caption += " There is no AC state, so this and what follows is the dc model."
    if result.critical_branch is None:
        yield Picture("map", "The grid", caption if result.stable else "", steady.plot_map(result))
    else:
        caption += (
            " At K_c2 the buses drawn as squares slip away from the rest, across the branches with a cross. "
            f"The critical branch is {result.critical_branch}."
        )
        title = "Where the grid would " + ("lose synchrony" if result.security else "break")
        yield Picture("map", title, caption, steady.plot_map(result))
        caption = (
            "As the coupling K falls, the angles spread and 1 − r_uni grows (left), and the slowest mode "
            "weakens (right). At K_c2 the operating state is lost."
        )
        title = "The way to the " + ("loss of synchrony" if result.security else "limit")
        yield Picture("curve", title, caption, steady.plot_curve(result))
    if len(result.spectrum):
        caption = (
            "Eigenvalues of the Jacobian. The first, lambda_2, is the one nearest to instability at zero."
        )
        yield Picture("spectrum", "The slowest modes", caption, steady.plot_spectrum(result))


@pictures_of.register
def _ranking(result: Ranking) -> Iterator[Picture]:
    if result.times is not None:
        caption = "A low margin, a high 1 − r_uni and a lambda_2 near zero each mark a stressed grid."
        caption += " Ticks at the top mark the points that are not secure." * result._is_ac
        yield Picture("timeline", "Stability over time", caption, ranking.plot_timeline(result))
    if result.table.r_uni.notna().any():
        caption = (
            "Each mark is one operating point. A measure that predicts the margin puts them all on one "
            "curve, and has a rank correlation of 1 if that rises or −1 if it falls."
        )
        title = f"The margin{'s' * result._is_ac} against r_uni and lambda_2"
        yield Picture("ranking", title, caption, ranking.plot_ranking(result))


def _margins_of(result: Comparison, where: str) -> str:
    if not result._is_ac:
        return (
            f"The margin {where}, on a stem from that of the base case, and the branch at which the grid "
            "would then break. A hollow diamond, if any, is the margin of the meshed parts alone."
        )
    return (
        f"The margins to voltage collapse and to the loss of synchrony {where}, and the worst finding, "
        "a new one first. Each stem starts at the base case, and the shape of its mark is the kind of "
        "finding. A hollow mark has only violations that the base case has too. A black square around a "
        "mark means that load is cut off, and a black ring that the case fails in transit."
    )


@pictures_of.register
def _outages(result: Outages) -> Iterator[Picture]:
    caption = _margins_of(result, "without each element")
    caption += " Where an outage splits the grid, the figures are those of the largest part."
    yield Picture("outages", "The worst outages", caption, planning.plot_outages(result))


@pictures_of.register
def _screening(result: Screening) -> Iterator[Picture]:
    caption = "Each row is an outage, the worst on top. Darker is worse, and red is past the limit."
    if len(result._heat.columns) < len(result.table):
        caption += " A column shows the worst of several points in a row."
    title = "When each outage hurts"
    if len(result.table) == 1:
        title, caption = "How much each outage hurts", "The worst outages. Red is past the limit."
    yield Picture("heat", title, caption, screening.plot_screen(result))
    if len(result.table) > 1:
        caption = "The points from worst to best. A curve starts late where some have no operating state."
        yield Picture("duration", "For how much of the time", caption, screening.plot_duration(result))


@pictures_of.register
def _scenarios(result: WhatIf) -> Iterator[Picture]:
    caption = _margins_of(result, "in each scenario")
    if len(result.table) - 1 > planning.MOST_SCENARIOS:
        caption += f" Only the worst {planning.MOST_SCENARIOS} are drawn."
    yield Picture("scenarios", "Scenarios beside the base case", caption, planning.plot_scenarios(result))


@pictures_of.register
def _headroom(result: Headroom) -> Iterator[Picture]:
    caption = (
        f"The darker a bus, the more new {result.kind} it can take, if no other bus takes any."
        + " The best twentieth share the darkest colour." * (len(result.table) > 20)
    )
    if result._has_state:
        yield Picture("headroom", "Where there is room", caption, headroom.plot_headroom(result))


@pictures_of.register
def _reinforcement(result: Reinforcement) -> Iterator[Picture]:
    if not result._is_about_angles and result._means():
        caption = "Beside each new element stands the worst finding that the plan would have without it."
        yield Picture("reinforcement", "The plan", caption * bool(result.cost), plot_reinforcement(result))
    elif result.bottlenecks:
        caption = (
            "An elasticity of −0.5 means that 1% more coupling on the branch lowers K_c2 by 0.5%. "
            "A whole upgrade can gain less, because the next bottleneck takes over."
        )
        yield Picture("reinforcement", "What would help", caption, plot_reinforcement(result))


@pictures_of.register
def _trajectory(result: Trajectory) -> Iterator[Picture]:
    caption = "The order parameters of each state. They come to rest where all nodes lock."
    yield Picture("order", "Order over time", caption, kuramoto.plot_kuramoto(result))


@pictures_of.register
def _sweep(result: Sweep) -> Iterator[Picture]:
    caption = (
        "The five order parameters, the mean frequency of each node, and the number of clusters. "
        "Where two frequencies merge, their nodes have locked."
    )
    if result.direction:
        caption = "Where the way up and the way down differ, the state depends on where it came from."
    yield Picture("sweep", "From incoherence to synchrony", caption, kuramoto.plot_sweep(result))


@pictures_of.register
def _states(result: States) -> Iterator[Picture]:
    if len(result.table):
        caption = (
            "The order parameters of each state, and its lambda_2 against its r_uni. Filled marks are stable."
        )
        yield Picture("states", "The locked states", caption, kuramoto.plot_states(result))


@pictures_of.register
def _noise(result: Noise) -> Iterator[Picture]:
    caption = "The darker a bus, the more harm the same noise does if it enters there."
    yield Picture("noise", "Where fluctuating power hurts", caption, noise.plot_noise(result))


@pictures_of.register
def _modes(result: SwingModes) -> Iterator[Picture]:
    if len(result.table):
        caption = (
            "A mode with a low damping ratio rings for long, and one below zero grows. "
            "In the shapes of the first modes, bars on opposite sides swing against each other."
        )
        yield Picture("modes", "The modes of small swings", caption, swing.plot_modes(result))


@pictures_of.register
def _simulation(result: Simulation) -> Iterator[Picture]:
    caption = "Angles, frequencies, flows and 1 − r_uni over time. Dotted lines mark the events."
    yield Picture("swings", "The swings", caption, swing.plot_simulation(result))


@pictures_of.register
def _clearing_times(result: ClearingTimes) -> Iterator[Picture]:
    caption = "How long each fault may last, and the machine that pulls away if it lasts longer."
    yield Picture("cct", "The shortest clearing times", caption, withstand.plot_cct(result))


@pictures_of.register
def _basin(result: Basin) -> Iterator[Picture]:
    caption = (
        "The darker a bus, the fewer of its disturbances die away; the colours start at the least stable one."
    )
    caption += " Grey buses were not disturbed." * (len(result.table) < result.grid.n_nodes)
    yield Picture("basin", "Basin stability", caption, withstand.plot_basin(result))
    caption = "Each mark is one disturbance of the least stable bus, coloured by what became of it."
    yield Picture(
        "plane", f"The basin of bus {result.table.bus[0]}", caption, withstand.plot_basin_plane(result)
    )
