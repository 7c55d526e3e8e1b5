"""The outcome of a study file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gridsync.report.criteria import Criterion, decision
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
    _criteria: dict[str, list[Criterion]]

    @property
    def criteria(self) -> pd.DataFrame:
        """Each criterion, whether it is met, and what was found."""
        rows = [
            (name, each.asked, each.met, each.found) for name, own in self._criteria.items() for each in own
        ]
        return pd.DataFrame(rows, columns=["name", "criterion", "met", "found"])

    def _summary(self) -> Summary:
        summaries = {name: result._summary() for name, result in self.results.items()}
        criteria = [each for own in self._criteria.values() for each in own]
        decided, tone = decision(criteria, [summary.tone for summary in summaries.values()])
        judged = [
            ("Met" if row.met else "Missed", f"{row.name}: {row.criterion}; {row.found}.")
            for row in self.criteria.itertuples()
        ]
        return Summary(
            title=self.title,
            verdict=f"{self.title}: {counted(len(summaries), 'analysis', 'analyses')} of {self.grid.name}, "
            f"reported in {self.report}. {decided}".rstrip(),
            tone=tone,
            facts=(*judged, *((name, summary.verdict) for name, summary in summaries.items())),
            notes=tuple(dict.fromkeys(note for summary in summaries.values() for note in summary.notes)),
        )

    def _fields(self) -> dict[str, Any]:
        results = {name: result.to_dict() for name, result in self.results.items()}
        return {
            "title": self.title,
            "report": str(self.report),
            "criteria": self.criteria,
            "results": results,
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"analyses": self.table, "criteria": self.criteria}
        for number, (name, result) in enumerate(self.results.items(), start=1):
            for at, (key, table) in enumerate(result._tables().items()):
                ending = f" {key}" if at else ""
                tables[f"{number} {name}"[: _SHEET_NAME - len(ending)] + ending] = table
        return tables
