"""A Markdown page with figures, which is written only once all of it has been computed."""

import math
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

GRIDS = Path(__file__).resolve().parent.parent / "grids"
# Okabe and Ito's colours, as in gridsync's own figures.
BLUE, VERMILION, GREEN, ORANGE, GREY, INK = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#7B8794", "#1F2933"
PURPLE = "#CC79A7"


class Page:
    def __init__(self, title: str) -> None:
        self.blocks = [f"# {title}"]
        self.figures: dict[str, Figure] = {}

    def heading(self, text: str) -> None:
        self.blocks.append(f"## {text}")

    def say(self, text: str) -> None:
        self.blocks.append(_wrapped(text))

    def points(self, *items: str) -> None:
        self.blocks.append("\n".join(_wrapped(item, "- ") for item in items))

    def table(self, rows: Iterable[dict[str, object]]) -> None:
        rows = list(rows)
        lines = ["| " + " | ".join(map(str, cells)) + " |" for cells in (rows[0], *map(dict.values, rows))]
        lines.insert(1, "|" + "---|" * len(rows[0]))
        self.blocks.append("\n".join(lines))

    def show(self, name: str, figure: Figure, description: str) -> None:
        self.figures[f"{name}.png"] = figure
        self.blocks.append(f"![{description}]({name}.png)")

    def write(self, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        for name, figure in self.figures.items():
            figure.savefig(folder / name, dpi=120, metadata={"Software": None})
        footer = f"[study.py](study.py) writes this page: `python reports/build.py {folder.name}`."
        page = folder / "README.md"
        page.write_text("\n\n".join([*self.blocks, footer]) + "\n", encoding="utf-8")
        return page


def _wrapped(text: str, mark: str = "") -> str:
    return textwrap.fill(
        " ".join(text.split()),
        120,
        initial_indent=mark,
        subsequent_indent=" " * len(mark),
        break_long_words=False,
        break_on_hyphens=False,
    )


def claim(holds: object, statement: str) -> None:
    """Stop the build if the results do not bear out a statement that the page makes in words."""
    if not holds:
        raise AssertionError(f"The results do not show that {statement}. Reword the page.")


def cell(value: float, form: str) -> str:
    return format(value, form).replace("-", "−") if math.isfinite(value) else "–"


def joined(items: Iterable[object]) -> str:
    """Such as "a, b and c"."""
    *first, last = [str(item) for item in items] or ["none"]
    return f"{', '.join(first)} and {last}" if first else last


def new_figure(rows: int = 1, columns: int = 1, *, height: float = 3.4, **grid: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(8, height), layout="constrained")
    axes = figure.subplots(rows, columns, **grid)
    for each in figure.axes:
        each.grid(color="#E4E7EB", linewidth=0.6)
        each.set_axisbelow(True)
        each.spines[["top", "right"]].set_visible(False)
        each.spines[["left", "bottom"]].set_color(GREY)
        each.tick_params(which="both", color=GREY, labelsize=8.5)
        each.xaxis.label.set_fontsize(9.5)
        each.yaxis.label.set_fontsize(9.5)
    return figure, axes


def legend(figure: Figure, columns: int = 4, **options: Any) -> None:
    figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=8.5, **options)
