"""Outages that are solved side by side give the rows of those that are solved alone, on any processor."""

import platform

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import gridsync as gs
from gridsync.ac.outages import solver
from gridsync.base import compiled
from gridsync.base.compiler import machine
from gridsync.studies.planning.together import Together
from tests import dense
from tests.nets import OVERHEAD, empty, loaded, named, without

ANSWERS = Together.answers


@pytest.fixture(autouse=True)
def _in_lanes():
    compiled.prefer_compiled()


def both_ways(study):
    """Its result, how many outages went side by side, and the result when none does."""
    served = []

    def counted(self, outages):
        served.extend(found := list(ANSWERS(self, outages)))
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Together, "answers", counted)
        together = study()
        patch.setattr(Together, "answers", lambda *_: ())
        return together, len(served), study()


def assert_alike(first, second, *keys):
    first, second = (table.sort_values(list(keys), ignore_index=True) for table in (first, second))
    assert_frame_equal(first, second, rtol=1e-6, atol=1e-8)


def assert_outages_alike(grid, **options):
    together, served, alone = both_ways(lambda: gs.outages(grid, jobs=1, **options))
    assert_alike(together.table, alone.table, "element")
    assert_alike(together.violations, alone.violations, "outage", "element")
    assert together.warnings == alone.warnings
    return together.table, served


@pytest.mark.parametrize(
    ("name", "power_flow", "options"),
    [
        ("case39", "ac", {"max_loading": 80}),
        ("case39", "dc", {"coupling": 0.2}),
        ("case118", "ac", {"balance": "generators"}),
        ("case300", "ac", {"q_limits": False}),  # it has a negative reactance, and outages that collapse
        ("case300", "dc", {"balance": "weights"}),
        ("mixed", "ac", {}),
        ("mixed", "dc", {}),
    ],
)
def test_every_outage_has_the_row_that_it_has_alone(name, power_flow, options):
    table, served = assert_outages_alike(loaded(name, power_flow), **options)
    assert served > 0.7 * len(table)
    assert (table.status == "islanded").any()


@pytest.mark.parametrize("power_flow", ["ac", "dc"])
def test_pairs_have_the_rows_that_they_have_alone(power_flow):
    grid = loaded("case39", power_flow)
    table, served = assert_outages_alike(grid, elements=list(grid.branches.element[::2]), pairs=True)
    assert 0.4 * len(table) < served < len(table)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_on_random_graphs_too(seed):
    grid = dense.random_grid(seed)
    table, _ = assert_outages_alike(grid, coupling=3 * gs.critical_coupling(grid).k_c2 + 1e-3)
    assert len(table) == grid.n_edges


@pytest.mark.parametrize("power_flow", ["ac", "dc"])
@pytest.mark.parametrize("options", [{}, {"flows_only": True}, {"flows_only": True, "q_limits": False}])
def test_a_screen_has_the_cases_that_it_has_alone(tmp_path, power_flow, options):
    scenarios = [gs.Scenario(name="weaker", open=["line:3"]), gs.Scenario(name="built", double=["line:2"])]
    options = options | {"scenarios": scenarios, "points": pd.DataFrame({"scale": [0.8, 1.15]}), "jobs": 1}

    def cases():
        gs.screen(loaded("case39", power_flow), cases=tmp_path / "cases.csv", **options)
        return pd.read_csv(tmp_path / "cases.csv").drop(columns=["violations", "reason"])

    together, served, alone = both_ways(cases)
    assert served > 0.5 * len(together)
    assert_alike(together, alone, "scenario", "point", "outage")


def test_what_is_left_after_a_feeder_is_cut_off_has_pandapowers_flows():
    user = empty()
    pp.create_buses(user, 8, 110)
    pp.create_ext_grid(user, 0, 1.03)
    ends = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (2, 5), (5, 6), (6, 7), (7, 5)]
    pp.create_lines(user, *zip(*ends, strict=True), 25, OVERHEAD)
    pp.create_loads(user, [1, 3, 5, 7], [30, 40, 12, 9], [9, 12, 4, 2])
    pp.create_gen(user, 6, 35, 1.01)
    result, served, _ = both_ways(lambda: gs.outages(gs.from_pandapower(user), elements=["line:5"], jobs=1))
    left, row = without(user, "line:5+gen:0"), result.table.iloc[0]
    pp.runpp(left, numba=False, tolerance_mva=1e-10)
    assert (served, row.status, row.cut_off_load_mw) == (1, "islanded", 21)
    assert row.min_vm_pu == pytest.approx(left.res_bus.vm_pu.min(), abs=1e-9)
    assert row.max_loading_percent == pytest.approx(left.res_line.loading_percent.max(), rel=1e-8)


