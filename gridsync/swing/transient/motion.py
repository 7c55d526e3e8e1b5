"""What a run needs from either swing model: events, the switches that they set, and a motion in steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import brentq

from gridsync.base.arrays import Bools, Complexes, Floats, Ints, Labels, add_up
from gridsync.model.grid import Grid

Action = Literal["open", "close", "trip", "lose", "step", "vref", "fault", "clear"]

_FINE_PROBES = 33


@dataclass(frozen=True, kw_only=True)
class Event:
    """What happens at a moment to the `edges` of a branch, to a `unit`, or to a `node`."""

    time: float  # s
    action: Action
    element: str
    edges: tuple[int, ...] = ()
    unit: int = -1
    node: int = -1
    size: float = 0.0  # MW more injected in a step; pu more on a voltage reference; a fault's reactance


class Switches:
    """All that the events so far have changed."""

    def __init__(self, grid: Grid, opened: tuple[int, ...] = ()) -> None:
        self.closed: Bools = ~np.isin(np.arange(grid.n_edges), opened)
        self.lost: Bools = np.zeros(len(grid.units.node), bool)
        self.unit_step: Floats = np.zeros(len(grid.units.node))
        self.voltage_step: Floats = np.zeros(len(grid.units.node))
        self.node_step: Floats = np.zeros(grid.n_nodes)
        self.faults: dict[int, float] = {}

    def apply(self, event: Event) -> None:
        if event.edges:
            self.closed[list(event.edges)] = event.action == "close"
        elif event.action == "lose":
            self.lost[event.unit] = True
        elif event.action == "fault":
            self.faults[event.node] = event.size
        elif event.action == "clear":
            del self.faults[event.node]
        elif event.action == "vref":
            self.voltage_step[event.unit] += event.size
        elif event.unit >= 0:
            self.unit_step[event.unit] += event.size
        else:
            self.node_step[event.node] += event.size

    def passive_change(self, grid: Grid, injected: Complexes, active: Ints) -> Complexes:
        """For each node, the conjugate of the MVA that all but the `active` units have added."""
        change = np.where(self.lost, -injected, self.unit_step)
        change[active] = 0
        return np.conj(self.node_step + add_up(grid.n_nodes, grid.units.node, change))


class Collapse(Exception):
    """The algebraic equations have lost their solution. The argument is the node where they gave way."""


@dataclass(frozen=True)
class Step:
    """A piece of the trajectory. `at(times)` has the state at each time in a row."""

    start: float
    end: float
    at: Callable[[Floats], Floats]


class Motion:
    """A model on its way through time. Its *rotors* are nodes (network) or machines (classical)."""

    grid: Grid
    probes: int  # the points of a step at which it is watched
    time: float
    state: Floats  # the rotors' angles in rad, then their speeds in rad/s off the system frequency
    node: Ints  # of each rotor
    shown: Ints  # the rotor of each machine, or of each node with a state where there are no machines
    frame: Floats  # the part of each rotor's angle that is only whole turns and vector groups
    # The rest follows the switches.
    closed: Bools  # for each edge
    island: Ints  # for each node
    live: Bools  # for each node, whether its island has a rotor that moves
    inertia: Floats  # for each rotor; 0 once it is lost
    damping: Floats
    running: Bools  # for each of `shown`

    def switch(self, switches: Switches) -> None:
        """Go on from `time` and `state` with these switches."""
        raise NotImplementedError

    def advance(self, until: float) -> Step:
        """Take one step that ends no later than `until`."""
        raise NotImplementedError

    def voltages(self, states: Floats) -> Complexes | None:
        """For rows of states, each node's voltage; None in a model that holds them fixed."""
        return None

    def signals(self, states: Floats, voltages: Complexes | None) -> dict[str, Floats]:
        """For rows of states, what else the model can show of each rotor."""
        return {}

    def branches(self, states: Floats, voltages: Complexes | None) -> tuple[Floats, Floats, Floats]:
        """For rows of states with their voltages: each edge's MW, its size at the busier end, and cos δ."""
        raise NotImplementedError

    def centre(self, reached: Bools) -> tuple[Bools, Floats]:
        """The nodes of the largest live island that is `reached`, and each rotor's weight in its centre."""
        counted, infinite = self.live & reached, np.isinf(self.inertia)
        nodes = self.island == np.bincount(self.island, counted if counted.any() else self.live).argmax()
        choices = np.where(infinite, 0.0, self.inertia), self.damping * ~infinite, 1.0 * infinite
        weight = next(filter(np.any, (each * nodes[self.node] for each in choices)), 0 * self.damping)
        return nodes, weight / (weight.sum() or np.nan)

    @property
    def moving(self) -> Bools:
        """The rotors that have a speed of their own."""
        return (self.inertia > 0) | (self.damping > 0)

    def spread(self) -> Callable[[Floats], Floats]:
        """The map from rows of rotor values to the largest difference between moving rotors on one island."""
        rotors = np.flatnonzero(self.moving)
        rotors = rotors[np.argsort(self.island[self.node[rotors]], kind="stable")]
        starts = np.unique(self.island[self.node[rotors]], return_index=True)[1]

        def widest(values: Floats) -> Floats:
            ordered = values[:, rotors]
            width = np.maximum.reduceat(ordered, starts, axis=1) - np.minimum.reduceat(
                ordered, starts, axis=1
            )
            return width.max(axis=1, initial=0.0)

        return widest


