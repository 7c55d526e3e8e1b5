"""The figures of `kuramoto`, `sweep` and `states`."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gridsync.base.errors import check_number
from gridsync.report import style
from gridsync.report.steady import eigenvalue_label
from gridsync.studies.oscillators.kuramoto import Trajectory
from gridsync.studies.oscillators.states import States
from gridsync.studies.oscillators.sweep_result import Sweep
from gridsync.sync.order_parameters import order_of, weigh

# Colour, line and marker, so that the five also stay apart in grey.
_UNSTABLE_STATES = 8
_LOOKS = {
    "r_uni": (style.BLUE, "-", "o"),
    "r_kuramoto": (style.PURPLE, (0, (4, 1.5, 1, 1.5)), "v"),
    "r_net": (style.GREEN, (0, (1, 1)), "s"),
    "r_mf": (style.ORANGE, (0, (2.5, 1.5)), "^"),
    "r_link": (style.VERMILION, (0, (6, 1.5)), "D"),
}
_MOST_GUIDES = 20  # more lines than this would hide the curves
_FEW_ROWS = 15
_MOST_STATES, _MOST_WINDOWS = 5_000, 300  # points of a curve over time
_WAYS = {"up": (style.VERMILION, "-", ">"), "down": (style.BLUE, (0, (4, 1.5)), "<")}


def plot_kuramoto(result: Trajectory, *, window: float = 0.0, ax: Axes | None = None) -> Figure:
    """The order parameters over time: of each state, or as means over the last `window` of time.

    r_link is 1 for any single state, so it is drawn only with a window.
    """
    style.check_result(result, Trajectory, "plot_kuramoto", "kuramoto")
    window, times, theta = check_number("window", window, least=0), result.times, result.theta
    count = min(len(times), _MOST_WINDOWS if window else _MOST_STATES)
    ends = np.linspace(0, len(times) - 1, count).round().astype(int)
    begins, weights = times.searchsorted(times[ends] - window * (1 + 1e-9)), weigh(result.grid)
    spans = (slice(begin, end + 1) for begin, end in zip(begins, ends, strict=True))
    orders = pd.DataFrame([order_of(weights, theta[span], times[span]) for span in spans])
    figure, axes = style.panel(ax)
    for name, (colour, line, _) in _LOOKS.items():
        look: dict[str, Any] = {"linewidth": 1.8, "zorder": 3} if name == "r_uni" else {"linewidth": 1.1}
        if window or name != "r_link":
            axes.plot(times[ends], orders[name], color=colour, linestyle=line, label=name, **look)
    axes.set(xlim=(0, times[-1]), ylabel="Order parameter" + (f", mean over {window:g}" if window else ""))
    axes.set_xlabel("Time" if result.grid.kind == "graph" else "Time (rad/MW)")
    style.legend(ax or figure, columns=5)
    return figure


def plot_sweep(result: Sweep) -> Figure:
    """The five order parameters, the nodes' mean frequencies and the number of clusters against K.

    A second-order sweep has a panel for each order parameter, with the way up and the way down.
    """
    style.check_result(result, Sweep, "plot_sweep", "sweep")
    if result.direction:
        return _hysteresis(result)
    figure, panels = style.new_figure(3, height=7.2, sharex=True, height_ratios=(3, 2, 1.1))
    order, frequency, count = panels
    rows = pd.concat([part for part in (result.table, result.probes) if len(part)]).sort_values("coupling")
    for name, (colour, line, marker) in _LOOKS.items():
        look = {"linewidth": 2.2, "zorder": 3} if name == "r_uni" else {"linewidth": 1.4}
        marks = {"marker": marker, "markersize": 4} if len(rows) <= _FEW_ROWS else {}
        order.plot(rows.coupling, rows[name], color=colour, linestyle=line, label=name, **look, **marks)
    order.set_ylabel("Order parameter")
    order.set_ylim(min(-0.03, order.get_ylim()[0]), max(1.03, order.get_ylim()[1]))
    _frequencies(frequency, result)
    count.plot(rows.coupling, rows.clusters, color=style.INK, drawstyle="steps-post", linewidth=1.2)
    count.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    count.set(xlabel="Coupling K", ylabel="Clusters", ylim=(0, 1.1 * rows.clusters.max()))
    unsettled = result.table[~result.table.settled]
    if len(unsettled):
        hollow = {"linestyle": "", "marker": "o", "markersize": 4.5, "markerfacecolor": "white", "zorder": 4}
        order.plot(unsettled.coupling, unsettled.r_uni, color=style.INK, label="not settled", **hollow)
    _guides(panels, result)
    style.legend(figure, columns=7)
    figure.align_ylabels()
    return figure


def _hysteresis(result: Sweep) -> Figure:
    figure, panels = style.new_figure(3, 2, height=6.6, sharex=True)
    marked = {"locks": result.k_lock, "unlocks": result.k_unlock}
    for axes, name in zip(panels.flat, [*_LOOKS, "clusters"], strict=True):
        for way in result.table.direction.unique():
            (colour, line, marker), (rows, aside) = _WAYS[way], _path(result, way)
            look = {"color": colour, "linestyle": line, "linewidth": 1.4, "label": f"the way {way}"}
            marks = {"marker": marker, "markersize": 4, "markevery": max(1, len(rows) // _FEW_ROWS)}
            axes.plot(rows.coupling, rows[name], **look, **marks)
            axes.scatter(aside.coupling, aside[name], 5, colour, linewidths=0)
        if len(unsettled := result.table[~result.table.settled]):
            hollow = {"linestyle": "", "marker": "o", "markersize": 3.5, "markerfacecolor": "white"}
            axes.plot(unsettled.coupling, unsettled[name], color=style.INK, label="not settled", **hollow)
        for (verb, coupling), (colour, _, _) in zip(marked.items(), _WAYS.values(), strict=True):
            if math.isfinite(coupling):
                label = f"{verb} at K = {coupling:.3g}"
                axes.axvline(coupling, color=colour, linewidth=0.8, linestyle=(0, (1, 2)), label=label)
        axes.set_ylabel("Clusters" if name == "clusters" else name)
        axes.set_ylim(min(-0.03, axes.get_ylim()[0]), max(1.03, axes.get_ylim()[1]))
    panels[-1, -1].yaxis.set_major_locator(MaxNLocator(4, integer=True))
    for axes in panels[-1]:
        axes.set_xlabel("Coupling K")
    style.legend(figure, columns=5)
    figure.align_ylabels()
    return figure


def _path(result: Sweep, way: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The runs of one way with a gap at its jump, and the probes past the jump.

    Each of those jumps by itself, and may land in another state than the rows beside it.
    """
    rows, probes = (part[part.direction == way] for part in (result.table, result.probes))
    if not len(probes):
        return rows.sort_values("coupling"), probes
    is_past = probes.locked == (way == "up")
    jump = result.k_lock - result.k_lock_resolution / 2
    if way == "down":
        jump = result.k_unlock - result.k_unlock_resolution / 2
    parts = [part for part in (rows, probes[~is_past], pd.DataFrame({"coupling": [jump]})) if len(part)]
    return pd.concat(parts).sort_values("coupling"), probes[is_past]


