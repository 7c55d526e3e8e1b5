"""from_pandapower against pandapower's own result tables, and against closed forms."""

import copy
import functools
import logging
import tracemalloc
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridsync as gs
from tests import support
from tests.electrical import beyond_units, end_powers, islands, linear_flows, reported_flows, warning_with

both = pytest.mark.parametrize("power_flow", ["ac", "dc"])


def add_line(net, from_bus, to_bus, x_ohm=12.1, r_ohm=2.0, c_nf=300.0, **more):
    return pp.create_line_from_parameters(net, from_bus, to_bus, 1.0, r_ohm, x_ohm, c_nf, 0.5, **more)


@functools.cache
def _ring():
    net = pp.create_empty_network(name="ring")
    pp.create_buses(net, 4, 110.0)
    for bus in range(4):
        add_line(net, bus, (bus + 1) % 4)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_gen(net, 1, 30.0, vm_pu=1.01)
    pp.create_loads(net, [2, 3], [50.0, 20.0], q_mvar=[10.0, 5.0])
    return net


@pytest.fixture
def net():
    """Four 110 kV buses in a ring of 1000 MW couplings: slack, 30 MW generator, loads of 50 and 20 MW."""
    return copy.deepcopy(_ring())


def add_trafo(net, hv_bus=2, **more):
    lv_bus = pp.create_bus(net, 20.0)
    pp.create_load(net, lv_bus, 8.0, 2.0)
    pp.create_transformer(net, hv_bus, lv_bus, "40 MVA 110/20 kV", **more)
    return lv_bus


def add_trafo3w(net):
    mv_bus, lv_bus = pp.create_bus(net, 20.0), pp.create_bus(net, 10.0)
    pp.create_loads(net, [mv_bus, lv_bus], [9.0, 4.0], q_mvar=1.0)
    pp.create_transformer3w(net, 2, mv_bus, lv_bus, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    net.trafo3w["shift_lv_degree"] = 150.0
    return mv_bus, lv_bus


def solved(net, power_flow):
    net = copy.deepcopy(net)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if power_flow == "ac":
            pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-8 / net.sn_mva, max_iteration=30)
        else:
            pp.rundcpp(net)
    return net


def convert_and_compare(net, power_flow, reference=None):
    """The Grid of a net, after holding it against pandapower's results for that net or for `reference`."""
    grid = gs.from_pandapower(net, power_flow=power_flow)
    result = solved(net if reference is None else reference, power_flow)
    assert grid.power_flow == power_flow
    assert_allclose(np.bincount(islands(grid), grid.p), 0, atol=1e-8)
    flows = linear_flows(grid) if power_flow == "dc" else end_powers(grid)[0].real
    expected = reported_flows(grid, result)
    assert_allclose(flows[~np.isnan(expected)], expected[~np.isnan(expected)], atol=1e-6)
    for unit, element in enumerate(grid.units.element):
        table, index = element.split(":")
        if table in ("ext_grid", "gen", "sgen", "load", "storage", "motor") and grid.units.node[unit] >= 0:
            row, sign = result[f"res_{table}"].loc[int(index)], 1 if grid.units.is_generator[unit] else -1
            assert grid.units.p_mw[unit] == pytest.approx(sign * row.p_mw, abs=1e-6), element
            if power_flow == "ac":
                assert grid.ac.q_mvar[unit] == pytest.approx(sign * row.q_mvar, abs=1e-5), element
    if power_flow == "ac":
        buses = result.res_bus.reindex(net.bus.index).dropna()
        voltage = grid.ac.voltage[[grid.node_of(bus, "test") for bus in buses.index]]
        assert_allclose(voltage, buses.vm_pu * np.exp(1j * np.deg2rad(buses.va_degree)), atol=1e-8)
    return grid


def idle(grid):
    return {branch.element: branch.reason for branch in grid.idle}


def assert_same_model(one, other):
    for name in ("tail", "head", "w", "shift", "p"):
        assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-12, atol=1e-9)


