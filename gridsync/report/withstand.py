"""The figures of clearing times and of basin stability."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridsync.base.errors import InputError, check_count, listed
from gridsync.report.maps import draw_grid
from gridsync.report.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    MANY,
    ORANGE,
    PURPLE,
    SCALE,
    SMALL,
    VERMILION,
    check_result,
    legend,
    literal,
    panel,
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
_OUTCOMES = {
    "returned": (BLUE, "o"),
    "locked_elsewhere": (GREEN, "s"),
    "drifting": (ORANGE, "^"),
    "collapsed": (PURPLE, "D"),
    "undecided": (GREY, "P"),
    "failed": (INK, "X"),
    "unrecorded": (GREY, "."),
}


def plot_cct(result: ClearingTimes, *, top: int = 20, ax: Axes | None = None) -> Figure:
    """The `top` shortest critical clearing times, each with the machine that pulls away."""
    check_result(result, ClearingTimes, "plot_cct", "cct")
    table = result.table.head(check_count("top", top))
    figure, axes = panel(ax, height=1.15 + 0.24 * max(len(table), 2))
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
    legend(ax or figure)
    return figure


def plot_basin(result: Basin) -> Figure:
    """Basin stability on the map, and below it the intervals of the least stable buses."""
    check_result(result, Basin, "plot_basin", "basin")
    grid, table = result.grid, result.table
    values = np.full(grid.n_nodes, np.nan)
    values[[grid.node_of(bus, "plot_basin") for bus in table.bus]] = 100 * table.basin_stability
    # Most buses are near 100%, so a scale from zero would give them all one colour.
    lowest = 5 * math.floor(min(np.nan_to_num(values, nan=100).min(), 90) / 5)
    chart = draw_grid(
        grid, node_values=values, label="Basin stability (%)", limits=(lowest, 100), colours=SCALE.reversed()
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


def plot_basin_plane(result: Basin, bus: Any = None, *, ax: Axes | None = None) -> Figure:
    """The disturbances of one `bus`, by default the least stable, in the plane of angle and frequency."""
    check_result(result, Basin, "plot_basin_plane", "basin")
    grid, buses = result.grid, list(result.table.bus)
    nodes = [grid.node_of(each, "bus") for each in buses]
    node = nodes[0] if bus is None else grid.node_of(bus, "bus")
    if node not in nodes:
        raise InputError(f"Bus {bus} was not disturbed. These were: {listed(buses)}.")
    rows = result._disturbances_of(nodes.index(node))
    figure, axes = panel(ax, height=4.8)
    size, handles = float(np.clip(25_000 / len(rows), 1, 22)), []
    for outcome, (colour, marker) in _OUTCOMES.items():
        if len(part := rows[rows.outcome == outcome]):
            place = np.rad2deg(part.angle_rad), part.frequency_rad_per_s
            axes.scatter(*place, size, colour, marker=marker, linewidths=0, rasterized=len(rows) > MANY)
            label = f"{outcome.replace('_', ' ')} ({len(part) / len(rows):.1%})"
            handles.append(Line2D([], [], color=colour, marker=marker, linestyle="", label=label))
    name = literal(buses[nodes.index(node)])
    axes.set(
        xlim=(-180, 180), xticks=range(-180, 181, 90), ylim=(-result.max_frequency, result.max_frequency)
    )
    axes.set(
        xlabel=f"Displacement of the angle at bus {name} (°)", ylabel="Displacement of its frequency (rad/s)"
    )
    legend(ax or figure, handles)
    if (key := axes.get_legend()) is not None:
        key.set_loc("upper right")  # marks are everywhere, and the basin is in the middle
    return figure
