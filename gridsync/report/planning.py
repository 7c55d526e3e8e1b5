"""The figures that set cases beside the base case: outages and scenarios."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsync.base.errors import check_count
from gridsync.report.style import (
    BLUE,
    INK,
    ORANGE,
    PURPLE,
    SMALL,
    VERMILION,
    check_result,
    legend,
    literal,
    new_figure,
)
from gridsync.studies.planning.comparison import Comparison
from gridsync.studies.planning.outages import Outages
from gridsync.studies.planning.whatif import WhatIf
from gridsync.studies.result import number, percent
from gridsync.sync.critical import TIE

MOST_SCENARIOS = 40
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
