import numpy as np
import pandapower as pp
import pytest

import gridsync as gs
from tests.support import case, net


@pytest.mark.parametrize(("name", "loadability"), [("case39", 2.136), ("case118", 3.187)])
def test_voltage_collapse_comes_before_the_loss_of_synchrony(name, loadability):
    result = gs.analyze(case(name, "ac"), ac_limit=True)
    assert result.ac_limit.loadability == pytest.approx(loadability, abs=6e-4)
    assert result.ac_limit.loadability < result.loadability


def test_a_load_behind_a_reactance_collapses_at_half_the_coupling():
    feeder = pp.create_empty_network()
    pp.create_buses(feeder, 2, 100)
    pp.create_ext_grid(feeder, 0)
    pp.create_line_from_parameters(feeder, 0, 1, 1, 0, 10, 0, np.nan)
    pp.create_load(feeder, 1, 10)
    limit = gs.analyze(gs.from_pandapower(feeder), ac_limit=True).ac_limit
    assert limit.loadability == pytest.approx(1000 / 2 / 10, rel=1e-4)
    assert limit.rating_branch is None


@pytest.mark.parametrize("ratings", [1.0, 0.5])
def test_pandapower_finds_the_first_rating_reached_at_that_scale(ratings):
    user = net("case9")
    user.line.max_i_ka *= ratings
    limit = gs.analyze(gs.from_pandapower(user), ac_limit=True).ac_limit
    user.load.scaling = user.gen.scaling = limit.rating_loadability
    pp.runpp(user, numba=False)
    assert user.res_line.loading_percent.max() == pytest.approx(100, rel=1e-4)
    assert limit.rating_branch == f"line:{user.res_line.loading_percent.idxmax()}"


def test_it_needs_an_ac_power_flow():
    with pytest.raises(gs.InputError, match="--power-flow ac"):
        gs.analyze(case("case9"), ac_limit=True)


def test_an_island_without_load_sets_no_limit():
    user = net("case9")
    first, second = pp.create_buses(user, 2, 100)
    pp.create_ext_grid(user, first)
    pp.create_line_from_parameters(user, first, second, 1, 1, 10, 50, 1)
    with_idle, alone = (gs.analyze(grid, ac_limit=True) for grid in (gs.load(user), case("case9", "ac")))
    assert with_idle.ac_limit.loadability == pytest.approx(alone.ac_limit.loadability)
