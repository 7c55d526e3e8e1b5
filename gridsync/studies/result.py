"""What every analysis returns. The terminal, the report and the notebook all show a result's Summary."""

import html
import math
import os
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from gridsync.io.tables import writers
from gridsync.model.grid import Grid

Tone = Literal["good", "caution", "bad", "neutral"]

SCREEN_ROWS = 12
MARGIN_CAVEAT = (
    "The margin is an angle limit at fixed voltages. It does not cover voltage collapse or thermal "
    "ratings, which usually come first."
)


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A result in words. Every string is plain text."""

    title: str  # "Outages of case118"
    verdict: str  # the answer, in a sentence or two
    tone: Tone = "neutral"
    facts: tuple[tuple[str, str], ...] = ()  # the few figures that matter, each with its label
    columns: tuple[str, ...] = ()  # of the table, for a screen of 100 characters; none hides it
    rows: pd.DataFrame | None = None  # the table in another order, where that tells more in few rows
    notes: tuple[str, ...] = ()  # assumptions, and what the result does not cover


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The outcome of an analysis: its `table`, its `warnings` and the `grid` that it is about."""

    grid: Grid
    table: pd.DataFrame
    warnings: tuple[str, ...]  # the grid's own come first

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _fields(self) -> dict[str, Any]:
        """The JSON fields beside `grid`, `power_flow`, `rows` and `warnings`."""
        return {}

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The tables of a workbook or a report, by short names, the main one first."""
        return {"rows": self.table}

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        about = {"grid": self.grid.name, "power_flow": self.grid.power_flow}
        fields: dict[str, Any] = writers.plain(
            about | self._fields() | {"rows": self.table, "warnings": self.warnings}
        )
        return fields

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the table as .csv, all tables and the summary as .xlsx, or `to_dict()` as .json."""
        target = writers.check_target(path, writers.TABLE_SUFFIXES)
        if target.suffix.lower() == ".json":
            writers.write_text(target, writers.to_json(self.to_dict()) + "\n")
        elif target.suffix.lower() == ".csv":
            writers.write_csv(target, self.table)
        else:
            summary = pd.DataFrame(self._lines(), columns=["item", "value"])
            writers.write_workbook(target, self._tables() | {"summary": summary})

    def _lines(self) -> list[tuple[str, str]]:
        summary = self._summary()
        return [
            (summary.title, summary.verdict),
            *summary.facts,
            *(("Note", note) for note in summary.notes),
            *(("Warning", warning) for warning in self.warnings),
        ]

    def _first_rows(self, summary: Summary) -> tuple[pd.DataFrame, str]:
        """What a screen shows of the table, and words for that where it is a part."""
        rows, which = (self.table, "first") if summary.rows is None else (summary.rows, "worst")
        more = f"The {which} {SCREEN_ROWS} of {len(rows):,} rows" if len(rows) > SCREEN_ROWS else ""
        return writers.with_index(rows.head(SCREEN_ROWS))[list(summary.columns) if len(rows) else []], more

    def __repr__(self) -> str:
        return "\n".join(writers.printable(f"{label}: {text}") for label, text in self._lines())

    def _repr_html_(self) -> str:
        left = ' style="text-align:left"'
        lines = "".join(
            f"<tr><th{left}>{_inert(label)}</th><td{left}>{_inert(text)}</td></tr>"
            for label, text in self._lines()
        )
        rows = ""
        first, more = self._first_rows(self._summary())
        if columns := list(first.columns):
            cells = [[f"<th>{_inert(column)}</th>" for column in columns]] + [
                [f"<td>{_inert(text)}</td>" for text in map(shown, columns, row)]
                for row in first.itertuples(index=False, name=None)
            ]
            rows = "<table>" + "".join(f"<tr>{''.join(row)}</tr>" for row in cells) + "</table>"
            rows += f"<p>{more}; .table has all.</p>" if more else ""
        return f'<div class="tex2jax_ignore mathjax_ignore"><table>{lines}</table>{rows}</div>'


def _inert(text: str) -> str:
    """Text for a notebook. A "$" in an element of its own cannot open a formula."""
    return html.escape(writers.printable(text)).replace("$", "<span>$</span>")


def number(value: float, digits: int = 4) -> str:
    """A number for a reader, or a dash where there is none."""
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def percent(share: float) -> str:
    if not math.isfinite(share):
        return "-"
    return f"{share:.1%}" if abs(share) < 1e6 else f"{100 * share:.3g}%"


def shown(column: str, value: Any, decimals: int = 1) -> str:
    """A table's cell for a reader. A margin becomes a percentage with `decimals`."""
    value = writers.plain(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and "margin" in column:
        return f"{value:z.{decimals}%}"
    if isinstance(value, float):
        return f"{value:.7f}" if column == "r_uni" else number(value + 0.0, 5)
    if isinstance(value, list):
        return writers.printable(" ".join(map(str, value)))
    return "-" if value is None else writers.printable(value)


def counted(count: int, noun: str, plural: str = "") -> str:
    """Such as "1 bus" or "1,354 buses"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def margin_notes(grid: Grid) -> tuple[str, ...]:
    """What a margin does not cover."""
    if grid.kind == "graph":
        return ("The margin is an angle limit at fixed couplings. It does not cover limits on the flows.",)
    return (MARGIN_CAVEAT,)
