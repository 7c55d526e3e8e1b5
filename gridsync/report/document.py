"""What a report says, apart from the form in which it is written."""

import platform
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

import gridsync
from gridsync.io.tables.writers import with_index
from gridsync.model.grid import Grid
from gridsync.report.glossary import TABLE_TITLES, meanings
from gridsync.report.pictures import Picture, pictures_of
from gridsync.studies.planning.analyze import Analysis
from gridsync.studies.planning.comparison import Comparison, severity
from gridsync.studies.result import Result, Summary, counted, margin_notes, shown

_FIRST_ROWS = 20
_SHORT_TABLE = 30
_CASES = ("outages", "points", "scenarios", "violations")
_FINDINGS = ("limits", "violations", "weakest_buses")  # these tables of an analysis come first
_LIBRARIES = ("pandapower", "numpy", "scipy", "numba", "pandas", "matplotlib")


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # unique in the report, and fit for a file name
    title: str
    frame: pd.DataFrame
    on_page: pd.DataFrame  # the same, with the rows and the columns that tell most first

    @property
    def visible(self) -> int:
        """How many rows a reader sees at first."""
        return len(self.frame) if len(self.frame) <= _SHORT_TABLE else _FIRST_ROWS

    @cached_property
    def columns(self) -> list[Any]:
        """The columns worth showing: those that hold anything."""
        return [name for name, cells in self.on_page.items() if (cells.dropna().astype(object) != "").any()]

    @cached_property
    def numeric(self) -> list[bool]:
        kinds = (pd.api.types.infer_dtype(self.frame[column]) for column in self.columns)
        return [kind in ("floating", "integer", "mixed-integer-float") for kind in kinds]

    def rows(self, count: int | None = None) -> Iterator[list[str]]:
        """The first `count` rows as text, by default all."""
        names = list(map(str, self.columns))
        for row in self.on_page[self.columns].iloc[:count].itertuples(index=False, name=None):
            yield [shown(name, value, decimals=2) for name, value in zip(names, row, strict=True)]


@dataclass(frozen=True, eq=False)
class Section:
    """One result."""

    name: str  # unique in the report, and fit for a file name
    title: str
    description: str
    settings: str  # the command and its options, as a study file gave them
    summary: Summary
    pictures: list[Picture]
    tables: list[Table]
    caveats: list[str]  # the notes that must stand beside a margin


@dataclass(frozen=True, eq=False)
class Document:
    title: str
    description: str
    is_study: bool
    grid: Grid
    sections: list[Section]
    warnings: tuple[str, ...]
    command: str | None

    @property
    def tables(self) -> list[Table]:
        return [table for section in self.sections for table in section.tables]

    @property
    def notes(self) -> list[str]:
        """Each assumption once, with the sections that make it unless all do."""
        makers: dict[str, list[str]] = {}
        for number, section in enumerate(self.sections, 1):
            for note in section.summary.notes:
                makers.setdefault(note, []).append(str(number))
        return [
            note
            if len(some) == len(self.sections)
            else f"{note} (Section{'s' * (len(some) > 1)} {', '.join(some)})"
            for note, some in makers.items()
        ]

    @property
    def about(self) -> str:
        grid = self.grid
        if grid.kind == "graph":
            return f"{grid.name} · {counted(grid.n_nodes, 'node')} · {counted(grid.n_edges, 'edge')}"
        buses, branches = len(grid.buses.id), len(set(grid.branches.element))
        sizes = f"{counted(buses, 'bus', 'buses')} · {counted(branches, 'branch', 'branches')}"
        if grid.circuit.power_flow == "ac" and grid.ac is None:
            return f"{grid.name} · {sizes} · no AC power flow at its own load"
        return f"{grid.name} · {sizes} · {str(grid.power_flow).upper()} power flow"

    @property
    def terms(self) -> Mapping[str, str]:
        return meanings(str(column) for table in self.tables for column in table.columns)


def section_of(
    result: Result, name: str = "", title: str = "", description: str = "", settings: str = ""
) -> Section:
    """The section on `result`. In a study, `name` leads the names of its files."""
    summary = result._summary()
    tables = {}
    for at, (key, frame) in enumerate(result._tables().items()):
        whole = with_index(_telling_first(frame) if isinstance(result, Analysis) else frame)
        tables[key] = Table(
            (name or key) if at == 0 else f"{name}-{key}".lstrip("-"),
            TABLE_TITLES.get(key, key.replace("_", " ").capitalize()),
            whole,
            _findings_first(result, summary, key)
            if isinstance(result, Comparison) and key in _CASES
            else whole,
        )
    order = sorted(tables, key=lambda key: not (isinstance(result, Analysis) and key in _FINDINGS))
    caveats = [note for note in summary.notes if note in margin_notes(result.grid)]
    return Section(
        name,
        title or summary.title,
        description,
        settings,
        summary,
        list(pictures_of(result)),
        [tables[key] for key in order],
        caveats,
    )


def _findings_first(result: Comparison, summary: Summary, key: str) -> pd.DataFrame:
    """The cases as the terminal orders them, with its columns first; the new violations, worst first."""
    if key == "violations":
        found = result.violations
        return with_index(found.iloc[np.lexsort((-severity(found), found.kind != "overload", ~found.new))])
    cases = with_index(result.table if summary.rows is None else summary.rows)
    first = [summary.columns[0], "name", *summary.columns, "cut_off_load_mw"] if result._is_ac else []
    return cases[[column for column in dict.fromkeys([*first, *cases]) if column in cases]]


def _telling_first(frame: pd.DataFrame) -> pd.DataFrame:
    """A page shows few of a grid's branches and buses, so it starts with those that matter."""
    for column in ("angle_degree", "limit_angle_degree", "separates"):
        if column in frame and frame[column].notna().any():
            return frame.sort_values(column, key=abs, ascending=False, kind="stable")
    return frame


def render(template: str, document: Document, filters: Mapping[str, Any], **values: Any) -> str:
    """Fill a template. The filter `finalize` gets every value on its way into the page."""
    environment = Environment(
        loader=PackageLoader("gridsync.report"),
        autoescape=template.endswith(".html"),
        finalize=filters["finalize"],
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(filters)
    versions = [f"gridsync {gridsync.__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    made = datetime.now().astimezone()
    return environment.get_template(template).render(
        document=document, versions=", ".join(versions), made=made, **values
    )
