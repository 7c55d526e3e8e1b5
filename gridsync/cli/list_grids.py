"""The `cases` command."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import gridsync
from gridsync.cli.common import Json, guarded


def list_grids(
    json: Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the list as .csv, .xlsx or .json.")
    ] = None,
) -> None:
    """List the grids that load by name."""
    from gridsync.cli import terminal
    from gridsync.io.tables import writers

    with guarded():
        target = None if out is None else writers.check_target(out, writers.TABLE_SUFFIXES)
        table = gridsync.cases()
        as_json = writers.to_json({"rows": table, "warnings": []})
        if target is not None:
            match target.suffix.lower():
                case ".csv":
                    writers.write_csv(target, table)
                case ".xlsx":
                    writers.write_workbook(target, {"rows": table})
                case _:
                    writers.write_text(target, as_json + "\n")
    with terminal.while_read(sys.stdout):
        if json:
            print(as_json)
        else:
            terminal.print_table(table)
            print("\nWith the extra `simbench`, a SimBench code such as 1-HV-mixed--0-sw loads too.")
