"""The `study` command."""

from pathlib import Path
from typing import Annotated

import typer

import gridsync
from gridsync.base.errors import InputError
from gridsync.cli.common import Checkpoint, Jobs, Json, Scheduler, command_line, deliver, guarded


def run_study(
    file: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="A grid and its analyses.")],
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The report, as .html or .md; by default STUDY.html beside the study."
        ),
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with status 1 if a criterion is missed.")
    ] = False,
    json: Json = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write all results as .xlsx or .json, or the verdicts as .csv."),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
) -> None:
    """Run the analyses of a study file, and write one report."""
    from gridsync.io.tables.writers import TABLE_SUFFIXES, check_target
    from gridsync.study_file.read import read_study

    with guarded():
        if out is not None and check_target(out, TABLE_SUFFIXES).resolve() in read_study(file).inputs:
            raise InputError(f"--out {out} would replace an input. Choose another name.")
        result = gridsync.study(
            file,
            report=report,
            command=command_line(),
            jobs=jobs,
            scheduler=scheduler,
            checkpoint=checkpoint,
            progress=True,
        )
    deliver(result, as_json=json, out=out)
    if strict and not result.criteria.met.all():
        raise typer.Exit(1)
