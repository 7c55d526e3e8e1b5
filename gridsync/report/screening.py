"""The figures of a screen: when each outage hurts, and for how much of the time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gridsync.report.style import (
    BLUE,
    GREY,
    INK,
    SMALL,
    VERMILION,
    check_result,
    legend,
    literal,
    new_figure,
    panel,
    say_empty,
)
from gridsync.studies.planning.screening.result import Screening
from gridsync.studies.planning.whatif import BASE

# The label of each measure, its factor, and whether more is worse.
_MEASURES = {
    "max_loading_percent": ("Highest loading (%)", 1, True),
    "ac_margin": ("AC margin (%)", 100, False),
    "min_vm_pu": ("Lowest voltage (pu)", 1, False),
    "margin": ("Angle margin (%)", 100, False),
}
_TICKS = 6
_BARS = 15


def plot_screen(result: Screening, *, ax: Axes | None = None) -> Figure:
    """The worst outages by scenario and operating point, as a heat map; at one point, as bars."""
    check_result(result, Screening, "plot_screen", "screen")
    if len(result.table) == 1:
        return _bars(result, ax)
    heat, (label, factor, more_is_worse) = result._heat, _MEASURES[result._pictured]
    figure, axes = panel(ax, height=1.5 + 0.16 * max(len(heat), 6))
    values = heat.to_numpy(float)
    collapsed, handles = np.isinf(values), []
    colours, norm = _scale(
        factor * values[np.isfinite(values)], _limit(result, result._pictured), more_is_worse
    )
    extent = (0, len(result.table), len(heat) - 0.5, -0.5)
    cells: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", "extent": extent}
    image = axes.imshow(np.ma.masked_invalid(factor * values), colours.with_extremes(bad=GREY), norm, **cells)
    if np.isfinite(values).any():
        bar = axes.figure.colorbar(image, ax=axes, label=label, aspect=30, pad=0.02)
        bar.ax.tick_params(labelsize=SMALL)
    if collapsed.any():
        axes.imshow(np.ma.masked_where(~collapsed, collapsed), ListedColormap([INK]), **cells)
        handles.append(Patch(color=INK, label="No operating state"))
    if np.isnan(values).any():
        handles.append(Patch(color=GREY, label="Not screened, or not solved"))
    axes.set_yticks(range(len(heat)), [literal(name, 28) for name in heat.index])
    axes.tick_params(axis="y", length=0)
    axes.grid(False)
    _label_states(axes, result.table.sort_index())
    legend(ax or figure, handles)
    return figure


def _bars(result: Screening, ax: Axes | None) -> Figure:
    worst, (label, factor, more_is_worse) = result._heat.iloc[:_BARS, 0], _MEASURES[result._pictured]
    figure, axes = panel(ax, height=1.2 + 0.2 * max(len(worst), 3))
    values, rows = factor * worst.to_numpy(float), np.arange(len(worst))
    limit, known = _limit(result, result._pictured), np.isfinite(values)
    beyond = (
        np.zeros(len(rows), bool) if limit is None else values > limit if more_is_worse else values < limit
    )
    start = 1.0 if result._pictured == "min_vm_pu" else 0.0
    axes.barh(
        rows[known],
        values[known] - start,
        0.62,
        start,
        color=np.where(beyond, VERMILION, BLUE)[known].tolist() or None,
    )
    for row in rows[~known].tolist():
        words = "not solved" if np.isnan(values[row]) else "no operating state"
        axes.text(0.01, row, words, transform=axes.get_yaxis_transform(), va="center", size=SMALL, color=INK)
    if limit is not None:
        axes.axvline(limit, color=INK, linestyle="--", linewidth=1, label="Limit")
    axes.set_yticks(rows, [literal(result._names(name), 28) for name in worst.index])
    axes.set(xlabel=label, ylim=(len(rows) - 0.4, -0.6))
    axes.grid(False, axis="y")
    legend(ax or figure)
    return figure


def _limit(result: Screening, measure: str) -> float | None:
    rules = result._rules
    lowest = rules.vm_range[0] if rules.vm_range else None
    return {"max_loading_percent": rules.max_loading, "min_vm_pu": lowest}.get(measure, 0.0)


def _scale(values: np.ndarray, limit: float | None, more_is_worse: bool) -> tuple[Colormap, Normalize]:
    """Blues within the limit and reds beyond it, both darker where it is worse."""
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    steps, sign = np.linspace(low, high + 1e-9, 256), 1 if more_is_worse else -1
    beyond = np.zeros(256, bool) if limit is None else sign * steps > sign * limit
    colours = np.empty((256, 4))
    for part, name, span in ((~beyond, "Blues", (0.05, 0.6)), (beyond, "OrRd", (0.4, 1.0))):
        colours[part] = colormaps[name](np.linspace(*span, part.sum())[::sign])
    return ListedColormap(colours), Normalize(steps[0], steps[-1])


def _label_states(axes: Axes, states: pd.DataFrame) -> None:
    scenarios = states.scenario.unique()
    if len(scenarios) > 1:
        each, step = len(states) // len(scenarios), -(-len(scenarios) // _TICKS)
        axes.set_xticks(
            (np.arange(len(scenarios))[::step] + 0.5) * each,
            [literal(name, 18) for name in scenarios[::step]],
        )
        for border in range(each, len(states), each) if len(scenarios) <= 40 else ():
            axes.axvline(border, color="white", linewidth=1.5)
        axes.set_xlabel("Scenario" + ", each with its operating points in order" * (each > 1))
        return
    places = np.arange(len(states))[:: -(-len(states) // _TICKS)]
    points = [
        str(point).removesuffix(":00") if isinstance(point, pd.Timestamp) else point
        for point in states.point.iloc[places]
    ]
    axes.set_xticks(
        places + 0.5, ["" if point == BASE else literal(point, 16).replace(" ", "\n", 1) for point in points]
    )
    axes.set_xlabel("Operating point" * (len(states) > 1))


def plot_duration(result: Screening) -> Figure:
    """Each measure of the operating points from worst to best, intact and after the worst outage."""
    check_result(result, Screening, "plot_duration", "screen")
    table = result.table
    shown = [name for name in _MEASURES if table[name].notna().any()][:3]
    figure, panels = new_figure(1, max(len(shown), 1), height=3.0, squeeze=False)
    if not shown:
        say_empty(panels[0, 0], "No case has an operating state.")
    for axes, name in zip(panels[0], shown, strict=False):
        label, factor, more_is_worse = _MEASURES[name]
        for column, colour, words in (
            (name, VERMILION, "After the worst outage"),
            (f"intact_{name}", BLUE, "Intact"),
        ):
            values = factor * table[column].replace(-np.inf, np.nan)
            values = values.sort_values(ascending=not more_is_worse, na_position="first").to_numpy()
            axes.stairs(
                values, np.linspace(0, 100, len(values) + 1), baseline=None, color=colour, lw=1.6, label=words
            )
        if (limit := _limit(result, name)) is not None:
            axes.axhline(limit, color=GREY, linestyle="--", linewidth=1, label="Limit")
        axes.set(xlabel="Share of the points (%)", ylabel=label, xlim=(0, 100))
    legend(figure)
    return figure
