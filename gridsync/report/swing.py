"""Figures of the modes and of a simulation."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsync.report.style import (
    BLUE,
    GREY,
    INK,
    PALETTE,
    SMALL,
    VERMILION,
    check_result,
    literal,
    log_scale,
    new_figure,
    say_empty,
    style_axes,
)
from gridsync.studies.modes import SwingModes
from gridsync.studies.simulation import Simulation

_SHAPES = 3
_BARS = 8
_CURVES = 6
_EVENT_LABELS = 10
_CROWD = 60  # more curves than this are drawn as a band


def plot_modes(result: SwingModes) -> Figure:
    """Each mode's damping ratio against its frequency, and who swings against whom in the first three."""
    check_result(result, SwingModes, "plot_modes", "modes")
    table = result.table
    first = table.head(_SHAPES)
    figure, axes = new_figure(height=5.6 if len(table) else 2.0)
    if not len(table):
        say_empty(axes, "There are no modes.")
        return figure
    axes.remove()
    mosaic = figure.subplot_mosaic([["all"] * len(first), list(first["mode"].astype(str))])
    for each in mosaic.values():
        style_axes(each)
    _spectrum(mosaic["all"], table, first)
    for mode in first.itertuples():
        _shape(mosaic[str(mode.mode)], result, mode.mode)
        mosaic[str(mode.mode)].set_title(f"Mode {mode.mode}: {mode.frequency_hz:.3g} Hz", size=9.5, color=INK)
    return figure


def _spectrum(axes: Axes, table: pd.DataFrame, first: pd.DataFrame) -> None:
    # Modes that only decay all lie at 0 Hz and 100%, and would squeeze the others into a corner.
    drawn = table[(table.frequency_hz > 0) | (table.decay_per_s < 0)]
    if not len(drawn):
        say_empty(axes, "No mode swings.")
        return
    colours = np.where(drawn.decay_per_s < 0, VERMILION, BLUE)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.scatter(
        drawn.frequency_hz, 100 * drawn.damping_ratio, s=26 if len(drawn) < 40 else 10, c=colours, zorder=3
    )
    for mode in first[first["mode"].isin(drawn["mode"])].itertuples():
        place = (mode.frequency_hz, 100 * mode.damping_ratio)
        axes.annotate(str(mode.mode), place, (4, 4), textcoords="offset points", size=SMALL, color=INK)
    if drawn.frequency_hz.max() > 10 * drawn.frequency_hz.min() > 0:
        log_scale(axes, "x")
    axes.margins(y=0.15)
    if not drawn.damping_ratio.any():
        axes.set_ylim(-1, 5)
    axes.set(xlabel="Frequency, Hz", ylabel="Damping ratio, %")


def _shape(axes: Axes, result: SwingModes, mode: int) -> None:
    """The oscillators that take the largest part, from both sides of the swing."""
    share, amplitude = result.participation[mode].to_numpy(), result.shape[mode].to_numpy().real
    order = np.argsort(-share, kind="stable")
    side = amplitude[order] > 0
    rank = np.where(side, np.cumsum(side), np.cumsum(~side))
    chosen = order[np.argsort(rank, kind="stable")[:_BARS]]
    chosen = chosen[np.argsort(amplitude[chosen])]
    rows = np.arange(len(chosen))
    axes.barh(rows, amplitude[chosen], height=0.65, color=np.where(amplitude[chosen] > 0, BLUE, VERMILION))
    axes.set_yticks(rows, [literal(name, 14) for name in result.shape.index[chosen]])
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.grid(axis="y", visible=False)
    reach, spare = 1.1 * np.abs(amplitude[chosen]).max(), max(4 - len(chosen), 0) / 2
    axes.set(
        xlabel="Relative amplitude", xlim=(-reach, reach), ylim=(-0.6 - spare, len(chosen) - 0.4 + spare)
    )


