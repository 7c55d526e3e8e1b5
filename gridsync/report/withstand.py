"""The figures of clearing times and of basin stability."""

import numpy as np
from matplotlib.figure import Figure

from gridsync.base.errors import check_count
from gridsync.report.maps import draw_grid
from gridsync.report.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    SCALE,
    SMALL,
    VERMILION,
    check_result,
    legend,
    literal,
    new_figure,
    style_axes,
)
from gridsync.studies.dynamics.basin import Basin
from gridsync.studies.dynamics.cct import STABLE_UP_TO, ClearingTimes

MOST_BUSES = 40
_PANEL = 2.4  # inches
_STATUS = {
    "found": (BLUE, "Critical clearing time"),
    "islanded": (ORANGE, "Splits the grid: time of the largest part"),
    "stable": (GREY, "Stable at every time tried"),
}


def plot_cct(result: ClearingTimes, *, top: int = 20) -> Figure:
    """The `top` shortest critical clearing times, each with the machine that pulls away."""
    check_result(result, ClearingTimes, "plot_cct", "cct")
    table = result.table.head(check_count("top", top))
    figure, axes = new_figure(height=1.15 + 0.24 * max(len(table), 2))
    rows = np.arange(len(table))
    survived = np.array([STABLE_UP_TO in str(reason) for reason in table.reason])
    length = 1e3 * np.where(survived, result.max_clearing_s, table.cct_s)
    kind = np.where(survived, "stable", table.status)
    for status, (colour, label) in _STATUS.items():
        if (drawn := (kind == status) & (length > 0)).any():
            axes.barh(rows[drawn], length[drawn], height=0.62, color=colour, label=label)
    names = []
    for row, fault in enumerate(table.to_dict("records")):
        opened = f", open {literal(fault['element'])}" if fault["element"] else ""
        names.append(f"bus {literal(fault['bus'])}{opened}")
        words = "not solved" if fault["status"] == "failed" else str(fault["reason"]).split("; ")[-1]
        if fault["cct_s"] > 0:
            words = f"{1e3 * fault['cct_s']:.1f} ms, {literal(fault['machine'])}"
        elif fault["cct_s"] == 0:
            words = f"unstable at once, {literal(fault['machine'])}"
        if fault["status"] == "islanded" and not fault["cct_s"] > 0:
            words = f"splits; {words}"
        colour = VERMILION if fault["cct_s"] == 0 else INK
        axes.text(
            1.02, row, words, transform=axes.get_yaxis_transform(), va="center", size=SMALL, color=colour
        )
    axes.set_yticks(rows, names)
    axes.set(ylim=(len(table) - 0.4, -0.6), xlabel="Clearing time (ms)")
    axes.set_xlim(0, 1.05 * np.nanmax(length, initial=0.0) or 1e3 * result.max_clearing_s)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)
    legend(figure)
    return figure


def plot_basin(result: Basin) -> Figure:
    """Basin stability on the map, and below it the intervals of the least stable buses."""
    check_result(result, Basin, "plot_basin", "basin")
    grid, table = result.grid, result.table
    values = np.full(grid.n_nodes, np.nan)
    values[[grid.node_of(bus, "plot_basin") for bus in table.bus]] = 100 * table.basin_stability
    chart = draw_grid(
        grid, node_values=values, label="Basin stability (%)", limits=(0, 100), colours=SCALE.reversed()
    )
    figure, height = chart.figure, chart.figure.get_figheight()
    figure.set_figheight(height + _PANEL)
    cells = figure.add_gridspec(2, 1, height_ratios=(height, _PANEL - 0.9))
    chart.axes.set_subplotspec(cells[0])
    axes = figure.add_subplot(cells[1])
    style_axes(axes)

    shown = table.head(MOST_BUSES)
    place = np.arange(len(shown))
    for columns, offset, colour, marker, label in (
        (["basin_stability", "basin_low", "basin_high"], -0.14, BLUE, "o", "Basin stability"),
        (["survivability", "survivability_low", "survivability_high"], 0.14, ORANGE, "s", "Survivability"),
    ):
        share, low, high = 100 * shown[columns].to_numpy().T
        axes.vlines(place + offset, low, high, color=colour, linewidth=1.2)
        axes.plot(
            place + offset, share, marker, color=colour, markersize=4, label=f"{label}, with its 95% interval"
        )
    names = [literal(bus, 14) for bus in shown.bus]
    axes.set_xticks(place, names, rotation=90 if len(names) * max(map(len, names)) > 70 else 0)
    which = f"The {len(shown)} least stable of {len(table):,} buses" if len(table) > len(shown) else "Bus"
    axes.set(xlim=(-0.6, len(shown) - 0.4), ylim=(-4, 104), xlabel=which, ylabel="Share (%)")
    axes.grid(axis="x", visible=False)
    legend(figure)
    return figure
