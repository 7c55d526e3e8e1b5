import functools
from dataclasses import replace

import numpy as np
import pytest

import gridsync as gs
from gridsync.studies.dynamics.swing_model import swing_model
from gridsync.swing import clearing
from gridsync.swing.classical_model import Fault
from gridsync.swing.reduction import Reducer, to_matrix
from tests.support import case


@functools.cache
def model_of(name):
    """With a phase shift in every branch, and two machines at one node."""
    model = swing_model(case(name, "ac"), dynamics="classical").model
    shift = np.random.default_rng(0).uniform(-0.2, 0.2, (model.grid.n_edges, 1))
    node = np.r_[model.machines.node[1], model.machines.node[1:]]
    y_edge = model.y_edge * np.exp(1j * shift * [0, 1, -1, 0])
    return replace(model, y_edge=y_edge, machines=replace(model.machines, node=node))


def kron(model, opened=(), faults=()):
    grid, count = model.grid, len(model.emf)
    matrix, feed = np.diag(model.y_node), np.zeros((grid.n_nodes, count), complex)
    for edge in np.setdiff1d(range(grid.n_edges), opened):
        ends = [grid.tail[edge], grid.head[edge]]
        np.add.at(matrix, np.ix_(ends, ends), model.y_edge[edge].reshape(2, 2))
    feed[model.machines.node, range(count)] = model.y_machine
    matrix += np.diag(feed.sum(axis=1))
    for fault in faults:
        matrix[fault.node, fault.node] += 100 / (1j * (fault.reactance or 1e-20))
    free = matrix.any(axis=1)
    reduced = -feed[free].T @ np.linalg.solve(matrix[np.ix_(free, free)], feed[free])
    reduced = np.conj(model.emf)[:, None] * reduced * model.emf
    return reduced - 1j * np.diag(reduced.diagonal().imag)


@pytest.mark.parametrize(("name", "is_sparse"), [("case14", False), ("case118", True)])
def test_every_state_of_the_network_gives_krons_matrix(name, is_sparse):
    model = model_of(name)
    grid, reducer, node = model.grid, Reducer(model), model.machines.node
    passive = np.setdiff1d(range(grid.n_nodes), node)[-1]
    states = [{"faults": [Fault(at, x)]} for at in (node[0], node[2], passive) for x in (0.0, 0.05)]
    states += [{"opened": np.flatnonzero((grid.tail == at) | (grid.head == at))} for at in (node[2], passive)]
    for state in [{}, {"opened": [3]}, *states]:
        reduction = reducer.reduction(**state)
        assert to_matrix(reduction) == pytest.approx(kron(model, **state), abs=1e-8)
        assert (len(reduction.sums.weight) < len(node) ** 2 / 4) == is_sparse


@pytest.mark.parametrize("pivot", [0.0, 1e-7])
def test_admittances_that_cancel_at_a_node_do_no_harm(pivot):
    model = model_of("case118")
    grid, own = model.grid, np.zeros(model.grid.n_nodes, complex)
    np.add.at(own, np.r_[grid.tail, grid.head], np.r_[model.y_edge[:, 0], model.y_edge[:, 3]])
    degree = np.bincount(np.r_[grid.tail, grid.head])
    degree[model.machines.node] = 99
    model = replace(model, y_node=np.where(degree == degree.min(), pivot - own, model.y_node))
    assert to_matrix(Reducer(model).reduction()) == pytest.approx(kron(model), abs=1e-7)


def test_a_network_without_voltages_is_refused():
    model = model_of("case14")
    with pytest.raises(gs.SolverError, match="cancel"):
        Reducer(replace(model, y_edge=0 * model.y_edge, y_node=0 * model.y_node)).reduction()


def test_the_fastest_rate_of_many_machines_is_that_of_their_stiffest_mode():
    model = model_of("case300")
    reduced = kron(model)
    model = replace(model, p_mech=reduced.diagonal().real)
    coupling = np.maximum(np.abs(reduced), np.abs(reduced.T))
    stiffness = (np.diag(coupling.sum(axis=1)) - coupling) / model.inertia[:, None]
    machines = clearing.rotors(model, Reducer(model).reduction(), np.ones(len(reduced), bool))
    assert clearing.fastest_rate(machines) ** 2 == pytest.approx(
        np.linalg.eigvals(stiffness).real.max(), 1e-4
    )
