"""The samples of a basin, and the basins of other states than the operating one."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import gridsync as gs
from gridsync.studies.dynamics import basin as study
from tests.support import GRIDS, graph

RING = graph([0] * 6, [(n, (n + 1) % 6) for n in range(6)], damping=[0.5] * 6)
TWIST = np.pi / 3 * np.arange(6)


def test_each_sample_ends_as_scipy_says_from_a_twisted_state(tmp_path):
    options = {"bus": 2, "samples": 24, "max_frequency": 2, "frequency_limit": 1.5, "horizon": 60, "jobs": 1}
    result = gs.basin(RING, start=TWIST + 0.001 * np.cos(TWIST), checkpoint=tmp_path, **options)

    def slope(_, y):
        flow = np.sin(y[:6] - np.roll(y[:6], -1))
        return np.r_[y[6:], np.roll(flow, 1) - flow - 0.5 * y[6:]]

    for row in result.disturbances.itertuples():
        start = np.r_[TWIST, np.zeros(6)]
        start[[2, 8]] += row.angle_rad, row.frequency_rad_per_s
        y = solve_ivp(slope, (0, 60), start, "DOP853", np.linspace(0, 60, 1201), rtol=1e-7).y
        is_back = np.allclose(np.exp(1j * np.diff(y[:6, -1])), np.exp(1j * np.pi / 3), atol=1e-3)
        assert row.outcome == ("returned" if is_back else "locked_elsewhere")
        assert row.survived == (np.abs(y[6:]).max() <= 1.5)
    assert 0 < result.table.returned[0] == (result.disturbances.outcome == "returned").sum() < 24
    assert 0 < result.table.survivability[0] == result.disturbances.survived.mean() < 1
    with pytest.raises(gs.InputError, match="other inputs"):
        gs.basin(RING, checkpoint=tmp_path, **options)


def test_only_a_stable_locked_state_has_a_basin():
    with pytest.raises(gs.InputError, match="start is an unstable locked state"):
        gs.basin(RING, start=2 * TWIST)
    with pytest.raises(gs.InputError, match="start is no locked state"):
        gs.basin(RING, start=0.3 * TWIST)


def test_the_plane_shows_each_sample_and_the_workbook_lists_it(tmp_path):
    result = gs.basin(GRIDS / "two_node", samples=250, max_frequency=4, jobs=1)
    figure = gs.plot_basin_plane(result, "consumer")
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    rows = result.disturbances.query("bus == 'consumer'")
    for marks, outcome in zip(figure.axes[0].collections, ("returned", "drifting"), strict=True):
        shown = rows.loc[rows.outcome == outcome, ["angle_rad", "frequency_rad_per_s"]].to_numpy()
        assert np.asarray(marks.get_offsets()) == pytest.approx(shown * [180 / np.pi, 1])
    result.write(tmp_path / "basin.xlsx")
    assert pd.read_excel(tmp_path / "basin.xlsx", "disturbances").outcome.equals(result.disturbances.outcome)
    with pytest.raises(gs.InputError, match="not disturbed"):
        gs.plot_basin_plane(gs.basin(RING, bus=0, samples=1, jobs=1), 1)


def test_counts_of_the_release_are_completed_only_where_they_tell_each_outcome():
    row = dict.fromkeys(study._FATES, 0) | {"drifting": 3, "survived": 3}
    assert study._with_outcomes(row, 1)["outcomes"] == "DDD"
    assert study._with_outcomes(row | {"survived": 0}, 1)["outcomes"] == "ddd"
    assert study._with_outcomes(row | {"survived": 2}, 1)["outcomes"] == "???"
    assert study._with_outcomes(row | {"returned": 1, "survived": 4}, 1)["outcomes"] == "????"


def test_a_checkpoint_of_counts_alone_is_not_run_again(tmp_path, monkeypatch):
    options = {"bus": 2, "start": TWIST, "samples": 24, "max_frequency": 2, "jobs": 1, "checkpoint": tmp_path}
    count = study._count_fates
    with monkeypatch.context() as patch:
        patch.setattr(study, "_count_fates", lambda *given: [row | {"outcomes": ""} for row in count(*given)])
        patch.setattr(study, "Revision", lambda *_: None)
        first = gs.basin(RING, **options)
    again = gs.basin(RING, **options)
    assert again.table.equals(first.table)
    assert set(again.disturbances.outcome) == {"unrecorded"}
    assert again.disturbances.survived.isna().all()
    assert len(gs.plot_basin_plane(again).axes[0].collections[0].get_offsets()) == 24
    again.write(tmp_path / "basin.xlsx")
