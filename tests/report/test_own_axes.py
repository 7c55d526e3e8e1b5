"""A figure of one panel goes onto the user's axes, and leaves the rest of their figure alone."""

import io

import pandas as pd
import pytest
from matplotlib.figure import Figure

import gridsync as gs
from tests.support import GRIDS
from tests.swing_grids import example

FIVE = GRIDS / "five_node"
RESULTS = {
    "plot_map": lambda: gs.analyze(FIVE),
    "plot_spectrum": lambda: gs.analyze(FIVE),
    "plot_outages": lambda: gs.outages(example("wscc9"), jobs=1),
    "plot_scenarios": lambda: gs.whatif(FIVE, [gs.Scenario(name="open", open=("edge:1",))]),
    "plot_screen": lambda: gs.screen(example("wscc9"), points=pd.DataFrame({"scale": [0.8, 1.0]}), jobs=1),
    "plot_headroom": lambda: gs.headroom(example("wscc9"), bus=5, jobs=1),
    "plot_kuramoto": lambda: gs.kuramoto(FIVE, until=1),
    "plot_noise": lambda: gs.noise(FIVE),
    "plot_cct": lambda: gs.cct(example("wscc9"), fault_bus=7, horizon=1, jobs=1),
    "plot_basin_plane": lambda: gs.basin(FIVE, bus=1, samples=5, jobs=1),
}


def marks(axes):
    return [len(each) for each in (axes.lines, axes.collections, axes.patches, axes.images)]


@pytest.mark.parametrize("name", RESULTS)
def test_the_same_marks_go_onto_the_given_axes(name):
    plot, result = getattr(gs, name), RESULTS[name]()
    figure = Figure(figsize=(12, 4))
    other, ax = figure.subplots(1, 2)
    other.plot([0, 1], label="the user's own")
    place = other.get_position().bounds
    assert plot(result, ax=ax) is figure
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert marks(ax) == marks(plot(result).axes[0]) != [0] * 4
    assert (marks(other), other.get_position().bounds) == ([1, 0, 0, 0], place)
    assert (figure.legends, figure.get_suptitle(), figure.get_figheight()) == ([], "", 4)


def test_an_array_of_axes_is_refused():
    with pytest.raises(gs.InputError, match="Give one matplotlib Axes"):
        gs.plot_spectrum(gs.analyze(FIVE), ax=Figure().subplots(2))
