import copy
import json
import math

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import brentq

import gridsync as gs
from gridsync.studies.planning import connection


def excesses(net, outage, q_limits):
    """By pandapower: how far each rating and band is passed."""
    net = copy.deepcopy(net)
    if outage:
        table, index = outage.split(":")
        net[table].loc[int(index), "in_service"] = False
    pp.runpp(net, numba=False, enforce_q_lims=q_limits, tolerance_mva=1e-9)
    vm = net.res_bus.vm_pu
    band = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).fillna({"min_vm_pu": 0.9, "max_vm_pu": 1.1})
    parts = [
        (net.res_line.loading_percent / 100 - 1).add_prefix("line:"),
        (net.res_trafo.loading_percent / 100 - 1).add_prefix("trafo:"),
        (band.min_vm_pu - vm).add_prefix("bus:"),
        (vm - band.max_vm_pu).add_prefix("bus:"),
    ]
    return pd.concat(parts).dropna()


def broken(net, bus, mw, outage, q_limits):
    """The elements that pandapower finds past their limits, or clearly further past them than before."""
    before, net = excesses(net, outage, q_limits), copy.deepcopy(net)
    pp.create_sgen(net, bus, mw)
    after = excesses(net, outage, q_limits)
    return set(after.index[after > np.where(before > 1e-6, before + 0.01, 0) + 1e-6])


def confirm(net, result, outages, q_limits=False):
    sign = 1 if result.kind == "generation" else -1
    for row in result.table.itertuples():
        for outage in (None, *outages):
            assert not broken(net, row.bus, 0.998 * sign * row.headroom_mw, outage, q_limits), (row, outage)
        outage = row.outage if pd.notna(row.outage) else None
        assert row.limit_element in broken(net, row.bus, 1.002 * sign * row.headroom_mw, outage, q_limits)
        assert not broken(net, row.bus, 0.998 * sign * row.intact_headroom_mw, None, q_limits)
        above = broken(net, row.bus, 1.002 * sign * row.intact_headroom_mw, None, q_limits)
        assert row.intact_limit_element in above


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.parametrize("kind", ["generation", "load"])
def test_pandapower_confirms_case39_just_below_and_above(kind):
    grid, outages = gs.load("case39"), ["line:7", "line:4", "line:31"]
    result = gs.headroom(grid, bus=25, kind=kind, elements=outages, q_limits=False)
    assert (result.table.headroom_mw < result.table.intact_headroom_mw).all()
    confirm(grid.source, result, outages)


def test_pandapower_confirms_a_simbench_grid():
    pytest.importorskip("simbench")
    grid = gs.load("1-MV-rural--0-no_sw")
    net = copy.copy(grid.source)
    net.profiles = None
    result = gs.headroom(grid, bus=net.bus.index[60], elements=["trafo:0"])
    confirm(net, result, ["trafo:0"])


