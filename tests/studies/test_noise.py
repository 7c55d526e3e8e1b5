import io

import networkx as nx
import numpy as np
import pytest
from scipy import linalg
from scipy.integrate import quad, quad_vec

import gridsync as gs
from tests.support import GRIDS, case, cli, cli_json, graph


def mesh(n, seed=0, **constants):
    """A loaded graph, its incidence matrix, and its couplings and angles at rest."""
    random, edges = (
        np.random.default_rng(seed),
        sorted(nx.connected_watts_strogatz_graph(n, 4, 0.3, seed=seed).edges),
    )
    ends = np.array(edges)
    incidence = np.eye(n)[ends[:, 0]] - np.eye(n)[ends[:, 1]]
    w, delta = random.uniform(1, 3, len(edges)), incidence @ random.uniform(-0.4, 0.4, n)
    grid = graph(
        incidence.T @ (w * np.sin(delta)), [(*e, c) for e, c in zip(edges, w, strict=True)], **constants
    )
    return grid, incidence, w, delta


def in_order(result):
    branch = result.branch.sort_values("element", key=lambda names: names.str[5:].astype(int))
    return result.table.sort_values("bus", ignore_index=True), branch


def test_equal_oscillators_follow_the_closed_form():
    """⟨ω²⟩ = σ²/2MD, and an angle has σ²/2D times the effective resistance of its branch."""
    grid, incidence, w, delta = mesh(60)
    result = gs.noise(grid, sigma=0.05, inertia=2, damping=0.3)
    rows, branch = in_order(result)
    laplacian = incidence.T * (w * np.cos(delta)) @ incidence
    resistance = np.diag(incidence @ np.linalg.pinv(laplacian, hermitian=True, rtol=1e-10) @ incidence.T)
    assert rows.frequency_variance.to_numpy() == pytest.approx(0.05**2 / (2 * 2 * 0.3), rel=1e-10)
    assert branch.angle_variance.to_numpy() == pytest.approx(0.05**2 / (2 * 0.3) * resistance, rel=1e-10)
    assert result.r_uni == pytest.approx(w @ np.cos(delta) / w.sum())
    assert result.lambda_2 == pytest.approx(-np.linalg.eigvalsh(laplacian)[1])
    assert (result.ranked_by, result.warnings) == ("r_uni_loss", ())
    assert result.table.r_uni_loss.is_monotonic_decreasing


def by_lyapunov(incidence, stiffness, inertia, damping, time, noisy):
    """The variances of ω and δ, from the angles against node 0, the speeds and the noises as one state."""
    n = len(inertia)
    a, zero, one = np.zeros((3 * n, 3 * n)), np.zeros((n, n)), np.eye(n)
    a[:n, n : 2 * n] = one - one[0]
    a[n : 2 * n] = (
        np.hstack([-incidence.T * stiffness @ incidence, -np.diag(damping), one]) / inertia[:, None]
    )
    a[2 * n :, 2 * n :] = -one / (time or 1)
    b = np.vstack([zero, zero, one / time] if time else [zero, one / inertia, zero])[:, noisy]
    covariance = linalg.solve_continuous_lyapunov(a[1:, 1:], -b[1:] @ b[1:].T)
    angles = incidence[:, 1:] @ covariance[: n - 1, : n - 1] @ incidence[:, 1:].T
    return np.diag(covariance)[n - 1 : 2 * n - 1], np.diag(angles)


@pytest.mark.parametrize("time", [0, 0.7])
@pytest.mark.parametrize("proportional", [False, True])
def test_unequal_oscillators_follow_a_dense_lyapunov_solve(time, proportional):
    inertia, damping = np.random.default_rng(1).lognormal(0, 1, (2, 55))
    damping = 2 * inertia if proportional else damping
    grid, incidence, w, delta = mesh(55, inertia=inertia, damping=damping)
    everywhere = gs.noise(grid, correlation_time=time)
    for noisy in (list(range(55)), [7]):
        result = gs.noise(grid, correlation_time=time, bus=noisy)
        rows, branch = in_order(result)
        frequency, angle = by_lyapunov(incidence, w * np.cos(delta), inertia, damping, time, noisy)
        assert rows.frequency_variance.to_numpy() == pytest.approx(frequency, rel=1e-8)
        assert branch.angle_variance.to_numpy() == pytest.approx(angle, rel=1e-8)
        mean = np.average(frequency, weights=inertia)
        assert result.mean_frequency_variance == pytest.approx(mean, rel=1e-8)
    assert in_order(everywhere)[0].frequency_impact[7] == pytest.approx(mean, rel=1e-8)
    assert everywhere.table.frequency_impact.is_monotonic_decreasing


