import math

import numpy as np
import pandas as pd
import pytest

import gridsync as gs
from tests.support import GRIDS, case, cli, net
from tests.swing_grids import example, with_table


def table(element="gen:0", **columns):
    return pd.DataFrame([{"element": element, **columns}])


def test_estimates_follow_the_documented_rule():
    rows = gs.machines(case("case9")).table.set_index("element")
    assert rows.sn_mva.tolist() == pytest.approx([250 / 0.85, 300 / 0.85, 270 / 0.85], rel=5e-4)
    assert rows.loc["gen:1", ["h_s", "xd_pu", "d_pu"]].tolist() == [4, 0.3, 2]
    assert set(rows.estimated) == {"sn_mva h_s xd_pu d_pu"}


def test_a_unit_of_no_size_gets_the_median_rating_and_a_stated_rating_is_kept():
    source = net("case9")
    source.gen.loc[0, ["p_mw", "max_p_mw"]] = 0.0, 9999.0
    source.gen.loc[1, "sn_mva"] = 123.456
    rows = gs.machines(gs.from_pandapower(source, power_flow="dc")).table.set_index("element")
    assert rows.sn_mva["gen:1"] == 123.456
    assert "sn_mva" not in rows.estimated["gen:1"]
    assert rows.sn_mva["gen:0"] == pytest.approx((123.456 + 250 / 0.85) / 2, rel=5e-4)


def test_a_partial_table_overrides_only_what_it_gives():
    rows = gs.machines(case("case9"), machines=table(h_s=7.5)).table.set_index("element")
    assert rows.h_s.tolist() == [4, 7.5, 4]
    assert rows.estimated["gen:0"] == "sn_mva xd_pu d_pu"


def test_no_inertia_means_no_machine_and_says_so():
    result = gs.machines(case("case9"), machines=table(h_s=0))
    assert result.table.element.tolist() == ["ext_grid:0", "gen:1"]
    assert "h_s = inf" in result.warnings[-1]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_written_estimates_read_back_as_estimates(tmp_path, suffix):
    path, grid = tmp_path / f"machines{suffix}", example("one_machine")
    assert cli("machines", GRIDS / "one_machine/one_machine.json", "--out", path).exit_code == 0
    again = gs.machines(grid, machines=path)
    pd.testing.assert_frame_equal(again.table, gs.machines(grid).table)
    assert again.table.h_s[0] == math.inf
    assert again.warnings == ("Taken for an infinite bus, as no size is given: ext_grid:0.",)


def test_a_corrected_estimate_is_no_longer_marked():
    rows = gs.machines(case("case9")).table.assign(h_s=6.0)
    assert set(gs.machines(case("case9"), machines=rows).table.estimated) == {"sn_mva xd_pu d_pu"}


def test_results_say_whether_they_rest_on_estimates():
    guessed, given = gs.modes(example("wscc9")), gs.modes(example("wscc9"), **with_table("wscc9"))
    assert guessed.to_dict()["estimated"] is True
    assert "estimated for 3 of 3" in guessed.warnings[-1]
    assert (given.estimated, given.warnings) == (False, ())


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("gen:0,0,5,0.3,0", "row 3, column sn_mva: 0 is not allowed"),
        ("gen:0,-100,5,0.3,0", "row 3, column sn_mva: -100 is not allowed"),
        ("gen:0,100,-5,0.3,0", "row 3, column h_s: -5 is not allowed"),
        ("gen:0,100,5,0,0", "row 3, column xd_pu: .* Only an infinite bus"),
        ("gen:0,100,5,0.3,-1", "row 3, column d_pu"),
        ("gen:0,inf,5,0.3,0", "row 3, column sn_mva: inf is not finite"),
        ("gen:0,1e300,5,0.3,0", "row 3, column sn_mva"),
        ("gen:9,100,5,0.3,0", "row 3, column element: .* no generator or load 'gen:9'"),
        ("load:0,100,5,0.3,0", "row 3, column element: load:0 is no generator"),
        ("gen:1,100,5,0.3,0", "row 3, column element: gen:1 has a row already"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, row, message):
    path = tmp_path / "machines.csv"
    path.write_text(f"element,sn_mva,h_s,xd_pu,d_pu\ngen:1,100,3,0.2,0\n{row}\n")
    with pytest.raises(gs.InputError, match=message):
        gs.modes(case("case9"), machines=path)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("five_node", {"inertia": -1}, "inertia is -1"),
        ("five_node", {"damping": np.nan}, "damping is nan"),
        ("five_node", {"inertia": 0, "damping": 0}, "No node"),
        ("five_node", {"dynamics": "classical"}, "plain graph"),
        ("five_node", {"machines": table(h_s=1)}, "plain graph"),
        ("five_node", {"coupling": 0.1}, "no operating state"),
        ("wscc9", {"dynamics": "classical", "coupling": 2}, "belong to the network model"),
        ("wscc9", {"inertia": 1, "machines": table(h_s=1)}, "only one"),
        ("wscc9", {"machines": table()}, "no machine data"),
        ("wscc9", {"f_hz": 0}, "f_hz is 0"),
    ],
)
def test_options_that_make_no_model_are_refused(name, options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.modes(example(name), **options)


def test_the_classical_model_needs_voltages():
    with pytest.raises(gs.InputError, match="needs an AC power flow"):
        gs.modes(case("case9", "dc"), dynamics="classical")