@both
@pytest.mark.parametrize(
    "name", ["case9", "case24_ieee_rts", "case300", "example_multivoltage", "mv_oberrhein"]
)
def test_built_in_networks_give_pandapowers_results(name, power_flow):
    grid = convert_and_compare(support.net(name), power_flow)
    if power_flow == "ac" and name != "example_multivoltage":  # which has xwards
        assert_allclose(beyond_units(grid), 0, atol=1e-6)


def test_dc_closed_form(net):
    grid = gs.from_pandapower(net, power_flow="dc")
    assert_allclose(grid.w, 110**2 / 12.1)
    assert_allclose(grid.p, [40, 30, -50, -20])
    assert list(grid.node_name) == ["bus:0", "bus:1", "bus:2", "bus:3"]
    assert (grid.name, grid.kind, grid.ac, grid.warnings) == ("ring", "pandapower", None, ())


def test_ac_couplings_and_injections_follow_the_model(net):
    grid, result = gs.from_pandapower(net), solved(net, "ac")
    lines = result.res_line
    assert_allclose(grid.w, 1000 * lines.vm_from_pu * lines.vm_to_pu)
    half_losses = (lines.pl_mw + np.roll(lines.pl_mw, 1)) / 2
    assert_allclose(grid.p, -result.res_bus.p_mw - half_losses, atol=1e-7)
    assert list(grid.ac.holds_voltage) == [True, True, False, False]


def test_ac_angle_of_an_edge_is_taken_after_its_shift(net):
    add_trafo(net, tap_pos=3)
    grid = convert_and_compare(net, "ac")
    voltage = grid.ac.voltage
    angle = np.angle(voltage[grid.tail] / voltage[grid.head] / np.exp(1j * grid.shift))
    assert np.rad2deg(grid.shift[-1]) == pytest.approx(150)
    assert grid.w[-1] * np.sin(angle[-1]) == pytest.approx(8, rel=0.02)


@both
def test_closed_bus_switch_makes_one_node(net, power_flow):
    pp.create_switch(net, 2, 3, "b")
    grid = convert_and_compare(net, power_flow)
    assert list(grid.buses.node) == [0, 1, 2, 2]
    assert idle(grid) == {"line:2": "internal"}


@both
def test_switch_with_impedance_is_a_branch(net, power_flow):
    pp.create_switch(net, 0, 2, "b", z_ohm=5.0, index=7, in_ka=1.0)
    pp.create_switch(net, 1, 3, "b", z_ohm=5.0, index=8, closed=False)
    grid = convert_and_compare(net, power_flow)
    assert grid.branches.element[-1] == "switch:7"
    assert grid.branches.rating_mw[-1] == pytest.approx(np.sqrt(3) * 110)
    assert idle(grid) == {"switch:8": "open"}


@both
@pytest.mark.parametrize("end", [0, 1])
def test_open_branches_are_left_out_but_keep_their_charging(net, power_flow, end):
    lv_bus = add_trafo(net)
    pp.create_transformer(net, 2, lv_bus, "40 MVA 110/20 kV", tap_pos=4)
    pp.create_switch(net, (2, lv_bus)[end], 1, "t", closed=False)
    pp.create_switch(net, (2, 3)[end], 2, "l", closed=False)
    add_line(net, 0, 2, in_service=False)
    grid = convert_and_compare(net, power_flow)
    assert idle(grid) == {"line:2": "open", "line:4": "out of service", "trafo:1": "open"}
    assert grid.n_nodes == 5
    if power_flow == "ac":
        assert_allclose(beyond_units(grid), 0, atol=1e-7)


@both
def test_bus_out_of_service(net, power_flow):
    add_trafo(net, hv_bus=3)
    net.bus.loc[3, "in_service"] = False
    grid = convert_and_compare(net, power_flow)
    assert list(grid.buses.node) == [0, 1, 2, -1, -1]
    assert set(idle(grid)) == {"line:2", "line:3", "trafo:0"}


@both
def test_trafo3w_is_a_star_under_one_name(net, power_flow):
    mv_bus, lv_bus = add_trafo3w(net)
    grid = convert_and_compare(net, power_flow)
    edges, branches = grid.edges_of("trafo3w:0", "test"), grid.branches
    assert list(branches.winding[edges]) == ["hv", "mv", "lv"]
    assert list(branches.from_bus[edges]) == [2, None, None]
    assert list(branches.to_bus[edges]) == [None, mv_bus, lv_bus]
    assert list(branches.rating_mw[edges]) == [63, 25, 38]
    assert grid.node_name[-1] == "trafo3w:0"


