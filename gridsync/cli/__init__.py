"""The command line: arguments in, summary out. Nothing heavy is imported until a command is chosen."""

import sys
import traceback
from typing import Annotated

import typer

import gridsync
from gridsync.cli.common import FAILURE, discard, out_of_resources
from gridsync.cli.compile_kernels import compile_kernels
from gridsync.cli.list_grids import list_grids
from gridsync.cli.run_analysis import AnalysisCommand
from gridsync.cli.run_study import run_study
from gridsync.studies.catalogue import analyses

__all__ = ["app", "main"]

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _name, _help in analyses().items():
    app.command(_name, cls=AnalysisCommand, help=_help, short_help=_help)(lambda: None)
app.command("study")(run_study)
app.command("cases")(list_grids)
app.command("compile")(compile_kernels)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gridsync {gridsync.__version__}", flush=True)
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Synchronisation stability of power grids. Start with: gridsync analyze case118"""


def main() -> None:
    try:
        app(prog_name="gridsync")
    except (MemoryError, OSError) as error:
        discard(sys.stdout)
        sys.exit(out_of_resources(error).exit_code)
    except Exception:
        traceback.print_exc()
        sys.exit(FAILURE)
