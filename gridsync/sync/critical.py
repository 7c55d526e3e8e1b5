"""The critical coupling of every block, and the operating state at given couplings on the way."""

import math
from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Floats, Ints
from gridsync.base.compiled import kernel
from gridsync.base.loops import copy, largest
from gridsync.sync.continuation import FAILED, FOLD, SCRATCH_ROWS, STOPPED, UNLOADED, follow
from gridsync.sync.laplacian import Laplacian, Span, block_power, span_of, workspace

TIE = 1e-6  # couplings that are closer than this share count as equal


class Limits(NamedTuple):
    """Where each block loses its state. Edge arrays are in the Laplacian's order."""

    k: Floats  # for each block; only an upper bound where it was STOPPED
    ending: Ints  # FOLD, BRANCH_POINT, UNLOADED, STOPPED or FAILED
    critical_edge: Ints  # the grid's edge along which the null vector differs most
    delta: Floats  # each block at its own limit
    null: Floats  # the null vector's difference along each edge


@kernel
def has_state(coupling: float, k_c2: float) -> bool:
    """At k_c2 itself an eigenvalue is zero; the slack keeps rounding from calling that stable."""
    return coupling > k_c2 * (1 + 1e-10)


@kernel
def _pair(
    laplacian: Laplacian, span: Span, power: float, loads: Floats, states: Floats, delta: Floats, null: Floats
) -> float:
    """Two nodes, in closed form: k = |P| / |R| with the joint coupling R = Σ w cos δ at no load."""
    first, _, begin, end = span
    tail, w = laplacian.tail[begin:end], laplacian.w[begin:end]
    joint = 0.0
    for edge in range(len(w)):
        joint += w[edge] if delta[edge] == 0.0 else w[edge] * math.cos(delta[edge])
    k = abs(power / joint)
    for edge in range(len(w)):
        null[edge] = 1.0 if (tail[edge] == first) == (power / joint > 0.0) else -1.0
        for at in range(len(loads)):
            states[at, begin + edge] = delta[edge] + null[edge] * math.asin(min(loads[at] * k, 1.0))
        delta[edge] += null[edge] * 0.5 * math.pi
    return k


@kernel
def _bound(w: Floats, rest: Floats, power: Floats) -> float:
    """An upper bound on a block's k; infinite with negative couplings or circulating flows.

    Without these, power flows downhill, so no edge carries more than all that is generated. While that is
    less than the weakest coupling, every angle stays below 90° and L stays definite.
    """
    weakest, generated, consumed = math.inf, 0.0, 0.0
    for edge in range(len(w)):
        if w[edge] < 0.0 or rest[edge] != 0.0:
            return math.inf
        weakest = min(weakest, w[edge]) if w[edge] > 0.0 else weakest
    for at in range(len(power)):
        generated += max(power[at], 0.0)
        consumed += max(-power[at], 0.0)
    return max(generated, consumed) / weakest


@kernel
def trace(
    laplacian: Laplacian, rest: Floats, p: Floats, loads: Floats, every_block: bool
) -> tuple[Limits, Floats, tuple[float, float, int, int]]:
    """The limits, a row of δ for each of the rising `loads` 1/K that is below them all, and their `_weakest`.

    Without `every_block`, a mesh that is provably stronger than another is not followed to its limit.
    """
    blocks, m = len(laplacian.node_start) - 1, len(rest)
    work, power = workspace(laplacian), block_power(laplacian, p)
    k, ending, critical_edge = np.zeros(blocks), np.full(blocks, FOLD), np.empty(blocks, np.int64)
    critical, nulls = np.empty(m), np.zeros(m)
    states, scratch = np.empty((len(loads), m)), np.empty((SCRATCH_ROWS, m))
    copy(rest, critical)
    for at in range(len(loads)):
        copy(rest, states[at])
    # The largest block goes first, as it is the likeliest to be the weakest mesh.
    starts, main, meshed = laplacian.edge_start, 0, 0.0
    for block in range(blocks):
        if starts[block + 1] - starts[block] > starts[main + 1] - starts[main]:
            main = block
    for turn in range(blocks):
        block = main if turn == 0 else turn - 1 if turn <= main else turn
        span = span_of(laplacian, block)
        first, last, begin, end = span
        delta, null = critical[begin:end], nulls[begin:end]
        if largest(power[first:last]) == 0.0:
            ending[block] = UNLOADED
        elif last - first == 1:
            k[block] = _pair(laplacian, span, power[first], loads, states, delta, null)
        else:
            bound = _bound(laplacian.w[begin:end], delta, power[first:last])
            to_limit = every_block or bound >= 0.99 * meshed
            for attempt in range(2):
                copy(rest[begin:end], delta)
                ending[block], load = follow(
                    laplacian, work, span, power, loads, states, delta, null, scratch, to_limit, attempt == 1
                )
                k[block] = bound if ending[block] == STOPPED else 1.0 / load
                if ending[block] != FAILED:
                    meshed = max(meshed, k[block])
                    break
        # Of equals, such as parallel circuits, the first is named.
        enough, place = 0.9999 * largest(null), begin
        while abs(nulls[place]) < enough:
            place += 1
        critical_edge[block] = laplacian.edge[place]
    limits = Limits(k, ending, critical_edge, critical, nulls)
    return limits, states, _weakest(laplacian, limits)


@kernel
def _weakest(laplacian: Laplacian, limits: Limits) -> tuple[float, float, int, int]:
    """k_c2, its value over the meshed blocks (NaN without any), the critical block, and a failed block.

    A block is -1 where there is none. Of tied blocks, the one with the first critical edge is named.
    """
    k_c2, meshed, critical = 0.0, -1.0, -1
    for block in range(len(limits.k)):
        if limits.ending[block] == FAILED:
            return math.nan, math.nan, -1, block
        k_c2 = max(k_c2, limits.k[block])
        if laplacian.edge_start[block + 1] - laplacian.edge_start[block] > 1:
            meshed = max(meshed, limits.k[block])
    for block in range(len(limits.k)):
        tied = limits.k[block] > (1.0 - TIE) * k_c2
        if tied and (critical < 0 or limits.critical_edge[block] < limits.critical_edge[critical]):
            critical = block
    return k_c2, meshed if meshed >= 0.0 else math.nan, critical, -1
