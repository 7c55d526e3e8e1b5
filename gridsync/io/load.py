"""From whatever names a grid to the reader for it."""

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from gridsync.base.errors import InputError, check_choice, did_you_mean
from gridsync.io import files
from gridsync.io.cgmes.documents import is_cgmes_part
from gridsync.io.cgmes.read import read_cgmes
from gridsync.io.formats import format_of
from gridsync.io.graph import plain
from gridsync.io.graph.graphml import read_graphml
from gridsync.io.graph.matrix import from_matrix, is_matrix
from gridsync.io.pandapower.builtin import builtin_net, case_names
from gridsync.io.pandapower.net import from_pandapower
from gridsync.io.pandapower.quiet import quiet
from gridsync.io.pandapower.saved import from_excel, from_json
from gridsync.io.pandapower.saved.assemble import assemble
from gridsync.io.pandapower.saved.content import Content
from gridsync.io.pandapower.simbench import is_simbench_code, simbench_net
from gridsync.io.powsybl.read import read_powsybl
from gridsync.io.pypsa.read import from_pypsa, read_pypsa
from gridsync.io.pypsa.tables import is_pypsa_folder, is_pypsa_network
from gridsync.io.stored import with_warnings
from gridsync.io.tables.layout import normalise
from gridsync.io.tables.table import TableFormat, format_or_default
from gridsync.io.tables.workbook import open_workbook
from gridsync.io.ucte.read import read_ucte
from gridsync.model.circuit import PowerFlow
from gridsync.model.grid import Grid

# The first pattern that is found in a name describes it.
_FAMILIES = {
    r"pegase": "European transmission grid, PEGASE project",
    r"rte$": "French transmission grid, RTE",
    r"3120sp": "Polish transmission grid",
    r"^GB": "Transmission grid of Great Britain",
    r"^iceland": "Transmission grid of Iceland",
    r"illinois": "Synthetic transmission grid of Illinois",
    r"case33bw": "Radial distribution feeder, Baran and Wu",
    r"case39": "New England test system",
    r"^case(14|24_ieee_rts|_ieee30|57|118|145|300)$": "IEEE transmission test case",
    r"^case": "Small transmission test case",
    r"cigre": "CIGRE benchmark grid",
    r"kerber|^kb_": "German low-voltage grid, Kerber",
    r"dickert": "German low-voltage grid, Dickert",
    r"synthetic": "Synthetic low-voltage grid",
    r"european_lv": "IEEE European low-voltage feeder",
    r"oberrhein": "German medium-voltage grid",
    r"schutterwald": "German low-voltage grid",
    r"": "Example of pandapower",
}


def load(
    source: Any,
    p: ArrayLike | None = None,
    *,
    power_flow: PowerFlow = "ac",
    table_format: TableFormat | None = None,
) -> Grid:
    """The Grid of a name from `cases()`, a SimBench code, a file or a folder.

    A file or folder that exists comes before a name. `source` may also be a pandapower net, a PyPSA
    network, a networkx graph, or a Grid, which is returned as it is. `power_flow` has no meaning for a
    plain graph.
    An adjacency matrix, dense or sparse, holds the couplings, and `p` has the injection of each row.
    """
    check_choice("power_flow", power_flow, ("ac", "dc"))
    table_format = format_or_default(table_format)
    if is_matrix(source):
        return from_matrix(source, p)
    if p is not None:
        raise InputError("p goes with an adjacency matrix. Any other grid has its own injections.")
    if isinstance(source, Grid):
        return source
    if isinstance(source, str | os.PathLike):
        return _load_named(os.fspath(source), power_flow, table_format)
    # An object of a package that was never imported cannot exist, and importing takes seconds.
    if "networkx" in sys.modules and isinstance(source, sys.modules["networkx"].Graph):
        return plain.from_networkx(source)
    if "pandapower" in sys.modules and isinstance(source, sys.modules["pandapower"].pandapowerNet):
        return from_pandapower(source, power_flow=power_flow)
    if is_pypsa_network(source):
        return from_pypsa(source, power_flow)
    if isinstance(source, Mapping) and "baseMVA" in source:
        from gridsync.io.matpower.read import from_dict

        return from_dict(source, power_flow=power_flow)
    raise InputError(
        f"A {type(source).__name__} is not a grid. Give a name, a path, a pandapower net, a PyPSA network, "
        "a networkx graph or an adjacency matrix."
    )


