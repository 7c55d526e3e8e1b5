"""A minimum-degree elimination order, and the pattern of the LDLᵀ factor that it gives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridsync.base.arrays import Bools, Ints
from gridsync.base.compiled import kernel

# Half the size of numpy's indices, so that more of a pattern stays in the processor's cache.
Indices = NDArray[np.uint32]

LONGEST_LISTED = 128  # entries in a column
_MOST_JOINS = 50_000_000
_STRETCH = 256  # nodes


class Pattern(NamedTuple):
    """The entries of a unit lower triangular factor, column by column with rising rows."""

    column_start: Indices
    row: Indices  # of each entry
    column: Indices
    row_start: Indices
    row_entry: Indices  # the entries again, row by row
    # Eliminating a node joins each two of its entries. These are the entries that the joins add to, in
    # the order (1, 0), (2, 0), (2, 1), (3, 0), ... of each column. Empty where there would be too many.
    join: Indices
    join_start: Indices  # of each column


@kernel
def group_by(key: Ints, groups: int) -> tuple[Ints, Ints]:
    """A stable counting sort: the items in order of key, and where each key starts. Key -1 is left out."""
    start = np.zeros(groups + 2, np.int64)
    for item in range(len(key)):
        if key[item] >= 0:
            start[key[item] + 2] += 1
    for group in range(groups):
        start[group + 2] += start[group + 1]
    items = np.empty(start[groups + 1], np.int64)
    for item in range(len(key)):
        if key[item] >= 0:
            items[start[key[item] + 1]] = item
            start[key[item] + 1] += 1
    return items, start[: groups + 1]


@kernel
def _fill_lists(
    a: Ints, b: Ints, pool: Indices, start: Indices, degree: Indices, room: Indices, seen: Ints
) -> int:
    """Each node's distinct neighbours, with some room to grow. Returns how much of the pool is used."""
    n = len(start)
    for edge in range(len(a)):
        if a[edge] >= 0 and b[edge] >= 0:
            room[a[edge]] += 2
            room[b[edge]] += 2
    used = 0
    for node in range(n):
        start[node] = used
        used += int(room[node])
    for edge in range(len(a)):
        if a[edge] >= 0 and b[edge] >= 0:
            pool[start[a[edge]] + degree[a[edge]]] = b[edge]
            pool[start[b[edge]] + degree[b[edge]]] = a[edge]
            degree[a[edge]] += 1
            degree[b[edge]] += 1
    for node in range(n):
        end = start[node]
        for at in range(start[node], start[node] + degree[node]):
            if seen[pool[at]] != node:
                seen[pool[at]] = node
                pool[end] = pool[at]
                end += 1
        degree[node] = end - start[node]
    return used


@kernel
def _eliminate(
    a: Ints, b: Ints, late: Bools, pool: Indices, start: Indices, degree: Indices, order: Ints
) -> bool:
    """Eliminate the node of least degree and join its neighbours, until none is left.

    A node's list stays as it was when the node went, which is its column of the factor.
    Returns False if the pool is too small.
    """
    n = len(order)
    room = np.zeros(n, np.uint32)
    seen = np.full(n, -1)
    used = _fill_lists(a, b, pool, start, degree, room, seen)
    # Circular lists of the nodes of each degree d, headed by item n + d. Late nodes count as degree n.
    after = np.arange(2 * n + 1)
    before = np.arange(2 * n + 1)
    for node in range(n):
        _enlist(after, before, node, 2 * n if late[node] else n + int(degree[node]))
    least, stamp = n, n
    for step in range(n):
        while after[least] == least:
            least += 1
        node = after[least]
        _unlist(after, before, node)
        order[step] = node
        first, count = int(start[node]), int(degree[node])
        for at in range(first, first + count):
            other = pool[at]
            base, size = int(start[other]), int(degree[other]) - 1
            if size + count - 1 > room[other]:
                room[other] = min(2 * (size + count), n + count)
                if used + int(room[other]) > len(pool):
                    return False
                for offset in range(size + 1):
                    pool[used + offset] = pool[base + offset]
                start[other] = base = used
                used += int(room[other])
            stamp += 1
            place = base
            for entry in range(base, base + size + 1):
                seen[pool[entry]] = stamp
                place = entry if pool[entry] == node else place
            pool[place] = pool[base + size]
            seen[other] = stamp
            for entry in range(first, first + count):
                if seen[pool[entry]] != stamp:
                    pool[base + size] = pool[entry]
                    size += 1
            degree[other] = size
            if not late[other]:
                _unlist(after, before, other)
                _enlist(after, before, other, n + size)
                least = min(least, n + size)
    return True


@kernel
def _enlist(after: Ints, before: Ints, node: int, head: int) -> None:
    after[node], before[node] = head, before[head]
    after[before[head]] = node
    before[head] = node


