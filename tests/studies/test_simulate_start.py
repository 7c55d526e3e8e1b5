import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gridsync as gs
from tests.support import GRIDS, graph
from tests.swing_grids import example, with_table

PAIR = graph([0.5, -0.5], [(0, 1)])


@pytest.mark.parametrize(
    ("coupling", "speed", "status"), [(1.0, 0.2, "synchronized"), (1.0, 4.0, "lost"), (0.3, 0.0, "lost")]
)
def test_a_pair_follows_the_pendulum_from_any_state(coupling, speed, status):
    """At K = 0.3 there is no operating state."""
    run = gs.simulate(PAIR, until=40, coupling=coupling, start={1: 0.1, 0: 1.0}, start_frequency=[speed, 0])
    exact = solve_ivp(
        lambda _, y: [y[1], 1 - 2 * coupling * np.sin(y[0]) - 0.1 * y[1]],
        (0, 40),
        [0.9, speed],
        t_eval=run.table.time_s,
        rtol=1e-11,
        atol=1e-11,
    )
    assert np.deg2rad(run.angle_degree.to_numpy() @ [1, -1]) == pytest.approx(exact.y[0], 1e-6, 1e-4)
    assert (run.status, run.warnings) == (status, ())


def test_a_common_frequency_decays_and_the_extremes_are_those_of_the_run():
    run = gs.simulate(PAIR, until=5, start_frequency=2 * np.pi)
    assert run.table.frequency_hz.to_numpy() == pytest.approx(50 + np.exp(-0.1 * run.table.time_s), abs=1e-6)
    assert [run.nadir_hz, *run.machine.min_frequency_hz] == pytest.approx([50 + np.exp(-0.5)] * 3, abs=1e-6)


def test_a_twisted_state_lasts_if_it_is_stable():
    ring = gs.load(GRIDS / "ring10")
    found = gs.states(ring)
    stable, unstable = (found.table.state[found.table.winding.str[0] == m].item() for m in (2, 3))
    nudge = 0.1 * (np.arange(10) == 0)
    run = gs.simulate(ring, until=200, start=found.theta.loc[stable], start_frequency=nudge)
    assert run.synchronized
    assert run.table.r_uni.iloc[-1] == pytest.approx(np.cos(0.4 * np.pi), abs=1e-6)
    assert "not stable" in gs.simulate(ring, until=1, start=found.theta.loc[unstable]).warnings[0]


def test_buses_without_a_machine_follow_the_start():
    grid = graph([0.5, 0, -0.5], [(0, 1), (1, 2)], inertia=[1, 0, 1], damping=[1, 0, 1])
    run = gs.simulate(grid, until=1, start=[0.8, 0.1, 0], start_frequency=[0, 1, 0])
    assert list(run.flow_mw.iloc[0]) == pytest.approx([np.sin(0.4)] * 2)
    assert "not used" in run.warnings[0]
    loaded = graph([0.5, -1, 0.5], [(0, 1), (1, 2)], inertia=[1, 0, 1], damping=[1, 0, 1])
    with pytest.raises(gs.InputError, match="no balance of power"):
        gs.simulate(loaded, until=1, start=[1.4, 0, -1.4])


def test_bad_starts_are_refused():
    for options, words in (
        ({"start": [0, 0, 0]}, "2 nodes"),
        ({"start": np.zeros((2, 2))}, "one state"),
        ({"start_frequency": {0: 1.0}}, "no frequency for 1"),
        ({"start_frequency": np.nan}, "missing or infinite"),
    ):
        with pytest.raises(gs.InputError, match=words):
            gs.simulate(PAIR, until=1, **options)
    with pytest.raises(gs.InputError, match="only the network model"):
        gs.simulate(example("wscc9"), until=1, start=np.zeros(9), **with_table("wscc9"))


def test_a_twisted_state_holds_where_there_is_no_operating_state():
    # Flows of ±0.15 or less carry these injections once around the ring, so it stays locked down to K = 0.15.
    ring = graph([0.2, -0.2, 0.1, -0.1, 0.3, -0.3, 0, 0], [(n, (n + 1) % 8) for n in range(8)])
    found = gs.states(ring, coupling=0.18)
    assert found.k_c2 > 0.18
    start = found.theta.loc[found.table.query("stable").state.iloc[0]]
    options = {"start": start, "start_frequency": 0.02 * (np.arange(8) == 2), "damping": 0.2, "until": 30}
    assert gs.simulate(ring, coupling=0.18, **options).status == "synchronized"
    assert gs.simulate(ring, coupling=0.14, **options).status == "lost"


def test_a_run_that_has_not_yet_left_an_unstable_state_is_undecided():
    ring = graph([0] * 6, [(n, (n + 1) % 6) for n in range(6)])
    assert gs.simulate(ring, start=2 * np.pi / 3 * np.arange(6), until=2).status == "undecided"
    assert gs.simulate(ring, start=np.pi / 3 * np.arange(6), until=2).status == "synchronized"
