import tracemalloc
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gridsync as gs
from gridsync.base.tableau import RODAS, dormand_prince
from gridsync.sync.kuramoto.averages import long_run, work_allowed
from gridsync.sync.kuramoto.trajectory import Run, build
from gridsync.sync.network import prepare, solve, wrapped
from gridsync.sync.order_parameters import weigh
from tests.dense import incidence, random_grid
from tests.support import GRIDS, case, graph


def by_scipy(grid, coupling, start, times):
    b = incidence(grid)

    def velocity(_, theta):
        return grid.p - coupling * b.T @ (grid.w * np.sin(b @ theta - grid.shift))

    return solve_ivp(velocity, (0, times[-1]), start, "DOP853", times, rtol=1e-13, atol=1e-13).y.T


@pytest.mark.parametrize(("method", "order", "between"), [(dormand_prince(), 5, 4), (RODAS, 4, 3)])
def test_order_of_convergence(method, order, between):
    """The error of a single step falls with one more power of h than the order."""
    grid = random_grid(2)
    grid = replace(grid, shift=np.linspace(-0.3, 0.3, grid.n_edges))
    start, errors = np.random.default_rng(0).normal(size=grid.n_nodes), []
    for h in (0.02, 0.01):
        run, times = Run(build(grid), method, 0.5, start, np.inf), np.array([0.4 * h, h])
        run._clock[1] = h
        errors.append(np.abs(run.sample(times) - by_scipy(grid, 0.5, start, times)).max(axis=1))
        assert run.steps == 1
    assert np.log2(errors[0] / errors[1]) == pytest.approx([between + 1, order + 1], abs=0.35)


@pytest.mark.parametrize("method", [dormand_prince(), RODAS])
def test_error_control_holds_through_phase_slips(method):
    grid, times = gs.load(GRIDS / "random10"), np.linspace(0.1, 20, 50)
    theta = Run(build(grid), method, 0.7, np.zeros(10), 1e-9).sample(times)
    assert theta == pytest.approx(by_scipy(grid, 0.7, np.zeros(10), times), abs=1e-6)


def test_the_mean_field_of_a_complete_graph_gives_the_same_motion():
    p = np.random.default_rng(0).normal(size=20)
    grid = graph(p - p.mean(), [(a, b, 0.05) for a, b in combinations(range(20), 2)])
    result = gs.kuramoto(grid, until=10, interval=2.5, start=p, tolerance=1e-10)
    assert build(grid).equations.all_to_all == 0.05
    assert result.theta == pytest.approx(by_scipy(grid, 1.0, p, result.times), abs=1e-7)


@pytest.mark.parametrize("method", [dormand_prince(), RODAS])
def test_the_matrix_of_a_dense_graph_gives_the_same_motion(method):
    rng, times = np.random.default_rng(0), np.array([10.0])
    p = rng.normal(size=20)
    grid = graph(
        p - p.mean(), [(a, b, rng.uniform(0, 0.1)) for a, b in [*combinations(range(20), 2), (1, 0)]]
    )
    model = build(grid)
    assert model.equations.matrix.shape == (20, 20)
    theta = Run(model, method, 1.0, p, 1e-10).sample(times)
    assert theta == pytest.approx(by_scipy(grid, 1.0, p, times), abs=1e-7)


def test_a_drifting_pair_follows_its_closed_form():
    result = gs.kuramoto(graph([1, -1], [(0, 1)]), coupling=0.6, until=8 * np.pi / 0.8)
    phase = 0.8 * result.times - np.arctan(0.6 / 0.8)
    expected = 2 * np.arctan(0.6 + 0.8 * np.tan(phase))
    assert np.abs(wrapped(result.theta[:, 0] - result.theta[:, 1] - expected)).max() < 1e-5
    assert gs.r_link(result.grid, result.table) == pytest.approx(1 / 3, abs=1e-5)
    assert result.times == pytest.approx([*np.arange(629) * 0.05, 10 * np.pi])
    assert "630 states" in repr(result)


def test_a_very_stiff_edge_costs_few_steps():
    """The two nodes on it move as one of twice the weight, so the slip has a closed form."""
    model = build(graph([2, -1, -1], [(0, 1, 1), (1, 2, 1e8)]))
    run = Run(model, model.method(1.0), 1.0, np.zeros(3), 1e-6)
    theta = run.sample(np.array([10 * 2 * np.pi / np.sqrt(3**2 - 1.5**2)]))[0]
    assert theta[0] - theta[1] == pytest.approx(10 * 2 * np.pi, abs=1e-3)
    assert run.steps < 2000


def test_a_grid_with_vector_groups_goes_to_its_operating_state():
    grid = case("example_multivoltage")
    assert np.abs(grid.shift).max() > 2
    theta = gs.kuramoto(grid, until=1e3, interval=1e3).theta
    delta = wrapped(theta[:, grid.tail] - theta[:, grid.head] - grid.shift)
    assert delta[0] == pytest.approx(0, abs=1e-9)
    assert delta[1] == pytest.approx(solve(prepare(grid), couplings=[1.0]).delta(1.0), abs=1e-6)


def motion_of(grid, coupling, tolerance=1e-3, effort=1.0):
    model = build(grid)
    return long_run(prepare(grid), model, weigh(grid), coupling, tolerance, work_allowed(model, effort))


@pytest.mark.parametrize("name", ["case39", "case118"])
def test_integration_loses_lock_where_the_continuation_ends(name):
    grid = case(name, "ac")
    solution = solve(prepare(grid))
    above, below = (motion_of(grid, share * solution.k_c2) for share in (1.002, 0.998))
    assert above.locked
    assert above.order.r_uni == pytest.approx(
        gs.analyze(grid, coupling=1.002 * solution.k_c2).r_uni, abs=1e-7
    )
    assert not below.locked
    assert np.ptp(below.frequency) > 5 * below.resolution


def test_a_run_does_not_stay_on_a_saddle():
    """At θ = 0 nothing moves, but a repelling pair belongs half a turn apart."""
    motion = motion_of(graph([0, 0], [(0, 1, -1)]), 1.0)
    assert motion.locked
    assert motion.order.r_kuramoto == pytest.approx(0, abs=1e-6)


def test_memory_does_not_grow_with_the_length_of_a_run():
    grid, peaks, resolutions = case("case118", "ac"), [], []
    motion_of(grid, 0.02, effort=0.01)
    for effort in (0.15, 0.75):
        tracemalloc.start()
        resolutions.append(motion_of(grid, 0.02, effort=effort).resolution)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert resolutions[1] < resolutions[0] / 3
    assert peaks[1] < 1.2 * peaks[0]


def test_structural_modes_are_refused_with_the_reason():
    with pytest.raises(gs.InputError, match=r"structural modes.*no loss of synchrony"):
        gs.kuramoto(replace(graph([1, -1], [(0, 1, -2)]), kind="pandapower"), until=1)


@pytest.mark.parametrize(
    "options",
    [
        {"until": 0},
        {"coupling": -1},
        {"interval": 0},
        {"interval": 1e-12},
        {"tolerance": 0},
        {"tolerance": 1},
        {"start": np.eye(2)},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(gs.InputError, match=next(iter(options))):
        gs.kuramoto(graph([1, -1], [(0, 1)]), **{"until": 1} | options)
