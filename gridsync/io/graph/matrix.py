"""A plain graph from its adjacency matrix and a vector of injections."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base import limits
from gridsync.base.arrays import Floats
from gridsync.base.errors import InputError
from gridsync.io.graph.plain import Edge, from_attributes
from gridsync.model.grid import Grid

_PLACE = "The adjacency matrix"
_ROUNDING = 1e-12  # relative


def is_matrix(source: Any) -> bool:
    """Whether `source` is meant as one. A DataFrame is, if its columns are its rows."""
    if isinstance(source, pd.DataFrame):
        return len(source) == len(source.columns) and set(source.index) == set(source.columns)
    if isinstance(source, list):
        return bool(source) and all(isinstance(row, list | tuple | np.ndarray) for row in source)
    sparse = sys.modules.get("scipy.sparse")
    return isinstance(source, np.ndarray) or (sparse is not None and sparse.issparse(source))


def from_matrix(matrix: Any, p: Any) -> Grid:
    """Nodes are named 0, 1, ..., or by a DataFrame's labels. Edges follow the upper triangle, row by row."""
    names = list(matrix.index) if isinstance(matrix, pd.DataFrame) else None
    couplings = _couplings(matrix if names is None else matrix[names])
    nodes = names or list(range(couplings.shape[0]))
    _check_entries(couplings, nodes)
    edges: list[Edge] = [
        (nodes[row], nodes[column], {"coupling": value})
        for row, column, value in zip(*(each.tolist() for each in _entries(couplings)), strict=True)
        if row <= column
    ]
    attributes = [(node, {"p": value}) for node, value in zip(nodes, _injections(p, nodes), strict=True)]
    return from_attributes(attributes, edges, [], name="graph", place=_PLACE, warnings=[])


def _real(values: Any, place: str) -> Any:
    try:
        values = values if hasattr(values, "tocsr") else np.asarray(values)
        if values.dtype.kind in "fiubO":
            return values.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{place} is not an array of real numbers. Give numbers, in rows of one length.")


def _couplings(matrix: Any) -> Any:
    from scipy import sparse

    values = _real(matrix, _PLACE)
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise InputError(f"{_PLACE} has the shape {values.shape}. Give a row and a column for each node.")
    limits.check_limit(limits.NODES, values.shape[0], _PLACE)
    couplings = sparse.csr_array(values)
    couplings.sum_duplicates()
    couplings.eliminate_zeros()
    return couplings


def _entries(couplings: Any) -> tuple[Any, Any, Floats]:
    listed = couplings.tocoo()
    return listed.row, listed.col, listed.data


def _check_entries(couplings: Any, nodes: list[Any]) -> None:
    def entry(row: int, column: int) -> str:
        return f"[{nodes[row]}, {nodes[column]}] is {couplings[row, column]:.12g}"

    rows, columns, values = _entries(couplings)
    for at in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"{_PLACE}: {entry(rows[at], columns[at])}. Give a finite coupling, or 0 for none.")
    rows, columns, excess = _entries(abs(couplings - couplings.T) - _ROUNDING * abs(couplings))
    for at in np.flatnonzero(excess > 0)[:1]:
        raise InputError(
            f"{_PLACE} is not symmetric: {entry(rows[at], columns[at])}, and {entry(columns[at], rows[at])}. "
            "A coupling acts both ways, so give A + A.T for a triangle, or else (A + A.T) / 2."
        )
    is_balanced = np.abs(couplings.sum(axis=1)) <= _ROUNDING * abs(couplings).sum(axis=1)
    if couplings.diagonal().any() and is_balanced.all():
        raise InputError(f"{_PLACE} has rows that sum to zero, like a Laplacian L. Give diag(L) − L.")


def _injections(p: Any, nodes: list[Any]) -> list[float]:
    """A Series or a dict is matched by its labels."""
    if p is None:
        raise InputError(f"{_PLACE} needs injections. Use load(matrix, p), with a number for each row.")
    if isinstance(p, pd.Series | dict):
        if missing := [node for node in nodes if node not in p]:
            raise InputError(f"p has no value for the node {missing[0]!r}. Give one for each row.")
        p = [p[node] for node in nodes] if len(p) == len(nodes) else list(dict(p).values())
    values = _real(p, "p")
    if values.shape not in ((len(nodes),), (len(nodes), 1)):
        raise InputError(f"p has the shape {values.shape}. Give a number for each of {len(nodes):,} nodes.")
    for at in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"p is missing or infinite at the node {nodes[at]!r}. Give a finite number.")
    return values.ravel().tolist()
