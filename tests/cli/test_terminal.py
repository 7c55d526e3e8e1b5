import math

import pandas as pd
import pytest

import gridsync as gs
from gridsync.cli import terminal
from gridsync.studies.result import shown
from tests.pages import NAMES, Page, awkward_grid


@pytest.fixture(scope="module")
def ranking():
    """The awkward names are the least stable of 20 points, so that they are all in sight."""
    points = pd.DataFrame({"point": [*NAMES, *map(str, range(14))], "scale": [1.5] * 6 + [1.0] * 14})
    return gs.rank(awkward_grid(), points, jobs=1)


def test_the_terminal_shows_names_as_typed(ranking, capsys):
    terminal.print_table(ranking.table[["point"]])
    terminal.show(ranking, as_json=False)
    for name in NAMES:
        terminal.complain("Warning", name)
    out, err = capsys.readouterr()
    assert all(name in out for name in [*NAMES.values(), "</title><b>$1 & $2", "first 12 of 20 rows"])
    assert err.splitlines() == [f"Warning: {name}" for name in NAMES.values()]
    assert "\x1b" not in out


def test_a_notebook_shows_names_as_typed(ranking):
    source = ranking._repr_html_()
    page = Page(source)
    assert all(
        name in page.text for name in [*NAMES.values(), "</title><b>$1 & $2", "25.0%", "12 of 20 rows"]
    )
    assert not {"script", "b"} & set(page.tags)
    assert source.count("$") == source.count("<span>$</span>")


@pytest.mark.parametrize(
    ("column", "value", "text"),
    [
        ("margin", 0.8134, "81.3%"),
        ("margin_change", -1e-9, "0.0%"),
        ("raises_margin", True, "yes"),
        ("r_uni", 0.99992, "0.9999200"),
        ("flow_mw", -0.0, "0"),
        ("flow_mw", 123456.7, "123,457"),
        ("k_c2", math.nan, "-"),
        ("winding", [1, -1], "1 -1"),
    ],
)
def test_a_cell_is_worded_for_a_reader(column, value, text):
    assert shown(column, value) == text
