"""Sweeps from other starts, and with inertia."""

import io
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import gridsync as gs
from gridsync.base.tableau import RODAS, dormand_prince
from gridsync.runner.pool import Pool
from gridsync.sync.kuramoto.trajectory import Run, build
from tests.support import GRIDS, case, cli, cli_json, graph

PAIR = graph([1, -1], [(0, 1)])
ORDER = ["r_uni", "r_kuramoto", "r_net", "r_mf", "r_link"]


def pendulum(coupling, damping):
    """The pair's difference of angles, with M = 1."""
    return lambda _, y: [y[1], 2 - 2 * coupling * np.sin(y[0]) - damping * y[1]]


def homoclinic_coupling(damping):
    """The K at which the pendulum that falls from one saddle just reaches the next."""

    def overshoot(coupling):
        saddle = np.pi - np.arcsin(1 / coupling)

        def passes(_, y):
            return y[0] - saddle - 2 * np.pi

        def turns(_, y):
            return y[1]

        passes.terminal = turns.terminal = True
        options = {"events": (passes, turns), "rtol": 1e-9, "atol": 1e-12}
        angle, speed = solve_ivp(pendulum(coupling, damping), (0, 1e3), [saddle + 1e-6, 1e-6], **options).y
        return speed[-1] + passes(0, [angle[-1]])

    return brentq(overshoot, 1.01, 300, rtol=1e-5)


@pytest.mark.parametrize(
    ("damping", "couplings"), [(0.1, [0.9, *np.geomspace(1.01, 150, 8)]), (0.5, "0:8:12"), (1.0, "0:3:6")]
)
def test_a_pair_locks_and_unlocks_where_the_driven_pendulum_does(damping, couplings):
    result = gs.sweep(PAIR, couplings=couplings, inertia=1, damping=damping, jobs=1)
    k_lock, rows = homoclinic_coupling(damping), result.table
    assert result.k_lock - result.k_lock_resolution <= k_lock <= result.k_lock < 1.002 * k_lock
    assert result.k_unlock - result.k_unlock_resolution <= 1 <= result.k_unlock < 1.003
    up, down = rows[rows.direction == "up"], rows[rows.direction == "down"]
    assert up.coupling.is_monotonic_increasing
    assert down.coupling.tolist() == up.coupling.tolist()[::-1]
    assert up.locked.tolist() == (up.coupling > k_lock).tolist()
    assert down.locked.tolist() == (down.coupling > 1).tolist()
    locked = rows[rows.locked]
    assert locked.r_uni.to_numpy() == pytest.approx(np.sqrt(1 - 1 / locked.coupling.to_numpy() ** 2))
    if damping == 0.1:
        # Melnikov's 1/K = 4 D / (π √(2K)) holds for little damping.
        assert result.k_lock == pytest.approx(2 * (np.pi / 0.4) ** 2, rel=0.01)


def test_the_five_order_parameters_of_a_drift_are_those_of_the_pendulum():
    result = gs.sweep(PAIR, couplings=[0, 3], inertia=1, damping=0.5, direction="up", jobs=1)
    time = np.linspace(100, 300, 10_000)
    delta = solve_ivp(pendulum(3, 0.5), (0, 300), [0, 6], "DOP853", time, rtol=1e-8).y[0]

    def mean(values):
        return np.average(values, weights=np.hanning(len(time)))

    expected = [
        mean(np.cos(delta)),
        np.sqrt(mean(np.cos(delta / 2) ** 2)),
        abs(mean(np.exp(0.5j * delta))),
        mean(np.abs(np.cos(delta / 2))),
        abs(mean(np.exp(1j * delta))),
    ]
    assert result.table.loc[1, ORDER].tolist() == pytest.approx(expected, abs=1e-3)
    frequency = result.nodes.frequency.to_numpy()
    assert frequency == pytest.approx(
        [2, -2, *(mean(np.gradient(delta, time)) * np.array([0.5, -0.5]))], 1e-3
    )
    assert "larger --couplings" in result.warnings[0]


@pytest.mark.parametrize("method", [RODAS, dormand_prince()], ids=["implicit", "explicit"])
def test_both_methods_follow_nodes_with_and_without_inertia(method):
    grid = graph([1, 0.5, -1.5], [(0, 1, 1.0), (1, 2, 2.0), (2, 0, 0.5)])
    inertia, damping, w = np.array([2, 0.5, 0]), np.array([0.3, 0.1, 1.0]), 0.7 * np.array([1, 2, 0.5])

    def slope(_, y):
        flow = w * np.sin(y[:3] - np.roll(y[:3], -1))
        force = grid.p - flow + np.roll(flow, 1)
        return [*y[3:], force[2] / damping[2], *((force[:2] - damping[:2] * y[3:]) / inertia[:2])]

    start, times = np.array([1.0, -2.0, 0.3, 2.0, -1.0, 0.0]), np.linspace(1, 10, 10)
    exact = solve_ivp(slope, (0, 10), start[:5], "DOP853", times, rtol=1e-11, atol=1e-11).y[:3].T
    run = Run(build(grid, inertia, damping), method, 0.7, start, 1e-10)
    assert run.sample(times) == pytest.approx(exact, abs=1e-6)


def test_without_inertia_there_is_no_hysteresis():
    result = gs.sweep(PAIR, couplings="0.5:1.6:4", inertia=0, damping=2, jobs=1)
    assert [result.k_lock, result.k_unlock] == pytest.approx([1, 1], abs=0.003)


def test_a_run_shorter_than_the_memory_of_its_speeds_has_not_settled():
    result = gs.sweep(PAIR, couplings=[0.5], inertia=1, damping=1e-4, direction="up", effort=0.05, jobs=1)
    assert not result.table.settled[0]


