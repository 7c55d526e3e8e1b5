"""LDLᵀ of a grounded Laplacian on a fixed pattern, by star-mesh elimination.

The matrix is given as conductances: `value` holds one between two nodes for each entry of the
pattern, and then one to ground for each node. A pivot is the sum of what still meets its node, so
with positive conductances nothing is subtracted, however far apart their sizes are. There is no
pivoting; callers check the residual. The number of negative pivots is that of negative eigenvalues.

Both steps work on the positions `first` to `last`, which must be whole groups of the plan.
"""

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.base.compiled import kernel
from gridsync.sparse.elimination import LONGEST_LISTED, Pattern

SINGULAR = -1
_HIGH, _LOW = (side.astype(np.uint8) for side in np.tril_indices(LONGEST_LISTED, -1))


@kernel
def slot(pattern: Pattern, a: int, b: int) -> int:
    """Where in `value` the conductance between two positions goes. A position past the last is ground."""
    low, high = min(a, b), max(a, b)
    if high >= len(pattern.column_start) - 1:
        return len(pattern.row) + low
    entry = int(pattern.column_start[low])
    while pattern.row[entry] != high:
        entry += 1
    return entry


@kernel
def factor(pattern: Pattern, value: Floats, pivot: Floats, scratch: Floats, first: int, last: int) -> int:
    """Overwrite `value` with the multipliers. Returns the number of negative pivots, or SINGULAR."""
    if len(pattern.join) == 0:
        return _factor_by_rows(pattern, value, pivot, scratch, first, last)
    # The list makes one flat loop of each node's joins, where nested loops would be mispredicted.
    column_start, row, ground = pattern.column_start, pattern.row, value[len(pattern.row) :]
    negative = 0
    for node in range(first, last):
        begin, end = column_start[node], column_start[node + 1]
        own, rows, total = value[begin:end], row[begin:end], ground[node]
        for at in range(len(own)):
            total += own[at]
        if not abs(total) > 0.0:
            return SINGULAR
        negative += 1 if total < 0.0 else 0
        pivot[node], inverse, earthed = total, 1.0 / total, ground[node]
        for at in range(len(own)):
            scratch[at] = own[at]
            own[at] *= inverse
            ground[rows[at]] += own[at] * earthed
        joins = pattern.join[pattern.join_start[node] : pattern.join_start[node + 1]]
        for at in range(len(joins)):
            value[joins[at]] += own[_HIGH[at]] * scratch[_LOW[at]]
    return negative


@kernel
def _factor_by_rows(
    pattern: Pattern, value: Floats, pivot: Floats, scratch: Floats, first: int, last: int
) -> int:
    """The same for a dense pattern: each node gathers the joins of the nodes that went before it."""
    column_start, row, column, row_start, row_entry, _, _ = pattern
    ground = value[len(row) :]
    negative = 0
    for node in range(first, last):
        begin, end = column_start[node], column_start[node + 1]
        for entry in range(begin, end):
            scratch[row[entry]] = value[entry]
        total = ground[node]
        for at in range(row_start[node], row_start[node + 1]):
            link = row_entry[at]
            gone = column[link]
            total += value[link] * ground[gone]
            conductance = value[link] * pivot[gone]
            for entry in range(link + 1, column_start[gone + 1]):
                scratch[row[entry]] += conductance * value[entry]
        ground[node] = total
        for entry in range(begin, end):
            total += scratch[row[entry]]
        if not abs(total) > 0.0:
            return SINGULAR
        if total < 0.0:
            negative += 1
        pivot[node] = total
        inverse = 1.0 / total
        for entry in range(begin, end):
            value[entry] = scratch[row[entry]] * inverse
    return negative


@kernel
def solve(pattern: Pattern, value: Floats, pivot: Floats, x: Floats, first: int, last: int) -> None:
    """Overwrite the right-hand side `x` with the solution."""
    begin, end = pattern.column_start[first], pattern.column_start[last]
    row, column, multiplier = pattern.row[begin:end], pattern.column[begin:end], value[begin:end]
    for entry in range(len(row)):
        x[row[entry]] += multiplier[entry] * x[column[entry]]
    part, pivots = x[first:last], pivot[first:last]
    for node in range(len(part)):
        part[node] /= pivots[node]
    for entry in range(len(row) - 1, -1, -1):
        x[column[entry]] += multiplier[entry] * x[row[entry]]


@kernel
def solve_two(
    pattern: Pattern, value: Floats, pivot: Floats, x: Floats, y: Floats, first: int, last: int
) -> None:
    """`solve` for two right-hand sides. Each waits on its own sums, so the second comes almost free."""
    begin, end = pattern.column_start[first], pattern.column_start[last]
    row, column, multiplier = pattern.row[begin:end], pattern.column[begin:end], value[begin:end]
    for entry in range(len(row)):
        to, of, share = row[entry], column[entry], multiplier[entry]
        x[to] += share * x[of]
        y[to] += share * y[of]
    x_part, y_part, pivots = x[first:last], y[first:last], pivot[first:last]
    for node in range(len(pivots)):
        x_part[node] /= pivots[node]
        y_part[node] /= pivots[node]
    for entry in range(len(row) - 1, -1, -1):
        of, to, share = row[entry], column[entry], multiplier[entry]
        x[to] += share * x[of]
        y[to] += share * y[of]
