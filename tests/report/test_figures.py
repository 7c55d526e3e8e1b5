import math
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest

import gridsync as gs
from gridsync.report.style import legend, literal, new_figure
from tests.pages import NAMES, awkward_grid, texts_of
from tests.support import graph

PAIR = ([0.5, -0.5], [(0, 1)])  # sin δ = 0.5 / K, so K_c2 = 0.5, and δ = 30° at K = 1


def line_called(axes, start):
    (line,) = (line for line in axes.lines if line.get_label().startswith(start))
    return line.get_xydata()


def pair_ranking(scales, times):
    return gs.rank(graph(*PAIR), pd.DataFrame({"time": times, "scale": scales}), jobs=1)


def test_the_map_of_a_pair_shows_its_angle_and_its_cut():
    figure = gs.plot_map(gs.analyze(graph(*PAIR)))
    assert figure.axes[1].get_ylim() == pytest.approx((0, 30))
    assert {"edge:1", "Critical cut: 1 branch", "Separates: 1 bus"} <= set(texts_of(figure))


def test_the_map_of_an_unstable_grid_shows_the_angles_at_the_limit():
    bar = gs.plot_map(gs.analyze(graph(*PAIR), coupling=0.2)).axes[1]
    assert bar.get_ylim() == pytest.approx((0, 90))
    assert "at K_c2" in bar.get_ylabel()


def test_curve_and_spectrum_of_a_pair_follow_the_closed_form():
    result = gs.analyze(graph(*PAIR))
    left, right = gs.plot_curve(result).axes
    k, disorder = left.lines[0].get_data()
    cos = np.sqrt(np.maximum(1 - (0.5 / k) ** 2, 0))
    assert disorder == pytest.approx(1 - cos, abs=1e-6)
    assert right.lines[0].get_ydata() == pytest.approx(-2 * k * cos, abs=1e-6)
    assert line_called(left, "K_c2")[0, 0] == pytest.approx(0.5)
    assert line_called(right, "Operating point")[0] == pytest.approx([1, -math.sqrt(3)])
    assert "−1.732" in texts_of(gs.plot_spectrum(result))


@pytest.mark.parametrize(
    ("p", "edges"),
    [([0], []), ([0, 0], [(0, 1)]), ([1, -1], [(0, 1, -2)])],
    ids=["one bus", "no injections", "unstable at every K"],
)
def test_a_grid_without_a_limit_says_so(p, edges):
    result = gs.analyze(graph(p, edges))
    assert "no curve" in texts_of(gs.plot_curve(result))[0]
    assert "0" in texts_of(gs.plot_map(result))
    assert texts_of(gs.plot_spectrum(result))


def test_a_ranking_counts_the_points_that_it_cannot_draw():
    figure = gs.plot_ranking(pair_ranking([1.0, 0.5, 3.0], ["$a$", "b", "c"]))
    drawn = figure.axes[0].collections[0].get_offsets()
    assert drawn.tolist() == [pytest.approx([1 - math.sqrt(1 - s * s), 100 - 100 * s]) for s in (0.5, 0.25)]
    assert {"Not drawn: 1 point, unstable or failed", "Least stable of these: $a$"} <= set(texts_of(figure))


def test_a_timeline_runs_in_the_order_of_time_and_marks_failures():
    result = pair_ranking([1.0, 3.0, 0.5, 1.0], [f"2026-01-0{day} 12:00+01:00" for day in (3, 1, 2, 4)])
    result.table.loc[3, ["status", "margin"]] = "failed", math.nan
    figure = gs.plot_timeline(result)
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx([-50, 75, 50, math.nan], nan_ok=True)
    assert {"Not solved: 1 point", "Time (UTC)"} <= set(texts_of(figure))


