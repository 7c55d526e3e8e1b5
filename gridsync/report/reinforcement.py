"""The figure of `reinforce`."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridsync.report.planning import MOST_SCENARIOS, _height, _margins, _remarks, _rows
from gridsync.report.style import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    check_result,
    legend,
    literal,
    new_figure,
    say_empty,
)
from gridsync.studies.planning.reinforce.result import Reinforcement
from gridsync.studies.result import percent

_MOST_UPGRADES = 12


def plot_reinforcement(result: Reinforcement) -> Figure:
    """The branches that move K_c2 most, the margin after each upgrade, and the plan.

    For another target than an angle margin, only the plan.
    """
    check_result(result, Reinforcement, "plot_reinforcement", "reinforce")
    moving = result.table[result.table.elasticity.abs() > 1e-6]
    moving = pd.concat([moving[moving.elasticity < 0].head(8), moving[moving.elasticity > 0].tail(4)])
    upgrades = result.upgrades.head(_MOST_UPGRADES)
    ways = _ways(result)
    if ways and not result._is_about_angles:
        heights = [_height(min(len(way), MOST_SCENARIOS)) for _, way in ways]
        figure, panels = new_figure(len(ways), 1, height=sum(heights), height_ratios=heights, squeeze=False)
        for axes, (draw, way) in zip(panels[:, 0], ways, strict=True):
            draw(axes, way, result)
        return figure
    heights = [_height(max(len(moving), len(upgrades)))]
    heights += [_height(min(len(way), MOST_SCENARIOS)) - 0.2 for _, way in ways]
    figure, panels = new_figure(
        len(heights), 2, height=sum(heights) + 0.2, height_ratios=heights, squeeze=False
    )
    _elasticities(panels[0, 0], moving)
    if len(upgrades):
        _margins(panels[0, 1], upgrades.element, upgrades.margin, result.margin, most=22)
        _title(panels[0, 1], "After one upgrade")
    else:
        say_empty(panels[0, 1], "No upgrade raises the margin.")
    for row, (draw, way) in enumerate(ways, 1):
        panels[row, 1].remove()
        panels[row, 0].set_subplotspec(panels[row, 0].get_gridspec()[row, :])
        draw(panels[row, 0], way, result)
    legend(figure, columns=5)
    return figure


def _ways(result: Reinforcement) -> list[tuple[Callable[..., None], pd.DataFrame]]:
    """The parts of the plan, each with what draws it."""
    has_margins = result._is_about_angles and result.redispatch is None
    parts = ((_plan if has_margins else _builds, result.plan), (_redispatch, result.redispatch))
    return [(draw, way) for draw, way in parts if way is not None and len(way)]


def _builds(axes: Axes, plan: pd.DataFrame, result: Reinforcement) -> None:
    drawn = plan.head(MOST_SCENARIOS)
    axes.barh(range(len(drawn)), drawn.cost, 0.62, left=drawn.cost.cumsum() - drawn.cost, color=BLUE)
    axes.set_xlabel("Cost so far" if result._has_prices else "New circuits so far")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=not result._has_prices))
    _rows(axes, drawn.element)
    _remarks(axes, [f"else {literal(need, 64)}" if need else "" for need in drawn.needed_for])
    part = f" (the first {len(drawn)} of {len(plan):,})" if len(drawn) < len(plan) else ""
    _title(axes, f"What is built, and why{part}")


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
    _rows(axes, largest.element + " at " + largest.point.astype(str) if "point" in moves else largest.element)
    part = f" (the {len(largest)} largest of {len(moves):,} moves)" if len(largest) < len(moves) else ""
    aim = f" to a margin of {percent(result.reached_margin)}" * result._is_about_angles
    _title(axes, f"Redispatch{aim}{part}")
