"""Plain graphs, from two tables or from networkx. Every node is an oscillator."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridsync.ac.conversion import to_grid
from gridsync.base import limits
from gridsync.base.arrays import Floats, Ints, labels
from gridsync.base.errors import InputError, did_you_mean
from gridsync.base.limits import check_limit
from gridsync.io.files import list_folder, read_bytes
from gridsync.io.tables.table import Table, TableFormat, TableSource, read_table
from gridsync.io.tables.workbook import open_workbook
from gridsync.model.circuit import Buses, Circuit, Injections, Links
from gridsync.model.grid import DEFAULT_DAMPING, DEFAULT_INERTIA, Grid
from gridsync.model.topology import components

NODE_VALUES = ("p", "inertia", "damping", "x", "y")
EDGE_VALUES = ("coupling", "limit")
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")

Node = tuple[Any, dict[Any, Any]]
Edge = tuple[Any, Any, dict[Any, Any]]


def from_networkx(graph: Any, *, name: str | None = None) -> Grid:
    """The Grid of a networkx graph or multigraph.

    Nodes have `p` and may have `inertia`, `damping`, `x` and `y`. Edges may have `coupling` (1 by
    default) and `limit`, and are named edge:1, edge:2, ... in the order of `graph.edges`.
    """
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(f"from_networkx got a {type(graph).__name__}. Give a networkx graph.")
    name = name or str(graph.name or "graph")
    check_limit(limits.NODES, len(graph), name)
    edges = list(graph.edges(data=True))
    arcs = [(tail, head) for tail, head, _ in edges] if graph.is_directed() else []
    return from_attributes(list(graph.nodes(data=True)), edges, arcs, name=name, place=name, warnings=[])


def from_attributes(
    nodes: list[Node],
    edges: list[Edge],
    arcs: list[tuple[Any, Any]],
    *,
    name: str,
    place: str,
    warnings: list[str],
) -> Grid:
    """The Grid of nodes and edges that carry attributes. `arcs` are the ends of the directed edges."""
    if not nodes:
        raise InputError(f"{place} has no nodes. Add at least one.")
    warnings += _check_directions(arcs, place)
    ids = [node.item() if isinstance(node, np.generic) else node for node, _ in nodes]
    node_values = _collect([values for _, values in nodes], NODE_VALUES, place, warnings)
    edge_values = _collect([values for *_, values in edges], (*EDGE_VALUES, "weight"), place, warnings)
    weight = edge_values.pop("weight", None)
    if weight is not None and "coupling" not in edge_values:
        warnings.append(
            f"{place}: `weight` is not used, so every coupling is 1. Name it `coupling` to use it."
        )
    if "p" not in node_values:
        warnings.append(f"{place}: no node has the attribute `p`, so every injection is 0.")
        node_values["p"] = [0.0] * len(nodes)

    def table(values: dict[str, list[Any]], kind: str, rows: Sequence[object]) -> Table:
        frame = pd.DataFrame({key: pd.Series(cells, dtype=object) for key, cells in values.items()})
        frame = frame.reindex(range(len(rows))).set_axis(labels(rows))
        return read_table(frame, optional=list(values), empty=True).called(place, kind, "attribute")

    node_table = table(node_values, "node", ids)
    edge_table = table(edge_values, "edge", range(1, len(edges) + 1))
    node_of = _number_nodes(ids, node_table, None)
    tail, head = (_ends([edge[end] for edge in edges], node_of, edge_table, None) for end in (0, 1))
    return _build(name, ids, tail, head, node_table, edge_table, warnings)


def _check_directions(arcs: list[tuple[Any, Any]], place: str) -> list[str]:
    present = set(arcs)
    for tail, head in arcs:
        if tail != head and (head, tail) in present:
            raise InputError(
                f"{place} is directed and joins {tail} and {head} both ways, which could mean one coupling "
                "or two. Give an undirected graph, for example graph.to_undirected()."
            )
    return [f"{place} is directed. Each edge was taken to couple both ways."] if arcs else []


def _collect(
    items: list[dict[Any, Any]], known: Sequence[str], place: str, warnings: list[str]
) -> dict[str, list[Any]]:
    """The known attributes that occur, in any letter case, as columns."""
    columns: dict[str, list[Any]] = {}
    keys = dict.fromkeys(key for item in items for key in item)
    for key in keys:
        header = str(key).strip().lower()
        if header in known and (key == header or header not in keys):
            columns[header] = [item.get(key) for item in items]
    absent = [header for header in known if header not in columns and header != "weight"]
    for key in keys:
        if advice := did_you_mean(key, absent):
            warnings.append(f"{place}: the attribute {key!r} is not used.{advice}")
    return columns


def graph_files(folder: Path) -> dict[str, list[Path]]:
    """The files in a folder that could be its table of nodes, and those for its edges."""
    tables = [path for path in list_folder(folder) if path.suffix.lower() in TABLE_SUFFIXES]
    return {stem: [path for path in tables if path.stem.lower() == stem] for stem in ("nodes", "edges")}


def read_folder(folder: Path, table_format: TableFormat) -> Grid:
    found = graph_files(folder)
    for stem, paths in found.items():
        if not paths:
            raise InputError(
                f"{folder} has no {stem}.csv, {stem}.tsv or {stem}.xlsx. A graph's folder needs a table of "
                "nodes and a table of edges."
            )
        if len(paths) > 1:
            raise InputError(f"{folder} has both {paths[0].name} and {paths[1].name}. Keep one of them.")
    nodes, edges = found["nodes"][0], found["edges"][0]
    formats = [_own_format(path, table_format) for path in (nodes, edges)]
    return read_tables(nodes, edges, formats, name=folder.resolve().name)


def _own_format(path: Path, table_format: TableFormat) -> TableFormat:
    """A workbook with one sheet leaves no choice, so the option `sheet` is meant for another table."""
    if table_format.sheet is not None and path.suffix.lower() == ".xlsx":
        with open_workbook(read_bytes(path), str(path)) as book:
            if len(book.titles) == 1:
                return replace(table_format, sheet=None)
    return table_format


def read_tables(
    node_source: TableSource, edge_source: TableSource, formats: Sequence[TableFormat], *, name: str
) -> Grid:
    nodes = read_table(
        node_source, required=("node", "p"), optional=NODE_VALUES[1:], text=("node",), table_format=formats[0]
    )
    check_limit(limits.NODES, len(nodes), nodes.name)
    ends = ("from", "to")
    edges = read_table(
        edge_source, required=ends, optional=EDGE_VALUES, text=ends, empty=True, table_format=formats[1]
    )
    ids = nodes.labels("node")
    node_of = _number_nodes(ids, nodes, "node")
    tail, head = (_ends(edges.labels(end), node_of, edges, end) for end in ends)
    return _build(name, ids, tail, head, nodes, edges, [*nodes.warnings, *edges.warnings])


def _key(node: Any) -> Any:
    """macOS writes ü as two characters and other systems as one; both are the same name."""
    return unicodedata.normalize("NFC", node) if isinstance(node, str) else node


def _number_nodes(ids: list[Any], nodes: Table, column: str | None) -> dict[Any, int]:
    names: set[str] = set()
    for row, name in enumerate(_key(str(node)) for node in ids):
        if name in names:
            raise nodes.error(f"a second node is called {name!r}. Give each its own name.", row, column)
        names.add(name)
    return {_key(node): row for row, node in enumerate(ids)}


def _ends(names: list[Any], node_of: dict[Any, int], edges: Table, column: str | None) -> Ints:
    ends = np.array([node_of.get(_key(name), -1) for name in names], dtype=np.int64)
    if (ends < 0).any():
        row = int(ends.argmin())
        advice = did_you_mean(names[row], map(str, node_of)) or " Add it to the nodes."
        raise edges.error(f"there is no node {names[row]!r}.{advice}", row, column)
    return ends


def _filled(table: Table, column: str, default: float, warnings: list[str]) -> Floats | None:
    """An optional column with `default` in its gaps; None if it is absent or wholly empty."""
    values = table.numbers(column, default=math.nan, infinite=column == "inertia")
    gaps = np.isnan(values)
    if gaps.any() and column in table:
        warnings.append(
            f"{table.place(int(gaps.argmax()), column)}: no value is given, so {default:g} is used "
            f"({gaps.sum():,} of {len(gaps):,} have none)."
        )
    return None if gaps.all() else np.where(gaps, default, values)


def _build(
    name: str, ids: list[Any], tail: Ints, head: Ints, nodes: Table, edges: Table, warnings: list[str]
) -> Grid:
    p = nodes.numbers("p")
    inertia = _filled(nodes, "inertia", DEFAULT_INERTIA, warnings)
    damping = _filled(nodes, "damping", DEFAULT_DAMPING, warnings)
    coupling = _filled(edges, "coupling", 1.0, warnings)
    w = np.ones(len(edges)) if coupling is None else coupling
    for column, values in (("inertia", inertia), ("damping", damping)):
        if values is not None:
            nodes.refuse(values < 0, column, "Give zero or more.")
    for table, column, values in ((nodes, "p", p), (nodes, "damping", damping), (edges, "coupling", w)):
        if values is not None:
            table.refuse(np.abs(values) > 1e100, column, "Use a larger unit, so that sums stay finite.")
    limit = edges.numbers("limit", default=math.nan, infinite=True)
    edges.refuse(limit <= 0, "limit", "Give a limit above zero, or none.")

    bus, everyone, nothing = labels(ids), np.arange(len(ids)), np.full(len(ids), np.nan)
    element, blank = labels(f"edge:{row}" for row in range(1, len(edges) + 1)), np.full(len(ids), "", object)
    x, y = (nodes.numbers(axis, default=math.nan) for axis in "xy")
    rating = np.where(np.isinf(limit), np.nan, limit)
    weight = 1.0 if damping is None else damping
    circuit = Circuit(
        name=name,
        kind="graph",
        power_flow="dc",
        base_mva=1.0,
        buses=Buses(id=bus, name=blank, node=everyone, vn_kv=nothing, x=x, y=y),
        terminal_name=labels(map(str, ids)),
        min_vm_pu=nothing,
        max_vm_pu=nothing,
        shunt=np.zeros(len(ids), complex),
        links=Links.of(
            element,
            from_bus=bus[tail],
            to_bus=bus[head],
            tail=tail,
            head=head,
            z=1j,
            weight=w,
            rating_mw=rating,
        ),
        injections=Injections.of(
            blank, terminal=everyone, nominal=p, slack_weight=weight, is_unit=False, is_machine=True
        ),
        inertia=inertia,
        damping=damping,
        defects={edge: f"{edge} has no coupling to go back to. Use add_line." for edge in element[w == 0]},
    )
    return _centred(to_grid(circuit), p, warnings)


def _centred(grid: Grid, p: Floats, warnings: list[str]) -> Grid:
    """A graph is in the frame that turns with each island, p_i − D_i Σp / ΣD, and changes start there."""
    if grid.idle:
        warnings.append(
            f"Edges that join a node to itself or have a coupling of 0 are left out: {len(grid.idle):,}, "
            f"the first being {grid.idle[0].element}."
        )
    island = components(grid.n_nodes, grid.tail, grid.head)
    moved = np.abs(np.bincount(island, p)).sum()
    if moved > 1e-12 * np.abs(p).sum():
        mean = "its mean" if grid.damping is None else "its mean, weighted by damping,"
        where = " on each island" if island.any() else ""
        warnings.append(f"p does not sum to zero{where} (off by {moved:.6g}), so {mean} was taken off.")
    injections = grid.circuit.injections.edited(nominal=grid.p.astype(complex))
    circuit = grid.circuit.edited(injections=injections, warnings=tuple(warnings))
    return replace(grid, circuit=circuit, warnings=circuit.warnings)