class RotorMotion(Motion):
    """A motion of machines behind their reactances, on the lossy network."""

    names: Labels  # of each rotor
    reference: Floats  # the angles that a pole slip is counted from
    y_edge: Complexes  # MVA at 1 pu

    def branches(self, states: Floats, voltages: Complexes | None) -> tuple[Floats, Floats, Floats]:
        assert voltages is not None
        grid, y = self.grid, self.y_edge.T * self.closed
        across, square = voltages[:, grid.tail] * np.conj(voltages)[:, grid.head], np.abs(voltages) ** 2
        sent = square[:, grid.tail] * y[0].real + (across * np.conj(y[1])).real + 0.0
        returned = square[:, grid.head] * y[3].real + (across * y[2]).real
        size = np.abs(across)
        cosine = (across * np.exp(-1j * grid.shift)).real / np.where(
            self.closed & (size > 1e-12), size, np.nan
        )
        return sent, np.maximum(np.abs(sent), np.abs(returned)), cosine


def reached_by(motion: Motion, events: Sequence[Event]) -> Bools:
    """The nodes of the islands on which anything happens."""
    grid, edges = motion.grid, [edge for event in events for edge in event.edges]
    units = [event.unit for event in events if event.unit >= 0]
    named = [event.node for event in events if event.node >= 0]
    nodes = [*grid.tail[edges], *grid.head[edges], *grid.units.node[units], *named]
    return np.isin(motion.island, motion.island[nodes])


def first_crossing(
    level: Callable[[Floats], Floats], step: Step, times: Floats, states: Floats
) -> float | None:
    """When in a step any level first reaches 1. `level` maps rows of states to rows of levels.

    `states` are those at `times`. A peak can hide between two of them, so a near miss is probed again.
    """
    levels = level(states)
    highest = levels.max(axis=0)
    if not (highest + 0.25 * (highest - levels.min(axis=0)) >= 1).any():
        return None
    fine = np.linspace(times[0], times[-1], _FINE_PROBES)
    over = level(step.at(fine)).max(axis=1) >= 1
    if not over.any():
        return None

    def excess(time: float) -> float:
        return float(level(step.at(np.array([time]))).max() - 1)

    first = int(over.argmax())
    before, after = float(fine[max(first - 1, 0)]), float(fine[first])
    if excess(before) >= 0:
        return before
    return after if excess(after) <= 0 else float(brentq(excess, before, after, xtol=1e-13))
