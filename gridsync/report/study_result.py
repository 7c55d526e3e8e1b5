"""The outcome of a study file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gridsync.studies.result import Result, Summary, counted

_SHEET_NAME = 31  # Excel's limit


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study(Result):
    """The `results` of a study by name, in the file's order. `table` has the verdict of each."""

    title: str
    description: str
    results: dict[str, Result]
    report: Path
    _headings: dict[str, tuple[str, str, str]]  # each analysis's title, description and settings

    def _summary(self) -> Summary:
        summaries = {name: result._summary() for name, result in self.results.items()}
        return Summary(
            title=self.title,
            verdict=f"{self.title}: {counted(len(summaries), 'analysis', 'analyses')} of {self.grid.name}, "
            f"reported in {self.report}.",
            facts=tuple((name, summary.verdict) for name, summary in summaries.items()),
            notes=tuple(dict.fromkeys(note for summary in summaries.values() for note in summary.notes)),
        )

    def _fields(self) -> dict[str, Any]:
        results = {name: result.to_dict() for name, result in self.results.items()}
        return {"title": self.title, "report": str(self.report), "results": results}

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"analyses": self.table}
        for number, (name, result) in enumerate(self.results.items(), start=1):
            for at, (key, table) in enumerate(result._tables().items()):
                ending = f" {key}" if at else ""
                tables[f"{number} {name}"[: _SHEET_NAME - len(ending)] + ending] = table
        return tables