@both
def test_trafo3w_with_one_winding_open(net, power_flow):
    mv_bus, _ = add_trafo3w(net)
    pp.create_switch(net, mv_bus, 0, "t3", closed=False)
    grid = convert_and_compare(net, power_flow)
    assert list(grid.branches.winding[grid.edges_of("trafo3w:0", "test")]) == ["hv", "lv"]
    assert warning_with(grid, "unsupplied", "9 MW", f"bus:{mv_bus}")


@both
def test_wards_shunts_motors_and_storage_are_counted(net, power_flow):
    pp.create_xward(net, 2, 3.0, 1.0, 2.0, 0.5, r_ohm=1.0, x_ohm=30.0, vm_pu=1.0)
    pp.create_ward(net, 3, 4.0, 1.0, 1.5, -2.0)
    pp.create_shunt(net, 3, q_mvar=-3.0, p_mw=0.25, step=2, max_step=2)
    pp.create_motor(net, 2, 2.0, 0.8, efficiency_percent=80.0, loading_percent=40.0)
    pp.create_storage(net, 2, 3.0, 10.0, scaling=2.0, min_p_mw=-5.0, max_p_mw=7.0)
    grid = convert_and_compare(net, power_flow)
    assert grid.node_name[-1] == "xward:0"
    assert list(grid.units.element[grid.units.is_machine]) == ["ext_grid:0", "gen:0"]
    storage = grid.unit_of("storage:0", "test")
    assert [getattr(grid.units, name)[storage] for name in ("gain", "min_p_mw", "max_p_mw")] == [-2, -7, 5]
    if power_flow == "dc":
        assert_allclose(grid.p, [58, 30, -62, -26, 0], atol=1e-12)


@both
@pytest.mark.parametrize("p_mw", [20.0, -20.0])
def test_dcline_injects_and_does_not_couple(net, power_flow, p_mw):
    pp.create_dcline(net, 2, 3, p_mw, loss_percent=5.0, loss_mw=0.5, vm_from_pu=1.0, vm_to_pu=1.01)
    grid = convert_and_compare(net, power_flow)
    assert (grid.n_edges, len(grid.units.element)) == (4, 4)
    if power_flow == "dc":
        assert_allclose(grid.p[2:], [-70, -1.5] if p_mw > 0 else [-31.5, -40])


def test_dcline_into_an_unsupplied_part_warns(net):
    pp.create_dcline(net, 2, pp.create_bus(net, 110.0), 5.0, 0.0, 0.0, 1.0, 1.0)
    assert warning_with(convert_and_compare(net, "dc"), "dcline:0", "not supplied")


def test_asymmetric_units_count_in_both_models(net):
    pp.create_asymmetric_load(net, 2, p_a_mw=1.0, p_b_mw=2.0, p_c_mw=3.0, q_a_mvar=1.0, scaling=2.0)
    pp.create_asymmetric_sgen(net, 3, p_b_mw=4.0)
    convert_and_compare(net, "ac")
    assert_allclose(gs.from_pandapower(net, power_flow="dc").p, [48, 30, -62, -16])


def test_voltage_dependent_loads(net):
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = [30.0, 50.0, 100.0]
    grid = convert_and_compare(net, "ac")
    assert_allclose(beyond_units(grid), 0, atol=1e-7)
    assert_allclose(grid.units.gain[2:] * net.load.p_mw, grid.units.p_mw[2:])


@both
def test_impedance_that_differs_by_direction(net, power_flow):
    pp.create_impedance(net, 0, 2, 0.01, 0.1, 100.0, rtf_pu=0.02, xtf_pu=0.12, bf_pu=0.01, bt_pu=0.03)
    assert warning_with(convert_and_compare(net, power_flow), "impedance:0", "direction")


@pytest.mark.parametrize("controllable", [True, False])
def test_svc(net, controllable):
    pp.create_svc(net, 2, 100.0, -400.0, 1.015, 140.0, controllable=controllable)
    assert convert_and_compare(net, "ac").ac.holds_voltage[2] == controllable


