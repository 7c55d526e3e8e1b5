"""The notebook runs from top to bottom, and what its text says is so."""

import json

import matplotlib
import numpy as np
import pytest

from tests.support import ROOT


def test_the_notebook_shows_what_it_says(monkeypatch, tmp_path):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    cells = json.loads((ROOT / "docs/tutorials/oscillators.ipynb").read_text("utf-8"))["cells"]
    names = {}
    for cell in cells:
        if cell["cell_type"] == "code":
            assert not cell["outputs"]
            exec("".join(cell["source"]), names)
    names["plt"].close("all")

    k_c2, rows = names["k_c2"], names["paper"].table
    below, above = rows[rows.coupling < k_c2], rows[rows.coupling > k_c2]
    assert below.r_net.max() < 0.1 < 0.7 < above.r_net.min()
    assert above.r_link.to_numpy() == pytest.approx(1)
    assert (np.diff(above.r_uni) > 0).all()
    assert names["in_phase"].table.r_kuramoto[0] == pytest.approx(0.5**0.5, abs=1e-3)
    assert "The start matters" in names["in_phase"].warnings[0]
    assert names["scattered"].table.r_kuramoto[0] < 0.2
    assert names["loop"].k_unlock == pytest.approx(k_c2, rel=0.003)
    assert names["loop"].k_lock > 2 * k_c2
    twisted = names["gs"].r_uni(names["grid"], names["twisted"])
    assert names["swings"].synchronized
    assert names["swings"].table.r_uni.iloc[-1] == pytest.approx(twisted, abs=1e-4)
    shares = {name: result.table.iloc[0] for name, result in names["basins"].items()}
    assert 0 < shares["twisted"].basin_high < shares["operating"].basin_low
    assert 0 < names["shaken"].r_uni_loss < 0.01
