import math

import numpy as np
import pandas as pd
import pytest

import gridsync as gs
from tests.pages import texts_of
from tests.report.test_figures import PAIR, line_called
from tests.studies.test_headroom import two_buses
from tests.support import graph

# Over a reactance x, a load P has V² = 1/2 + √(1/4 − x²P²), so each circuit of `two_buses` carries 250 MW.


@pytest.mark.parametrize("load", [200, 600])
def test_the_pv_curve_of_two_buses_follows_the_closed_form(load):
    axes = gs.plot_pv_curve(gs.analyze(two_buses(load=load))).axes[0]
    scale, vm = line_called(axes, "The weakest").T
    assert vm**2 == pytest.approx(0.5 + np.sqrt(np.abs(0.25 - (scale * load / 1000) ** 2)), abs=2e-3)
    assert line_called(axes, "Collapse")[0, 0] == pytest.approx(500 / load)
    if load < 500:
        assert line_called(axes, "Voltage band")[0, 0] == pytest.approx(4.5 * math.sqrt(0.19), rel=1e-4)


def test_a_graph_has_no_pv_curve():
    assert "needs the AC" in texts_of(gs.plot_pv_curve(gs.analyze(graph(*PAIR))))[0]


def test_a_collapse_and_a_loss_of_load_are_named_in_the_figure_of_outages():
    figure = gs.plot_outages(gs.outages(two_buses(load=300), elements=["load:0", "line:0"]))
    assert line_called(figure.axes[0], "Voltage collapse").tolist() == [pytest.approx([-20, 0])]
    assert line_called(figure.axes[0], "Cuts off load")[0, 1] == 1
    words = " ".join(texts_of(figure))
    assert all(part in words for part in ("collapses at 83.3%", "no K_c2", "300 MW of load cut off"))
    assert "every K" not in words


def test_what_is_left_out_is_counted():
    result = gs.outages(two_buses(load=300), elements=["load:0", "line:0", "line:1"])
    assert "Not drawn: 2 outages (1 collapse, 1 with a loss of load)" in texts_of(
        gs.plot_outages(result, top=1)
    )


def test_outages_that_differ_lead_where_nearly_all_tie():
    # The bridge to node 1 sets the margin of 50%, until the load at node 1 is cut off.
    result = gs.outages(graph([0.6, -0.5, -0.1], [(0, 1), *[(0, 2)] * 12]), jobs=1)
    assert result.table.element.iloc[-1] == "edge:1"
    assert {"edge:1"} < set(texts_of(figure := gs.plot_outages(result, top=1)))
    assert any("cut off" in text for text in texts_of(figure))


def test_scenarios_take_the_colour_of_their_security():
    scenarios = [gs.Scenario(name=f"{scale} times", scale=scale) for scale in (2, 3)]
    axes = gs.plot_scenarios(gs.whatif(two_buses(load=200), scenarios)).axes[0]
    for label, point in (("Secure", [60, 0]), ("Outside a voltage", [20, 1]), ("Voltage collapse", [-20, 2])):
        assert line_called(axes, label).tolist() == [pytest.approx(point)]


def test_points_that_collapse_are_marked_and_counted():
    points = pd.DataFrame({"time": pd.date_range("2026-01-01", periods=3), "scale": [1, 3, 2]})
    result = gs.rank(two_buses(load=200), points, jobs=1)
    timeline = gs.plot_timeline(result)
    assert timeline.axes[0].lines[0].get_ydata() == pytest.approx([60, -20, 20])
    assert "Voltage collapse: 1 point" in texts_of(timeline)
    assert "Not drawn: 1 point with a collapse and no r_uni" in texts_of(gs.plot_ranking(result))


def test_the_report_of_a_grid_without_a_state_leads_with_its_collapse(tmp_path):
    gs.write_report(gs.analyze(two_buses(load=600)), tmp_path / "page.md")
    page = (tmp_path / "page.md").read_text("utf-8")
    assert page.index("pv_curve.png") < page.index("map.png")
    assert page.index("## Limits") < page.index("## Branches")
    assert "no AC power flow at its own load" in page


def test_the_map_of_headroom_names_the_best_bus_and_what_limits_it():
    figure = gs.plot_headroom(gs.headroom(two_buses(load=100), kind="load"))
    assert figure.axes[1].get_ylim()[1] == pytest.approx(450 * math.sqrt(0.19) - 100, rel=2e-3)
    assert {"bus:1 limits 1 bus", "No limit in the network"} <= set(texts_of(figure))


def test_a_screen_of_one_point_has_a_bar_for_each_outage():
    result = gs.screen(gs.load("case9"), elements=["line:1", "line:2"], jobs=1)
    bars = gs.plot_screen(result).axes[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx(list(result.outages.max_loading_percent))
