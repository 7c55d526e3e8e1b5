"""What all commands share: the grid argument, the output options, errors and exit statuses."""

import inspect
import logging
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gridsync
from gridsync.base.errors import GridsyncError, InputError, check_number
from gridsync.base.interrupt import interruptible

if TYPE_CHECKING:
    from gridsync.studies.result import Result

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the summary.")]
Coupling = Annotated[
    float, typer.Option(metavar="K", help="Factor on every coupling; 1 is the grid as built.")
]
BalanceOption = Annotated[
    str, typer.Option(metavar="slack|generators", help="Who takes up a difference in the injections.")
]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes to use; by default all cores.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.")
]
Checkpoint = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keep finished work here, and go on from it.")
]


def _option(name: str, kind: Any, default: Any, metavar: str, text: str) -> inspect.Parameter:
    annotation = Annotated[kind, typer.Option(metavar=metavar, help=text)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


_GRID = inspect.Parameter(
    "grid",
    inspect.Parameter.KEYWORD_ONLY,
    annotation=Annotated[
        str, typer.Argument(help="A name from `gridsync cases`, a file, or a graph's folder.")
    ],
)
_COMMON = [
    _option("power_flow", str, "ac", "ac|dc", "The power flow that gives voltages and injections."),
    inspect.Parameter("json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Json),
    _option("out", Path | None, None, "FILE", "Write the result as .csv, .xlsx or .json."),
    _option("report", Path | None, None, "FILE.html", "Write a report with figures, as .html or .md."),
    _option("encoding", str | None, None, "NAME", "Encoding of the input tables, such as cp1252."),
    _option("decimal", str | None, None, ".|,", "Decimal mark of the input tables."),
    _option("sheet", str | None, None, "NAME", "Sheet of an input workbook."),
]
_RUN = [
    inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
    for name, annotation in (("jobs", Jobs), ("scheduler", Scheduler), ("checkpoint", Checkpoint))
]
_GATE = _option("min_margin", float | None, None, "SHARE", "Exit with status 1 if a margin is below this.")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gridsync {gridsync.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Synchronisation stability of power grids. Start with: gridsync analyze case118"""


@contextmanager
def guarded() -> Iterator[None]:
    """Turn our own errors into one line and an exit status, and keep libraries off standard output."""
    log, handler = logging.getLogger("gridsync"), logging.StreamHandler(sys.stderr)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with interruptible(), redirect_stdout(sys.stderr):
            yield
    except GridsyncError as error:
        from gridsync.cli.terminal import complain

        complain("Error", str(error))
        raise typer.Exit(2 if isinstance(error, InputError) else 3) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise typer.Exit(130) from None
    finally:
        log.removeHandler(handler)


def command_line() -> str:
    """The command as it was typed, for a report."""
    return shlex.join(["gridsync", *sys.argv[1:]])


def analysis(*, gate: bool = False) -> Callable[[Callable[..., "Result"]], Callable[..., "Result"]]:
    """Register a function from a loaded grid to a Result as a command.

    Its parameter `grid` gets the Grid. If it has them, `table_format` gets the TableFormat and `run`
    the runner's options. Its other parameters are its own arguments and options. With `gate`, the
    command takes --min-margin and holds it against the result's `margin`.
    """

    def register(function: Callable[..., "Result"]) -> Callable[..., "Result"]:
        declared = inspect.signature(function).parameters
        own = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, parameter in declared.items()
            if name not in ("grid", "table_format", "run")
        ]
        parameters = [_GRID, *own, *([_GATE] if gate else []), *(_RUN if "run" in declared else []), *_COMMON]

        def shell(**given: Any) -> None:
            from gridsync.cli import terminal

            with guarded():
                _check_outputs(given)
                table_format = gridsync.TableFormat(
                    encoding=given["encoding"], decimal=given["decimal"], sheet=given["sheet"]
                )
                supplied = {
                    "grid": gridsync.load(
                        given["grid"], power_flow=given["power_flow"], table_format=table_format
                    ),
                    "table_format": table_format,
                    "run": {option.name: given.get(option.name) for option in _RUN} | {"progress": True},
                }
                result = function(**{name: (given | supplied)[name] for name in declared})
            terminal.show(result, as_json=given["json"])
            with guarded():
                _write_outputs(result, given)
            if given.get("min_margin") is not None:
                _hold_against(given["min_margin"], result)

        shell.__module__ = function.__module__
        shell.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        shell.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        app.command(function.__name__, help=function.__doc__, short_help=function.__doc__)(shell)
        return function

    return register


def _check_outputs(given: dict[str, Any]) -> None:
    from gridsync.io.graph.plain import graph_files
    from gridsync.io.tables.writers import TABLE_SUFFIXES, check_target

    if given.get("min_margin") is not None and check_number("--min-margin", given["min_margin"]) > 1:
        raise InputError(f"--min-margin is {given['min_margin']:g}. Give a share, such as 0.7 for 70%.")
    inputs = [
        Path(value)
        for name, value in given.items()
        if name not in ("out", "report") and isinstance(value, str | Path)
    ]
    for name, suffixes in (("out", TABLE_SUFFIXES), ("report", (".html", ".htm", ".md"))):
        if given[name] is not None and check_target(given[name], suffixes).exists():
            folders = [graph_files(path).values() for path in inputs if path.is_dir()]
            tables = [file for folder in folders for files in folder for file in files]
            if given[name].resolve() in [file.resolve() for file in (*inputs, *tables)]:
                raise InputError(f"--{name} {given[name]} would replace an input. Choose another name.")


def _write_outputs(result: "Result", given: dict[str, Any]) -> None:
    if given["out"] is not None:
        result.write(given["out"])
    if given["report"] is not None:
        gridsync.write_report(result, given["report"], command=command_line())


def _hold_against(least: float, result: Any) -> None:
    from gridsync.cli.terminal import complain

    # A margin that could not be computed is NaN, and must not pass.
    if not result.margin >= least:
        found = f"is {result.margin:.2%}" if abs(result.margin) < float("inf") else "is not known"
        complain("Missed", f"the least margin {found}, and --min-margin asks for {least:.2%}.")
        raise typer.Exit(1)
