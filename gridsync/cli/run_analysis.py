"""The command of an analysis, derived from its function's signature."""

import os
from dataclasses import replace
from functools import cached_property
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand
from typer.main import get_command

import gridsync
from gridsync.base.errors import InputError
from gridsync.cli.common import Checkpoint, Jobs, Json, Scheduler, deliver, guarded
from gridsync.studies import option
from gridsync.studies.catalogue import declaration_of
from gridsync.studies.gates import GATES, gates_of

_GRID = Annotated[str, typer.Argument(help="A name from `gridsync cases`, a file, or a graph's folder.")]
_RUN = {"jobs": Jobs, "scheduler": Scheduler, "checkpoint": Checkpoint}
_FILES = {
    "out": option.file("Write the result as .csv, .xlsx or .json."),
    "report": option.Option("FILE.html", "Write a report with figures, as .html or .md.", Path),
}


class AnalysisCommand(TyperCommand):
    """A command that imports its analysis only when its parameters are asked for."""

    @cached_property
    def _whole(self) -> Any:
        name = str(self.name)

        def callback(**given: Any) -> None:
            _run(name, {key: value for key, value in given.items() if value is not None})

        parameters = _parameters(name)
        callback.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        callback.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        alone = typer.Typer(add_completion=False, rich_markup_mode=None)
        alone.command(name)(callback)
        return get_command(alone)

    @property
    def params(self) -> Any:
        return self._whole.params

    @params.setter
    def params(self, placeholder: Any) -> None:
        """The base class sets an empty list."""

    def invoke(self, ctx: Any) -> Any:
        return self._whole.invoke(ctx)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _keyword(name: str, annotation: Any, default: Any = None) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _parameter(
    name: str, declared: option.Option, default: Any = None, positional: bool = False
) -> Parameter:
    """A switch that is on by default is turned off by --no-NAME."""
    if positional:
        form = typer.Argument(help=declared.help)
    elif declared.typed_as is bool:
        form = typer.Option(
            f"{_flag(name)}/{_flag(f'no_{name}')}" if default else _flag(name), help=declared.help
        )
    else:
        form = typer.Option(_flag(name), metavar=declared.metavar, help=declared.help)
    return _keyword(name, Annotated[declared.typed_as, form], None if default == () else default)


def _parameters(command: str) -> list[Parameter]:
    from gridsync.studies.shared_options import LOADING, TABLE_FORMAT

    declaration = declaration_of(command)
    scenario = LOADING["scenario"]
    scenarios = replace(scenario, typed_as=list[Path], help=f"{scenario.help} Several apply in order.")
    own = [each for name, each in declaration.signature.parameters.items() if name in declaration.options]
    return [
        _keyword("grid", _GRID, Parameter.empty),
        *(
            _parameter(
                each.name, declaration.options[each.name], each.default, each.kind is not each.KEYWORD_ONLY
            )
            for each in own
        ),
        *(_parameter(name, gate.option) for name, gate in gates_of(command).items()),
        *(_keyword(name, annotation) for name, annotation in _RUN.items() if declaration.uses_runner),
        _parameter("power_flow", LOADING["power_flow"], "ac"),
        _parameter("scenario", scenarios),
        _keyword("json", Json, False),
        *(_parameter(name, declared) for name, declared in (_FILES | TABLE_FORMAT).items()),
    ]


def _run(command: str, given: dict[str, Any]) -> None:
    from gridsync.cli.terminal import complain
    from gridsync.studies.shared_options import TABLE_FORMAT

    declaration = declaration_of(command)
    with guarded():
        gates = {
            name: gate.option.check(_flag(name), given[name])
            for name, gate in GATES.items()
            if given.get(name, False) is not False
        }
        _check_outputs(given, [name for name, own in declaration.options.items() if own.writes])
        table_format = gridsync.TableFormat(**{name: given.get(name) for name in TABLE_FORMAT})
        grid = gridsync.load(given["grid"], power_flow=given["power_flow"], table_format=table_format)
        for scenario in given.get("scenario", ()):
            grid = gridsync.variant(grid, scenario, balance=given.get("balance", "slack"))
        run: Any = {name: given.get(name) for name in _RUN} | {"progress": True}
        own = {name: given[name] for name in declaration.options if name in given}
        result = getattr(gridsync, command)(grid, **own, **declaration.supplied(table_format, run))
    deliver(result, as_json=given["json"], out=given.get("out"), report=given.get("report"), gates=gates)
    reasons = [reason for name, value in gates.items() if (reason := GATES[name].missed(result, value))]
    for reason in reasons:
        complain("Missed", reason)
    if reasons:
        raise typer.Exit(1)


def _check_outputs(given: dict[str, Any], own: list[str]) -> None:
    """`own` are the analysis's options that name a file to write."""
    from gridsync.io.graph.plain import graph_files
    from gridsync.io.tables.writers import TABLE_SUFFIXES, check_target

    for name, suffixes in (("out", TABLE_SUFFIXES), ("report", (".html", ".htm", ".md"))):
        if name in given:
            check_target(given[name], suffixes)
    outputs = {name: given[name].resolve() for name in (*_FILES, *own) if name in given}
    inputs = [
        Path(value) for name, value in given.items() if name not in outputs and isinstance(value, str | Path)
    ] + list(given.get("scenario", ()))
    for name, target in outputs.items():
        if list(outputs.values()).count(target) > 1:
            raise InputError(f"{given[name]} is named for two outputs. Give each its own file.")
        if target.exists():
            folders = [graph_files(path).values() for path in inputs if path.is_dir()]
            tables = [file for folder in folders for files in folder for file in files]
            if target in [file.resolve() for file in (*inputs, *tables)]:
                raise InputError(f"{_flag(name)} {given[name]} would replace an input. Choose another name.")
    if "report" in given and given["report"].suffix.lower() == ".md":
        from gridsync.report.write import files_folder

        folder = files_folder(given["report"])
        for path in filter(os.path.exists, inputs):
            if folder.resolve() in (path.resolve(), path.resolve().parent, path.parent.resolve()):
                raise InputError(
                    f"--report {given['report']} writes its tables to {folder}, and could replace {path}. "
                    "Choose another name."
                )
