"""The lasting variances of the linearised network model, M θ̈ + D θ̇ + L θ = ξ, under noise of intensity 1.

Each ξ_j is independent, with ⟨ξ(t) ξ(0)⟩ = exp(−|t|/τ) / 2τ, which is white noise at τ = 0. With the
algebraic nodes eliminated, the state obeys ẋ = A x + B ξ. Let G = (1 − τ A)⁻¹ B. Then ⟨x ξᵀ⟩ = G/2, and
X = ⟨x xᵀ⟩ solves

    A X + X Aᵀ + (B Gᵀ + G Bᵀ)/2 = 0.

An output y = C x + F ξ has the variance C X Cᵀ + C G Fᵀ + F Fᵀ/2τ. The part that one ξ_j adds to a weighted
sum of variances comes from the adjoint equation, once for all j.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from gridsync.base.arrays import Bools, Floats, Ints
from gridsync.base.errors import InputError, SolverError
from gridsync.base.limits import CELLS, NOISY_OSCILLATORS, check_limit
from gridsync.swing.lyapunov import adjoint_lyapunov, decay_rates, lyapunov
from gridsync.swing.network_model import NetworkModel
from gridsync.sync.network import incidence, islands

_EDGES_AT_ONCE = 1024
_NO_SHARE = 1e-9  # of an injection, below which an edge does not carry it at once
_UNDAMPED = 1e-14  # a decay rate against the largest entry of A


@dataclass(frozen=True, eq=False)
class Variances:
    """NaN on an island without a state, and infinite where white noise acts with no delay."""

    frequency: Floats  # for each node, (rad/s)²
    imposed: Bools  # the node's own has no finite variance, so this is what the nodes with inertia impose
    frequency_impact: Floats  # what the node's noise alone adds to Σ M ⟨ω²⟩ / Σ M
    r_uni_loss: Floats  # what it takes from the mean of r_uni
    angle: Floats  # for each edge, rad²
    swing: Floats  # the same, of the part that the nodes with a state impose


def check_size(model: NetworkModel) -> None:
    moving = ~model.is_algebraic & np.isfinite(model.inertia)
    island = islands(model.grid)
    counts = np.bincount(island, moving)
    check_limit(NOISY_OSCILLATORS, counts.max(), model.grid.name)
    check_limit(CELLS, (2 * counts * np.bincount(island)).max(), f"{model.grid.name}, buses times states")


def variances(model: NetworkModel, noisy: Bools, correlation_time: float) -> Variances:
    """The variances under noise at the `noisy` nodes, and the impact that noise would have at any node."""
    grid, island = model.grid, islands(model.grid)
    frequency, impact, loss = np.full((3, grid.n_nodes), np.nan)
    angle, swing = np.full((2, grid.n_edges), np.nan)
    imposed = np.zeros(grid.n_nodes, bool)
    for each in np.unique(island[~model.is_algebraic]):
        nodes, edges = np.flatnonzero(island == each), np.flatnonzero(island[grid.tail] == each)
        try:
            part = _Island(model, nodes, edges, noisy[nodes], correlation_time)
            frequency[nodes], imposed[nodes] = part.frequencies()
            impact[nodes] = part.impact(part.kinetic.T @ part.kinetic)
            angle[edges], swing[edges], loss[nodes] = part.angles()
        except (RuntimeError, linalg.LinAlgError) as error:
            raise SolverError(f"{grid.name}: the variances could not be found ({error}).") from error
    inertia = model.inertia[np.isfinite(model.inertia)].sum()
    # Where the true value is zero, rounding can leave one below it.
    frequency, impact, angle, swing = (np.maximum(each, 0) for each in (frequency, impact, angle, swing))
    return Variances(
        frequency, imposed, impact / (inertia or np.nan), loss / (model.w.sum() or np.nan), angle, swing
    )


class _Island:
    """The state is q, with the potential energy |q|²/2, and then √M θ̇, both turned into A's Schur basis.

    In these units A is a rotation plus the damping, so stiff branches cost no accuracy.
    """

    def __init__(self, model: NetworkModel, nodes: Ints, edges: Ints, noisy: Bools, time: float) -> None:
        grid, self.noisy, self.time = model.grid, noisy, time
        self.inertia, self.damping = model.inertia[nodes], model.damping[nodes]
        self.incidence = sparse.csr_array(incidence(grid)[edges][:, nodes])
        delta = self.incidence @ model.angle[nodes] - grid.shift[edges]
        self.stiffness, self.flow = model.w[edges] * np.cos(delta), model.w[edges] * np.sin(delta)
        self.laplacian = sparse.csr_array(
            self.incidence.T @ sparse.diags_array(self.stiffness) @ self.incidence
        )
        self.held, self.algebraic = np.isinf(self.inertia), model.is_algebraic[nodes]
        self.heavy, moving = (self.inertia > 0) & ~self.held, ~self.held & ~self.algebraic
        self.light = moving & ~self.heavy

        # A column for each moving node: all angles when it alone is turned, over √M, or √D without inertia.
        root = np.sqrt(np.where(self.heavy, self.inertia, self.damping)[moving])
        shapes = self._following(moving) / root
        squares, modes = linalg.eigh((self.laplacian[moving] @ shapes) / root[:, None], driver="evd")
        kept = np.ones(len(root), bool)
        if not self.held.any():
            kept[np.abs(root @ modes).argmax()] = False  # the turning of the whole island
        if not (squares[kept] > 0).all():
            raise InputError(
                f"The state of {grid.name} is not stable with these inertias, so noise would grow without "
                "bound. `gridsync modes` shows the mode that grows."
            )
        rates, heavy = np.sqrt(squares[kept]), self.heavy[moving]
        self.form, basis = _schur_form(
            modes, kept, rates, heavy, self.damping[self.heavy] / self.inertia[self.heavy]
        )
        if not (decay_rates(self.form) > _UNDAMPED * np.abs(self.form).max(initial=0.0)).all():
            remedy = "Give a larger damping" if model.machines is None else "Give d_pu in the machine table"
            raise InputError(
                f"A swing of {grid.name} has no damping, so noise would grow without bound. {remedy}."
            )
        potential, self.kinetic = basis[: len(rates)], basis[len(rates) :]
        self.to_angles = shapes @ ((modes[:, kept] / rates) @ potential)
        # The force on each first-order node over √D, from the state and from the noise.
        self.pull, self.push = -(modes[~heavy][:, kept] * rates) @ potential, shapes[:, ~heavy].T
        self.input = self.kinetic.T @ shapes[:, heavy].T - self.pull.T @ self.push
        self.filtered = self.input
        if time and len(basis):
            self.filtered = np.linalg.solve(np.eye(len(basis)) - time * self.form, self.input)
        source = self.input[:, noisy] @ self.filtered[:, noisy].T
        self.covariance = lyapunov(self.form, (source + source.T) / 2)

    def _solver(self, free: Bools) -> Callable[[Floats], Floats]:
        """From columns of injections to the angles of the `free` nodes, while all others stay at zero."""
        factors = splu(sparse.csc_array(self.laplacian[free][:, free])) if free.any() else None

        def solve(injections: Floats) -> Floats:
            angles = np.zeros(injections.shape)
            if factors is not None and injections.size:
                angles[free] = factors.solve(injections[free])
            return angles

        return solve

    def _following(self, leading: Bools) -> Floats:
        """All angles for a unit turn of each `leading` node, if the rest keep their balance of power."""
        shapes = self._solver(~leading & ~self.held)(-self.laplacian[:, leading].toarray())
        shapes[leading] = np.eye(leading.sum())
        return shapes

    def _variance(self, outputs: Floats) -> Floats:
        return np.einsum("ij,ij->i", outputs @ self.covariance, outputs)

    def _at_once(self, outputs: Floats, direct: Floats) -> Floats:
        """What the direct path F adds to the variance, for each output and each node's noise."""
        if not self.time:
            return np.where(direct == 0, 0.0, math.inf)
        return direct * (outputs @ self.filtered + direct / (2 * self.time))

    def impact(self, weight: Floats) -> Floats:
        """For each node, the ⟨xᵀ weight x⟩ that its noise alone would give."""
        return np.einsum("ij,ij->j", self.input, adjoint_lyapunov(self.form, weight) @ self.filtered)

    def frequencies(self) -> tuple[Floats, Bools]:
        """The variance of each frequency, and whether it is only the one that is imposed."""
        imposed = self.algebraic | (self.light & (self.time == 0))
        if self.heavy.any() or self.held.any():
            shapes = self._following(self.heavy) / np.sqrt(self.inertia[self.heavy])
            variance = np.einsum(
                "ij,ij->i", shapes @ (self.kinetic @ self.covariance @ self.kinetic.T), shapes
            )
        else:
            variance, imposed = np.full(len(imposed), math.inf), np.zeros_like(imposed)
        if self.time:
            direct = self._at_once(self.pull, self.push)[:, self.noisy].sum(axis=1)
            variance[self.light] = (self._variance(self.pull) + direct) / self.damping[self.light]
        return variance, imposed

    def angles(self) -> tuple[Floats, Floats, Floats]:
        """Each edge's variance and that of its swing, and each node's impact on the mean of −Σ w cos δ."""
        cost, respond = self._costs(), self._solver(self.algebraic)
        swing, further = np.zeros((2, len(cost)))
        weight, impact = np.zeros(self.form.shape), np.zeros(len(self.noisy))
        for first in range(0, len(cost), _EDGES_AT_ONCE):
            edges = slice(first, first + _EDGES_AT_ONCE)
            outputs = self.incidence[edges] @ self.to_angles
            swing[edges] = self._variance(outputs)
            weight += outputs.T @ (cost[edges, None] * outputs)
            if self.algebraic.any():
                direct = respond(self.incidence[edges].T.toarray()).T
                direct[np.abs(direct * self.stiffness[edges, None]) < _NO_SHARE] = 0.0
                added = self._at_once(outputs, direct)
                further[edges] = added[:, self.noisy].sum(axis=1)
                impact += cost[edges] @ added if self.time else added.sum(axis=0)
        return swing + further, swing, impact + self.impact(weight)

    def _costs(self) -> Floats:
        """What a unit of variance on each edge takes from Σ w cos δ.

        Besides w cos δ / 2, a variance v lowers the mean flow by w sin δ v / 2, and the mean angles
        spread to make up for that.
        """
        free = ~self.held
        free[0] &= self.held.any()
        spread = self.incidence @ self._solver(free)(self.incidence.T @ self.flow)
        return (self.stiffness + self.flow * spread) / 2


def _schur_form(
    modes: Floats, kept: Bools, rates: Floats, heavy: Bools, decay: Floats
) -> tuple[Floats, Floats]:
    """T and the orthogonal U in A = U T Uᵀ. `decay` is D/M of the `heavy` ones among the moving nodes."""
    count, size = len(rates), len(rates) + len(decay)
    if not size:
        return np.empty((0, 0)), np.empty((0, 0))
    if not heavy.all() or np.ptp(decay) > 1e-13 * decay.max():
        link, light = (modes[rows][:, kept] * rates for rows in (heavy, ~heavy))
        return linalg.schur(np.block([[-light.T @ light, link.T], [-link, -np.diag(decay)]]))
    # With one D/M for all, each mode swings by itself, as a 2 by 2 block.
    form, basis, place = np.diag(np.full(size, -decay[0])), np.zeros((size, size)), 2 * np.arange(count)
    form[place, place], form[place, place + 1], form[place + 1, place] = 0.0, rates, -rates
    basis[np.arange(count), place] = 1.0
    basis[count:, place + 1], basis[count:, 2 * count :] = modes[:, kept], modes[:, ~kept]
    return form, basis