def test_ssc_holds_its_voltage(net):
    pp.create_ssc(net, 2, r_ohm=0.0, x_ohm=5.0, set_vm_pu=1.015)
    convert_and_compare(net, "ac")
    net.ssc["controllable"] = False
    with pytest.raises(gs.InputError, match="ssc:0"):
        gs.from_pandapower(net)


def test_tcsc_is_a_branch_unless_it_controls(net):
    pp.create_tcsc(net, 0, 2, 10.0, -100.0, -10.0, 100.0, controllable=False)
    convert_and_compare(net, "ac")
    x_ohm = solved(net, "ac").res_tcsc.x_ohm[0]
    assert gs.from_pandapower(net, power_flow="dc").w[-1] == pytest.approx(110**2 / x_ohm)
    net.tcsc["controllable"] = True
    with pytest.raises(gs.InputError, match="tcsc:0"):
        gs.from_pandapower(net)


@pytest.mark.parametrize("table", ["vsc", "line_dc"])
def test_dc_grids_are_refused_by_name_unless_out_of_service(net, table):
    plus, minus = pp.create_bus_dc(net, 150.0), pp.create_bus_dc(net, 150.0)
    pp.create_vsc(net, 2, plus, 0.1, 5.0, 0.1, in_service=table == "vsc")
    pp.create_line_dc_from_parameters(net, plus, minus, 10.0, 0.1, 1.0, in_service=table == "line_dc")
    with pytest.raises(gs.InputError, match=f"{table}:0"):
        gs.from_pandapower(net)
    net[table]["in_service"] = False
    assert_same_model(gs.from_pandapower(net), gs.from_pandapower(_ring()))


def test_island_without_slack_is_balanced_like_an_outage(net):
    pp.create_sgen(net, 2, 10.0)
    before = gs.from_pandapower(net, power_flow="dc")
    net.line.loc[[0, 3], "in_service"] = False
    grid = gs.from_pandapower(net, power_flow="dc")
    expected = before.p * [0, 1, 1, 1] + [0, 30 * 30 / 40, 30 * 10 / 40, 0]
    assert_allclose(grid.p, expected, atol=1e-12)
    assert_allclose(grid.units.p_mw, [0, 52.5, 17.5, -50, -20], atol=1e-12)
    assert warning_with(grid, "No slack", "bus:1", "+30 MW")


def test_no_slack_at_all_shares_the_losses_too(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 10.0, vm_pu=1.02)
    grid = gs.from_pandapower(net)
    output = grid.units.p_mw[1:3]
    assert output[0] == pytest.approx(3 * output[1])
    assert warning_with(grid, "No slack")
    reference = copy.deepcopy(net)
    reference.gen["p_mw"], reference.gen["slack"] = output, [True, False]
    convert_and_compare(net, "ac", reference)


def test_island_of_sgens_gets_a_voltage(net):
    net.ext_grid["in_service"] = net.gen["in_service"] = False
    pp.create_sgens(net, [0, 1], [10.0, 30.0])
    grid = gs.from_pandapower(net)
    assert abs(grid.ac.voltage[1]) == pytest.approx(1)
    assert warning_with(grid, "1 pu", "sgen:1")
    assert_allclose(beyond_units(grid), 0, atol=1e-7)


def test_idle_machines_share_equally(net):
    net.ext_grid["in_service"], net.gen["p_mw"] = False, 0.0
    pp.create_gen(net, 0, 0.0)
    assert_allclose(gs.from_pandapower(net, power_flow="dc").p, [35, 35, -50, -20])


@both
def test_island_of_loads_is_left_out(net, power_flow):
    net.line.loc[[1, 3], "in_service"] = False
    pp.create_sgen(net, 2, 0.0)
    grid = convert_and_compare(net, power_flow)
    assert list(grid.buses.node) == [0, 1, -1, -1]
    assert list(grid.units.node) == [0, 1, -1, -1, -1]
    assert idle(grid)["line:2"] == "unsupplied"
    assert warning_with(grid, "unsupplied", "70 MW", "bus:2, bus:3")


