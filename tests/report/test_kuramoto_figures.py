import io

import numpy as np
import pytest

import gridsync as gs
from tests.support import GRIDS, graph


def test_the_sweep_figure_draws_the_table():
    result = gs.sweep(graph([1, -1], [(0, 1)]), couplings="0:2:4", jobs=1)
    figure = gs.plot_sweep(result)
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    lines = {line.get_label(): line for line in figure.axes[0].lines}
    for name in ("r_uni", "r_kuramoto", "r_net", "r_mf", "r_link"):
        drawn = np.interp(result.table.coupling, *lines[name].get_data())
        assert drawn == pytest.approx(result.table[name].to_numpy())
    assert lines["a cluster grows"].get_xdata()[0] == pytest.approx(1)
    for curve in figure.axes[1].collections[0].get_segments():
        assert curve[np.abs(curve[:, 1]) < 1e-9, 0].min() == pytest.approx(1)


def test_the_states_of_a_ring_are_drawn_against_their_winding():
    figure = gs.plot_states(gs.states(GRIDS / "ring10"))
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    winding, r_uni = np.asarray(figure.axes[0].collections[-1].get_offsets()).T
    assert r_uni == pytest.approx(np.cos(2 * np.pi * winding / 10))


def test_no_state_gives_a_figure_that_says_so():
    figure = gs.plot_states(gs.states(GRIDS / "chain8", coupling=0.5))
    assert figure.axes[0].texts[0].get_text() == "No locked state was found."


def test_another_result_is_refused():
    with pytest.raises(gs.InputError, match=r"result of gridsync\.sweep"):
        gs.plot_sweep(gs.states(GRIDS / "chain8"))


def test_the_order_of_an_uncoupled_pair_over_time():
    run = gs.kuramoto(graph([1, -1], [(0, 1)]), until=20, coupling=0)
    figure = gs.plot_kuramoto(run)
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    lines = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    assert lines["r_uni"] == pytest.approx(np.cos(2 * run.times), abs=1e-6)
    assert lines["r_kuramoto"] == pytest.approx(np.abs(np.cos(run.times)), abs=1e-6)
    time, r_link = gs.plot_kuramoto(run, window=2).axes[0].lines[-1].get_data()
    assert r_link[time >= 2] == pytest.approx(np.sin(2) / 2, abs=1e-3)
