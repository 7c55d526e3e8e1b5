"""The types of the arrays that all layers pass around."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
Labels = NDArray[np.object_]


def labels(values: Iterable[Any]) -> Labels:
    """A flat array of Python objects, for names and indices."""
    return np.fromiter(values, dtype=object)
