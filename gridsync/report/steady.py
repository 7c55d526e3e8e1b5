"""The figures of one operating point: the map, the curve down to K_c2, and the spectrum."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gridsync.base.arrays import Ints
from gridsync.model.grid import Grid
from gridsync.report.maps import GridMap, draw_grid
from gridsync.report.style import (
    BLUE,
    FAINT,
    INK,
    SMALL,
    VERMILION,
    check_result,
    legend,
    log_scale,
    new_figure,
    panel,
    say_empty,
)
from gridsync.studies.planning.analyze import Analysis
from gridsync.studies.result import counted, number

_HARD_TO_SPOT = 150  # nodes; on a larger map the critical branch gets a close-up
_SOFT_VERMILION = "#F3C3A0"
_CROSS: dict[str, Any] = {"marker": "X", "color": VERMILION, "markeredgecolor": "white", "linestyle": ""}


def eigenvalue_label(symbol: str, grid: Grid) -> str:
    return symbol + (" (power/rad)" if grid.kind == "graph" else " (MW/rad)")


def plot_map(result: Analysis, *, ax: Axes | None = None) -> Figure:
    """The branches coloured by their angle, with the critical cut and the buses that separate.

    Where there is no operating state, the angles are those at K_c2.
    """
    check_result(result, Analysis, "plot_map", "analyze")
    grid, edges = result.grid, result.branch.iloc[: result.grid.n_edges]
    angle = edges.angle_degree if result.stable else edges.limit_angle_degree
    label = "Branch angle (degrees)" if result.stable else "Branch angle at K_c2 (degrees)"
    stress = np.abs(angle.to_numpy(float))
    if result.critical_branch is None:
        return draw_grid(grid, edge_values=stress, label=label, ax=ax).figure
    cut = np.flatnonzero(edges.in_cut)
    critical = min(grid.edges_of(result.critical_branch, "the map"), key=lambda edge: edge not in cut)
    nodes = np.unique(grid.buses.node[result.bus.separates.to_numpy()])
    large = grid.n_nodes > _HARD_TO_SPOT
    chart = draw_grid(grid, edge_values=stress, label=label, close_up=critical if large else None, ax=ax)
    _mark_break(chart, cut, nodes)
    _name_branch(chart, critical)
    if chart.close_up is not None:
        chart.axes.plot(*chart.paths[critical, 1], "o", ms=24, mfc="none", mec=VERMILION, mew=1.5, zorder=7)
        _mark_break(chart.close_up, cut, nodes)
    across = f"Critical cut: {counted(len(result.cut_branches), 'branch', 'branches')}"
    apart = f"Separates: {counted(len(result.separating_buses), 'bus', 'buses')}"
    square = Line2D([], [], marker="s", color=VERMILION, linestyle="", label=apart)
    legend(ax or chart.figure, [Line2D([], [], markersize=9, label=across, **_CROSS), square])
    return chart.figure


def _mark_break(chart: GridMap, cut: Ints, nodes: Ints) -> None:
    size = 0.8 * chart.node_size + (12 if len(nodes) < 100 else 2.5)
    chart.nodes(nodes, s=size, marker="s", color=VERMILION, edgecolors="white", linewidths=0.3, zorder=6)
    chart.edges(cut, colors=_SOFT_VERMILION, linewidths=2 * chart.line_width + 4, zorder=2)
    chart.axes.plot(
        *chart.paths[cut, 1].T, markersize=6 + 1.5 * chart.line_width, mew=0.6, zorder=7, **_CROSS
    )


def _name_branch(chart: GridMap, edge: int) -> None:
    start, middle, end = chart.paths[edge]
    # The label stands off the branch, on the side with the most room for it.
    sides = math.atan2(*(end - start)[::-1]) + math.pi / 4 * np.array([2, -2, 1, -1, 3, -3])
    reach = np.ptp(chart.xy, axis=0).max() * np.array([[0.08], [0.13]])
    spots = middle @ (1, 1j) + reach * np.exp(1j * sides)
    across = sides[np.abs(spots[..., None] - chart.xy @ (1, 1j)).min(axis=(0, 2)).argmax()]
    chart.name(
        middle,
        chart.grid.branches.element[edge],
        (30 * math.cos(across), 30 * math.sin(across)),
        size=SMALL,
        bbox={"boxstyle": "round,pad=0.25", "fc": "white", "ec": VERMILION, "lw": 0.8},
        arrowprops={"arrowstyle": "-", "color": VERMILION, "lw": 0.8, "shrinkA": 0, "shrinkB": 5},
    )


def plot_curve(result: Analysis) -> Figure:
    """1 − r_uni and lambda_2 against K, with the operating point and K_c2 marked."""
    check_result(result, Analysis, "plot_curve", "analyze")
    curve = result.curve
    if curve.empty:
        figure, axes = new_figure(height=1.2)
        say_empty(axes, "No coupling is critical for this grid, so there is no curve.")
        return figure
    figure, (left, right) = new_figure(1, 2, height=3.4)
    _against_coupling(left, result, 1 - curve.r_uni, 1 - result.r_uni)
    _against_coupling(right, result, curve.lambda_2, result.lambda_2)
    if (curve.r_uni < 1).all():
        log_scale(left, "y")
    left.set_ylabel("1 − r_uni")
    right.set_ylabel(eigenvalue_label("lambda_2", result.grid))
    legend(figure)
    return figure


def _against_coupling(axes: Axes, result: Analysis, values: Any, at_point: float) -> None:
    couplings, k_c2, coupling = result.curve.coupling, result.k_c2, result.coupling
    wide = coupling > 12 * k_c2
    lowest = k_c2 / 2.5 if wide else 0.0
    axes.plot(couplings, values, color=BLUE, linewidth=1.8)
    axes.axvspan(lowest, k_c2, color=FAINT, alpha=0.6, linewidth=0, label="No operating state")
    axes.axvline(k_c2, color=VERMILION, linestyle="--", linewidth=1.2, label=f"K_c2 = {number(k_c2)}")
    axes.plot(k_c2, values.iloc[-1], "o", color=VERMILION, markersize=4)
    label = f"Operating point, K = {coupling:g}"
    if result.stable:
        axes.plot(coupling, at_point, "o", color=INK, mec="white", markersize=8, label=label)
    else:
        axes.axvline(coupling, color=INK, linestyle=":", label=f"K = {coupling:g}")
    if wide:
        log_scale(axes, "x")
    axes.set(xlim=(lowest, couplings.max()), xlabel="Coupling K (1 = as built)")


def plot_spectrum(result: Analysis, *, ax: Axes | None = None) -> Figure:
    """The eigenvalues of the slowest modes, from lambda_2 down."""
    check_result(result, Analysis, "plot_spectrum", "analyze")
    values = result.spectrum.eigenvalue
    figure, axes = panel(ax, height=1.2 if values.empty else 2.8)
    if values.empty:
        say_empty(axes, "This grid has no modes." if result.stable else "No operating state, so no spectrum.")
        return figure
    few = len(values) <= 12
    colours = [VERMILION, *[BLUE] * (len(values) - 1)]
    axes.vlines(values.index, 0, values, colors=colours, linewidth=1.4 if few else 0.5)
    axes.scatter(values.index, values, c=colours, s=36 if few else 8, zorder=3)
    for mode, value in values.head(12 if few else 0).items():
        axes.annotate(
            number(value).replace("-", "−"),
            (mode, value),
            (0, -7),
            textcoords="offset points",
            ha="center",
            va="top",
            size=SMALL,
            color=INK,
        )
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    axes.grid(False, axis="x")
    axes.set(xlim=(1.4, values.index[-1] + 0.6), ylim=(1.18 * values.min(), -0.04 * values.min()))
    axes.set(xlabel="Mode, slowest first", ylabel=eigenvalue_label("Eigenvalue", result.grid))
    return figure
