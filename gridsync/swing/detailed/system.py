"""The equations of a whole grid, laid out for the integrator.

A stage solves (1 / (h γ) − J) u = r. Each unit's states are eliminated from it symbolically, once for each
fleet, which leaves a 2×2 block at the unit's node. The network's block LU does the rest.

The vector y holds each fleet's states, a row of lanes for each, and then each node's Re V and Im V in the
order of elimination. A lane is a unit, or else padding that fills a pack and stays frozen.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridsync.base.arrays import Floats, Ints
from gridsync.base.compiled import compiled
from gridsync.base.errors import SolverError
from gridsync.base.packs import LANES
from gridsync.sparse.elimination import with_all_joins
from gridsync.sparse.placement import Placement, placement_of
from gridsync.swing.detailed.fleet import Fleet
from gridsync.swing.detailed.signals import CONSTANT, ZERO, Signal, variable
from gridsync.swing.detailed.step import (
    CHANGE,
    CURRENT,
    PORTS,
    POWER_STEP,
    SHIFT,
    SLOPES,
    VOLTAGE,
    VOLTAGE_STEP,
    Tapes,
)
from gridsync.swing.detailed.tape import Assembler, Instruction

if TYPE_CHECKING:
    from gridsync.swing.detailed.model import DetailedModel

_VOLTAGE_WEIGHT = 0.3


@dataclass(frozen=True, kw_only=True, eq=False)
class Layout:
    """The registers begin with y's states, their past, their change, the ports, and the memories."""

    placement: Placement
    registers: Floats
    tapes: Tapes
    n_states: int
    n_memories: int
    member: Ints  # for each lane, the position in the equipment; -1 for padding
    places: list[Ints]  # for each fleet, where in y its states are: states by members
    start: Floats  # y at rest
    weight: Floats  # of each error in y


