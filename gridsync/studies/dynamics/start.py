"""A state that the user gives the network model to start from."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.base.errors import InputError, SolverError, listed
from gridsync.sparse.placement import placement_of
from gridsync.studies.dynamics.swing_model import Setup
from gridsync.studies.oscillators.order_parameters import one_state
from gridsync.swing.network_model import NetworkModel
from gridsync.swing.transient.algebraic import Algebraic
from gridsync.swing.transient.motion import Collapse
from gridsync.sync.network import islands, prepare
from gridsync.sync.winding import State, classify, converge

NEAR = 0.01  # rad across any branch, within which a start counts as a locked state
GIVEN_STATE = "The given locked state stands in for the operating state."


def started(setup: Setup, start: Any, start_frequency: Any) -> tuple[Setup, Floats | None]:
    """The model at the angles `start`, and its nodes' speeds in rad/s; None for a run from rest."""
    if start is None and start_frequency is None:
        return setup, None
    model, warnings = setup.model, list(setup.warnings)
    if not isinstance(model, NetworkModel):
        raise InputError(
            "start and start_frequency are states of the buses, which only the network model has. "
            'Give dynamics="network", or disturb the grid with an event.'
        )
    grid, speed = model.grid, np.zeros(model.grid.n_nodes)
    if start_frequency is not None:
        is_one = isinstance(start_frequency, int | float | np.number)
        given = np.full(grid.n_nodes, start_frequency) if is_one else start_frequency
        speed = one_state(grid, given, "start_frequency", "frequency")
        if not is_one and (unused := (speed != 0) & ((model.inertia == 0) | np.isinf(model.inertia))).any():
            warnings.append(
                "start_frequency is not used at these, which have no inertia or an infinite one: "
                f"{listed(grid.node_name[unused])}."
            )
    if start is not None:
        model = replace(model, angle=_consistent(model, one_state(grid, start, "start")))
        if not speed.any() and (state := locked_state(model, model.angle)) and not state.stable:
            warnings.append("The start is a locked state that is not stable. A longer run may leave it.")
    return replace(setup, model=model, warnings=tuple(warnings)), speed


def at_locked_state(setup: Setup, start: Any) -> Setup:
    """The network model at rest in the stable locked state that `start` names, if that is given."""
    if start is None:
        return setup
    model = setup.model
    assert isinstance(model, NetworkModel)
    grid, angle = model.grid, one_state(model.grid, start, "start")
    state = locked_state(model, angle)
    if state is None or not state.stable:
        kind = "an unstable" if state else "no"
        raise InputError(
            f"start is {kind} locked state of {grid.name} at K = {model.coupling:g}, so nothing "
            "would return to it. Give a stable one from `states`, at the same coupling."
        )
    model = replace(model, angle=prepare(grid).to_nodes(state.delta + grid.shift))
    return replace(setup, model=model, notes=(*setup.notes, GIVEN_STATE))


def locked_state(model: NetworkModel, angle: Floats) -> State | None:
    """The steady state that is NEAR these angles, if any."""
    grid = model.grid
    if not grid.n_edges:
        return None
    network = prepare(grid)
    delta = converge(network, model.coupling, angle[grid.tail] - angle[grid.head] - grid.shift, reach=NEAR)
    return None if delta is None else classify(network, model.coupling, delta)


def _consistent(model: NetworkModel, angle: Floats) -> Floats:
    """An algebraic node has no angle of its own: the given one only chooses among the solutions."""
    grid, island = model.grid, islands(model.grid)
    free = model.is_algebraic & np.isin(island, island[~model.is_algebraic])
    placement = placement_of(grid.tail, grid.head, grid.n_nodes)
    try:
        return Algebraic(grid, placement, model.w, grid.p, free).settle(angle, [model.w])
    except (Collapse, SolverError):
        raise InputError(
            f"start: near these angles, no balance of power was found for the buses of {grid.name} that have "
            "no machine. Give angles nearer to a locked state, or give every bus an inertia."
        ) from None