def two_buses(r=0.0, x=0.2, circuits=2, load=0.0, max_i_ka=1e3):
    """On 100 kV and 100 MVA, so that r and x are in per unit."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 100)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, load)
    for _ in range(circuits):
        pp.create_line_from_parameters(net, 0, 1, 1, 100 * r, 100 * x, 0, max_i_ka)
    return gs.load(net)


@pytest.mark.parametrize("ratio", [0.0, 0.5])
def test_collapse_is_at_the_nose_of_two_buses(ratio):
    result = gs.headroom(two_buses(load=50), kind="load", vm_range=(0, 2), mvar_per_mw=ratio)
    row = result.table.iloc[0]
    for found, x in ((row.headroom_mw, 0.2), (row.intact_headroom_mw, 0.1)):
        nose = brentq(lambda p, x=x: 0.25 - x * ratio * p - (x * (p + 0.5)) ** 2, 0, 10)
        assert 0.998 * 100 * nose < found <= 100 * nose
    assert (row.bus, row.limit, row.limit_element, row.outage) == (1, "collapse", "bus:1", "line:0")
    assert result.table.headroom_mw[1] == math.inf
    assert "no limit at bus:0" in repr(result)


@pytest.mark.parametrize("below_peak", [0.02, 1e-4])
def test_a_voltage_that_leaves_its_band_and_returns_is_found(below_peak):
    r, x = 0.05, 0.2
    high, z2 = math.sqrt(1 + (r / x) ** 2) - below_peak, r * r + x * x
    first = min(np.roots([z2, -2 * r * high**2, high**4 - high**2]))
    row = gs.headroom(two_buses(r, x, circuits=1), bus=1, intact=True, vm_range=(0.9, high)).table.iloc[0]
    assert row.limit == "voltage"
    assert row.headroom_mw == pytest.approx(100 * first, rel=2e-3)


def test_a_band_that_is_left_only_early_on_is_not_stepped_over():
    # Without line:4, gen:0 absorbs all it can, and its voltage is too high only over a part of the way.
    grid = gs.load("case39")
    row = gs.headroom(grid, bus=5, elements=["line:4"]).table.iloc[0]
    assert (row.limit_element, row.outage) == ("bus:29", "line:4")
    for mw, is_outside in ((0.99 * row.headroom_mw, False), (1.01 * row.headroom_mw, True), (1300, False)):
        more = gs.Scenario(name="more", add_sgen=[{"bus": 5, "p_mw": mw}])
        found = gs.analyze(gs.variant(grid, more, without="line:4")).violations
        assert ("bus:29" in set(found.element)) == is_outside


def ring(load, **edge):
    graph = nx.cycle_graph("abc")
    nx.set_node_attributes(graph, {"a": load, "b": -load, "c": 0.0}, "p")
    for key, value in edge.items():
        nx.set_edge_attributes(graph, value, key)
    return gs.load(graph)


def test_a_graph_is_limited_by_synchrony():
    # All three nodes share the difference, so b draws 0.4 + 2/3 P over its one remaining edge.
    row = gs.headroom(ring(0.4), bus="b", kind="load", coupling=2).table.iloc[0]
    assert row.limit == "synchrony"
    assert row.headroom_mw == pytest.approx((2 - 0.4) * 1.5, rel=2e-3)


@pytest.mark.parametrize(("load", "room", "old"), [(60, 40, False), (120, 5, True)])
def test_an_old_violation_counts_once_it_is_clearly_worse(load, room, old):
    net = two_buses(load=load, max_i_ka=1 / math.sqrt(3)).source
    result = gs.headroom(gs.load(net, power_flow="dc"), bus=1, kind="load", worsening=5)
    row = result.table.iloc[0]
    assert (row.limit, row.limit_element, row.already_violated) == ("overload", "line:1", old)
    assert (row.headroom_mw, row.intact_headroom_mw) == pytest.approx((room, 200 - load), rel=2e-3)
    assert ("breaks a limit after 2 outages" in repr(result)) == old


def test_an_old_collapse_counts_once_less_can_be_served():
    row = gs.headroom(two_buses(load=300), bus=1, kind="load", vm_range=(0, 2)).table.iloc[0]
    assert (row.limit, row.already_violated) == ("collapse", True)
    assert row.headroom_mw == pytest.approx(250 / (250 / 300 - 0.01) - 300, rel=2e-3)


def test_a_grid_without_a_state_has_no_headroom():
    result = gs.headroom(two_buses(load=600))
    assert list(result.table.headroom_mw) == [0, 0]
    assert "no operating state as it stands" in repr(result)


def test_an_outage_that_cuts_the_bus_off_is_named_and_sets_no_limit():
    result = gs.headroom(two_buses(circuits=1), bus=1)
    row = result.table.iloc[0]
    assert (row.cut_off_by, row.headroom_mw) == ("line:0", row.intact_headroom_mw)
    assert "cut off without line:0" in repr(result)


@pytest.mark.parametrize(("fails", "is_known"), [((100, 1e9), False), ((240, 1e9), True)])
def test_a_failure_of_the_solver_is_no_limit(monkeypatch, fails, is_known):
    grid, read = two_buses(circuits=1), connection.Host.read

    def failing(host, bus, mw, near):
        if fails[0] < mw < fails[1]:
            raise gs.SolverError("It failed.")
        return read(host, bus, mw, near)

    monkeypatch.setattr(connection.Host, "read", failing)
    row = gs.headroom(grid, bus=1, intact=True).table.iloc[0]
    if is_known:
        assert row.headroom_mw == pytest.approx(100 * 0.9 * math.sqrt(1 - 0.81) / 0.2, rel=2e-3)
    else:
        assert math.isnan(row.headroom_mw)
        assert row.limit == "failed"


@pytest.mark.parametrize("balance", ["slack", "weights"])
def test_outages_of_the_changed_grid_agree_under_reactive_limits(balance):
    grid, limits = gs.load("case9"), {"vm_range": (0.7, 1.1), "max_loading": 160}
    row = gs.headroom(grid, bus=6, kind="load", balance=balance, **limits).table.iloc[0]
    for factor, secure in ((0.998, True), (1.002, False)):
        net = copy.deepcopy(grid.source)
        pp.create_load(net, 6, factor * row.headroom_mw)
        table = gs.outages(gs.load(net), balance=balance, **limits).table.set_index("element")
        assert (table.security == "secure").all() == secure
    assert table.security[row.outage] == row.limit


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"bus": 99}, "bus.*99"),
        ({"bus": []}, "bus is an empty list"),
        ({"elements": []}, "no outage"),
        ({"elements": ["line:0", "line:77"]}, "item 2"),
        ({"kind": "wind"}, "kind is 'wind'"),
        ({"worsening": -1}, "worsening"),
        ({"coupling": 2}, "coupling has no effect"),
        ({"intact": True, "generators": True}, "intact screens no outage"),
    ],
)
def test_bad_input_is_named(given, words):
    with pytest.raises(gs.InputError, match=words):
        gs.headroom(gs.load("case9"), **given)


def test_it_runs_in_a_study_and_resumes(tmp_path):
    (tmp_path / "study.toml").write_text(
        'format_version = 1\ngrid = "case9"\n[[analysis]]\ncommand = "headroom"\nbus = [4, 6]\nkind = "load"'
    )
    study = gs.study(tmp_path / "study.toml", checkpoint=tmp_path / "kept")
    gs.write_report(study, tmp_path / "study.md")
    assert "Where there is room" in (tmp_path / "study.md").read_text("utf-8")
    (found,) = gs.study(tmp_path / "study.toml", checkpoint=tmp_path / "kept").results.values()
    alone = gs.headroom(gs.load("case9"), kind="load").table.set_index("bus").headroom_mw
    assert {row["bus"]: row["headroom_mw"] for row in json.loads(json.dumps(found.to_dict()))["rows"]} == {
        4: alone[4],
        6: alone[6],
    }


def test_the_verdict_names_outages_that_were_not_solved(monkeypatch):
    solved = connection.Host._ac

    def failing(host, outcome):
        if host.case.circuit.after_outage:
            raise gs.SolverError("It failed.")
        return solved(host, outcome)

    monkeypatch.setattr(connection.Host, "_ac", failing)
    result = gs.headroom(gs.load("case9"), bus=4, elements="line:1", jobs=1)
    assert result.outages == 0
    assert "leaves out 1 outage that could not be solved" in repr(result)
