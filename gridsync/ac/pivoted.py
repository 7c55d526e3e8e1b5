"""The AC power flow by SuperLU, which pivots, without reactive limits.

It serves a grid's first solve, which then waits for no compiler, and what the kernel cannot factorise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from gridsync.ac.linear import sparse_solve
from gridsync.base.arrays import Bools, Complexes, Floats, Ints
from gridsync.model.roles import Members

_MAX_ITERATIONS = 30
_TOLERANCE = 1e-11  # of the largest injection, so that the base power has no say
_ROUNDING = 64 * np.finfo(float).eps


@dataclass(frozen=True, kw_only=True, eq=False)
class Equations:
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
    members: (
        Members  # in per unit. Each held node has an equation of Q, and their joint Q in place of its |V|
    )

    @cached_property
    def has_q(self) -> Bools:
        """The nodes that have an equation of Q."""
        has_q = ~self.holds_voltage
        has_q[self.members.target] = True
        return has_q

    def less_members(self, mismatch: Complexes) -> Complexes:
        """A mismatch less what the members are to give, as their shares of what they give now."""
        node, target, offset, share = self.members
        if len(node):
            mismatch.imag[node] -= offset + share * np.bincount(target, mismatch.imag[node])[target]
        return mismatch

    def wanted(self, vm: Floats) -> Complexes:
        return self.s_constant + (self.s_current + self.s_impedance * vm) * vm

    def mismatch(self, voltage: Complexes, surplus: Floats) -> Complexes:
        taken = voltage * np.conj(self.y_bus @ voltage)
        return taken - self.wanted(np.abs(voltage)) + self.share * surplus[self.island]


def solve_ac(problem: Equations, start: Complexes, *, max_step: float) -> tuple[Complexes, Floats] | None:
    """Voltages and each island's surplus by Newton's method in polar form; None if it does not converge.

    What is held keeps its value in `start`. No step moves a magnitude by more than `max_step` of itself.
    """
    vm, va = np.abs(start), np.angle(start)
    surplus = np.zeros(problem.island.max() + 1)
    has_p, has_q, size = ~problem.is_slack, problem.has_q, abs(problem.y_bus)
    floating = problem.holds_angle & has_p
    nominal = problem.s_constant + problem.s_current + problem.s_impedance
    tolerance = _TOLERANCE * np.abs(np.r_[nominal.real[has_p], nominal.imag[has_q]]).max(initial=0)
    was_noise = False
    for _ in range(_MAX_ITERATIONS):
        voltage = vm * np.exp(1j * va)
        s = voltage * np.conj(problem.y_bus @ voltage)
        mismatch = problem.less_members(s - problem.wanted(vm) + problem.share * surplus[problem.island])
        residual = np.r_[mismatch.real[has_p], mismatch.imag[has_q]]
        # Beside a very short branch, rounding exceeds the tolerance. One more step is then enough.
        noise = tolerance + _ROUNDING * vm * (size @ vm)
        is_noise = bool((np.abs(residual) <= np.r_[noise[has_p], noise[has_q]]).all())
        if (np.abs(residual) <= tolerance).all() or (is_noise and was_noise):
            return (voltage, surplus) if np.isfinite(s).all() else None
        was_noise = is_noise
        step = sparse_solve(jacobian(problem, voltage, s), -residual)
        if step is None:
            return None
        first, growth = np.zeros(len(vm)), step[has_p.sum() :] * ~problem.holds_voltage[has_q]
        length = max_step / max(np.abs(growth).max(initial=0), max_step)
        first[has_p] = length * step[: has_p.sum()]
        va += np.where(floating, 0, first)
        surplus[problem.island[floating]] += first[floating]
        vm[has_q] *= 1 + length * growth
        if not 1e-3 < vm.min() <= vm.max() < 1e3:
            return None
    return None


def jacobian(problem: Equations, voltage: Complexes, s: Complexes) -> csc_array:
    """The derivative of the P and Q mismatches by the angles and by ln |V|.

    An island's surplus takes the column of the angle that is held there.
    """
    n, y, vm = len(voltage), problem.y_bus.tocoo(), np.abs(voltage)
    has_p, has_q = ~problem.is_slack, problem.has_q
    p_place = np.where(has_p, np.cumsum(has_p) - 1, -1)
    q_place = np.where(has_q, has_p.sum() + np.cumsum(has_q) - 1, -1)
    angle_place = np.where(problem.holds_angle, -1, p_place)
    size_place, members = np.where(problem.holds_voltage, -1, q_place), problem.members
    surplus_place = np.full(n, -1)
    surplus_place[problem.island[problem.holds_angle]] = p_place[problem.holds_angle]

    row, column = np.r_[y.row, :n], np.r_[y.col, :n]
    term = voltage[y.row] * np.conj(y.data * voltage[y.col])
    by_angle = 1j * np.r_[-term, s]
    by_magnitude = np.r_[term, s - (problem.s_current + 2 * problem.s_impedance * vm) * vm]
    blocks = [
        (p_place[row], angle_place[column], by_angle.real),
        (q_place[row], angle_place[column], by_angle.imag),
        (p_place[row], size_place[column], by_magnitude.real),
        (q_place[row], size_place[column], by_magnitude.imag),
        (p_place, np.where(problem.share > 0, surplus_place[problem.island], -1), problem.share),
        (q_place[members.node], q_place[members.target], members.share),
    ]
    rows, columns, values = (np.concatenate(part) for part in zip(*blocks, strict=True))
    kept, order = (rows >= 0) & (columns >= 0), has_p.sum() + has_q.sum()
    return csc_array((values[kept], (rows[kept], columns[kept])), shape=(order, order))