def test_a_capacitor_that_an_outage_brings_near_resonance_has_its_high_voltage():
    """The nose of bus 1 is then above 1 pu, so the intact state lies on the lower side of it."""
    user = empty()
    pp.create_buses(user, 2, 10)  # 1 ohm is 1 pu on 100 MVA
    pp.create_ext_grid(user, 0)
    pp.create_lines_from_parameters(user, [0, 0], [1, 1], 1, 0, [0.01, 0.5], 0, 100)
    pp.create_shunt(user, 1, -130)
    pp.create_load(user, 1, 10, 90)
    row = gs.outages(gs.from_pandapower(user), elements=["line:0"], jobs=1).table.iloc[0]
    # Seen from the load, the source is k behind k x, with k = 1 / (1 − x b).
    k, (p, q) = 1 / (1 - 0.5 * 1.3), (0.1, 0.9)
    square = np.roots([1, 2 * q * k * 0.5 - k**2, (k * 0.5) ** 2 * (p**2 + q**2)]).max()
    assert (row.security, row.max_vm_pu) == ("voltage", pytest.approx(np.sqrt(square), rel=1e-8))


@pytest.mark.parametrize("power_flow", ["ac", "dc"])
def test_a_grid_without_branches_can_lose_a_generator(power_flow):
    user = empty()
    pp.create_ext_grid(user, pp.create_bus(user, 110))
    pp.create_gen(user, 0, 5)
    pp.create_load(user, 0, 9)
    grid = gs.from_pandapower(user, power_flow=power_flow)
    assert len(gs.outages(grid, generators=True).table) == gs.screen(grid, generators=True).cases - 1 == 2


def test_a_row_has_the_same_bits_whatever_shares_its_lanes(monkeypatch):
    grid = gs.from_pandapower(named("case118"))

    def rows(elements):
        table = gs.outages(grid, elements=list(elements), jobs=1).table
        # K_c2 is levelled over the table, so that rounding decides no order.
        return table.drop(columns=["k_c2", "k_c2_meshed", "margin", "margin_change"]).set_index("element")

    whole = rows(grid.branches.element)
    for chosen in (
        whole.index[::-7],
        whole.index[:1],
        np.random.default_rng(0).permutation(whole.index)[:29],
    ):
        assert_frame_equal(rows(chosen).loc[chosen], whole.loc[chosen], check_exact=True, check_dtype=False)
    monkeypatch.setattr(solver, "_MOST_IN_LANES", 0)
    assert_frame_equal(rows(whole.index).loc[whole.index], whole, check_exact=True)


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="numpy may fuse elsewhere")
@pytest.mark.parametrize("balance", ["slack", "generators"])
def test_the_interpreter_gives_the_bits_of_the_lanes(monkeypatch, balance):
    def table():
        return gs.outages(loaded("case9"), balance=balance, jobs=1).table

    in_lanes = table()
    monkeypatch.setattr(compiled, "_is_interpreted", lambda *_: True)
    monkeypatch.setattr(compiled, "_interprets_each", True)
    monkeypatch.setattr(compiled, "_native", lambda *_: pytest.fail("Machine code was used."))
    assert_frame_equal(table(), in_lanes, check_exact=True)


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="the levels are x86-64's")
@pytest.mark.parametrize(("level", "needs"), [("x86-64", "+sse2"), ("x86-64-v3", "+avx2")])
def test_a_processor_without_avx_512_gives_the_same_answers(level, needs, monkeypatch):
    grid = loaded("case39")

    def answers():
        return (
            gs.outages(grid, jobs=1).table,
            gs.cct(grid, open="line:4", jobs=1).table,
            gs.basin(grid, bus="30", samples=24, jobs=1).table,
        )

    if needs not in machine.target()[3].split(","):
        pytest.skip(f"this processor has no {needs}")
    own, made, build = answers(), [], machine.loaded
    monkeypatch.setenv("GRIDSYNC_CPU", level)
    monkeypatch.setattr(machine, "target", machine.target.__wrapped__)
    monkeypatch.setattr(machine, "loaded", lambda code: made.append(machine.target()[2:]) or build(code))
    monkeypatch.setattr(compiled, "_natives", {})
    outages, *dynamics = answers()
    assert set(made) == {(level, "")}
    assert_frame_equal(outages, own[0], check_exact=True)
    for found, expected in zip(dynamics, own[1:], strict=True):
        assert_frame_equal(found, expected, rtol=1e-6)
