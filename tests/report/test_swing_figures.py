import io

import pytest

import gridsync as gs
from tests.pages import texts_of
from tests.support import case, graph
from tests.swing_grids import example, with_table


def texts(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))}


def test_a_simulation_shows_its_curves_and_events():
    result = gs.simulate(example("five_node"), until=4, open="edge:5@1", trip_overloads=True)
    figure = gs.plot_simulation(result)
    assert {"1: open edge:5 at 1 s", "2: trip edge:7 at 2.248 s", "4–6", "Time (s)"} <= texts(figure)
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(result.angle_degree["1"].to_numpy())


def test_a_node_that_is_cut_off_does_not_flatten_the_others():
    grid = graph([1, -0.5, -0.5], [(0, 1, 4), (1, 2, 4)])
    result = gs.simulate(grid, until=20, open="edge:1@1")
    figure = gs.plot_simulation(result)
    low, high = figure.axes[0].get_ylim()
    staying = result.angle_degree[["1", "2"]].to_numpy()
    assert result.angle_degree["0"].max() > 5000
    assert -30 < low < staying.min() < staying.max() < high < 30
    assert "0 (cut off)" in texts(figure)


def test_many_machines_become_a_band():
    figure = gs.plot_simulation(gs.simulate(case("case300", "ac"), until=0.2, open="line:3@0"))
    assert len(figure.axes[0].lines) == 6
    assert figure.axes[0].collections[0].get_label() == "63 more"


def test_modes_show_who_swings():
    figure = gs.plot_modes(gs.modes(example("wscc9"), **with_table("wscc9")))
    assert {"Mode 1: 1.38 Hz", "ext_grid:0"} <= texts(figure)


def test_a_grid_without_modes_says_so():
    assert "There are no modes." in texts(gs.plot_modes(gs.modes(graph([0], []))))


def test_another_result_is_refused():
    with pytest.raises(gs.InputError, match="simulate"):
        gs.plot_simulation(gs.modes(example("five_node")))


def test_a_machine_that_trips_is_named_among_many():
    result = gs.simulate(case("case39", "ac"), until=0.3, open="gen:3@0.1")
    assert "gen:3 (cut off)" in texts_of(gs.plot_simulation(result))