def _frequencies(axes: Axes, result: Sweep) -> None:
    n = result.grid.n_nodes
    points = result.nodes[["coupling", "frequency"]].to_numpy().reshape(-1, n, 2)
    look: dict[str, Any] = {
        "color": style.INK,
        "alpha": max(0.15, min(0.9, 4 / math.sqrt(n))),
        "rasterized": n > style.MANY / 10,
    }
    axes.add_collection(
        LineCollection(list(points.swapaxes(0, 1)), linewidth=0.9 if n <= 30 else 0.5, **look)
    )
    if len(points) <= _FEW_ROWS:
        axes.plot(*points.reshape(-1, 2).T, linestyle="", marker=".", markersize=3, **look)
    axes.autoscale_view()
    axes.set_ylabel("Mean frequency" + ("" if result.grid.kind == "graph" else "\n(MW)"))


def _guides(panels: list[Axes], result: Sweep) -> None:
    """Lines where clusters grow, and at the two critical couplings."""
    grown = result.transitions.coupling.unique()
    if len(grown) > _MOST_GUIDES:
        grown = result.transitions.coupling[result.transitions.settled.astype(bool)].unique()[-_MOST_GUIDES:]
    low, high = result.table.coupling.min(), result.table.coupling.max()
    named = {
        name: k for name, k in (("K_c1", result.k_c1), ("K_c2", result.k_c2)) if low <= k <= high and k > 0
    }
    for axes in panels:
        axes.grid(False, axis="x")
        for coupling in grown:
            axes.axvline(
                coupling, color=style.GREY, linewidth=0.6, linestyle=(0, (3, 3)), label="a cluster grows"
            )
        for coupling in named.values():
            axes.axvline(coupling, color=style.GREY, linewidth=1.0)
    if len(named) == 2 and result.k_c2 - result.k_c1 < 0.14 * (high - low):
        labels = {result.k_c2: f"K_c1 = {result.k_c1:.3g}, K_c2 = {result.k_c2:.3g}"}
    else:
        labels = {k: f"{name} = {k:.3g}" for name, k in named.items()}
    top = panels[0].secondary_xaxis("top")
    top.set_xticks(list(labels), list(labels.values()), fontsize=style.SMALL, color=style.INK)
    top.tick_params(color=style.GREY)
    top.spines["top"].set_visible(False)


