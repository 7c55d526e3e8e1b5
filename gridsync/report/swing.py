"""Figures of the modes and of a simulation."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridsync.report.style import (
    BLUE,
    GREY,
    INK,
    PALETTE,
    SMALL,
    VERMILION,
    check_result,
    legend,
    literal,
    log_scale,
    new_figure,
    say_empty,
    style_axes,
)
from gridsync.studies.dynamics.modes import SwingModes
from gridsync.studies.dynamics.outcome import Simulation
from gridsync.swing.modes import POOR_DAMPING

_WELL_DAMPED = 0.3  # a mode of the controls is drawn only below this damping ratio
_SHAPES = 3
_BARS = 8
_CURVES = 6
_EVENT_LABELS = 12
_RUNAWAY = 4  # curves may leave the axes if they would stretch them by more than this factor
_LOST_DEGREE = 360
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
    if "kind" in table:
        drawn = drawn[(drawn.kind == "swing") | (drawn.damping_ratio < _WELL_DAMPED)]
        axes.axhline(100 * POOR_DAMPING, color=GREY, linewidth=0.8, linestyle=":")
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
    axes.set(xlabel="Frequency (Hz)", ylabel="Damping ratio (%)")


def _shape(axes: Axes, result: SwingModes, mode: int) -> None:
    """The oscillators that take the largest part, from both sides of the swing."""
    if not len(result.shape):
        say_empty(axes, "No rotor swings.")
        return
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
    """Angles, frequencies, flows, 1 − r_uni and any controls over time, with the events."""
    check_result(result, Simulation, "plot_simulation", "simulate")
    more = 3 * (result.efd_pu.shape[1] > 0)
    figure, (angle, frequency, *controls, flow, order) = new_figure(
        4 + more, height=8.4 + 1.2 * more, sharex=True, height_ratios=(3, 3, *(2.6, 2, 2)[:more], 2.6, 1.4)
    )
    table, is_graph = result.table, result.grid.kind == "graph"
    # A machine that trips has no angle from then on.
    cut_off = result._joined[0] & (~result._joined[-1] | result.angle_degree.iloc[-1].isna().to_numpy())
    leaders, count = _most_unlike(result.angle_degree, cut_off), len(result.machine)
    # Among many machines, the differences at rest would hide the swings.
    many = count > 2 * _CURVES
    angles, joined = result.angle_degree - many * result.angle_degree.iloc[0], result._joined
    _curves(angle, angles, leaders, cut_off)
    slipped = (angles.abs().to_numpy() > _LOST_DEGREE) & (result.status == "lost")
    _frame(angle, angles.to_numpy()[joined & ~slipped])
    angle.set_ylabel("Change of angle (°)" if many else "Angle (°)")
    _curves(frequency, result.frequency_hz, leaders, cut_off)
    _frame(frequency, result.frequency_hz.to_numpy()[joined])
    frequency.plot(
        table.time_s, table.frequency_hz, "--", color=INK, linewidth=1.1, label="Centre of inertia"
    )
    frequency.set_ylabel("Frequency (Hz)")
    _key(frequency)
    if controls:
        _controls(controls, result, leaders)

    flows = result.flow_mw
    changed = np.sort(np.argsort(-np.ptp(flows.to_numpy(), axis=0), kind="stable")[: len(PALETTE)])
    _curves(flow, flows.iloc[:, changed], np.arange(len(changed)), np.zeros(len(changed), bool))
    flow.set_ylabel("Flow" if is_graph else "Flow (MW)")
    _key(flow, "Largest changes" if len(changed) < flows.shape[1] else None)
    _key(angle)
    order.plot(table.time_s, 1 - table.r_uni, color=INK, linewidth=1.2)
    order.set(xlabel="Time (s)", ylabel="1 − r_uni", xlim=(0, result.end_s or 1.0))
    for axes in figure.axes:
        axes.ticklabel_format(axis="y", useOffset=False)
        _keep_flat(axes)
    _mark_events(figure, result)
    figure.align_ylabels()
    return figure


def _controls(panels: list[Axes], result: Simulation, leaders: np.ndarray) -> None:
    """The voltages, and what the exciters and the turbines do, in the colours of their machines."""
    voltage, field, turbine = panels
    vm, nowhere = result.vm_pu.add_prefix("bus:"), np.zeros(len(result.machine), bool)
    lowest = np.sort(np.argsort(-np.ptp(vm.to_numpy(), axis=0), kind="stable")[:3])
    _curves(voltage, vm, lowest, np.zeros(vm.shape[1], bool))
    voltage.set_ylabel("Voltage (pu)")
    _key(voltage)
    _curves(field, result.efd_pu, leaders, nowhere)
    field.set_ylabel("Field (pu)")
    _curves(turbine, result.pm_mw - result.pm_mw.iloc[0], leaders, nowhere)
    turbine.set_ylabel("Turbine (ΔMW)")


def _most_unlike(angles: pd.DataFrame, cut_off: np.ndarray) -> np.ndarray:
    """The widest swing, then each time the one least like those so far, as neighbours hide each other.

    The first machines that are cut off are always among them.
    """
    first = np.flatnonzero(cut_off)[: _CURVES // 2].tolist()
    change = np.nan_to_num((angles - angles.iloc[0]).to_numpy())
    distance, chosen = np.abs(change).max(axis=0), []
    for _ in range(min(_CURVES, len(distance))):
        chosen.append(first.pop() if first else int(distance.argmax()))
        distance = np.minimum(distance, np.abs(change - change[:, chosen[-1:]]).max(axis=0))
        distance[chosen] = -1.0
    return np.sort(chosen)


def _curves(axes: Axes, values: pd.DataFrame, leaders: np.ndarray, cut_off: np.ndarray) -> None:
    time, data = values.index.to_numpy(), values.to_numpy()
    others = np.delete(data, leaders, axis=1)
    label = f"{others.shape[1]:,} more"
    if others.shape[1] == 1:
        label = _named(values, int(np.delete(np.arange(data.shape[1]), leaders)[0]), cut_off)
    if others.shape[1] > _CROWD:
        low, high = np.fmin.reduce(others, axis=1), np.fmax.reduce(others, axis=1)
        axes.fill_between(time, low, high, color=GREY, alpha=0.3, linewidth=0, label=label)
    elif others.shape[1]:
        axes.plot(time, others, color=GREY, alpha=0.5, linewidth=0.5)[0].set_label(label)
    for column, colour in zip(leaders, PALETTE, strict=False):
        axes.plot(time, data[:, column], color=colour, linewidth=1.1, label=_named(values, column, cut_off))


def _named(values: pd.DataFrame, column: int, cut_off: np.ndarray) -> str:
    return literal(values.columns[column], 18) + (" (cut off)" if cut_off[column] else "")


def _frame(axes: Axes, values: np.ndarray) -> None:
    """Fit the axes to these values, where a machine that runs away would flatten them."""
    values = values[np.isfinite(values)]
    if len(values) and 1e-6 < (span := np.ptp(values)) < np.ptp(axes.get_ylim()) / _RUNAWAY:
        axes.set_ylim(values.min() - 0.1 * span, values.max() + 0.1 * span)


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
    """A numbered line through all axes at each event, and a key below. Close events share a label."""
    moments = [(row.time_s, f"{row.action} {literal(row.element, 20)}") for row in result.events.itertuples()]
    if np.isfinite(result.slip_s):
        moments.append((result.slip_s, "synchronism lost" if result.status == "lost" else "past 180°"))
    moments.sort(key=lambda moment: moment[0])
    times = [time for time, _ in moments]
    look: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": ":"}
    for axes in figure.axes:
        axes.vlines(sorted(set(times)), 0, 1, transform=axes.get_xaxis_transform(), clip_on=False, **look)
    groups: dict[float, list[int]] = {}
    start = -np.inf
    for number, time in enumerate(times, 1):
        if time - start > 0.06 * result.end_s:
            start = time
        groups.setdefault(start, []).append(number)
    top = figure.axes[0].secondary_xaxis("top")
    names = [f"{group[0]}–{group[-1]}" if group[1:] else str(group[0]) for group in groups.values()]
    top.set_xticks(list(groups), names, fontsize=SMALL, color=INK)
    top.tick_params(length=0)
    top.spines["top"].set_visible(False)
    texts = [f"{number}: {text} at {time:.4g} s" for number, (time, text) in enumerate(moments, 1)]
    if len(texts) > _EVENT_LABELS:
        texts[_EVENT_LABELS - 1 :] = [f"{_EVENT_LABELS}–{len(texts)}: up to {times[-1]:.4g} s"]
    legend(figure, [Line2D([], [], label=text, **look) for text in texts], columns=3)