def test_a_year_of_points_keeps_its_one_bad_quarter_hour():
    result = pair_ranking([1.0, 1.8], ["2026-01-01", "2026-01-02"])
    year = result.table.loc[(np.arange(35_136) == 9_000).astype(int)].reset_index(drop=True)
    year["point"] = pd.date_range("2024-01-01", periods=len(year), freq="15min")
    (band,) = gs.plot_timeline(replace(result, table=year)).axes[0].collections
    assert band.get_paths()[0].vertices[:, 1].min() == pytest.approx(10)
    assert len(band.get_paths()[0].vertices) < 1_000


def test_labels_that_are_no_times_have_no_timeline():
    with pytest.raises(gs.InputError, match="not times"):
        gs.plot_timeline(pair_ranking([1.0], ["winter"]))


def test_outages_that_are_unstable_or_failed_keep_their_rows():
    result = gs.outages(graph([1.5, -1.5], [(0, 1, 2), (0, 1, 1), (0, 1, 0.25)]), jobs=1)
    result.table.loc[2, ["status", "margin"]] = "failed", math.nan
    figure = gs.plot_outages(result)
    assert line_called(figure.axes[0], "No operating state")[0] == pytest.approx([100 * (1 - 1.5 / 1.25), 0])
    assert line_called(figure.axes[0], "Stable")[0] == pytest.approx([100 * (1 - 1.5 / 2.25), 1])
    assert {"edge:3", "not solved"} <= set(texts_of(figure))


def test_an_outage_that_fails_in_transit_leads_and_is_not_called_stable():
    result = gs.outages(graph([0.5, -0.5], [(0, 1, 2), (0, 1, 1)]), jobs=1)
    result.table["fails_in_transit"] = [False, True]
    figure = gs.plot_outages(result, top=1)
    assert line_called(figure.axes[0], "Fails in transit")[0] == pytest.approx([75, 0])
    assert "Stable" not in texts_of(figure)


def test_scenarios_stand_beside_the_base_under_their_own_names():
    scenarios = [gs.Scenario(name=name, double=["edge:1"]) for name in NAMES]
    figure = gs.plot_scenarios(gs.whatif(graph(*PAIR), scenarios))
    assert line_called(figure.axes[0], "Stable")[:, 0] == pytest.approx([50] + [75] * len(NAMES))
    assert set(NAMES.values()) <= set(texts_of(figure))


def test_each_doubling_of_a_bridge_halves_what_is_missing_of_the_margin():
    elasticity, _, plan = gs.plot_reinforcement(gs.reinforce(graph(*PAIR), target_margin=0.85)).axes
    assert elasticity.patches[0].get_width() == pytest.approx(-1)
    assert line_called(plan, "Stable")[:, 0] == pytest.approx([75, 87.5])


def test_the_wrong_kind_of_result_is_refused():
    with pytest.raises(gs.InputError, match=r"result of gridsync\.outages"):
        gs.plot_outages(gs.analyze(graph(*PAIR)))


def test_names_show_as_typed_on_a_map_and_in_a_legend():
    assert set(NAMES.values()) <= set(texts_of(gs.plot_map(gs.analyze(awkward_grid()))))
    figure, axes = new_figure()
    for name in NAMES:
        axes.plot([0, 1], label=literal(name))
    legend(figure)
    assert set(NAMES.values()) <= set(texts_of(figure))


def test_a_long_name_keeps_both_ends():
    assert literal("Substation North, bay 17", 13) == "Substati…y 17"


def test_a_figure_displays_in_a_notebook_and_leaves_no_trace():
    before, had_pyplot = matplotlib.rcParams.copy(), "matplotlib.pyplot" in sys.modules
    figure = gs.plot_map(gs.analyze(awkward_grid()))
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.canvas.manager is None
    assert ("matplotlib.pyplot" in sys.modules) == had_pyplot
    assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_a_falling_cloud_has_a_negative_correlation(ranking):
    assert [axes.get_title("left") for axes in gs.plot_ranking(ranking).axes] == [
        "Rank correlation −1.00"
    ] * 2
