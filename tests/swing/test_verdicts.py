"""A pole slip, the bands of frequency and voltage, and the start within reactive limits."""

import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridsync as gs
from tests.support import case
from tests.swing_grids import example, with_table


def chain():
    """Five machines in a row, from a sender to a receiver, so that each link takes a part of the spread."""
    net = pp.create_empty_network(f_hz=50)
    pp.create_buses(net, 5, 100.0)
    pp.create_gens(net, [0, 1, 2, 3], [100.0, 0.0, 0.0, 0.0], vm_pu=1.0)
    pp.create_ext_grid(net, 4)
    pp.create_lines_from_parameters(net, [0, 1, 2, 3], [1, 2, 3, 4], 1.0, 0.0, 45.0, 0.0, 1.0)
    names = [*(f"gen:{index}" for index in range(4)), "ext_grid:0"]
    table = {"element": names, "sn_mva": 100, "h_s": [20, 1, 1, 1, math.inf], "xd_pu": 0.03, "d_pu": 20}
    return gs.from_pandapower(net), pd.DataFrame(table)


def test_a_spread_past_half_a_turn_that_comes_back_is_no_loss():
    grid, machines = chain()
    slip, spread = (
        gs.cct(grid, machines=machines, fault_bus=0, max_spread=limit, jobs=1).table.cct_s[0]
        for limit in (None, 180)
    )
    assert slip > spread + 0.02
    options = {"machines": machines, "dynamics": "classical", "until": 30}
    held = gs.simulate(grid, fault=f"0@0:{slip - 1e-3}", **options)
    assert (held.status, held.table.spread_degree.max() > 190) == ("synchronized", True)
    assert held.table.spread_degree.iloc[-1] == pytest.approx(held.table.spread_degree.iloc[0], abs=1)
    lost = gs.simulate(grid, fault=f"0@0:{slip + 1e-3}", **options)
    assert (lost.status, "a pole slips" in lost.reason) == ("lost", True)
    assert lost.machine.max_swing_degree.max() > 300
    limited = gs.simulate(grid, fault=f"0@0:{spread + 1e-3}", max_spread=180, **options)
    assert "gen:0 and ext_grid:0 are 180° apart" in limited.reason


@pytest.mark.parametrize("dynamics", ["network", "classical"])
def test_a_limit_on_the_spread(dynamics):
    options = {"until": 2, "open": "line:7@0", **with_table("wscc9", dynamics)}
    spread = gs.simulate(example("wscc9"), **options).table.spread_degree
    for share, status in ((0.99, "lost"), (1.01, "synchronized")):
        assert gs.simulate(example("wscc9"), max_spread=share * spread.max(), **options).status == status
    with pytest.raises(gs.InputError, match="apart at rest"):
        gs.simulate(example("wscc9"), max_spread=1, **options)


def test_a_frequency_that_is_out_of_band_or_still_falling_is_not_green():
    """Without damping, f falls by f_0 ΔP / (2 Σ H S) a second."""
    options = {"step": "bus:4=-30@0", **with_table("wscc9", "network")}
    rate = 60 * 30 / (2 * 3305)
    early, late = (gs.simulate(example("wscc9"), until=until, **options) for until in (3, 10))
    assert early.concerns == (f"The frequency is still falling at the end, by {rate:.2g} Hz/s.",)
    assert f"falls to {60 - 10 * rate:.2f} Hz, below 58.8 Hz" in late.concerns[0]
    assert (late.status, late.acceptable, late._summary().tone) == ("synchronized", False, "bad")
    assert len(gs.simulate(example("wscc9"), until=10, f_range=(57, 61), **options).concerns) == 1
    settled = gs.simulate(case("case9", "ac"), until=30, step="bus:4=-3@0")
    assert (settled.acceptable, settled._summary().tone) == (True, "good")
    rows = gs.outages(case("case9", "ac"), elements=["gen:0", "line:1"], dynamic=True, jobs=1).table
    assert rows.set_index("element").transit_concerns.str.contains("below 58.8").to_dict() == {
        "gen:0": True,
        "line:1": False,
    }


def test_a_voltage_that_ends_out_of_band_is_a_concern():
    options = {"until": 3, "fault": "4@0", "fault_reactance": 0.5, **with_table("wscc9")}
    result = gs.simulate(example("wscc9"), **options)
    assert f"bus:4 ends at {result.vm_pu[4].iloc[-1]:.3f} pu, below 0.9 pu" in " ".join(result.concerns)
    assert "bus:4" not in " ".join(gs.simulate(example("wscc9"), vm_range=(0.5, 1.2), **options).concerns)


def test_the_classical_model_starts_within_the_reactive_limits():
    """A 5 MVA unit would absorb 40 Mvar to hold its set point."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 100.0)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_gen(net, 1, 4.0, vm_pu=1.0, sn_mva=5.0, min_q_mvar=-2.0, max_q_mvar=2.0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.0, 5.0, 0.0, 1.0)
    grid = gs.from_pandapower(net)
    assert gs.modes(grid, dynamics="classical").stable
    assert not gs.modes(grid, dynamics="classical", q_limits=False).stable
    pp.runpp(net, enforce_q_lims=True, numba=False)
    result = gs.simulate(grid, until=1, dynamics="classical")
    assert np.abs(result.vm_pu - net.res_bus.vm_pu).to_numpy().max() < 1e-7
