"""The figures that set cases beside the base case: outages, scenarios and upgrades."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsync.base.errors import check_count
from gridsync.report.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    SMALL,
    VERMILION,
    check_result,
    legend,
    literal,
    new_figure,
    say_empty,
)
from gridsync.studies.planning.comparison import Comparison
from gridsync.studies.planning.outages import Outages
from gridsync.studies.planning.reinforce import Reinforcement
from gridsync.studies.planning.whatif import WhatIf
from gridsync.studies.result import number, percent
from gridsync.sync.critical import TIE

MOST_SCENARIOS = 40
_MOST_UPGRADES = 12
_STATUS = {
    "stable": (BLUE, "o", "Stable"),
    "islanded": (ORANGE, "s", "Splits the grid"),
    "transit": (PURPLE, "v", "Fails in transit"),
    "unstable": (VERMILION, "X", "No operating state"),
}


def _height(rows: int) -> float:
    return 1.15 + 0.24 * max(rows, 2)


def _rows(axes: Axes, names: Any, most: int = 32) -> None:
    """One row for each name, from the top down."""
    axes.set_yticks(range(len(names)), [literal(name, most) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _margins(
    axes: Axes, names: Any, margins: Any, base: float, status: Any = "stable", most: int = 32
) -> None:
    """A dot for each margin, on a stem from that of the base case."""
    margin, rows = 100 * np.asarray(margins, dtype=float), np.arange(len(names))
    kind = np.where(margin <= 0, "unstable", status)
    for name, (colour, marker, label) in _STATUS.items():
        if (drawn := (kind == name) & np.isfinite(margin)).any():
            if math.isfinite(base):
                axes.hlines(rows[drawn], 100 * base, margin[drawn], color=colour, linewidth=1.6)
            axes.plot(margin[drawn], rows[drawn], marker, color=colour, markersize=6.5, label=label, zorder=3)
    if math.isfinite(base):
        axes.axvline(100 * base, color=INK, linewidth=1, label=f"Base case, {percent(base)}")
    if (margin <= 0).any():
        axes.axvline(0, color=VERMILION, linestyle="--", linewidth=1)
    low, high = axes.get_xlim()
    if high - low < 1:  # rounding noise must not look like a difference
        axes.set_xlim((low + high - 1) / 2, (low + high + 1) / 2)
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.set_xlabel("Margin (%)")
    _rows(axes, names, most)


def _remarks(axes: Axes, remarks: list[str]) -> None:
    """A column of text to the right of the rows."""
    place = axes.get_yaxis_transform()
    for row, remark in enumerate(remarks):
        axes.text(1.02, row, remark, transform=place, va="center", size=SMALL, color=INK)


def _outcome(case: Any, unit: str) -> str:
    if case.status == "failed":
        return "not solved"
    if not math.isfinite(case.margin):
        return "loses its supply" if case.status == "islanded" else "unstable at every K"
    words = percent(case.margin).replace("-", "−")
    words += f" at {literal(case.critical_branch)}" if isinstance(case.critical_branch, str) else ""
    return words + (f", {number(case.cut_off_mw, 3)}{unit} cut off" if case.status == "islanded" else "")


def _cases(result: Comparison, table: pd.DataFrame, names: pd.Series, base: float) -> Figure:
    figure, axes = new_figure(height=_height(len(table)))
    # One bridge often sets the margin of many cases. The meshes tell those apart.
    meshed = (table.k_c2_meshed < (1 - TIE) * table.k_c2) & table.margin.round(6).duplicated(keep=False)
    if meshed.sum() > 1:
        margins = 100 * (1 - table.k_c2_meshed[meshed] / result.coupling)
        axes.plot(margins, np.flatnonzero(meshed), "D", mfc="white", mec=INK, ms=4.5, label="Meshes alone")
    _margins(axes, names, table.margin, base, table.status, most=36)
    _remarks(
        axes, [_outcome(case, "" if result.grid.kind == "graph" else " MW") for case in table.itertuples()]
    )
    legend(figure, columns=5)
    return figure


def plot_outages(result: Outages, *, top: int = 15) -> Figure:
    """The margins of the `top` worst outages, beside that of the base case."""
    check_result(result, Outages, "plot_outages", "outages")
    table = result.table
    if "fails_in_transit" in table:
        table = table.assign(status=table.status.mask(table.fails_in_transit, "transit"))
        harmless = ~table.fails_in_transit & ((table.margin > 0) | (table.status == "failed"))
        table = pd.concat([table[~harmless], table[harmless]])
    worst = table.head(check_count("top", top))
    return _cases(result, worst, worst.element, result.base["margin"])


def plot_scenarios(result: WhatIf) -> Figure:
    """The margin of each scenario beside that of the base case; of more than 40, the worst 40."""
    check_result(result, WhatIf, "plot_scenarios", "whatif")
    table = result.table
    worst = table.margin.iloc[1:].sort_values(na_position="first", kind="stable").index[:MOST_SCENARIOS]
    drawn = table.loc[[table.index[0], *sorted(worst)]]
    return _cases(result, drawn, drawn.scenario, table.margin.iloc[0])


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