def plot_simulation(result: Simulation) -> Figure:
    """Angles, frequencies, flows and 1 − r_uni over time, with the events."""
    check_result(result, Simulation, "plot_simulation", "simulate")
    figure, (angle, frequency, flow, order) = new_figure(
        4, height=8.4, sharex=True, height_ratios=(3, 3, 2.6, 1.4)
    )
    table, is_graph = result.table, result.grid.kind == "graph"
    leaders, count = _most_unlike(result.angle_degree), len(result.machine)
    # Among many machines, the differences at rest would hide the swings.
    many = count > 2 * _CURVES
    _curves(angle, result.angle_degree - many * result.angle_degree.iloc[0], leaders)
    angle.set_ylabel("Change of angle, °" if many else "Angle, °")
    _curves(frequency, result.frequency_hz, leaders)
    frequency.plot(
        table.time_s, table.frequency_hz, "--", color=INK, linewidth=1.1, label="Centre of inertia"
    )
    frequency.set_ylabel("Frequency, Hz")
    _key(frequency)

    flows = result.flow_mw
    changed = np.sort(np.argsort(-np.ptp(flows.to_numpy(), axis=0), kind="stable")[: len(PALETTE)])
    _curves(flow, flows.iloc[:, changed], np.arange(len(changed)))
    flow.set_ylabel("Flow" if is_graph else "Flow, MW")
    _key(flow, "Largest changes" if len(changed) < flows.shape[1] else None)
    _key(angle)
    order.plot(table.time_s, 1 - table.r_uni, color=INK, linewidth=1.2)
    order.set(xlabel="Time, s", ylabel="1 − r_uni", xlim=(0, result.end_s or 1.0))
    for axes in figure.axes:
        axes.ticklabel_format(axis="y", useOffset=False)
        _keep_flat(axes)
    _mark_events(figure, result)
    figure.align_ylabels()
    return figure


def _most_unlike(angles: pd.DataFrame) -> np.ndarray:
    """The widest swing, then each time the one least like those so far, as neighbours hide each other."""
    change = np.nan_to_num((angles - angles.iloc[0]).to_numpy())
    distance, chosen = np.abs(change).max(axis=0), []
    for _ in range(min(_CURVES, len(distance))):
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.abs(change - change[:, chosen[-1:]]).max(axis=0))
        distance[chosen] = -1.0
    return np.sort(chosen)


def _curves(axes: Axes, values: pd.DataFrame, leaders: np.ndarray) -> None:
    time, data = values.index.to_numpy(), values.to_numpy()
    others = np.delete(data, leaders, axis=1)
    label = f"{others.shape[1]:,} more"
    if others.shape[1] > _CROWD:
        low, high = np.fmin.reduce(others, axis=1), np.fmax.reduce(others, axis=1)
        axes.fill_between(time, low, high, color=GREY, alpha=0.3, linewidth=0, label=label)
    elif others.shape[1]:
        axes.plot(time, others, color=GREY, alpha=0.5, linewidth=0.5)[0].set_label(label)
    for column, colour in zip(leaders, PALETTE, strict=False):
        axes.plot(
            time, data[:, column], color=colour, linewidth=1.1, label=literal(values.columns[column], 18)
        )


def _key(axes: Axes, title: str | None = None) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            fontsize=SMALL,
            labelcolor=INK,
            title=title,
            title_fontsize=SMALL,
            alignment="left",
        )


def _keep_flat(axes: Axes) -> None:
    """Rounding noise must not fill the axes and pass for a swing."""
    low, high = axes.get_ylim()
    if high - low < 1e-6:
        axes.set_ylim(low - 1e-3, high + 1e-3)


def _mark_events(figure: Figure, result: Simulation) -> None:
    """A line through all axes at each event. Events too close for labels of their own share one."""
    moments = [(row.time_s, f"{row.action} {row.element}") for row in result.events.itertuples()]
    if np.isfinite(result.slip_s):
        moments.append((result.slip_s, "lost" if result.status == "lost" else "past 180°"))
    groups: list[tuple[float, list[str]]] = []
    for time, text in sorted(moments, key=lambda moment: moment[0]):
        if groups and time - groups[-1][0] < 0.03 * result.end_s + 1e-12:
            groups[-1][1].append(text)
        else:
            groups.append((time, [text]))
    times = sorted({time for time, _ in moments})
    for axes in figure.axes:
        place = axes.get_xaxis_transform()
        axes.vlines(times, 0, 1, transform=place, colors=GREY, linewidth=0.7, linestyles=":", clip_on=False)
    top = figure.axes[0]
    for time, texts in groups[:_EVENT_LABELS]:
        text = literal(texts[0], 22) + (f" +{len(texts) - 1}" if texts[1:] else "")
        top.annotate(
            text,
            (time, 1),
            (0, 3),
            xycoords=top.get_xaxis_transform(),
            textcoords="offset points",
            rotation=45,
            rotation_mode="anchor",
            size=SMALL,
            color=INK,
            annotation_clip=False,
        )
