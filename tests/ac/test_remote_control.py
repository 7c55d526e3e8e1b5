"""Units that hold another bus's voltage. pandapower judges the states, with those units at a fixed Q."""

import copy

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq

import gridsync as gs
from gridsync.ac.conversion import to_grid
from tests.support import net


def regulating(user, **targets):
    """The Grid of a net in which units such as gen_0 hold the given buses."""
    circuit = gs.from_pandapower(user).circuit
    regulated = circuit.injections.regulated.copy()
    for unit, bus in targets.items():
        regulated[circuit.injections.rows[":".join(unit.rsplit("_", 1))]] = bus
    return to_grid(circuit.edited(injections=circuit.injections.edited(regulated=regulated)))


def outputs_at(user, result):
    """pandapower's Q of each gen, when each holds its own bus at the voltage that we found there."""
    judge = copy.deepcopy(user)
    for table in (judge.gen, judge.ext_grid):
        table["vm_pu"] = result.bus.ac_vm_pu[table.bus].to_numpy()
    pp.runpp(judge, numba=False, tolerance_mva=1e-9)
    assert result.bus.ac_vm_pu.to_numpy() == pytest.approx(judge.res_bus.vm_pu.to_numpy(), abs=1e-8)
    return judge.res_gen.q_mvar


# Next door, across the grid, from the slack, and along a chain of two controls.
@pytest.mark.parametrize(
    "targets", [{"gen_0": 7}, {"gen_0": 4}, {"ext_grid_0": 3}, {"gen_0": 7, "gen_1": 5, "ext_grid_0": 8}]
)
def test_the_regulated_bus_has_the_set_point(targets):
    user = net("case9")
    grid = regulating(user, **targets)
    result = gs.analyze(grid, q_limits=False, ac_limit=True)
    assert result.bus.ac_vm_pu[list(targets.values())].to_numpy() == pytest.approx(1, abs=1e-10)
    assert result.bus.vm_pu.to_numpy() == pytest.approx(result.bus.ac_vm_pu.to_numpy(), abs=1e-9)
    assert grid.ac.q_mvar[1:3] == pytest.approx(outputs_at(user, result).to_numpy(), abs=1e-5)
    assert result.ac_limit.loadability == pytest.approx(result.ac_loadability, rel=1e-6)


def test_units_that_hold_one_bus_stand_at_the_same_point_of_their_ranges():
    user = net("case9")
    user.gen["min_q_mvar"], user.gen["max_q_mvar"] = [-50.0, -20.0], [150.0, 40.0]
    result = gs.analyze(regulating(user, gen_0=6, gen_1=6))
    point = (outputs_at(user, result) - user.gen.min_q_mvar) / (user.gen.max_q_mvar - user.gen.min_q_mvar)
    assert result.bus.ac_vm_pu[6] == pytest.approx(1, abs=1e-10)
    assert 0 < point[0] == pytest.approx(point[1], abs=1e-6)


def test_at_their_limits_they_let_the_bus_go():
    user = net("case9")
    user.gen["max_q_mvar"], user.gen["vm_pu"] = [12.0, 3.0], 1.06
    result = gs.analyze(regulating(user, gen_0=6, gen_1=6))
    assert outputs_at(user, result).to_list() == pytest.approx([12, 3], abs=1e-5)
    assert result.bus.ac_vm_pu[6] < 1.06
    assert result.reactive_limits[["element", "loadability"]].to_numpy().tolist() == [
        ["gen:0", 1],
        ["gen:1", 1],
    ]


def chain(load=50.0, max_q=np.nan):
    """A slack, a load and a condenser in a row, 0.2 and 0.1 pu apart."""
    user = pp.create_empty_network()
    pp.create_buses(user, 3, 100)
    pp.create_ext_grid(user, 0)
    pp.create_lines_from_parameters(user, [0, 1], [1, 2], 1, 0, [20, 10], 0, np.nan)
    pp.create_load(user, 1, load)
    pp.create_gen(user, 2, 0, max_q_mvar=max_q, min_q_mvar=-999)
    return user


def test_the_limit_has_its_closed_form():
    # With the load's bus at 1 pu, the line carries at most 1 / 0.2, at 90°.
    assert gs.ac_limit(regulating(chain(), gen_0=1)).loadability == pytest.approx(10, rel=1e-7)
    # The line takes q = (1 − cos δ) / 0.2 from that bus, for which the condenser gives q + 0.1 q².
    q = brentq(lambda q: q + 0.1 * q * q - 4, 0, 4)
    limit = gs.ac_limit(regulating(chain(max_q=400), gen_0=1))
    assert (limit.loadability, limit.kind) == (
        pytest.approx(10 * np.sqrt(1 - (1 - 0.2 * q) ** 2)),
        "reactive limit",
    )


def test_sensitivities_match_finite_differences():
    user = net("case9")
    user.gen["max_q_mvar"] = [np.nan, 60.0]
    targets = {"gen_0": 7, "gen_1": 5}
    found = gs.analyze(regulating(user, **targets)).bus.ac_per_mvar[4]
    limits = []
    for q in (-0.5, 0.5):
        moved = copy.deepcopy(user)
        pp.create_sgen(moved, 4, 0, q)
        limits.append(gs.ac_limit(regulating(moved, **targets)).loadability)
    assert found == pytest.approx(limits[1] - limits[0], rel=1e-3)


def test_rows_equal_an_analysis_and_a_unit_cut_off_from_its_bus_holds_its_own():
    grid = regulating(net("case9"), gen_0=7, gen_1=4)
    result = gs.outages(grid, elements=["line:4", "line:7", "gen:0", "line:1+line:2"], q_limits=False)
    for row in result.table.itertuples():
        own = gs.analyze(gs.variant(grid, without=row.element), q_limits=False)
        assert (row.ac_loadability, row.min_vm_pu) == pytest.approx(
            (own.ac_loadability, own.min_vm_pu), nan_ok=True
        )
    assert any("line:1+line:2: " in text and "not connected" in text for text in result.warnings)


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_a_unit_that_an_outage_leaves_no_say_at_its_bus_holds_its_own():
    # Without line:1, bus 0 hangs on bus 1 alone, which gen:0 holds.
    user = net("case39")
    user.gen.loc[[0, 8], "vm_pu"] = 1.04
    grid = regulating(user, gen_0=1, gen_8=0)
    result = gs.outages(grid, elements=["line:1", "line:3"], q_limits=False)
    (warning,) = (text for text in result.warnings if "other held buses" in text)
    assert warning.startswith("line:1: ")
    assert warning.endswith("gen:8.")
    own = gs.analyze(gs.variant(grid, without="line:1"), q_limits=False)
    assert own.bus.ac_vm_pu[[1, 38]].to_numpy() == pytest.approx(1.04)
    assert result.table.set_index("element").ac_loadability["line:1"] == pytest.approx(own.ac_loadability)
    user.line.loc[1, "in_service"] = False
    outputs_at(user, own)
    for study in (gs.screen, gs.headroom):
        assert "(gen:0, gen:8) holds its own" in " ".join(study(grid, elements="line:1").warnings)
