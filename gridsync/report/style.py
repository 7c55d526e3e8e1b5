"""The house style of every figure. Nothing here touches pyplot or matplotlib's global settings."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullLocator

from gridsync.base.errors import InputError
from gridsync.io.tables.writers import printable

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY = "#CC79A7", "#56B4E9"
INK, GREY, FAINT = "#1F2933", "#7B8794", "#E4E7EB"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)
# The colour, the marker and the words of each finding in the AC network, the worst first.
SECURITY = {
    "collapse": (VERMILION, "X", "Voltage collapse"),
    "overload": (ORANGE, "^", "Overload"),
    "voltage": (PURPLE, "D", "Outside a voltage band"),
    "secure": (BLUE, "o", "Secure"),
}
# From light to dark, so that it also reads in grey. Viridis's palest yellow would vanish on white.
SCALE = ListedColormap(colormaps["viridis"](range(232, -1, -1)), name="gridsync")

WIDTH = 8.0  # inches: the text width of a report
SMALL = 8.5  # points: ticks, legends and labels inside the axes
MANY = 2_000  # an artist with more marks than this is rasterized, which keeps a report small
_LEGEND_LETTERS, _KEY_LETTERS = 122, 8  # the widths of a figure and of a legend's key, in letters


@contextmanager
def _quiet_fonts() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


class _Figure(Figure):
    """Displays in a notebook without pyplot, and draws names in any script without a warning."""

    def draw(self, renderer: Any) -> None:
        with _quiet_fonts():
            super().draw(renderer)

    def savefig(self, *args: Any, **options: Any) -> None:
        with _quiet_fonts():
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


def new_figure(rows: int = 1, columns: int = 1, *, height: float = 3.6, **grid: Any) -> tuple[Figure, Any]:
    """A figure and its axes, as from `pyplot.subplots`. `height` is in inches."""
    layout = ConstrainedLayoutEngine(w_pad=0.06, h_pad=0.06, wspace=0.03, hspace=0.03)
    figure = _Figure(figsize=(WIDTH, height), dpi=150, layout=layout, facecolor="white")
    axes = figure.subplots(rows, columns, **grid)
    for each in figure.axes:
        style_axes(each)
    return figure, axes


def panel(ax: Axes | None, *, height: float = 3.6) -> tuple[Figure, Axes]:
    """The one panel of a figure: the user's `ax` in the house style, or else new axes.

    Give `legend` the same `ax` where there is one, so that the rest of the user's figure stays as it is.
    """
    if ax is None:
        return new_figure(height=height)
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes, such as axes[0].")
    style_axes(ax)
    return ax.figure.figure, ax  # the first may be a subfigure


def style_axes(axes: Axes) -> None:
    """Give axes the house style. `new_figure` has done so for its own."""
    axes.set_prop_cycle(color=PALETTE)
    axes.set_facecolor("white")
    axes.set_axisbelow(True)
    axes.grid(color=FAINT, linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(which="both", color=GREY, labelcolor=INK, labelsize=SMALL)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set(color=INK, fontsize=9.5)
        axis.get_offset_text().set(color=INK, fontsize=SMALL)


def literal(text: object, most: int = 32) -> str:
    """Users' text for any label, title, tick or legend: as typed, on one line, at most `most` long."""
    line = " ".join(printable(text).split())
    if len(line) > most:
        # Names often differ only in how they end.
        end = (most - 1) // 3
        line = f"{line[: most - 1 - end]}…{line[len(line) - end :]}"
    # A legend skips a label that starts with an underscore; a space of no width hides it.
    return ("\u200b" if line.startswith("_") else "") + line.replace("$", r"\$")


def legend(figure: Figure | Axes, handles: list[Any] | None = None, *, columns: int = 4) -> None:
    """One legend under the figure, or on a user's axes. By default it lists each label once."""
    if handles is None:
        panels = [figure] if isinstance(figure, Axes) else figure.axes
        found = [axes.get_legend_handles_labels() for axes in panels]
        handles = list({name: art for pair in found for art, name in zip(*pair, strict=True)}.values())
    if handles and isinstance(figure, Axes):
        # A map fills its axes, and has no labels under them.
        place: Any = (
            {"loc": "best"} if figure.axison else {"loc": "upper center", "bbox_to_anchor": (0.5, -0.05)}
        )
        figure.legend(
            handles=handles, **place, fontsize=SMALL, labelcolor=INK, edgecolor=FAINT, framealpha=0.95
        )
    elif handles:
        figure.legend(
            handles=handles,
            loc="outside lower center",
            ncols=_columns([handle.get_label() for handle in handles], columns),
            frameon=False,
            fontsize=SMALL,
            labelcolor=INK,
        )


def _columns(labels: list[str], most: int) -> int:
    """As many legend columns as fit across the figure."""
    for count in range(min(most, len(labels)), 1, -1):
        columns = np.array_split([len(label) for label in labels], count)
        if sum(column.max() + _KEY_LETTERS for column in columns) <= _LEGEND_LETTERS:
            return count
    return 1


def say_empty(axes: Axes, reason: str) -> None:
    """Put the reason why there is nothing to draw in place of the axes."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", va="center", color=GREY)


class _LogTicks(Locator):
    """Round numbers for a logarithmic axis of any length, also one of less than a decade."""

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if high < 6 * low:
            return [tick for tick in MaxNLocator(4).tick_values(low, high) if tick > 0]
        return LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,), numticks=8).tick_values(low, high)


def log_scale(axes: Axes, which: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with ticks in plain numbers."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(_LogTicks())
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("e-0", "e−")))


def check_result(result: object, kind: type, figure: str, study: str) -> None:
    """Refuse a result of another study than the one that `figure` draws."""
    if not isinstance(result, kind):
        raise InputError(
            f"{figure} was given {type(result).__name__}. Give it the result of gridsync.{study}."
        )