def test_nothing_supplied(net):
    net.ext_grid["in_service"] = net.gen["in_service"] = False
    with pytest.raises(gs.InputError, match="no generator or slack"):
        gs.from_pandapower(net)


@both
def test_single_bus(net, power_flow):
    net.bus.loc[1:, "in_service"] = net.line["in_service"] = False
    net.load["bus"] = 0
    grid = gs.from_pandapower(net, power_flow=power_flow)
    assert (grid.power_flow, grid.n_edges, list(grid.p)) == (power_flow, 0, [0])
    assert grid.units.p_mw[0] == pytest.approx(70)


@both
def test_no_injections(net, power_flow):
    net.load["scaling"] = net.gen["scaling"] = 0.0
    assert abs(convert_and_compare(net, power_flow).p).max() < 1


@both
def test_several_slacks_hold_their_angles(net, power_flow):
    pp.create_ext_grid(net, 2, va_degree=-1.0)
    assert warning_with(convert_and_compare(net, power_flow), "Several slacks", "ext_grid:0, ext_grid:1")


@both
def test_gen_as_slack(net, power_flow):
    net.ext_grid["in_service"], net.gen["slack"] = False, True
    grid = convert_and_compare(net, power_flow)
    assert grid.units.is_slack[1]
    assert grid.warnings == ()


def test_conflicting_set_points(net):
    pp.create_gen(net, 1, 5.0, vm_pu=1.05)
    grid = gs.from_pandapower(net)
    assert abs(grid.ac.voltage[1]) == pytest.approx(1.01)
    assert warning_with(grid, "gen:1", "set point")


@both
@pytest.mark.parametrize("column", ["x_ohm_per_km", "length_km"])
def test_line_without_reactance_merges_its_buses(net, power_flow, column):
    net.line.loc[2, "c_nf_per_km"] = 0.0
    reference = copy.deepcopy(net)
    pp.create_switch(reference, 2, 3, "b")
    net.line.loc[2, column] = 0.0
    grid = convert_and_compare(net, power_flow, reference)
    assert idle(grid) == {"line:2": "merged"}
    assert warning_with(grid, "line:2", "merged")


@pytest.mark.parametrize("winding", ["hv", "lv"])
def test_winding_without_reactance_keeps_its_ratio_and_shift(net, winding):
    add_trafo3w(net)
    net.trafo3w[["sn_mv_mva", "sn_lv_mva"]] = 63.0
    net.trafo3w[["vkr_hv_percent", "vkr_mv_percent", "vkr_lv_percent", "pfe_kw", "i0_percent"]] = 0.0
    net.trafo3w[["vk_hv_percent", "vk_mv_percent", "vk_lv_percent"]] = 10.0
    opposite = {"hv": "vk_mv_percent", "lv": "vk_hv_percent"}[winding]
    net.trafo3w[opposite] = 20.0 - 1e-2
    nearly = solved(net, "ac")
    net.trafo3w[opposite] = 20.0
    grid = gs.from_pandapower(net)
    assert warning_with(grid, "trafo3w:0", "merged")
    expected = nearly.res_bus.vm_pu * np.exp(1j * np.deg2rad(nearly.res_bus.va_degree))
    assert_allclose(grid.ac.voltage, expected, atol=3e-5)
    voltage = grid.ac.voltage
    assert abs(np.angle(voltage[grid.tail] / voltage[grid.head] / np.exp(1j * grid.shift))).max() < 0.1


def test_ideal_transformer(net):
    lv_bus = add_trafo(net)
    net.trafo[["vk_percent", "vkr_percent"]] = 0.0
    grid = gs.from_pandapower(net)
    assert (idle(grid), grid.buses.node[lv_bus]) == ({"trafo:0": "merged"}, 2)
    iron_losses = net.trafo.pfe_kw[0] / 1000 * abs(grid.ac.voltage[2]) ** 2
    assert grid.units.p_mw.sum() == pytest.approx(end_powers(grid).real.sum() + iron_losses)


def test_shifts_that_differ_by_a_whole_turn(net):
    lv_bus = add_trafo(net)
    pp.create_transformer(net, 3, lv_bus, "40 MVA 110/20 kV")
    reference = copy.deepcopy(net)
    net.trafo.loc[1, "shift_degree"] = -210.0
    convert_and_compare(net, "ac", reference)


