"""What moves the AC limit, from the left null vector there.

At the limit F(x, s) = 0, and the gauge τ(x) stands still: at a fold because s is stationary in τ, and at a
corner because τ is the voltage of the unit that reaches its limit. So ds = −wᵀ dF, where Jᵀw is parallel to
∇τ and wᵀ ∂F/∂s = 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridsync.ac.flow import Outcome, Problem
from gridsync.ac.linear import sparse_solve
from gridsync.ac.newton import HELD, NONE, Admittances, Schedule, State
from gridsync.ac.pivoted import Equations, jacobian
from gridsync.base.arrays import Floats
from gridsync.base.errors import SolverError
from gridsync.model.roles import Members


@dataclass(frozen=True, eq=False)
class LimitSensitivity:
    """All are zero outside the island that fails first."""

    per_mw: Floats  # d loadability / dP for each node, of an injection that grows with all others
    per_mvar: Floats
    elasticity: Floats  # d ln loadability / d ln (all admittances) for each edge


def limit_sensitivity(problem: Problem, outcome: Outcome) -> LimitSensitivity:
    assert outcome.leg is not None
    mesh, leg, load = problem.mesh, outcome.leg, outcome.loadability
    frame, schedule = mesh.frame, problem.schedules[outcome.island]
    equations = _equations(mesh.matrices[outcome.island], schedule, leg.last, load)
    own = leg.last.vm * np.exp(1j * leg.last.va)
    has_p, has_q = ~equations.is_slack, equations.has_q
    by_angle, by_size, (first, second) = np.zeros(len(own)), np.zeros(len(own)), leg.gauge
    if second == NONE:
        by_size[first] = 1.0
    else:
        by_angle[[first, second]] = 1.0, -1.0
    gauge = np.r_[(by_angle * ~equations.holds_angle)[has_p], by_size[has_q]]
    growth = equations.wanted(leg.last.vm) / load
    by_load = -np.r_[growth.real[has_p], growth.imag[has_q]]
    matrix = jacobian(equations, own, own * np.conj(equations.y_bus @ own))
    bordered = sparse.block_array(
        [[matrix.T, sparse.csc_array(gauge[:, None])], [sparse.csc_array(by_load[None]), None]]
    )
    found = sparse_solve(bordered.tocsc(), np.r_[np.zeros(len(gauge)), 1.0])
    if found is None:
        raise SolverError(f"The AC limit of {frame.circuit.name} has no derivatives.")
    nodes, (weight, voltage) = (
        frame.islands[outcome.island].nodes,
        np.zeros((2, frame.topology.n_nodes), complex),
    )
    weight.real[nodes[has_p]], weight.imag[nodes[has_q]] = np.split(found[:-1], [has_p.sum()])
    voltage[nodes] = own
    work = sum(
        (np.conj(weight[end]) * voltage[end] * np.conj(current)).real
        for end, current in zip((frame.tail, frame.head), mesh.currents(voltage), strict=True)
    )
    scale = load / frame.circuit.base_mva
    return LimitSensitivity(scale * weight.real, scale * weight.imag, 0.0 - np.asarray(work) / load)


def _equations(matrix: Admittances, schedule: Schedule, state: State, load: float) -> Equations:
    n, row, column = len(state.vm), matrix.pattern.row, matrix.pattern.column
    places = np.r_[:n, row, column], np.r_[:n, column, row]
    holds_angle = schedule.is_slack.copy()
    holds_angle[-1] |= not holds_angle.any()
    return Equations(
        y_bus=sparse.csr_array((np.r_[matrix.diagonal, matrix.lower, matrix.upper], places), shape=(n, n)),
        s_constant=load * schedule.constant,
        s_current=load * schedule.current,
        s_impedance=load * schedule.impedance,
        holds_angle=holds_angle,
        holds_voltage=state.mode == HELD,
        is_slack=schedule.is_slack,
        island=np.zeros(n, np.int64),
        share=schedule.share,
        members=Members(
            *(column[state.mode[schedule.remote.target] == HELD] for column in schedule.remote[:4])
        ),
    )
