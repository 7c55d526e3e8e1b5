import math

import numpy as np
import pandapower as pp
import pytest

import gridsync as gs
from tests.support import GRIDS, case, cli_json, graph
from tests.swing_grids import example, with_table


def eigenvalues(result):
    return -result.table.decay_per_s.to_numpy() + 2j * np.pi * result.table.frequency_hz.to_numpy()


def test_nine_bus_modes_are_those_of_anderson_and_fouad():
    folder = GRIDS / "wscc9"
    found = cli_json(
        "modes", folder / "wscc9.json", "--machines", folder / "machines.csv", "--dynamics", "classical"
    )
    assert [row["frequency_hz"] for row in found["rows"]] == pytest.approx([1.38302, 2.12634], abs=1e-5)
    assert [row["damping_ratio"] for row in found["rows"]] == [0, 0]
    sides = [(row["swinging"], row["against"]) for row in found["rows"]]
    assert sides == [(["gen:0", "gen:1"], ["ext_grid:0"]), (["gen:1"], ["gen:0"])]
    assert found["stable"]


def test_one_machine_swings_against_the_infinite_bus():
    # Kundur's E' = 1.1626 at 41.77°, and the reactance from there to the infinite bus.
    stiffness = 1.1626 * 0.90081 / (0.45 + 0.5 * 0.93 / 1.43) * math.cos(math.radians(41.77))
    (mode,) = gs.modes(example("one_machine"), **with_table("one_machine")).table.itertuples()
    assert 2 * math.pi * mode.frequency_hz == pytest.approx(
        math.sqrt(stiffness * 120 * math.pi / 7), rel=1e-4
    )
    assert (mode.swinging, mode.against) == (["gen:0"], ["ext_grid:0"])


def test_the_system_frequency_scales_the_inertia():
    at_60, at_15 = (gs.modes(example("wscc9"), f_hz=f, **with_table("wscc9", "network")) for f in (60, 15))
    assert eigenvalues(at_60) == pytest.approx(2 * eigenvalues(at_15))


def test_two_nodes_have_one_damped_mode():
    (mode,) = gs.modes(graph([0.6, -0.6], [(0, 1)]), inertia=2, damping=0.3).table.itertuples()
    natural = math.sqrt(2 * 0.8 / 2)
    assert mode.damping_ratio == pytest.approx(0.3 / (2 * 2 * natural))
    assert 2 * math.pi * mode.frequency_hz == pytest.approx(natural * math.sqrt(1 - mode.damping_ratio**2))


def test_an_algebraic_node_is_two_couplings_in_series():
    result = gs.modes(graph([0, 0, 0], [(0, 1, 2), (1, 2, 6)], inertia=[1, 0, 1], damping=[0, 0, 0]))
    assert eigenvalues(result) == pytest.approx([1j * math.sqrt(2 * 1.5)])


def test_without_inertia_the_slowest_mode_is_lambda_2():
    grid = example("five_node")
    assert eigenvalues(gs.modes(grid, inertia=0, damping=1))[0] == pytest.approx(gs.analyze(grid).lambda_2)


def test_each_island_loses_its_own_trivial_modes():
    result = gs.modes(graph([0] * 5, [(0, 1, 2), (2, 3, 8)]), damping=0)
    assert eigenvalues(result) == pytest.approx([2j, 4j])


@pytest.mark.parametrize("damping", [0, 0.001])
def test_a_long_ring_gives_its_slowest_modes_twice_each(damping):
    n = 400
    result = gs.modes(graph([0] * n, [(i, (i + 1) % n) for i in range(n)]), damping=damping)
    exact = np.repeat(2 * np.sin(np.pi * np.arange(1, 11) / n), 2)
    assert np.abs(eigenvalues(result)) == pytest.approx(exact, rel=1e-7)
    assert (result.stable, result.complete) == (True, False)


@pytest.mark.parametrize("options", [{}, {"dynamics": "classical"}, {"damping": 1.0}, {"inertia": 1.0}])
def test_sparse_and_dense_agree_and_a_negative_reactance_is_no_instability(options):
    grid = case("case300", "ac")
    every, few = gs.modes(grid, **options), gs.modes(grid, count=5, **options)
    assert (every.stable, every.complete, few.complete) == (True, True, False)
    assert np.sort(np.abs(eigenvalues(few))) == pytest.approx(
        np.sort(np.abs(eigenvalues(every)))[:5], rel=1e-6
    )
    assert few.shape[1].to_numpy() == pytest.approx(every.shape[1].to_numpy(), abs=1e-5)
    assert few.participation.sum().to_numpy() == pytest.approx(1)


def test_a_machine_behind_a_negative_reactance_is_reported_as_growing():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0)
    pp.create_gen(net, 1, 10, sn_mva=50)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, -12.1, 0, 1)
    result = gs.modes(gs.from_pandapower(net, power_flow="dc"))
    assert not result.stable
    assert result.table.damping_ratio[0] == -1
    assert "negative reactances" in result.warnings[-1]