def test_very_short_line(net):
    net.line.loc[2, "length_km"] = 1e-8
    grid = gs.from_pandapower(net)
    pp.create_switch(net, 2, 3, "b")
    assert_allclose(abs(grid.ac.voltage), solved(net, "ac").res_bus.vm_pu, atol=1e-8)


@both
@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("load", "p_mw", np.nan),
        ("load", "scaling", np.inf),
        ("load", "p_mw", "much"),
        ("load", "bus", 99),
        ("gen", "p_mw", None),
        ("line", "x_ohm_per_km", np.nan),
        ("line", "parallel", 0),
        ("line", "to_bus", 99),
        ("line", "to_bus", [1, 2]),
        ("trafo", "tap_pos", "high"),
        ("trafo", "sn_mva", 0.0),
        ("trafo", "vkr_percent", 50.0),
    ],
)
def test_bad_cell_is_named_unless_out_of_service(net, power_flow, table, column, value):
    add_trafo(net)
    clean = copy.deepcopy(net)
    net[table][column] = pd.Series([value, *net[table][column][1:]])
    with pytest.raises(gs.InputError, match=f"ring: {table}:0 has .*{column}"):
        gs.from_pandapower(net, power_flow=power_flow)
    net[table].loc[0, "in_service"] = clean[table].loc[0, "in_service"] = False
    assert_same_model(*(gs.from_pandapower(each, power_flow=power_flow) for each in (net, clean)))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda net: net.load.__setitem__("in_service", ["no", True]), "load:0 has in_service = no"),
        (lambda net: net.line.pop("length_km"), "no column length_km"),
        (lambda net: net.bus.rename(index={1: 0}, inplace=True), "index 0 twice"),
        (lambda net: net.bus.drop(net.bus.index, inplace=True), "no buses"),
        (lambda net: net.switch.__setitem__("bus", 3), "switch:0 has bus = 3"),
        (lambda net: net.switch.__setitem__("element", 9), "switch:0 has element = 9"),
        (lambda net: net.update(f_hz=None), "f_hz"),
    ],
)
def test_broken_tables(net, spoil, message):
    pp.create_switch(net, 0, 0, "l", closed=False)
    spoil(net)
    with pytest.raises(gs.InputError, match=message):
        gs.from_pandapower(net)


@pytest.mark.parametrize("retype", [lambda table: table.astype(object), pd.DataFrame.convert_dtypes])
def test_column_types_do_not_matter(net, retype):
    add_trafo(net, tap_pos=2)
    add_trafo3w(net)
    expected = gs.from_pandapower(net)
    for table in ("bus", "line", "trafo", "trafo3w", "load", "gen", "ext_grid"):
        net[table] = retype(net[table])
    assert_same_model(gs.from_pandapower(net), expected)


def test_wrong_arguments(net):
    with pytest.raises(gs.InputError, match="not a str"):
        gs.from_pandapower("case9")
    with pytest.raises(gs.InputError, match="ac, dc"):
        gs.from_pandapower(net, power_flow="opf")


def test_huge_indices_cost_no_memory(net):
    expected = gs.from_pandapower(net)
    pp.toolbox.reindex_buses(net, {0: 10**9, 1: 7, 2: 10**8, 3: 0})
    net.gen.index = [10**9]
    tracemalloc.start()
    grid = gs.from_pandapower(net)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert list(grid.buses.id) == [10**9, 7, 10**8, 0]
    assert grid.units.element[1] == "gen:1000000000"
    assert_same_model(grid, expected)


@both
def test_base_power_options_and_stale_results_change_nothing(net, power_flow):
    add_trafo(net)
    expected = gs.from_pandapower(net, power_flow=power_flow)
    net = solved(net, "ac")
    net.res_bus["vm_pu"], net.sn_mva = 0.1, 1e6
    pp.set_user_pf_options(net, calculate_voltage_angles=False, trafo_model="pi", init="results")
    grid = gs.from_pandapower(net, power_flow=power_flow)
    assert_array_equal(np.r_[grid.w, grid.p, grid.shift], np.r_[expected.w, expected.p, expected.shift])
    assert warning_with(grid, "calculate_voltage_angles, trafo_model")


