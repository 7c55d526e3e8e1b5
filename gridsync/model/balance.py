"""Who takes up the difference when the injections of an island do not sum to zero."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridsync.base.arrays import Floats, Ints
from gridsync.model.grid import Grid

Balance = Literal["slack", "generators"]
BALANCES = ("slack", "generators")


@dataclass(frozen=True)
class Suppliers:
    """What each node can contribute to balancing."""

    slack: Floats  # 1 at a slack bus, else 0
    output: Floats  # MW generated, counting only units that generate
    standby: Floats  # the number of machines, which share equally where nothing generates


def suppliers(grid: Grid, unit_p: Floats | None = None, without: tuple[int, ...] = ()) -> Suppliers:
    """The suppliers of a grid, with other unit injections if given, and `without` some units.

    In a plain graph every node supplies, in proportion to its damping.
    """
    n, units = grid.n_nodes, grid.units
    if grid.kind == "graph":
        return Suppliers(np.zeros(n), np.ones(n) if grid.damping is None else grid.damping, np.ones(n))
    running = units.is_generator & (units.node >= 0)
    running[list(without)] = False
    node = units.node[running]
    output = np.maximum((units.p_mw if unit_p is None else unit_p)[running], 0.0)
    is_slack = units.is_slack[running]
    if grid.kind == "matpower":
        # There the reference is a bus, so its next generator takes over.
        is_slack = np.isin(node, units.node[units.is_slack])
    slack, generated, machines = (
        np.bincount(node, values, n).astype(float) for values in (is_slack, output, units.is_machine[running])
    )
    return Suppliers(np.minimum(slack, 1.0), generated, machines)


def shares(supply: Suppliers, island: Ints, balance: Balance) -> Floats:
    """Each node's share of its island's difference. An island that nobody supplies has only zeros."""
    share = np.zeros(len(island))
    unserved = np.ones(len(island), dtype=bool)
    for weight in (supply.slack, supply.output, supply.standby)[0 if balance == "slack" else 1 :]:
        total = np.bincount(island, weight)[island]
        serves = unserved & (total > 0)
        np.divide(weight, total, out=share, where=serves)
        unserved &= ~serves
        if not unserved.any():
            break
    return share


def balanced(p: Floats, island: Ints, share: Floats) -> tuple[Floats, float]:
    """Injections that sum to zero on each supplied island, and the MW that balancing moved."""
    surplus = np.bincount(island, p)
    return p - share * surplus[island], float(np.abs(surplus).sum())