def cases() -> pd.DataFrame:
    """The grids that load by name: `name` and `description`. None of them is loaded."""
    names = sorted(case_names(), key=lambda name: (name[:4] != "case", _natural(name)))
    families = [next(text for mark, text in _FAMILIES.items() if re.search(mark, name)) for name in names]
    return pd.DataFrame({"name": names, "description": families})


def _natural(name: str) -> str:
    """A key that sorts case9 before case14."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(6), name.lower())


def _load_named(name: str, power_flow: PowerFlow, table_format: TableFormat) -> Grid:
    if not name.strip():
        raise InputError("The grid's name is empty. Give a name from `gridsync cases`, or a path.")
    path = Path(os.path.expanduser(name))
    if os.path.isdir(path):
        parts = [part for part in files.list_folder(path) if is_cgmes_part(part.name)]
        if any(plain.graph_files(path).values()):
            return plain.read_folder(path, table_format)
        if is_pypsa_folder(path):
            return read_pypsa(path, power_flow, table_format)
        # A folder of results is often named after its case.
        if name.isidentifier() and name in case_names():
            return from_pandapower(builtin_net(name), power_flow=power_flow, name=name)
        if parts:
            return read_cgmes(path, parts, power_flow)
        return plain.read_folder(path, table_format)
    if is_simbench_code(name) and not os.path.exists(path):
        return from_pandapower(simbench_net(name), power_flow=power_flow, name=name)
    if os.path.lexists(path) or path.suffix or path.name != name:
        return _load_file(path, power_flow, table_format)
    if name not in case_names():
        raise InputError(
            f"{name!r} is neither a known grid nor a file or folder.{did_you_mean(name, case_names())} "
            "`gridsync cases` lists the names."
        )
    return from_pandapower(builtin_net(name), power_flow=power_flow, name=name)


def _load_file(path: Path, power_flow: PowerFlow, table_format: TableFormat) -> Grid:
    kind, place = format_of(path), str(path)
    if kind == "matpower":
        from gridsync.io.matpower.read import read_matpower

        return read_matpower(path, power_flow=power_flow)
    if kind == "psse":
        from gridsync.io.psse.read import read_psse

        return read_psse(path, power_flow=power_flow, encoding=table_format.encoding)
    if kind == "graphml":
        return read_graphml(path)
    if kind == "cgmes":
        return read_cgmes(path, [path], power_flow)
    if kind == "powsybl":
        return read_powsybl(path, power_flow)
    if kind == "ucte":
        return read_ucte(path, power_flow, table_format.encoding)
    if kind == "workbook":
        return _load_workbook(path, power_flow, table_format)
    text, assumed = files.decode(files.read_bytes(path), place, table_format.encoding)
    return _saved_net(path, from_json.read_content(text, place), None, power_flow, assumed)


def _load_workbook(path: Path, power_flow: PowerFlow, table_format: TableFormat) -> Grid:
    with open_workbook(files.read_bytes(path), str(path)) as book:
        titles = {normalise(title): title for title in book.titles}
        if "bus" in titles:
            return _saved_net(path, from_excel.read_content(book), table_format.decimal, power_flow)
    if not titles.keys() >= {"nodes", "edges"}:
        raise InputError(
            f"{path} is not a grid: its sheets are {', '.join(titles.values())}. A pandapower net has a "
            "sheet bus, and a plain graph has the sheets nodes and edges."
        )
    formats = [replace(table_format, sheet=titles[title]) for title in ("nodes", "edges")]
    return plain.read_tables(path, path, formats, name=path.name)


def _saved_net(
    path: Path, content: Content, decimal: str | None, power_flow: PowerFlow, assumed: tuple[str, ...] = ()
) -> Grid:
    with files.damaged(path, "a pandapower net"):
        with quiet():
            net, warnings = assemble(content, str(path), decimal)
        grid = from_pandapower(net, power_flow=power_flow, name=path.resolve().name)
    return with_warnings(grid, *assumed, *warnings)
