"""Small swings about the state of rest: (λ² M + λ D + S) φ = 0.

S is the synchronising matrix ∂P/∂θ of the rotors. It is dense, so it is kept as a sparse matrix
with further, algebraic unknowns (bus angles or voltages) whose Schur complement it is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from gridsync.base.arrays import Bools, Complexes, Floats, Ints, Labels
from gridsync.base.errors import SolverError
from gridsync.base.limits import MODE_CELLS, check_limit
from gridsync.swing.classical_model import ClassicalModel, SwitchedNetwork
from gridsync.swing.network_model import NetworkModel
from gridsync.sync.network import incidence, islands, laplacian_matrix

DENSE_ROTORS = 300  # up to here all modes are found unless a count is given
SLOWEST = 20
POOR_DAMPING = 0.05  # a damping ratio

_ROUNDING = 1e-7  # a real or imaginary part this small, against the eigenvalue, is zero
_COLUMNS_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class ByState:
    """What the detailed model adds to its modes."""

    element: Labels  # of each state
    name: Labels
    participation: Floats  # states by modes: |left · right|, as shares of each mode's sum
    swings: Bools  # for each mode, whether it is one of the rotors, and not of their controls
    searched: bool  # whether only a band of frequencies was examined


@dataclass(frozen=True, kw_only=True, eq=False)
class Modes:
    """One of each conjugate pair. An island's turning and speeding up as a whole are left out."""

    rotor: Ints  # the nodes (network) or machines (classical) that can swing
    eigenvalue: Complexes  # 1/s
    shape: Complexes  # rotors by modes; 1 at the rotor that takes the largest part
    participation: Floats  # rotors by modes: the share of the mode's kinetic energy
    complete: bool  # else these are the slowest
    by_state: ByState | None = None


@dataclass(frozen=True, eq=False)
class _Island:
    stiffness: sparse.csc_array  # the rotors come first
    inertia: Floats
    damping: Floats
    anchored: bool  # by an infinite bus


def find_modes(model: NetworkModel | ClassicalModel, count: int | None = None) -> Modes:
    """The `count` modes of least |λ|; by default all, or the SLOWEST of more than DENSE_ROTORS rotors."""
    stiffness, node = _stiffness(model)
    island = islands(model.grid)[node]
    inertia, damping = (np.pad(each, (0, len(node) - len(each))) for each in (model.inertia, model.damping))
    held, has_state = np.isinf(inertia), (inertia > 0) | (damping > 0)
    rotor = np.flatnonzero(has_state & ~held)
    if count is None and len(rotor) > DENSE_ROTORS:
        count = SLOWEST
    found: list[tuple[complex, Ints, Complexes]] = []
    complete = True
    for each in np.unique(island[rotor]):
        own = rotor[island[rotor] == each]
        unknowns = np.append(own, np.flatnonzero((island == each) & ~has_state))
        part = _Island(
            sparse.csc_array(stiffness[unknowns][:, unknowns]),
            inertia[own],
            damping[own],
            bool(held[island == each].any()),
        )
        wanted = None if count is None or len(own) <= max(4 * count + 8, 60) else 2 * count + 4
        check_limit(MODE_CELLS, len(own) * (wanted or len(own)), "count")
        try:
            values, shapes = _modes_of(part, wanted)
        except (ArpackError, RuntimeError, linalg.LinAlgError) as error:
            raise SolverError(f"{model.grid.name}: the modes could not be found ({error}).") from error
        complete &= wanted is None
        found += [
            (value, np.searchsorted(rotor, own), shape) for value, shape in zip(values, shapes.T, strict=True)
        ]

    # A mode that grows is never left out in favour of a slower one.
    kept = sorted(found, key=lambda mode: (mode[0].real <= 0, abs(mode[0])))[:count]
    shape = np.zeros((len(rotor), len(kept)), complex)
    for column, (_, rows, values) in enumerate(kept):
        shape[rows, column] = values
    eigenvalue = np.array([mode[0] for mode in kept], dtype=complex)
    # A first-order rotor has no kinetic energy. It counts by what it dissipates, D / |λ| in place of M.
    mass = np.where(inertia[rotor, None] > 0, inertia[rotor, None], damping[rotor, None] / np.abs(eigenvalue))
    energy = mass * np.abs(shape) ** 2
    return Modes(
        rotor=rotor,
        eigenvalue=eigenvalue,
        shape=shape / shape[energy.argmax(axis=0), np.arange(len(kept))] if kept else shape,
        participation=energy / energy.sum(axis=0),
        complete=complete and len(kept) == len(found),
    )


def _stiffness(model: NetworkModel | ClassicalModel) -> tuple[sparse.csr_array, Ints]:
    """The sparse Jacobian of the powers and of the algebraic equations, and the node of each unknown."""
    grid, nodes = model.grid, np.arange(model.grid.n_nodes)
    if isinstance(model, NetworkModel):
        delta = incidence(grid) @ model.angle - grid.shift
        return sparse.csr_array(laplacian_matrix(grid, model.w * np.cos(delta))), nodes
    # The unknowns are δ, Re V and Im V, with P = −Re(E conj(y V)) and matrix V = feed E.
    switched, node = SwitchedNetwork(model), model.machines.node
    internal = model.emf * np.exp(1j * model.angle)
    drive = internal * np.conj(model.y_machine)
    own = sparse.diags_array((drive * np.conj(switched.voltages(model.angle)[node])).imag)
    by_voltage = sparse.csr_array((-drive, (np.arange(len(node)), node)), shape=(len(node), grid.n_nodes))
    by_angle, matrix = switched.feed @ sparse.diags_array(-1j * internal), switched.matrix
    blocks = [
        [own, by_voltage.real, by_voltage.imag],
        [by_angle.imag, matrix.imag, matrix.real],
        [by_angle.real, matrix.real, -matrix.imag],
    ]
    return sparse.block_array(blocks, format="csr"), np.concatenate([node, nodes, nodes])


