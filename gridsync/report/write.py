"""Any result as a report."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

from gridsync.base.errors import InputError
from gridsync.io.tables.writers import check_target, write_csv
from gridsync.report.criteria import checked, criteria_of
from gridsync.report.document import Document, section_of
from gridsync.report.html import write_html
from gridsync.report.markdown import write_markdown
from gridsync.report.study_result import Study
from gridsync.studies.result import Result

REPORT_SUFFIXES = (".html", ".htm", ".md")


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    command: str | None = None,
    criteria: Mapping[str, Any] | None = None,
) -> None:
    """Write a report as one self-contained .html file, or as a Markdown page (.md).

    The figures and tables of a Markdown page, and the tables of a study, go into the folder NAME_files
    beside it. `command` is shown as the command that made the report. `criteria` are gates with their
    values, such as {"secure": True, "min_ac_margin": 0.1}.
    """
    if not isinstance(result, Result):
        raise InputError(f"A {type(result).__name__} has no report. Give a result, such as that of analyze.")
    target = check_target(path, REPORT_SUFFIXES)
    document, as_markdown = _document(result, command, criteria), target.suffix.lower() == ".md"
    folder = files_folder(target)

    def beside(name: str) -> tuple[Path, str]:
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder} cannot be made: {error.strerror}. Choose another place.") from error
        return folder / name, quote(os.fsencode(f"{folder.name}/{name}"))

    csv_files = {}
    if as_markdown or document.is_study:
        for table in document.tables:
            file, csv_files[table.name] = beside(f"{table.name}.csv")
            write_csv(file, table.frame)
    if as_markdown:
        write_markdown(document, target, csv_files, beside)
    else:
        write_html(document, target, csv_files)


def files_folder(report: Path) -> Path:
    return report.with_name(f"{report.stem}_files")


def _document(result: Result, command: str | None, criteria: Mapping[str, Any] | None) -> Document:
    gates = checked(result, criteria or {})
    if isinstance(result, Study):
        description = result.description
        sections = [
            section_of(result.results[name], result._criteria[name], name, *heading)
            for name, heading in result._headings.items()
        ]
    else:
        description, sections = "", [section_of(result, criteria_of(result, gates or None))]
    return Document(
        title=result._summary().title,
        description=description,
        is_study=isinstance(result, Study),
        grid=result.grid,
        sections=sections,
        warnings=result.warnings,
        command=command,
    )
