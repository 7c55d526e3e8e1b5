"""The fate of single trajectories, against closed forms and scipy."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gridsync.studies.dynamics.swing_model import swing_model
from gridsync.swing.basin import Fate, ensemble_of, follow
from gridsync.swing.ensemble import rosenbrock
from gridsync.sync.network import incidence, wrapped
from tests.support import graph

RING = [(node, (node + 1) % 6, 3.0) for node in range(6)]


def fates(grid, node, angle, speed, *, horizon=250.0, limit=10.0):
    node, angle, speed = np.broadcast_arrays(node, np.array(angle, float, ndmin=1), speed)
    ensemble = ensemble_of(swing_model(grid).model)
    return follow(ensemble, node, angle, speed, horizon=horizon, frequency_limit=limit)


def drawn(count, nodes, reach):
    random = np.random.default_rng(1)
    return random.integers(nodes, size=count), *random.uniform(-1, 1, (2, count)) * [[math.pi], [reach]]


def test_fates_and_survival_agree_with_scipy():
    grid = graph([1.5, -1.5] * 3, RING, damping=[0.4] * 6)
    rest, matrix = swing_model(grid).model.angle, incidence(grid).toarray()

    def slope(_, y):
        return np.append(y[6:], grid.p - (3 * np.sin(matrix @ y[:6])) @ matrix - 0.4 * y[6:])

    starts = drawn(16, 6, 9.0)
    ours = fates(grid, *starts, horizon=60.0, limit=6.0)
    for node, angle, speed, fate, survived in zip(*starts, ours.fate, ours.survived, strict=True):
        start = np.append(rest, np.zeros(6))
        start[[node, 6 + node]] += angle, speed
        path = solve_ivp(slope, (0, 60), start, "DOP853", np.linspace(0, 60, 3001), rtol=1e-7).y
        expected = Fate.DRIFTING if np.abs(path[6:, -1]).max() > 0.01 else Fate.LOCKED_ELSEWHERE
        if np.abs(wrapped(matrix @ (path[:6, -1] - rest))).max() < 0.01:
            expected = Fate.RETURNED
        assert (fate, survived) == (expected, np.abs(path[6:]).max() <= 6.0)
    assert {Fate.RETURNED, Fate.DRIFTING} <= set(ours.fate)
    assert 0 < ours.survived.mean() < 1


@pytest.mark.parametrize("inertia", [[1.0] * 6, [1.0, 1.0, 1.0, 0.0, 1.0, 1.0]])
def test_a_trajectory_does_not_depend_on_its_neighbours(inertia):
    """Without much damping the motion is chaotic, so a difference in the last bit would show."""
    grid = graph([1.5, -1.5] * 3, RING, inertia=inertia, damping=[0.02] * 6)
    starts = np.array(drawn(24, 3, 6.0), dtype=object)
    together, backwards = (
        fates(grid, part[0].astype(int), *part[1:].astype(float), horizon=300.0, limit=6.0)
        for part in (starts, starts[:, :12:-1])
    )
    assert list(together.fate[:12:-1]) == list(backwards.fate)
    assert list(together.survived[:12:-1]) == list(backwards.survived)
    assert len(set(together.fate)) > 1


def test_the_basin_of_a_lightly_damped_pendulum_ends_at_the_energy_of_its_saddle():
    pendulum = graph([0.5, -0.5], [(0, 1)], inertia=[1, math.inf], damping=[1e-4, 0])
    rest = math.asin(0.5)
    escape = math.sqrt(2 * (2 * math.cos(rest) - 0.5 * (math.pi - 2 * rest)))
    found = fates(pendulum, 0, 0.0, escape * np.array([0.999, -0.999, 1.002, -1.002]), horizon=400.0)
    assert list(found.fate == Fate.RETURNED) == [True, True, False, False]


def test_whole_turns_return():
    pendulum = graph([0.0, 0.0], [(0, 1)], inertia=[1, math.inf])
    assert (fates(pendulum, 0, [0.0, math.tau], [9.0, 0.0]).fate == Fate.RETURNED).all()


def test_a_ring_that_locks_with_a_twist_has_not_returned():
    """A load draws on a generator along a short and a long way, and one of them can slip a pole alone."""
    edges = [(node, (node + 1) % 12) for node in range(12)]
    ring = graph([0.9, -0.9] + [0.0] * 10, edges, damping=[0.5] * 12)
    rest, matrix, angles = swing_model(ring).model.angle, incidence(ring).toarray(), np.linspace(-3, 3, 7)

    def slope(_, y):
        return np.append(y[12:], ring.p - np.sin(matrix @ y[:12]) @ matrix - 0.5 * y[12:])

    starts = [np.append(rest, np.zeros(12)) + angle * np.eye(24)[0] for angle in angles]
    ends = [solve_ivp(slope, (0, 60), start, rtol=1e-6).y[:12, -1] for start in starts]
    twisted = [abs(wrapped(matrix @ end).sum()) > 1 for end in ends]
    assert any(twisted)
    assert list(fates(ring, 0, angles, 0.0).fate) == [Fate.LOCKED_ELSEWHERE * each for each in twisted]


def test_a_node_between_two_infinite_buses_returns_after_whole_turns():
    chain = graph([0.0] * 3, [(0, 1), (1, 2)], inertia=[math.inf, 1, math.inf])
    assert set(fates(chain, 1, 0.0, np.linspace(3, 9, 8)).fate) == {Fate.RETURNED}


@pytest.mark.parametrize("damping", [[1e-6, 0.0, 0.0], [1e-6, 0.0, 1.0]])
def test_survival_sees_the_peak_between_steps(damping):
    """Let go from the angle δ, a pendulum reaches the speed 2 sin(δ/2). Node 2 chooses the integrator."""
    grid = graph([0.0] * 3, [(0, 1), (1, 2)], inertia=[1, math.inf, 0 if damping[2] else 1], damping=damping)
    angles = 2 * np.arcsin(0.5 * np.array([0.99, 1.01]))
    assert list(fates(grid, 0, angles, 0.0, horizon=20.0, limit=1.0).survived) == [True, False]


def load_between_machines():
    """The load of 1 is met while 2 cos(δ/2) ≥ 1, so up to δ = 120° between the machines."""
    return graph([0.5, -1, 0.5], [(0, 1), (1, 2)], inertia=[1, 0, math.inf], damping=[1, 0, 0])


def test_the_algebraic_equations_lose_their_solution_where_the_closed_form_says():
    found = fates(load_between_machines(), 0, np.deg2rad([-119.5, -120.5, 120.5, 0.0]), [0.5, 0.5, -0.5, 9.0])
    assert list(found.fate) == [Fate.RETURNED, Fate.COLLAPSED, Fate.COLLAPSED, Fate.COLLAPSED]
    assert list(found.survived) == [True, False, False, False]


def test_an_unloaded_bus_between_equal_branches_collapses_at_half_a_turn():
    grid = graph([0.0] * 3, [(0, 1), (1, 2)], inertia=[1, 0, math.inf], damping=[1e-4, 0, 0])
    found = fates(grid, 0, 0.0, [1.98, 2.02], horizon=5.0)  # the potential is 2 − 2 cos(δ/2)
    assert list(found.fate) == [Fate.UNDECIDED, Fate.COLLAPSED]


def test_a_solver_that_gives_up_is_not_taken_for_a_collapse(monkeypatch):
    make = rosenbrock.rosenbrock
    monkeypatch.setattr(rosenbrock, "rosenbrock", lambda *given: make(*given, tolerance=1e-30))
    assert list(fates(load_between_machines(), 0, 0.3, 1.0).fate) == [Fate.FAILED]


def test_an_overdamped_graph_gets_the_horizon_of_its_slow_relaxation():
    grid = graph([0.1, -0.1], [(0, 1)], inertia=[1e-6, 1e-6], damping=[50, 50])
    ensemble = ensemble_of(swing_model(grid).model)
    assert 25 <= ensemble.settling_time <= 60
    assert set(fates(grid, *drawn(8, 2, 10.0), horizon=25 * ensemble.settling_time).fate) == {Fate.RETURNED}