@kernel
def _unlist(after: Ints, before: Ints, node: int) -> None:
    after[before[node]] = after[node]
    before[after[node]] = before[node]


@kernel
def _in_stretches(order: Ints, late: Bools, pool: Indices, start: Indices, degree: Indices) -> Ints:
    """An order with the same fill that finishes one stretch of the graph before it turns to the next.

    A stretch stays in the processor's cache. It is a run of the elimination tree's postorder, and within
    it the nodes keep their rising degrees, whose loops the processor predicts well.
    """
    n = len(order)
    step_of, parent, size = np.empty(n, np.int64), np.empty(n, np.int64), np.ones(n + 1, np.int64)
    for step in range(n):
        step_of[order[step]] = step
    for step in range(n):
        node, above = order[step], n
        for at in range(start[node], start[node] + degree[node]):
            above = min(above, step_of[pool[at]])
        parent[step] = above
        size[above] += size[step]
    # Each subtree is given its run from the top down. `size` becomes the end of what is left of that run.
    size[n], stretch = n, np.empty(n, np.int64)
    for step in range(n - 1, -1, -1):
        end = size[parent[step]]
        size[parent[step]], size[step] = end - size[step], end - 1
        stretch[step] = (n if late[order[step]] else end - 1) // _STRETCH
    steps, _ = group_by(stretch, n // _STRETCH + 1)
    for at in range(n):
        steps[at] = order[steps[at]]
    return steps


@kernel
def plan(a: Ints, b: Ints, group: Ints, groups: int, late: Bools) -> tuple[Ints, Ints, Ints, Pattern]:
    """Order the nodes of the graph with edges (a, b) for elimination, each group by itself.

    No edge joins two groups, and an edge with an end of -1 is passed over. `late` nodes go last in
    their group. Returns the node at each position, the position of each node, where each group
    starts, and the factor's pattern in positions.
    """
    n = len(group)
    order = np.empty(n, np.int64)
    size = 16 * len(a) + 16
    while True:
        pool, start, degree = np.empty(size, np.uint32), np.empty(n, np.uint32), np.zeros(n, np.uint32)
        if _eliminate(a, b, late, pool, start, degree, order):
            break
        size *= 4
    order = _in_stretches(order, late, pool, start, degree)
    key = np.empty(n, np.int64)
    for step in range(n):
        key[step] = group[order[step]]
    node_at, group_start = group_by(key, groups)
    position = np.empty(n, np.int64)
    column_start = np.zeros(n + 1, np.uint32)
    for at in range(n):
        node_at[at] = order[node_at[at]]
        position[node_at[at]] = at
        column_start[at + 1] = column_start[at] + degree[node_at[at]]

    entries = int(column_start[n])
    column, unsorted_row = np.empty(entries, np.uint32), np.empty(entries, np.int64)
    for at in range(n):
        for offset in range(degree[node_at[at]]):
            column[column_start[at] + offset] = at
            unsorted_row[column_start[at] + offset] = position[pool[start[node_at[at]] + offset]]
    # Dealing the entries out row by row sorts every column.
    by_row, first_of_row = group_by(unsorted_row, n)
    row, row_entry, free = np.empty(entries, np.uint32), np.empty(entries, np.uint32), column_start.copy()
    for at in range(entries):
        target = column[by_row[at]]
        row[free[target]] = unsorted_row[by_row[at]]
        row_entry[at] = free[target]
        free[target] += 1
    join, join_start = _list_joins(column_start, row, LONGEST_LISTED)
    pattern = Pattern(column_start, row, column, first_of_row.astype(np.uint32), row_entry, join, join_start)
    return node_at, position, group_start, pattern


@kernel
def with_all_joins(pattern: Pattern) -> Pattern:
    """For the block LU, which needs them however long a column is. There are none if they are too many."""
    if len(pattern.join):
        return pattern
    join, join_start = _list_joins(pattern.column_start, pattern.row, len(pattern.column_start) - 1)
    return pattern._replace(join=join, join_start=join_start)


@kernel
def _list_joins(column_start: Indices, row: Indices, longest: int) -> tuple[Indices, Indices]:
    """A pattern's `join` and `join_start`; no joins if a column has more than `longest` entries."""
    start, total = np.zeros(len(column_start), np.uint32), 0
    for node in range(len(column_start) - 1):
        size = int(column_start[node + 1]) - int(column_start[node])
        total += size * (size - 1) // 2
        if size > longest or total > _MOST_JOINS:
            return np.empty(0, np.uint32), start
        start[node + 1] = total
    join = np.empty(total, np.uint32)
    for node in range(len(column_start) - 1):
        rows = row[column_start[node] : column_start[node + 1]]
        for low in range(len(rows) - 1):
            entry = column_start[rows[low]]
            for high in range(low + 1, len(rows)):
                while row[entry] != rows[high]:
                    entry += 1
                join[start[node] + high * (high - 1) // 2 + low] = entry
    return join, start
