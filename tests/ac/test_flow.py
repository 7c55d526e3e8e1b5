"""The AC state against pandapower's, and the ways of computing it against each other."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pytest

import gridsync as gs
from gridsync import Scenario
from gridsync.ac import flow
from gridsync.base import compiled
from tests.nets import loaded, named, without
from tests.support import case

BRANCHES = ("line", "trafo", "trafo3w")


def solved(user, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pp.runpp(user, numba=False, lightsim2grid=False, tolerance_mva=1e-9, max_iteration=30, **options)
    return user


def loadings(user):
    """Of the branches that have a rating; converted cases hold 9900 MVA or more for none."""
    mva = np.sqrt(3) * user.line.max_i_ka * user.line.from_bus.map(user.bus.vn_kv)
    rated = {"line": mva < 9899, "trafo": user.trafo.sn_mva < 9899, "trafo3w": slice(None)}
    found = {table: user[f"res_{table}"].loading_percent[rated[table]].dropna() for table in BRANCHES}
    return {f"{table}:{index}": value for table in BRANCHES for index, value in found[table].items()}


def a_unit_would_return(user):
    above = user.res_gen.vm_pu - user.gen.vm_pu
    at_max, at_min = (np.isclose(user.res_gen.q_mvar, user.gen[f"{end}_q_mvar"]) for end in ("max", "min"))
    return (user.gen.in_service & ((at_max & (above > 1e-7)) | (at_min & (above < -1e-7)))).any()


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize(("name", "every"), [("case39", 6), ("case118", 40), ("mixed", 3)])
def test_the_voltages_and_loadings_of_outages_are_pandapowers(name, every, q_limits):
    base = named(name)
    # With these limits nearly everything is a violation, so that each voltage and loading is listed.
    rules = {"q_limits": q_limits, "max_loading": 2.5, "vm_range": (1.8, 1.9)}
    elements = [*dict.fromkeys(loaded(name).branches.element)][::-every]
    result = gs.outages(loaded(name), elements=elements, jobs=1, **rules)
    table, compared = result.table, 0
    rows = table[table.status == "stable"]
    for row in rows.itertuples():
        user = solved(without(base, row.element), enforce_q_lims=q_limits)
        if q_limits and a_unit_would_return(user):
            continue
        compared += 1
        found = result.violations[result.violations.outage == row.element].set_index("element").value
        vm = user.res_bus.vm_pu
        assert found[[f"bus:{bus}" for bus in vm.index]].to_numpy() == pytest.approx(vm.to_numpy(), abs=1e-7)
        assert (row.min_vm_pu, row.max_vm_pu) == pytest.approx((vm[row.min_vm_bus], vm[row.max_vm_bus]))
        assert (row.min_vm_pu, row.max_vm_pu) == pytest.approx((vm.min(), vm.max()))
        known = loadings(user)
        known = {key: value for key, value in known.items() if value > 2.5}
        assert found[~found.index.str.startswith("bus")].to_dict() == pytest.approx(known, abs=1e-5)
        if known:
            assert row.max_loading_percent == pytest.approx(max(known.values()))
            assert row.max_loading_percent == pytest.approx(known[row.max_loading_branch])
    assert compared > len(rows) / 2


@pytest.mark.parametrize("q_limits", [False, True])
def test_weights_are_pandapowers_distributed_slack(q_limits):
    base = named("case39")
    base.gen["slack_weight"], base.ext_grid["slack_weight"] = np.arange(9.0) % 4, 6.0
    grid, rules = gs.load(base), {"balance": "weights", "q_limits": q_limits}
    user = solved(copy.deepcopy(base), distributed_slack=True, enforce_q_lims=q_limits)
    result = gs.analyze(grid, **rules)
    assert result.bus.ac_vm_pu.to_numpy() == pytest.approx(user.res_bus.vm_pu.to_numpy(), abs=1e-7)
    assert result.bus.ac_va_degree.to_numpy() == pytest.approx(user.res_bus.va_degree.to_numpy(), abs=1e-5)
    for row in gs.outages(grid, elements=["gen:1", "line:4"], **rules).table.itertuples():
        user = solved(without(base, row.element), distributed_slack=True, enforce_q_lims=q_limits)
        assert row.max_loading_percent == pytest.approx(max(loadings(user).values()))


def test_without_weights_the_capacities_share():
    user = named("case39")
    result = gs.analyze(gs.load(user), balance="weights", q_limits=False)
    user.gen["slack_weight"], user.ext_grid["slack_weight"] = user.gen.max_p_mw, user.ext_grid.max_p_mw
    angle = solved(user, distributed_slack=True).res_bus.va_degree
    assert result.bus.ac_va_degree.to_numpy() == pytest.approx(angle.to_numpy(), abs=1e-5)


def test_superlu_takes_over_a_power_flow_that_the_kernel_cannot_factorise(monkeypatch):
    expected = gs.analyze(gs.load(without(named("case9"), "line:2")))
    monkeypatch.setattr(flow, "quickest", lambda *_: lambda *_: (flow.NO_START, 0, 1.0, -1, -1))
    result = gs.outages(case("case9", "ac"), elements=["line:2"], jobs=1)
    row = result.table.iloc[0]
    assert (row.k_c2, row.r_uni) == pytest.approx((expected.k_c2, expected.r_uni))
    assert (row.status, row.security) == ("failed", "failed")
    assert np.isnan(row.ac_loadability)
    assert "says nothing about stability" in result.warnings[-1]


def test_the_interpreter_and_the_compiled_kernels_agree(monkeypatch):
    scenarios = [Scenario(name="out", open=["line:4"]), Scenario(name="far", scale=2.5)]
    tables = []
    for form in (lambda function: function, compiled.compiled):
        monkeypatch.setattr(flow, "quickest", lambda function, _, form=form: form(function))
        with np.errstate(all="ignore"):
            tables.append(gs.whatif(case("case39", "ac"), scenarios).table)
    for column in ("ac_loadability", "min_vm_pu", "max_loading_percent", "k_c2"):
        assert tables[0][column].to_numpy() == pytest.approx(tables[1][column], rel=1e-15, nan_ok=True)
    assert tables[0].weakest_bus.equals(tables[1].weakest_bus)


def test_analyze_case118_compiles_nothing(monkeypatch):
    # The interpreter's allowance is in seconds, which a busy machine would use up.
    monkeypatch.setattr(compiled, "_allowance", 100.0)
    monkeypatch.setattr(compiled, "_natives", {})
    monkeypatch.setattr(compiled, "_is_on_disk", lambda _: False)
    result = gs.analyze(gs.load("case118"))
    assert result.security == "secure"
    assert "first limit" in repr(result)
    assert not compiled._natives


def test_reactances_that_cancel_at_a_bus_are_solved():
    user = pp.create_empty_network()
    pp.create_buses(user, 5, 100)
    pp.create_ext_grid(user, 0)
    # Through bus 1, buses 2 and 3 are joined without any impedance.
    ends, x = ([2, 1, 0, 0, 2, 3, 0], [1, 3, 2, 3, 4, 4, 4]), [10, -10, 20, 20, 10, 10, 1e9]
    pp.create_lines_from_parameters(user, *ends, 1, 0, x, 0, 1)
    pp.create_load(user, 4, 100)
    assert gs.ac_limit(gs.load(user)).loadability == pytest.approx(1 / (2 * 0.15), rel=1e-6)