def test_a_long_step_down_does_not_throw_the_pair_out_of_lock():
    result = gs.sweep(PAIR, couplings=[1.05, 5], direction="down", jobs=1)
    assert result.table.locked.tolist() == [True, True]
    assert not result.warnings


def test_equal_frequencies_make_the_start_matter():
    p = np.tile([1.0, -1.0], 6)
    grid = graph(p, combinations(range(12), 2))
    usual = gs.sweep(grid, couplings=[0])
    assert usual.table.r_kuramoto[0] == pytest.approx(0.5**0.5, abs=1e-3)
    assert "at K = 0" in usual.warnings[0]
    assert "at every coupling" in gs.sweep(grid, couplings=[0.05]).warnings[0]
    angles = np.random.default_rng(4).uniform(-np.pi, np.pi, 12)
    # Each half keeps its own mean field, and the two turn against each other.
    expected = np.hypot(*(abs(np.exp(1j * angles[p == each]).sum()) / 12 for each in (1, -1)))
    for options in ({"start": angles}, {"start": "random", "seed": 4}):
        result = gs.sweep(grid, couplings=[0], **options)
        assert result.table.r_kuramoto[0] == pytest.approx(expected, abs=1e-3)
        assert not result.warnings


def test_equal_frequencies_in_unlike_places_matter_only_without_coupling():
    chain = graph([1, 1, -2], [(0, 1), (1, 2)])
    assert not gs.sweep(chain, couplings=[1.5]).warnings
    assert "(0, 1)" in gs.sweep(chain, couplings=[0]).warnings[0]


@pytest.mark.parametrize("options", [{}, {"direction": "down"}])
def test_a_twisted_start_stays_twisted_above_the_limit(options):
    result = gs.sweep(GRIDS / "ring10", couplings=[1, 2], start=0.2 * np.pi * np.arange(10), **options)
    assert result.table.r_uni.to_numpy() == pytest.approx(np.cos(0.2 * np.pi))
    assert "is not the operating one" in result.warnings[0]


def test_a_checkpoint_gives_the_same_rows_and_knows_the_new_options(tmp_path, monkeypatch):
    options = {"couplings": "0:3:4", "damping": 1.0, "start": "random", "checkpoint": tmp_path, "jobs": 1}
    first = gs.sweep(PAIR, **options)
    monkeypatch.delattr("gridsync.runner.job.Job.compute")
    assert gs.sweep(PAIR, **options).to_dict() == first.to_dict()
    for change in (
        {"seed": 1},
        {"inertia": 2},
        {"direction": "up"},
        {"damping": None},
        {"couplings": "0:4:4"},
    ):
        with pytest.raises(gs.InputError, match="other inputs"):
            gs.sweep(PAIR, **options | change)


def test_the_command_and_the_figure():
    arguments = "sweep", GRIDS / "two_node", "--inertia", 1, "--damping", 0.5, "--couplings", "0.2:1.4:5"
    assert "on the way up, and unlocks at K = 0.5" in " ".join(cli(*arguments).stdout.split())
    found = cli_json(*arguments, "--direction", "up", "--start", "0,1")
    assert (found["start"], {row["direction"] for row in found["rows"]}) == ("given", {"up"})
    result = gs.sweep(PAIR, couplings="0:3:5", damping=1, jobs=1)
    figure = gs.plot_sweep(result)
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    for axes, name in zip(figure.axes, ORDER, strict=False):
        for line, (way, rows) in zip(axes.lines, result.table.groupby("direction", sort=False), strict=False):
            assert way in line.get_label()
            assert (
                pd.Series(line.get_ydata(), line.get_xdata())[rows.coupling].tolist() == rows[name].tolist()
            )


def test_bad_input_is_refused():
    for grid, options, words in (
        (PAIR, {"start": "randm"}, "Did you mean random"),
        (PAIR, {"start": [0, 1, 2]}, "2 nodes"),
        (PAIR, {"direction": "sideways"}, "up, down, both"),
        (PAIR, {"damping": 0}, "damping is 0"),
        (graph([1, -1], [(0, 1)], inertia=[1, np.inf]), {"direction": "up"}, "infinite inertia"),
        (graph([1, -1], [(0, 1, -1)]), {"inertia": 1}, "no operating state"),
        (case("case9"), {"direction": "up"}, "Give --inertia"),
    ):
        with pytest.raises(gs.InputError, match=words):
            gs.sweep(grid, **options)


def test_the_same_seed_gives_the_same_rows_for_any_number_of_workers(monkeypatch):
    grid, few = gs.load(GRIDS / "five_node"), {"couplings": [0.2], "effort": 0.05, "start": "random"}
    calls = (
        lambda **options: gs.sweep(grid, **few, **options).table,
        lambda **options: gs.sweep(grid, damping=1, **few, **options).table,
        lambda **options: gs.basin(grid, bus=[1, 2], samples=120, horizon=30, **options).disturbances,
    )
    alone = [call(seed=5, jobs=1) for call in calls]
    for call, table in zip(calls, alone, strict=True):
        assert not call(seed=6, jobs=1).equals(table)
    # Work this short would start no worker, and the caller would do it all.
    monkeypatch.setattr(Pool, "_wanted", lambda *_: 1)
    monkeypatch.setattr(Pool, "caller_works", False)
    monkeypatch.delattr("gridsync.runner.job.Job.compute")
    for call, table in zip(calls, alone, strict=True):
        pd.testing.assert_frame_equal(call(seed=5, jobs=2), table, check_exact=True)
