"""The figure of `reinforce`."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsync.report.planning import MOST_SCENARIOS, _height, _margins, _rows
from gridsync.report.style import BLUE, GREY, INK, VERMILION, check_result, legend, new_figure, say_empty
from gridsync.studies.planning.reinforce.study import Reinforcement
from gridsync.studies.result import percent

_MOST_UPGRADES = 12


def plot_reinforcement(result: Reinforcement) -> Figure:
    """The branches that move K_c2 most, the margin after each upgrade, and the way to a target margin."""
    check_result(result, Reinforcement, "plot_reinforcement", "reinforce")
    moving = result.table[result.table.elasticity.abs() > 1e-6]
    moving = pd.concat([moving[moving.elasticity < 0].head(8), moving[moving.elasticity > 0].tail(4)])
    upgrades = result.upgrades.head(_MOST_UPGRADES)
    way = result.plan if result.plan is not None else result.redispatch
    heights = [_height(max(len(moving), len(upgrades)))]
    if way is not None and len(way):
        heights.append(_height(min(len(way), MOST_SCENARIOS)) - 0.2)
    figure, panels = new_figure(
        len(heights), 2, height=sum(heights) + 0.2, height_ratios=heights, squeeze=False
    )
    _elasticities(panels[0, 0], moving)
    if len(upgrades):
        _margins(panels[0, 1], upgrades.element, upgrades.margin, result.margin, most=22)
        _title(panels[0, 1], "After one upgrade")
    else:
        say_empty(panels[0, 1], "No upgrade raises the margin.")
    if way is not None and len(way):
        panels[1, 1].remove()
        panels[1, 0].set_subplotspec(panels[1, 0].get_gridspec()[1, :])
        (_redispatch if result.plan is None else _plan)(panels[1, 0], way, result)
    legend(figure, columns=5)
    return figure


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", size=9.5, color=INK)


def _elasticities(axes: Axes, moving: pd.DataFrame) -> None:
    if moving.empty:
        say_empty(axes, "K_c2 has no sensitivities to show.")
        return
    rows, values = np.arange(len(moving)), moving.elasticity.to_numpy()
    for chosen, colour, label in ((values < 0, BLUE, "Helps"), (values > 0, VERMILION, "Hurts (Braess)")):
        if chosen.any():
            axes.barh(rows[chosen], values[chosen], 0.62, color=colour, label=label)
    axes.axvline(0, color=INK, linewidth=1)
    axes.set_xlabel("Elasticity, d ln K_c2 / d ln w")
    _rows(axes, moving.element)
    _title(axes, "Effect of a stronger branch")


def _plan(axes: Axes, plan: pd.DataFrame, result: Reinforcement) -> None:
    assert result.target_margin is not None
    steps = plan.iloc[np.unique(np.linspace(0, len(plan) - 1, MOST_SCENARIOS).round().astype(int))]
    _margins(
        axes, [f"{step.step}. {step.element}" for step in steps.itertuples()], steps.margin, result.margin
    )
    label = f"Target, {percent(result.target_margin)}"
    axes.axvline(100 * result.target_margin, color=GREY, linestyle="--", linewidth=1.2, label=label)
    axes.autoscale(axis="x")
    _title(axes, "The plan, each step on top of the last")


def _redispatch(axes: Axes, moves: pd.DataFrame, result: Reinforcement) -> None:
    largest = moves.loc[moves.change_mw.abs().nlargest(MOST_SCENARIOS).index].sort_values("change_mw")
    axes.barh(range(len(largest)), largest.change_mw, 0.62, color=GREY)
    axes.axvline(0, color=INK, linewidth=1)
    axes.set_xlabel("Change of output (MW)")
    _rows(axes, largest.element)
    part = f" (the {len(largest)} largest of {len(moves):,} moves)" if len(largest) < len(moves) else ""
    _title(axes, f"Redispatch to a margin of {percent(result.reached_margin)}{part}")
