"""Who takes up the difference when the injections of an island do not sum to zero."""

from collections.abc import Iterable

import numpy as np

from gridsync.base.arrays import Floats, Ints


def shares(weights: Iterable[Floats], island: Ints) -> Floats:
    """Each item's share of its island's difference, by the first of the weights that any item there has.

    An island with none of them has only zeros.
    """
    share = np.zeros(len(island))
    unserved = np.ones(len(island), dtype=bool)
    for weight in weights:
        total = np.bincount(island, weight)[island]
        serves = unserved & (total > 0)
        np.divide(weight, total, out=share, where=serves)
        unserved &= ~serves
        if not unserved.any():
            break
    return share


def balanced(p: Floats, island: Ints, share: Floats) -> Floats:
    """Injections that sum to zero on each supplied island."""
    return p - share * np.bincount(island, p)[island]