def test_the_net_is_untouched_and_the_source_is_private(net, caplog):
    add_trafo3w(net)
    pp.create_shunt(net, 2, 1.0)
    net.shunt["vn_kv"] = np.nan
    before = pp.to_json(net)
    with caplog.at_level(logging.DEBUG):
        grid = gs.from_pandapower(net)
    assert not caplog.records
    assert pp.to_json(net) == pp.to_json(grid.source) == before
    net.load["p_mw"] = 0.0
    assert_same_model(gs.from_pandapower(grid.source), grid)


@pytest.mark.parametrize("column", ["tap_changer_type", "tap_side", "tap_neutral"])
def test_tap_that_pandapower_ignores(net, column):
    add_trafo(net, tap_pos=5)
    assert gs.from_pandapower(net).warnings == ()
    net.trafo[column] = np.nan if column == "tap_neutral" else None
    grid = convert_and_compare(net, "ac")
    assert warning_with(grid, "trafo:0", column)
    net.trafo["tap_pos"] = 0.0
    assert_same_model(grid, gs.from_pandapower(net))


def test_controllers_are_not_run(net):
    add_trafo(net)
    pp.control.DiscreteTapControl(net, 0, 1.04, 1.06)
    assert warning_with(convert_and_compare(net, "ac"), "controllers")


def test_no_ac_solution_falls_back_on_dc(net):
    net.load["scaling"] = 40.0
    grid = gs.from_pandapower(net)
    assert (grid.power_flow, grid.ac) == ("dc", None)
    assert warning_with(grid, "did not converge")
    assert_allclose(grid.p, [2770, 30, -2000, -800])


def test_coordinates_and_names(net):
    net.bus["geo"] = ['{"type": "Point", "coordinates": [7.5, 48]}', None, "{", '{"coordinates": [[1, 2]]}']
    net.bus["name"] = ["Nord", None, 12, np.nan]
    buses = gs.from_pandapower(net).buses
    assert_array_equal([buses.x, buses.y], [[7.5, *[np.nan] * 3], [48, *[np.nan] * 3]])
    assert list(buses.name) == ["Nord", "", "12", ""]


def test_ratings_and_limits(net):
    add_trafo(net, parallel=2, df=0.9)
    net.line["max_i_ka"] = [0.5, 99999.0, 9900 / 110 / np.sqrt(3), np.nan]
    net.line.loc[0, ["df", "parallel"]] = [0.8, 2]
    net.gen["max_p_mw"], net.gen["min_p_mw"] = 1e9, 5.0
    grid = gs.from_pandapower(net)
    assert_allclose(grid.branches.rating_mw, [np.sqrt(3) * 110 * 0.8, np.nan, np.nan, np.nan, 72])
    assert_array_equal([grid.units.min_p_mw[1], grid.units.max_p_mw[1]], [5, np.nan])


def test_which_sgens_are_machines(net):
    for kind, controllable in (("wye", True), ("PV", True), ("", False), ("", True), ("Synchronous", False)):
        pp.create_sgen(net, 2, 1.0, type=kind, controllable=controllable)
    units = gs.from_pandapower(net).units
    assert list(units.element[units.is_machine]) == ["ext_grid:0", "gen:0", "sgen:3", "sgen:4"]
    # The IEEE Reliability Test System has 32 generating units and one synchronous condenser.
    assert gs.from_pandapower(support.net("case24_ieee_rts")).units.is_machine.sum() == 33


@pytest.mark.parametrize(("flag", "kind"), [(False, "Ratio"), (True, "Ideal")])
def test_the_tap_flag_of_version_2_stands_for_the_kind_of_changer(flag, kind):
    new = support.net("case14")
    new.trafo["tap_changer_type"] = kind
    old = copy.deepcopy(new)
    old.trafo = old.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=flag)
    found, expected = (gs.from_pandapower(user, power_flow="dc") for user in (old, new))
    assert_array_equal([found.w, found.shift], [expected.w, expected.shift])
    assert found.warnings == expected.warnings
