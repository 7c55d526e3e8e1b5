"""Run a study file and write its report."""

import os
from functools import partial
from pathlib import Path
from typing import Unpack

import pandas as pd

import gridsync
from gridsync.base.errors import InputError, did_you_mean
from gridsync.io.graph import plain
from gridsync.io.load import load
from gridsync.io.pandapower.builtin import builtin_net, case_names
from gridsync.io.pandapower.net import from_pandapower
from gridsync.io.pandapower.simbench import is_simbench_code, simbench_net
from gridsync.io.scenarios import quoted
from gridsync.io.tables.writers import check_target
from gridsync.model.grid import Grid
from gridsync.report.criteria import criteria_of
from gridsync.report.study_result import Study
from gridsync.report.write import REPORT_SUFFIXES, files_folder, write_report
from gridsync.runner import RunOptions, check_options
from gridsync.studies.catalogue import declaration_of
from gridsync.studies.result import Result
from gridsync.study_file.read import Plan, Step, at, read_study


def study(
    path: str | os.PathLike[str],
    *,
    report: str | os.PathLike[str] | None = None,
    command: str | None = None,
    **options: Unpack[RunOptions],
) -> Study:
    """Run the analyses of a study file, and write one report with its tables as CSV.

    `report` ends in .html or .md; by default it is the study file's name with .html. `command` is shown
    as the command that made the report.
    """
    check_options(options)
    plan = read_study(path)
    target = _checked_target(plan, plan.path.with_suffix(".html") if report is None else report)
    with at(f"{plan.path}, grid"):
        grid = _grid(plan)
    if plan.scenario is not None:
        with at(f"{plan.path}, scenario"):
            grid = gridsync.variant(grid, scenario=plan.scenario)
    calls = [_call(step, grid, options) for step in plan.steps]
    results: dict[str, Result] = {}
    for step, call in zip(plan.steps, calls, strict=True):
        with at(step.place):
            results[step.name] = call()
    rows = [(step.name, step.command, results[step.name]._summary().verdict) for step in plan.steps]
    own = [
        f"{name}: {text}"
        for name, result in results.items()
        for text in result.warnings
        if text not in grid.warnings
    ]
    is_stated = any(step.criteria for step in plan.steps)
    outcome = Study(
        grid=grid,
        table=pd.DataFrame(rows, columns=["name", "command", "verdict"]),
        warnings=(*grid.warnings, *own),
        title=plan.title or f"Study of {grid.name}",
        description=plan.description,
        results=results,
        report=target,
        _criteria={
            step.name: criteria_of(results[step.name], step.criteria if is_stated else None)
            for step in plan.steps
        },
        _headings={step.name: (step.title, step.description, _settings(plan, step)) for step in plan.steps},
    )
    write_report(outcome, target, command=command)
    return outcome


def _settings(plan: Plan, step: Step) -> str:
    """With the edits of the grid, as the reader of a report has no other file."""
    return "; ".join([step.settings, *(quoted(path) for path in (plan.scenario, step.scenario) if path)])


def _checked_target(plan: Plan, report: str | os.PathLike[str]) -> Path:
    target = check_target(report, REPORT_SUFFIXES)
    folder = files_folder(target)
    if target.resolve() in plan.inputs or any(folder.resolve() == path.parent for path in plan.inputs):
        raise InputError(f"{target}, or its tables in {folder}, could replace an input. Choose another name.")
    for step in plan.steps:
        for path in step.files(written=True):
            if path.resolve() in plan.inputs:
                raise InputError(f"{step.place}: {path} would replace an input. Choose another name.")
    if folder.exists() and not folder.is_dir():
        raise InputError(
            f"{folder} is a file, and the report needs this name for a folder. Choose another name."
        )
    if not os.access(target.parent, os.W_OK):
        raise InputError(
            f"{target} cannot be written: permission denied. Choose another place with --report."
        )
    return target


def _grid(plan: Plan) -> Grid:
    """What lies beside the study file comes before a name. The working folder plays no part."""
    name, path = plan.grid, plan.grid_path
    if not (os.path.isfile(path) or (os.path.isdir(path) and any(plain.graph_files(path).values()))):
        if is_simbench_code(name):
            return from_pandapower(simbench_net(name), power_flow=plan.power_flow, name=name)
        if name.isidentifier() and name in case_names():
            return from_pandapower(builtin_net(name), power_flow=plan.power_flow, name=name)
        if name.isidentifier() and not os.path.exists(path):
            advice = did_you_mean(name, [*case_names(), *os.listdir(path.parent)])
            raise InputError(
                f"{name!r} is neither a known grid nor beside the study file.{advice} "
                "`gridsync cases` lists the names."
            )
    return load(path, power_flow=plan.power_flow, table_format=plan.table_format)


def _call(step: Step, grid: Grid, options: RunOptions) -> partial[Result]:
    """The analysis, checked and ready to run."""
    declaration, run = declaration_of(step.command), options.copy()
    if (folder := options.get("checkpoint")) is not None:
        run["checkpoint"] = Path(folder) / step.name
    given = step.options | declaration.supplied(step.table_format, run)
    with at(step.place):
        if step.scenario is not None:
            grid = gridsync.variant(grid, step.scenario, balance=step.options.get("balance", "slack"))
        declaration.rehearse(grid, given)
    return partial(getattr(gridsync, step.command), grid, **given)