def plot_states(result: States) -> Figure:
    """The order parameters of each locked state, and its lambda_2 against its r_uni."""
    style.check_result(result, States, "plot_states", "states")
    figure, (order, stability) = style.new_figure(1, 2, height=3.9, width_ratios=(3, 2))
    rows = result.table
    if rows.empty:
        style.say_empty(order, "No locked state was found.")
        stability.set_axis_off()
        return figure
    turns = [winding[0] for winding in rows.winding] if len(result.loops) == 1 else []
    by_winding = len(set(turns)) == len(rows)
    # A grid has far more unstable states than stable ones, which they must not crowd out.
    first = rows[rows.stable | ((~rows.stable).cumsum() <= _UNSTABLE_STATES) | by_winding]
    x, size = np.array(turns if by_winding else first.state), 26 if len(first) <= 30 else 9
    if len(first) < len(rows):
        words = f"Not drawn here: {len(rows) - len(first):,} more unstable states"
        order.set_title(words, loc="right", size=style.SMALL, color=style.GREY)
    handles: list[Line2D] = []
    for name, nudge in (("r_link", 0.2), ("r_mf", -0.2), ("r_uni", 0.0)):
        colour, _, marker = _LOOKS[name]
        fill = np.where(first.stable, colour, "white")
        order.scatter(x + nudge, first[name], size, fill, marker=marker, edgecolors=colour, linewidths=0.9)
        handles.insert(0, Line2D([], [], color=colour, marker=marker, linestyle="", label=name))
    order.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    order.set(xlabel="Winding number" if by_winding else "State", ylabel="Order parameter")
    order.set_xlim(min(order.get_xlim()[0], x.min() - 0.7), max(order.get_xlim()[1], x.max() + 0.7))
    fill = np.where(rows.stable, style.BLUE, "white")
    sizes = np.where(rows.stable, 40, 26 if len(rows) <= 30 else 9)
    # In reverse, so that the stable states lie on top.
    stability.scatter(
        rows.r_uni[::-1], rows.lambda_2[::-1], sizes[::-1], fill[::-1], edgecolors=style.BLUE, linewidths=0.9
    )
    stability.axhline(0, color=style.GREY, linewidth=0.8)
    slow = rows.lambda_2[rows.stable].abs().max()
    if rows.lambda_2.max() > 5 * slow:
        stability.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(slow)))
        stability.set_ylim(-3 * slow, 2 * rows.lambda_2.max())
        stability.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    stability.xaxis.set_major_locator(MaxNLocator(4))
    stability.ticklabel_format(axis="x", useOffset=False)
    stability.set(xlabel="r_uni", ylabel=eigenvalue_label("lambda_2", result.grid))
    for label, face in (("stable", style.INK), ("unstable", "white")):
        handles.append(
            Line2D([], [], color=style.INK, marker="o", markerfacecolor=face, linestyle="", label=label)
        )
    style.legend(figure, handles, columns=5)
    return figure
