"""From whatever names a grid to the reader for it."""

import os
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from gridsync.errors import InputError, check_choice, did_you_mean
from gridsync.grid import Grid, PowerFlow
from gridsync.io import files
from gridsync.io.tables import TableFormat


def load(source: Any, *, power_flow: PowerFlow = "ac", table_format: TableFormat | None = None) -> Grid:
    """The Grid of a case name, a file, a graph's folder, a pandapower net or a networkx graph."""
    from gridsync.io.graph import from_networkx, read_folder

    check_choice("power_flow", power_flow, ("ac", "dc"))
    if isinstance(source, Grid):
        return source
    if "networkx" in sys.modules and isinstance(source, sys.modules["networkx"].Graph):
        return from_networkx(source)
    if isinstance(source, str | os.PathLike) and os.path.exists(source):
        path = Path(source)
        if path.is_dir():
            return read_folder(path, table_format)
        if path.suffix.lower() == ".graphml":
            from gridsync.io.graphml import read_graphml

            return read_graphml(path)
        from gridsync.io.matpower import read_matpower

        return read_matpower(path, power_flow=power_flow)
    from gridsync.io.builtin import builtin_net, case_names
    from gridsync.io.pandapower_net import from_pandapower

    if not isinstance(source, str | os.PathLike):
        return from_pandapower(source, power_flow=power_flow)
    if source in case_names():
        return from_pandapower(builtin_net(str(source)), power_flow=power_flow, name=str(source))
    if Path(source).suffix:
        raise files.missing(Path(source))
    raise InputError(f"{source} is neither a file nor a known grid.{did_you_mean(source, case_names())}")


def cases() -> pd.DataFrame:
    """The grids that load by name."""
    from gridsync.io.builtin import case_names

    return pd.DataFrame({"name": list(case_names())})