@pytest.mark.parametrize("anchor", [1.0, np.inf])
def test_every_kind_of_node_follows_the_integral_of_its_spectrum(anchor):
    """Nodes 2 and 3 are of first order, 4 to 6 are algebraic, and node 7 may be an infinite bus."""
    inertia, damping = np.array([[2, 0.5, 0, 0, 0, 0, 0, anchor], [0.4, 0.8, 1, 0.3, 0, 0, 0, 0.5]])
    grid, incidence, w, delta = mesh(8, inertia=inertia, damping=damping)
    free = np.isfinite(inertia)
    laplacian = (incidence.T * (w * np.cos(delta)) @ incidence)[free][:, free]

    def spectrum(omega):
        response = np.linalg.inv(laplacian + np.diag(1j * omega * damping[free] - omega**2 * inertia[free]))
        outputs = np.vstack([omega * response[:4], incidence[:, free] @ response])
        return np.abs(outputs) ** 2 / (1 + (0.6 * omega) ** 2) / np.pi

    parts = quad_vec(spectrum, 0, np.inf, epsrel=1e-8)[0]
    rows, branch = in_order(gs.noise(grid, correlation_time=0.6))
    assert [*rows.frequency_variance[:4], *branch.angle_variance] == pytest.approx(
        parts.sum(axis=1), rel=1e-6
    )
    assert rows.imposed.tolist() == [False] * 4 + [True] * 3 + [False]
    alone = gs.noise(grid, correlation_time=0.6, bus=5)
    assert in_order(alone)[1].angle_variance.to_numpy() == pytest.approx(parts[4:, 5], rel=1e-6)
    if anchor == 1:
        # The mean flows stay as they are, so the mean angles make up for the bend of the sine.
        stiffness, flow = w * np.cos(delta), w * np.sin(delta)
        drift = (
            incidence @ np.linalg.pinv(laplacian, rtol=1e-10) @ incidence.T @ (flow[:, None] * parts[4:] / 2)
        )
        assert rows.r_uni_loss.to_numpy() == pytest.approx(
            (stiffness @ parts[4:] / 2 + flow @ drift) / w.sum()
        )
    else:
        assert rows.loc[7, ["frequency_variance", "frequency_impact", "r_uni_loss"]].tolist() == [0, 0, 0]


@pytest.mark.parametrize("time", [0, 0.5])
def test_a_stochastic_simulation_of_the_nonlinear_model_agrees(time):
    inertia, damping = np.array([[1, 2, 0.5, 1.5, 1], [1, 0.8, 1.2, 2, 0.6]])
    grid, incidence, w, delta = mesh(5, inertia=inertia, damping=damping)
    sigma, h, random, copies = 0.05, 0.02, np.random.default_rng(2), 400
    angle, (speed, power), seen = np.tile(delta, (copies, 1)), np.zeros((2, copies, 5)), []
    for step in range(4000):
        white = sigma * random.normal(size=(copies, 5)) / np.sqrt(h)
        power = (power * (time - h / 2) + h * white) / (time + h / 2) if time else white
        angle = angle + h / 2 * speed @ incidence.T
        force = grid.p + power - (w * np.sin(angle)) @ incidence
        speed = (speed * (inertia - h * damping / 2) + h * force) / (inertia + h * damping / 2)
        angle = angle + h / 2 * speed @ incidence.T
        if step > 500 and step % 10 == 0:
            seen.append(np.hstack([speed, angle]))
    rows, branch = in_order(gs.noise(grid, sigma=sigma, correlation_time=time))
    expected = [*rows.frequency_variance, *branch.angle_variance]
    assert np.vstack(seen).var(axis=0) == pytest.approx(expected, rel=0.04)


