"""The DC and the AC power flow, on arrays in per unit."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array
from scipy.sparse.linalg import splu

from gridsync.base.arrays import Bools, Complexes, Floats, Ints
from gridsync.model.topology import potentials

_MAX_ITERATIONS = 30
_TOLERANCE = 1e-11  # of the largest injection, so that the base power has no say
_ROUNDING = 64 * np.finfo(float).eps


@dataclass(frozen=True, kw_only=True, eq=False)
class AcProblem:
    """V conj(Y V) = s_constant + s_current |V| + s_impedance |V|² − share · surplus[island].

    A slack node has no equation. An island without one has a surplus to solve for.
    """

    y_bus: csr_array
    s_constant: Complexes
    s_current: Complexes
    s_impedance: Complexes
    holds_angle: Bools  # the slack nodes, and one node of each island that has none
    holds_voltage: Bools
    is_slack: Bools
    island: Ints
    share: Floats  # zero on islands with a slack


def nodal_matrix(tail: Ints, head: Ints, blocks: np.ndarray, diagonal: np.ndarray) -> csr_array:
    """The sum of a diagonal and of each edge's block (ff, ft, tf, tt)."""
    nodes = np.arange(len(diagonal))
    places = np.r_[tail, tail, head, head, nodes], np.r_[tail, head, tail, head, nodes]
    return coo_array((np.r_[blocks.T.ravel(), diagonal], places), shape=(len(nodes), len(nodes))).tocsr()


def outflow(n: int, tail: Ints, head: Ints, flow: Floats) -> Floats:
    """What leaves each node."""
    return np.bincount(tail, flow, n).astype(float) - np.bincount(head, flow, n)


def solve_dc(
    tail: Ints, head: Ints, b: Floats, shift: Floats, p: Floats, holds_angle: Bools, angle: Floats
) -> tuple[Floats, Floats] | None:
    """Angles with p_i = Σ b (θ_tail − θ_head − shift) at the nodes that hold none, and all injections.

    None where the reactances cancel, so that the angles are not determined.
    """
    n, free = len(p), np.flatnonzero(~holds_angle)
    if np.abs(shift).sum() > np.pi:
        # Shifts that add up to whole turns around a loop, such as 330° beside −30°, drive no flow.
        level = potentials(n, tail, head, shift.astype(complex)).real
        shift = shift - 2 * np.pi * np.round((shift - level[tail] + level[head]) / (2 * np.pi))
    laplacian = nodal_matrix(tail, head, np.outer(b, [1, -1, -1, 1]), np.zeros(n))
    theta = np.where(holds_angle, angle, 0.0)
    rest = p + outflow(n, tail, head, b * shift) - laplacian @ theta
    solution = _solve(laplacian[free][:, free].tocsc(), rest[free])
    if solution is None:
        return None
    theta[free] = solution
    return theta, outflow(n, tail, head, b * (theta[tail] - theta[head] - shift))


def solve_ac(problem: AcProblem, start: Complexes, *, max_step: float) -> tuple[Complexes, Floats] | None:
    """Voltages and each island's surplus by Newton's method in polar form; None if it does not converge.

    What is held keeps its value in `start`. No step moves a magnitude by more than `max_step` of itself.
    """
    vm, va = np.abs(start), np.angle(start)
    surplus = np.zeros(problem.island.max() + 1)
    has_p, has_q, size = ~problem.is_slack, ~problem.holds_voltage, abs(problem.y_bus)
    floating = problem.holds_angle & has_p
    nominal = problem.s_constant + problem.s_current + problem.s_impedance
    tolerance = _TOLERANCE * np.abs(np.r_[nominal.real[has_p], nominal.imag[has_q]]).max(initial=0)
    was_noise = False
    for _ in range(_MAX_ITERATIONS):
        voltage = vm * np.exp(1j * va)
        s = voltage * np.conj(problem.y_bus @ voltage)
        wanted = problem.s_constant + (problem.s_current + problem.s_impedance * vm) * vm
        mismatch = s - wanted + problem.share * surplus[problem.island]
        residual = np.r_[mismatch.real[has_p], mismatch.imag[has_q]]
        # Beside a very short branch, rounding exceeds the tolerance. One more step is then enough.
        noise = tolerance + _ROUNDING * vm * (size @ vm)
        is_noise = bool((np.abs(residual) <= np.r_[noise[has_p], noise[has_q]]).all())
        if (np.abs(residual) <= tolerance).all() or (is_noise and was_noise):
            return (voltage, surplus) if np.isfinite(s).all() else None
        was_noise = is_noise
        step = _solve(_jacobian(problem, voltage, s), -residual)
        if step is None:
            return None
        first, growth = np.zeros(len(vm)), step[has_p.sum() :]
        length = max_step / max(np.abs(growth).max(initial=0), max_step)
        first[has_p] = length * step[: has_p.sum()]
        va += np.where(floating, 0, first)
        surplus[problem.island[floating]] += first[floating]
        vm[has_q] *= 1 + length * growth
        if not 1e-3 < vm.min() <= vm.max() < 1e3:
            return None
    return None


def _jacobian(problem: AcProblem, voltage: Complexes, s: Complexes) -> csc_array:
    """The derivative of the P and Q mismatches by the angles and by ln |V|.

    An island's surplus takes the column of the angle that is held there.
    """
    n, y, vm = len(voltage), problem.y_bus.tocoo(), np.abs(voltage)
    has_p, has_q = ~problem.is_slack, ~problem.holds_voltage
    p_place = np.where(has_p, np.cumsum(has_p) - 1, -1)
    q_place = np.where(has_q, has_p.sum() + np.cumsum(has_q) - 1, -1)
    angle_place = np.where(problem.holds_angle, -1, p_place)
    surplus_place = np.full(n, -1)
    surplus_place[problem.island[problem.holds_angle]] = p_place[problem.holds_angle]

    row, column = np.r_[y.row, :n], np.r_[y.col, :n]
    term = voltage[y.row] * np.conj(y.data * voltage[y.col])
    by_angle = 1j * np.r_[-term, s]
    by_magnitude = np.r_[term, s - (problem.s_current + 2 * problem.s_impedance * vm) * vm]
    blocks = [
        (p_place[row], angle_place[column], by_angle.real),
        (q_place[row], angle_place[column], by_angle.imag),
        (p_place[row], q_place[column], by_magnitude.real),
        (q_place[row], q_place[column], by_magnitude.imag),
        (p_place, np.where(problem.share > 0, surplus_place[problem.island], -1), problem.share),
    ]
    rows, columns, values = (np.concatenate(part) for part in zip(*blocks, strict=True))
    kept, order = (rows >= 0) & (columns >= 0), has_p.sum() + has_q.sum()
    return csc_array((values[kept], (rows[kept], columns[kept])), shape=(order, order))


def _solve(matrix: csc_array, right: Floats) -> Floats | None:
    if not len(right):
        return right
    if not np.isfinite(matrix.data).all():
        return None
    try:
        # Grids have next to no dense blocks, so SuperLU is fastest with its supernodes turned off.
        solution = splu(matrix, relax=1, panel_size=1).solve(right)
    except RuntimeError:
        return None
    return solution if np.isfinite(solution).all() else None