def lay_out(model: "DetailedModel") -> Layout:
    fleets, grid, assembler = model.fleets, model.grid, Assembler()
    widths = [-(-len(fleet.members) // LANES) for fleet in fleets]
    size = sum(width * len(fleet.states) for fleet, width in zip(fleets, widths, strict=True))
    memories = sum(width * len(fleet.unit.memories) for fleet, width in zip(fleets, widths, strict=True))
    ports, lanes = 3 * size, sum(widths)
    memory = assembler.reserve(ports + PORTS * lanes + memories) + ports + PORTS * lanes
    placement = _placement(grid.tail, grid.head, grid.n_nodes)
    start, weight = np.zeros((2, size * LANES + 2 * grid.n_nodes))
    start[size * LANES :].view(complex)[placement.position] = model.voltage
    weight[size * LANES :] = _VOLTAGE_WEIGHT
    member, places = np.full(lanes * LANES, -1), []
    code: list[list[Instruction]] = [[] for _ in Tapes._fields]
    first = lane = 0
    for fleet, width in zip(fleets, widths, strict=True):
        homes = first + width * np.arange(len(fleet.states))
        for held, _ in fleet.unit.memories:
            assembler.home[held], memory = memory, memory + width
        own = _programs(assembler, fleet, width, homes, size, ports + lane + lanes * np.arange(PORTS))
        for total, part in zip(code, own, strict=True):
            total += part
        count, padded = len(fleet.members), LANES * homes[:, None] + np.arange(width * LANES)
        start[padded] = fleet.start[:, np.arange(width * LANES) % count]
        places.append(padded[:, :count])
        weights = np.array([state.weight for state in fleet.states])[:, None]
        weight[places[-1]] = np.where(weights < 1, weights / np.maximum(np.abs(fleet.start), 1.0), weights)
        member[lane * LANES : lane * LANES + count] = fleet.members
        first, lane = first + width * len(homes), lane + width
    return Layout(
        placement=placement,
        registers=assembler.registers(),
        tapes=Tapes(*map(assembler.tape, code)),
        n_states=size * LANES,
        n_memories=memories * LANES,
        member=member,
        places=places,
        start=start,
        weight=weight,
    )


def _placement(tail: Ints, head: Ints, n: int) -> Placement:
    found = placement_of(tail, head, n)
    if len(found.pattern.join) or np.diff(found.pattern.column_start).max() < 2:
        return found
    pattern = compiled(with_all_joins)(found.pattern)
    if not len(pattern.join):
        raise SolverError("The grid is too densely meshed for the detailed model.")
    return Placement(pattern, found.position, found.slot)


def _programs(
    assembler: Assembler, fleet: Fleet, width: int, homes: Ints, size: int, ports: Ints
) -> list[list[Instruction]]:
    """A fleet's part of each of the Tapes."""
    unit, n, port = fleet.unit, len(fleet.states), ports.tolist()

    def read(home: int) -> Signal:
        assembler.home[own := variable()] = home
        return own

    def keep(result: Signal, assignments: list[tuple[int, Signal]]) -> Signal:
        """For a later program, by which time the states have moved on."""
        if result.op == CONSTANT:
            return result
        assignments.append((assembler.reserve(width), result))
        return read(assignments[-1][0])

    states = list(zip(homes.tolist(), fleet.states, strict=True))
    assembler.home |= {state.value: home for home, state in states}
    assembler.home |= {unit.node.re: port[VOLTAGE], unit.node.im: port[VOLTAGE + 1]}
    assembler.home |= {unit.power_step: port[POWER_STEP], unit.voltage_step: port[VOLTAGE_STEP]}

    # The factors are those of J − 1 / (h γ), which spares a change of sign for each entry.
    matrix, shifts = dict(fleet.slopes), (read(port[SHIFT]), read(port[SHIFT + 1]))
    for row, state in enumerate(fleet.states):
        matrix[row, row] = matrix.get((row, row), ZERO) - shifts[state.is_instant]
    pivots = _eliminate(matrix, n)
    factor = [(port[SLOPES + at], matrix.get((n + at % 2, n + at // 2), ZERO)) for at in range(4)]

    sides = [rate + read(size + home) for rate, (home, _) in zip(fleet.equations, states, strict=False)]
    sides += fleet.equations[n:]
    for pivot, _, below, _ in pivots:
        for row, multiplier in below.items():
            sides[row] -= keep(multiplier, factor) * sides[pivot]
    forward = [(port[CURRENT], sides[n]), (port[CURRENT + 1], sides[n + 1])]

    change = {n: read(port[CHANGE]), n + 1: read(port[CHANGE + 1])}
    for pivot, inverse, _, right in reversed(pivots):
        total = keep(sides[pivot], forward)
        for column, entry in right.items():
            total += keep(entry, factor) * change[column]
        change[pivot] = total * keep(-inverse, factor)
    backward = [(2 * size + home, change[row]) for row, (home, _) in enumerate(states)]

    limited = [(assembler.home[held], now) for held, now in unit.memories]
    limited += [(home, state.output) for home, state in states if state.output is not state.value]
    programs = [assembler.program(each, width) for each in (factor, forward, backward)]
    return [*programs, assembler.program(limited, width, overwrites=True)]


def _eliminate(
    matrix: dict[tuple[int, int], Signal], n: int
) -> list[tuple[int, Signal, dict[int, Signal], dict[int, Signal]]]:
    """Eliminate the first n unknowns in place, by least fill and without exchanging rows.

    Gives each pivot with its inverse, the multipliers of the rows below it, and the rest of its own row.
    """
    pending, pivots = list(range(n)), []
    while pending:
        rows, columns = (np.bincount(np.array(side), minlength=n) for side in zip(*matrix, strict=True))
        pivot = min(pending, key=lambda each: (rows[each] - 1) * (columns[each] - 1))
        pending.remove(pivot)
        inverse = 1.0 / matrix.pop((pivot, pivot))
        below = {row: matrix.pop((row, pivot)) * inverse for row, column in list(matrix) if column == pivot}
        right = {column: matrix.pop((pivot, column)) for row, column in list(matrix) if row == pivot}
        for row, multiplier in below.items():
            for column, entry in right.items():
                matrix[row, column] = matrix.get((row, column), ZERO) - multiplier * entry
        pivots.append((pivot, inverse, below, right))
    return pivots