def test_the_loss_of_r_uni_is_that_of_the_gibbs_distribution():
    """In its well, the angle of a pair has the density exp(−2D (−cos δ − 0.6 δ) / σ²)."""
    rest = np.arcsin(0.6)

    def mean(f):
        return quad(
            lambda x: f(x) * np.exp(2e3 * (np.cos(x) - 0.8 + 0.6 * (x - rest))), rest - 0.3, rest + 0.3
        )[0]

    result = gs.noise(graph([0.6, -0.6], [(0, 1)]), sigma=0.01, damping=0.1)
    assert result.r_uni_loss == pytest.approx(0.8 - mean(np.cos) / mean(np.ones_like), rel=0.003)


def test_white_noise_at_a_bus_without_a_state_reaches_the_machines():
    """Half of the middle bus's noise goes to each end. The island beside them changes nothing."""
    grid = graph([0] * 5, [(0, 1), (1, 2), (3, 4)], inertia=[1, 0, 1, 0, 0], damping=[1, 0, 1, 1, 1])
    result = gs.noise(grid, sigma=0.1, bus=1)
    rows, branch = in_order(result)
    assert rows.frequency_variance.tolist() == pytest.approx([0.05**2 / 2] * 3 + [np.inf] * 2)
    assert branch.angle_variance.tolist() == [np.inf, np.inf, 0]
    assert branch.swing_variance.tolist() == pytest.approx([0, 0, 0], abs=1e-15)
    assert "2 of 3 branches have no finite" in result.warnings[0]


def test_a_twisted_state_is_softer():
    twist = 0.4 * np.pi * np.arange(10)
    result = gs.noise(GRIDS / "ring10", sigma=0.01, start=twist)
    assert result.branch.angle_variance.to_numpy() == pytest.approx(1e-4 / 0.2 * 0.9 / np.cos(0.4 * np.pi))
    assert "No bus" in repr(result)
    assert "too much for the linear model" in gs.noise(GRIDS / "ring10").warnings[0]


def test_on_a_real_grid_the_damping_takes_all_the_power_that_the_noise_brings(tmp_path):
    """Σ D ⟨ω²⟩ = Σ σ²/2M, if the noise is at the machines."""
    grid = case("case300")
    machines = gs.machines(grid).table
    inertia = (2 * machines.h_s * machines.sn_mva / (2 * np.pi * grid.f_hz)).groupby(machines.bus).sum()
    result = gs.noise(grid, bus=inertia.index)
    variance = result.table.set_index("bus").frequency_variance[inertia.index]
    assert (inertia / 4) @ variance == pytest.approx((0.5 / inertia).sum(), rel=1e-8)
    assert np.isfinite(result.table.frequency_variance).all()


def test_the_command_the_report_and_the_figure(tmp_path):
    arguments = "noise", GRIDS / "five_node", "--sigma", 0.1, "--correlation-time", 2
    result = gs.noise(GRIDS / "five_node", sigma=0.1, correlation_time=2)
    assert cli_json(*arguments) == result.to_dict()
    assert f"most at bus {result.table.bus[0]}" in " ".join(
        cli(*arguments, "--report", tmp_path / "a.md").stdout.split()
    )
    assert "Where fluctuating power hurts" in (tmp_path / "a.md").read_text("utf-8")
    gs.plot_noise(result).savefig(io.BytesIO(), format="png", dpi=40)


def test_bad_input_is_refused():
    star = graph([0] * 3, [(0, 1), (0, 2)], damping=[1, 0, 0])
    for options, words in (
        ({}, "has no damping"),  # the two ends swing against each other about a centre at rest
        ({"damping": 0}, "has no damping"),
        ({"sigma": 0}, "sigma is 0"),
        ({"correlation_time": -1}, "correlation_time"),
        ({"bus": []}, "empty"),
        ({"bus": 9}, "9"),
    ):
        with pytest.raises(gs.InputError, match=words):
            gs.noise(star, **options)
