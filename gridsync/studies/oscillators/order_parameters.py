"""The five order parameters of a state or a trajectory, also of one that the user brings."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridsync.base.arrays import Floats
from gridsync.base.errors import InputError
from gridsync.io.load import load
from gridsync.model.grid import Grid
from gridsync.studies import option
from gridsync.sync.order_parameters import Order, order_of, weigh

TIME = "time"


def finite_numbers(values: Any, option: str) -> Floats:
    """`values` as an array of finite real numbers."""
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "fiuO":
            raise TypeError
        numbers = given.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError(
            f"{option} is not an array of real numbers. Give numbers, in rows of one length."
        ) from None
    if not np.isfinite(numbers).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(numbers)))[0].tolist()
        raise InputError(f"{option}{place} is missing or infinite. Give finite numbers.")
    return numbers


def _check_switch(key: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} is {value!r}. Give True or False.")
    return bool(value)


UnitWeights = Annotated[
    bool,
    option.switch("Weigh every branch by 1 in the order parameters, not by its coupling.", _check_switch),
]


def with_branches(grid: Grid) -> Grid:
    grid = load(grid)
    if not grid.n_edges:
        raise InputError(f"{grid.name} has no branch, so nothing can lock. Give a grid with branches.")
    return grid


def _by_name(grid: Grid, table: pd.DataFrame, option: str, noun: str) -> pd.DataFrame:
    """The columns in the order of the nodes. Of several buses on one node, the first is taken."""
    node_of = {name: node for node, name in enumerate(grid.node_name)}
    node_of |= {str(bus): -1 for bus in grid.buses.id[grid.buses.node < 0]}
    column = np.full(grid.n_nodes, -1)
    for at, label in reversed(list(enumerate(table.columns))):
        node = node_of[str(label)] if str(label) in node_of else grid.node_of(label, option)
        if node >= 0:
            column[node] = at
    if (column < 0).any():
        raise InputError(
            f"{option} has no {noun} for {grid.node_name[column.argmin()]}. Give one for every node."
        )
    return table.iloc[:, column]


def node_angles(grid: Grid, theta: Any, option: str, noun: str = "angle") -> Floats:
    """States in rows, from an array in the order of `grid.node_name` or from labelled pandas data."""
    if isinstance(theta, pd.Series):
        theta = theta.to_frame().T
    if isinstance(theta, pd.DataFrame):
        theta = _by_name(grid, theta, option, noun)
    angles = finite_numbers(theta, option)
    if angles.ndim not in (1, 2) or angles.shape[-1] != grid.n_nodes or not angles.size:
        raise InputError(
            f"{option} has the shape {angles.shape}, and {grid.name} has {grid.n_nodes:,} nodes. Give one "
            f"{noun} for each of grid.node_name{', with one row for each time' if option == 'theta' else ''}."
        )
    return np.atleast_2d(angles)


def one_state(grid: Grid, values: Any, option: str, noun: str = "angle") -> Floats:
    """A value for each node, given like a state of `node_angles` or as a dict by name."""
    rows = node_angles(grid, pd.Series(values) if isinstance(values, dict) else values, option, noun)
    if len(rows) > 1:
        raise InputError(f"{option} has {len(rows):,} rows. Give one state.")
    return rows[0].copy()


def _order(grid: Grid, theta: ArrayLike, times: ArrayLike | None, unit_weights: bool) -> Order:
    _check_switch("unit_weights", unit_weights)
    grid = load(grid)
    angles = node_angles(grid, theta, "theta")
    if times is None and isinstance(theta, pd.DataFrame) and theta.index.name == TIME:
        times = theta.index
    if times is not None:
        times = finite_numbers(times, "times")
        if times.shape != (len(angles),):
            raise InputError(
                f"times has the shape {times.shape}. Give one time for each of {len(angles):,} states."
            )
        if (np.diff(times) < 0).any() or (len(times) > 1 and times[0] == times[-1]):
            raise InputError("times do not rise. Sort the states by time.")
    return order_of(weigh(grid, unit_weights=unit_weights), angles, times)


def r_uni(
    grid: Grid, theta: ArrayLike, *, times: ArrayLike | None = None, unit_weights: bool = False
) -> float:
    """The universal order parameter Σ A ⟨cos δ⟩ / Σ A, summed over the branches.

    `theta` is in rad: one state, or a trajectory with a state in each row. An array follows the order of
    `grid.node_name`; a Series or DataFrame is matched by its labels. States count equally unless `times`,
    or an index named "time", places them. A is the coupling of a branch, or 1 with `unit_weights`.
    """
    return _order(grid, theta, times, unit_weights).r_uni


def r_kuramoto(
    grid: Grid, theta: ArrayLike, *, times: ArrayLike | None = None, unit_weights: bool = False
) -> float:
    """Kuramoto's order parameter √⟨|Σ exp(iθ) / N|²⟩, which uses no weights. Arguments as for `r_uni`."""
    return _order(grid, theta, times, unit_weights).r_kuramoto


def r_net(
    grid: Grid, theta: ArrayLike, *, times: ArrayLike | None = None, unit_weights: bool = False
) -> float:
    """Σ_i |Σ_j A_ij ⟨exp(iθ_j)⟩| / Σ k, for angles in the co-rotating frame. Arguments as for `r_uni`."""
    return _order(grid, theta, times, unit_weights).r_net


def r_mf(
    grid: Grid, theta: ArrayLike, *, times: ArrayLike | None = None, unit_weights: bool = False
) -> float:
    """The mean-field order parameter ⟨|Σ k exp(iθ)|⟩ / Σ k, with the degrees k. Arguments as for `r_uni`."""
    return _order(grid, theta, times, unit_weights).r_mf


def r_link(
    grid: Grid, theta: ArrayLike, *, times: ArrayLike | None = None, unit_weights: bool = False
) -> float:
    """Σ A |⟨exp(iδ)⟩| / Σ A, which is 1 in every locked state. Arguments as for `r_uni`."""
    return _order(grid, theta, times, unit_weights).r_link
