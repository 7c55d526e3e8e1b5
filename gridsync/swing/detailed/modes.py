"""The modes of the detailed model: the eigenvalues of ẋ = A x, with the voltages eliminated.

On a large grid a band of frequencies is covered with discs, each searched by Arnoldi's method around its
centre. ARPACK wants a number of eigenvalues and not a region, and stalls where that number ends in a
cluster, as like units make them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from gridsync.ac.linear import nodal_matrix
from gridsync.base.arrays import Complexes, Ints, Labels, labels
from gridsync.base.errors import SolverError
from gridsync.swing.classical_model import energised
from gridsync.swing.detailed.model import DetailedModel
from gridsync.swing.detailed.signals import evaluator
from gridsync.swing.modes import POOR_DAMPING, ByState, Modes

DENSE_STATES = 1200
BAND_HZ = 0.1, 2.5

_NEUTRAL = 1e-4  # 1/s; slower is an island's turning as a whole, or an integrator in its dead band
_ROUNDING = 1e-7
_FASTEST_GROWTH = 2.0  # 1/s, that the discs cover
_REAL_SHIFTS = 0.1, 1.0, 10.0  # at which runaways without a swing are sought
_KRYLOV = 60
_CONVERGED = 1e-8
_SMALLEST_BOX = 1e-4
_SWING_SHARE = 0.3  # of a mode's participation, in angles and speeds


@dataclass(frozen=True, eq=False)
class _Linear:
    """[ẋ, 0] = matrix [x, V]."""

    matrix: sparse.csc_array
    member: Ints  # of each state, the position in the equipment
    name: Labels

    def shifted(self, shift: complex) -> SuperLU:
        mass = np.arange(self.matrix.shape[0]) < len(self.member)
        return splu(sparse.csc_array(self.matrix - sparse.diags_array(shift * mass)))

    def solve(self, factors: SuperLU, x: Complexes, trans: str = "N") -> Complexes:
        """(A − shift)⁻¹ x, scaled as it comes."""
        return factors.solve(np.append(x, np.zeros(factors.shape[0] - len(x))), trans)[: len(x)]


def linearised(model: DetailedModel) -> _Linear:
    grid, count = model.grid, 0
    live = energised(grid, np.ones(grid.n_edges, bool), model.machines.node)[1]
    total = sum(len(fleet.states) * len(fleet.members) for fleet in model.fleets)
    entries, member, name, moves, instant = [], [], [], [], []
    for fleet in model.fleets:
        n, size, node = len(fleet.states), len(fleet.members), grid.units.node[model.unit[fleet.members]]
        index = [*(count + np.arange(n * size).reshape(n, size)), total + node, total + grid.n_nodes + node]
        slopes = evaluator(list(fleet.slopes.values()))(fleet.inputs(fleet.start, fleet.voltage))
        for (row, column), slope in zip(fleet.slopes, slopes, strict=True):
            scale = model.base_mva[fleet.members] if row >= n else np.ones(size)
            entries.append((scale * slope, index[row], index[column]))
        for state in fleet.states:
            member += fleet.members.tolist()
            name += [state.name] * size
            moves += (live[node] & (not state.rate.equals(0) and not state.is_instant)).tolist()
            instant += (live[node] & state.is_instant).tolist()
        count += n * size
    y = nodal_matrix(grid.tail, grid.head, model.y_edge, model.y_node)
    network = sparse.block_diag(
        [sparse.csr_array((total, total)), sparse.block_array([[y.real, -y.imag], [y.imag, y.real]])]
    )
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    matrix = sparse.csr_array(sparse.coo_array((values, (rows, columns)), shape=network.shape) - network)
    kept = np.append(np.flatnonzero(moves), np.flatnonzero(np.concatenate([instant, live, live])))
    return _Linear(sparse.csc_array(matrix[kept][:, kept]), np.array(member)[moves], labels(name)[moves])


def find_modes(model: DetailedModel, count: int | None = None, dense: int = DENSE_STATES) -> Modes:
    """All modes of up to `dense` states, else those found in BAND_HZ. `count` keeps the slowest swings."""
    linear, rotors = linearised(model), model.machines
    complete = len(linear.member) <= dense
    try:
        value, left, right = _all_modes(linear) if complete else _band_modes(linear)
    except (RuntimeError, linalg.LinAlgError) as error:
        raise SolverError(f"{model.grid.name}: the modes could not be found ({error}).") from error
    share = np.abs(left * right)
    share /= np.maximum(share.sum(axis=0), 1e-300)
    is_speed, is_angle = (
        np.array([name.endswith(end) for name in linear.name], bool) for end in (".speed", ".angle")
    )
    swings = (share[is_speed | is_angle].sum(axis=0) > _SWING_SHARE) & (value.imag > 0)
    kept = np.lexsort((np.abs(value), ~swings, value.real <= 0))[:count]

    rotor = np.flatnonzero(np.isin(rotors.member, linear.member[is_speed]))
    row_of = dict(zip(linear.member[is_speed].tolist(), np.flatnonzero(is_speed), strict=True))
    shape = right[[row_of[member] for member in rotors.member[rotor]]][:, kept]
    energy = rotors.inertia[rotor, None] * np.abs(shape) ** 2 + 1e-300
    leading = shape[energy.argmax(axis=0), np.arange(len(kept))] if len(rotor) else 1.0
    element = labels(model.equipment[member].element for member in linear.member)
    return Modes(
        rotor=rotor,
        eigenvalue=value[kept],
        shape=shape / np.where(leading != 0, leading, 1.0),
        participation=energy / energy.sum(axis=0),
        complete=complete and len(kept) == len(value),
        by_state=ByState(element, linear.name, share[:, kept], swings[kept], searched=not complete),
    )


def _tidied(values: Complexes) -> Complexes:
    real, imag = (
        np.where(np.abs(each) > _ROUNDING * np.abs(values), each, 0.0) for each in (values.real, values.imag)
    )
    return real + 1j * imag


def _all_modes(linear: _Linear) -> tuple[Complexes, Complexes, Complexes]:
    n, matrix = len(linear.member), linear.matrix
    if not n:
        return np.empty(0, complex), np.empty((0, 0), complex), np.empty((0, 0), complex)
    state = matrix[:n, :n].toarray() - matrix[:n, n:] @ splu(matrix[n:, n:]).solve(matrix[n:, :n].toarray())
    values, left, right = linalg.eig(state, left=True)
    values = _tidied(values)
    kept = (values.imag >= 0) & (np.abs(values) > _NEUTRAL)
    return values[kept], left[:, kept], right[:, kept]


def _band_modes(linear: _Linear) -> tuple[Complexes, Complexes, Complexes]:
    """A box that no disc covers gets one at its centre, and is halved if that is too small."""
    low, high = (2 * np.pi * each for each in BAND_HZ)
    boxes = [(complex(-POOR_DAMPING * high, low), complex(_FASTEST_GROWTH, high))]
    discs: list[tuple[complex, float]] = []
    found = [value for shift in _REAL_SHIFTS for value in _near(linear, shift)[0] if value.real > _NEUTRAL]
    while boxes:
        first, last = boxes.pop(0)
        first = complex(min(max(first.real, -1.01 * POOR_DAMPING * last.imag), last.real), first.imag)
        corners = np.array([first, last, complex(first.real, last.imag), complex(last.real, first.imag)])
        centre, size = (first + last) / 2, last - first
        if not size.real or any((np.abs(corners - at) < radius).all() for at, radius in discs):
            continue
        if not any(abs(centre - at) < radius / 2 for at, radius in discs):
            values, radius = _near(linear, centre)
            found += [value for value in values if low <= value.imag <= high or value.real > _NEUTRAL]
            discs.append((centre, radius))
            if radius > abs(size) / 2:
                continue
        if abs(size) < _SMALLEST_BOX:
            raise RuntimeError(f"too many lie near {centre.imag / (2 * np.pi):.4g} Hz")
        half = size.real / 2 if size.real > size.imag else 0.5j * size.imag
        boxes += [(first, last - half), (first + half, last)]
    distinct: list[complex] = []
    for value in _tidied(np.array(found, complex)):
        if value.imag >= 0 and not np.isclose(value, distinct, rtol=1e-6, atol=0).any():
            distinct.append(value)
    vectors = np.empty((2, len(linear.member), len(distinct)), complex)
    for column, value in enumerate(distinct):
        factors = linear.shifted(value * (1 + 1e-9) + 0j)
        for side, trans in enumerate("TN"):
            vector = _start(len(linear.member))
            for _ in range(2):
                vector = linear.solve(factors, vector / np.linalg.norm(vector), trans)
            vectors[side, :, column] = vector / np.linalg.norm(vector)
    return np.array(distinct, complex), vectors[0], vectors[1]


def _start(n: int) -> Complexes:
    return np.random.default_rng(0).standard_normal(2 * n).view(complex)


def _near(linear: _Linear, shift: complex) -> tuple[Complexes, float]:
    """The eigenvalues that converge around a shift, and the radius within which no estimate is in doubt."""
    n, factors = len(linear.member), linear.shifted(shift + 0j)
    size = min(_KRYLOV, n)
    basis, hessenberg = np.zeros((size + 1, n), complex), np.zeros((size + 1, size), complex)
    basis[0] = linear.solve(factors, _start(n))
    basis[0] /= np.linalg.norm(basis[0])
    for step in range(size):
        vector = linear.solve(factors, basis[step])
        for _ in range(2):
            weights = np.conj(basis[: step + 1] @ np.conj(vector))
            vector -= weights @ basis[: step + 1]
            hessenberg[: step + 1, step] += weights
        hessenberg[step + 1, step] = np.linalg.norm(vector)
        basis[step + 1] = vector / max(hessenberg[step + 1, step].real, 1e-300)
    ritz, vectors = linalg.eig(hessenberg[:size])
    converged = np.abs(hessenberg[size, -1] * vectors[-1]) < _CONVERGED * np.abs(ritz)
    radius = 0.9 / np.abs(ritz[~converged]).max(initial=1e-9)
    return shift + 1 / ritz[converged & (np.abs(ritz) * radius > 0.5)], float(radius)