def _modes_of(part: _Island, wanted: int | None) -> tuple[Complexes, Complexes]:
    """Eigenvalues and shapes, from the state (all angles, the speeds of the rotors with inertia)."""
    count, heavy = len(part.inertia), part.inertia > 0
    size = count + int(heavy.sum())
    # Angles are measured from the heaviest rotor's, which takes the zero of turning as a whole away.
    pivot = int(part.inertia.argmax())
    kept = np.arange(size) if part.anchored else np.delete(np.arange(size), pivot)
    if not len(kept):
        return np.empty(0, complex), np.empty((count, 0), complex)

    def relative(states: Floats) -> Floats:
        if not part.anchored:
            states[:count] -= states[pivot].copy()
        return states[kept]

    if wanted is None:
        values, vectors = linalg.eig(relative(_state_matrix(part)[:, kept]))
    else:
        shift, invert = _shifted_inverse(part)

        def apply(x: Floats) -> Floats:
            state = np.zeros(size)
            state[kept] = x.ravel()
            return relative(invert(state))

        operator = LinearOperator((len(kept),) * 2, matvec=apply, dtype=float)
        start = np.random.default_rng(0).standard_normal(len(kept))
        values, vectors = eigs(operator, wanted, v0=start, tol=1e-11, maxiter=300)
        values = shift + 1 / values
    states = np.zeros((size, len(values)), complex)
    states[kept] = vectors
    # The shape is that of the speeds, λ φ.
    shapes = states[:count] * values
    if not part.anchored:
        if heavy.any():
            shapes += states[count + int(heavy[:pivot].sum())]
        else:
            shapes -= part.damping @ shapes / part.damping.sum()
    return _distinct(part, values, shapes)


def _distinct(part: _Island, values: Complexes, shapes: Complexes) -> tuple[Complexes, Complexes]:
    """One of each conjugate pair, without the mode in which the whole island changes its speed."""
    noise = _ROUNDING * np.abs(values)
    real, imag = (np.where(np.abs(each) > noise, each, 0.0) for each in (values.real, values.imag))
    keep = imag >= 0
    if not part.anchored and part.inertia.any():
        together = np.abs(part.inertia @ shapes) ** 2 / (
            part.inertia.sum() * (part.inertia @ np.abs(shapes) ** 2)
        )
        together[(imag != 0) | (real > _ROUNDING * max(np.abs(values).max(), 1.0))] = 0.0
        if not part.damping.any():
            keep[np.abs(values).argmin()] = False
        elif together.max() > 0.5:
            keep[together.argmax()] = False
    return (real + 1j * imag)[keep], shapes[:, keep]


def _state_matrix(part: _Island) -> Floats:
    count, matrix = len(part.inertia), part.stiffness
    stiffness = matrix[:count, :count].toarray()
    if matrix.shape[0] > count:
        factors, link, back = splu(matrix[count:, count:]), matrix[count:, :count], matrix[:count, count:]
        for start in range(0, count, _COLUMNS_AT_ONCE):
            columns = slice(start, start + _COLUMNS_AT_ONCE)
            stiffness[:, columns] -= back @ factors.solve(link[:, columns].toarray())
    heavy, light = np.flatnonzero(part.inertia > 0), np.flatnonzero(part.inertia == 0)
    speed = count + np.arange(len(heavy))
    state = np.zeros((count + len(heavy),) * 2)
    state[light, :count] = -stiffness[light] / part.damping[light, None]
    state[heavy, speed] = 1.0
    state[speed, :count] = -stiffness[heavy] / part.inertia[heavy, None]
    state[speed, speed] = -part.damping[heavy] / part.inertia[heavy]
    return state


def _shifted_inverse(part: _Island) -> tuple[float, Callable[[Floats], Floats]]:
    """A small σ > 0, and the map x ↦ (A − σ)⁻¹ x for the state matrix A, by one sparse factorisation."""
    count, heavy, inertia, damping = len(part.inertia), part.inertia > 0, part.inertia, part.damping
    own = np.abs(part.stiffness.diagonal()[:count])
    rates = np.where(heavy, np.sqrt(own / np.where(heavy, inertia, 1)), own / np.where(heavy, 1, damping))
    shift = 1e-3 * float(np.quantile(rates, 0.05))
    extra = part.stiffness.shape[0] - count
    diagonal = sparse.diags_array(np.pad(shift * (shift * inertia + damping), (0, extra)))
    factors = splu(sparse.csc_array(part.stiffness + diagonal))

    def invert(state: Floats) -> Floats:
        right = (shift * inertia + damping) * state[:count]
        right[heavy] += inertia[heavy] * state[count:]
        angle = -factors.solve(np.append(right, np.zeros(extra)))[:count]
        return np.append(angle, (state[:count] + shift * angle)[heavy])

    return shift, invert
