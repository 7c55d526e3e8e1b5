"""What a report says, apart from the form in which it is written."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from importlib import metadata
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

import gridsync
from gridsync.model.grid import Grid
from gridsync.report.atlas import Atlas
from gridsync.report.criteria import Criterion, decision
from gridsync.report.findings import Finding, findings_of, has_findings, worst
from gridsync.report.glossary import meanings
from gridsync.report.pictures import Picture, pictures_of
from gridsync.report.remedies import Remedy, remedies
from gridsync.report.tables import Table, tables_of
from gridsync.studies.planning.words import EMERGENCY_NOTE
from gridsync.studies.result import Result, Summary, Tone, counted, margin_notes

_LIBRARIES = ("pandapower", "numpy", "scipy", "llvmlite", "pandas", "matplotlib")


@dataclass(frozen=True, eq=False)
class Section:
    """One result."""

    result: Result
    name: str  # unique in the report, and fit for a file name
    title: str
    description: str
    settings: str  # the command and its options, as a study file gave them
    summary: Summary
    pictures: list[Picture]
    tables: list[Table]
    criteria: list[Criterion]

    @property
    def facts(self) -> list[tuple[str, str]]:
        """Without the steps of a plan, which have a table."""
        has_plan = any(table.key == "plan" for table in self.tables)
        return [fact for fact in self.summary.facts if not (has_plan and "step" in fact[0].lower())]

    @cached_property
    def findings(self) -> list[Finding]:
        return list(findings_of(self.result))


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
    def verdict(self) -> tuple[str, Tone]:
        """What the first page starts with; empty for a study without criteria."""
        criteria = [each for section in self.sections for each in section.criteria]
        decided, tone = decision(criteria, [section.summary.tone for section in self.sections])
        if self.is_study:
            plans = (remedy.text.removesuffix(":") + "." for remedy in self.remedies if remedy.parts)
            return " ".join([decided, *plans]).strip(), tone
        summary = self.sections[0].summary
        return summary.verdict, "bad" if tone == "bad" else summary.tone

    @property
    def unjudged(self) -> list[Section]:
        """Neither criteria nor findings speak for these, so the first page has their verdicts."""
        return [section for section in self.sections if not has_findings(section.result)]

    @cached_property
    def findings(self) -> list[Finding]:
        """The three worst."""
        return worst([finding for section in self.sections for finding in section.findings], 3)

    def section_of(self, result: Result) -> Section:
        return next(section for section in self.sections if section.result is result)

    @cached_property
    def remedies(self) -> list[Remedy]:
        return remedies([section.result for section in self.sections], self.findings)

    @cached_property
    def atlas(self) -> Atlas | None:
        """The map of the grid that has the worst finding. Reports on the dynamics have none."""
        results = [section.result for section in self.sections if has_findings(section.result)]
        return Atlas(self.findings[0].result if self.findings else results[0], results) if results else None

    @property
    def caveats(self) -> list[str]:
        """The notes that must stand beside a margin or a loading, and so on the first page."""
        notes = (note for section in self.sections for note in section.summary.notes)
        return list(
            dict.fromkeys(note for note in notes if note in (*margin_notes(self.grid), EMERGENCY_NOTE))
        )

    @property
    def notes(self) -> list[str]:
        """Each further assumption once, with the sections that make it unless all do."""
        makers: dict[str, list[str]] = {}
        for number, section in enumerate(self.sections, 1):
            for note in section.summary.notes:
                makers.setdefault(note, []).append(str(number))
        return [
            note
            if len(some) == len(self.sections)
            else f"{note} (Section{'s' * (len(some) > 1)} {', '.join(some)})"
            for note, some in makers.items()
            if note not in self.caveats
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
        return meanings(
            {
                column.key: column.heading
                for table in self.tables
                if not table.is_aside
                for column in table.main
            }
        )


def section_of(
    result: Result,
    criteria: list[Criterion],
    name: str = "",
    title: str = "",
    description: str = "",
    settings: str = "",
) -> Section:
    """The section on `result`. In a study, `name` leads the names of its files."""
    summary = result._summary()
    return Section(
        result=result,
        name=name,
        title=title or summary.title,
        description=description,
        settings=settings,
        summary=summary,
        criteria=criteria,
        pictures=list(pictures_of(result)),
        tables=tables_of(result, name),
    )


def _sentence(text: str) -> str:
    """With a capital, unless it starts with an element."""
    return text if ":" in text.partition(" ")[0] else text[:1].upper() + text[1:]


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
    environment.filters.update(filters, sentence=_sentence)
    versions = [f"gridsync {gridsync.__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    made = datetime.now().astimezone()
    return environment.get_template(template).render(
        document=document, versions=", ".join(versions), made=made, **values
    )
