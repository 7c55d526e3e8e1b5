from dataclasses import dataclass, field, fields, make_dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridsync.base.errors import InputError
from gridsync.model.grid import Grid
from gridsync.runner import run
from gridsync.runner.fingerprint import fingerprint, matches
from tests.studies.released.calls import grid_of
from tests.studies.runner_tasks import rounded_otherwise, squares


def same(one, other):
    return matches(fingerprint(one, []), fingerprint(other, []))


@given(st.integers(0, 2**32), st.integers(1, 5000), st.integers(-12, 9), st.booleans())
def test_rounding_is_no_change(seed, size, exponent, all_one_way):
    random = np.random.default_rng(seed)
    values = random.normal(size=size) * 10.0**exponent * (random.random(size) < 0.7)
    factor = 1 + 1e-9 * (1 if all_one_way else random.uniform(-1, 1, size))
    noise = random.normal(size=size) * np.clip(1e-12 * np.abs(values).max(), 1e-13, 1e-9)
    assert same(values, values * factor + noise)
    assert same(values + 0j, values * factor + 1j * noise)
    assert same(values.tolist(), (values * factor + 1e-13).tolist())


@pytest.mark.parametrize(("rows", "change"), [(20, 1e-5), (20_000, 1e-4)])
def test_one_cell_of_a_table_is_a_change(rows, change):
    random = np.random.default_rng(1)
    table = random.uniform(0.5, 1, (rows, 100)) * np.logspace(-3, 4, 100)
    table[0, 0] = 1e9
    stored = fingerprint(None, table)
    assert matches(stored, fingerprint(None, np.asfortranarray(table * (1 + 1e-9))))
    for cell in [(1, 0), (rows // 2, 50), (-1, -1)]:
        edited = table.copy()
        edited[cell] += change * max(edited[cell], 1)
        assert not matches(stored, fingerprint(None, edited))
    assert not matches(stored, fingerprint(None, table[[0, 2, 1, *range(3, rows)]]))


def test_different_values_are_told_apart():
    grid, one = grid_of("plain"), np.array([1.0, 0.0])
    values = [
        *(None, 1, 1.0, 1.000001, True, "1", 1e-10, 2e-10, np.inf, -np.inf, np.nan, (1, 2), (1, 2, 3)),
        *(one, one * 2, one[::-1], -one, one * 1j, one[None], np.array([1, np.nan]), [1.0, 0.0], [0.0, 1.0]),
        *(range(3), range(1, 4), {"a": 1.0}, {"a": 2.0}, {"b": 1.0}, pd.DataFrame({"a": one})),
        *(grid, replace(grid, w=grid.w * 1.0001), replace(grid, tail=grid.head, head=grid.tail)),
    ]
    for at, value in enumerate(values):
        assert [same(value, other) for other in values] == [n == at for n in range(len(values))]


@pytest.mark.parametrize("kind", ["ac", "dc", "plain"])
def test_a_grid_is_the_same_on_another_processor_and_under_another_name(kind):
    grid = grid_of(kind)
    moved = replace(rounded_otherwise(grid), name="moved", warnings=("reworded",), source=object())
    assert not np.array_equal(moved.w, grid.w)
    assert same((grid, 1.0), (replace(moved, buses=replace(moved.buses, x=np.ones(len(grid.buses.x)))), 1.0))


@dataclass(frozen=True)
class Limits:
    q_mvar: float
    guess: float = field(default=0.0, compare=False)


def test_a_field_that_a_release_adds_opens_old_checkpoints_and_counts_from_then_on(tmp_path):
    grid = grid_of("plain")
    later = make_dataclass("Later", [("limits", Limits)], bases=(Grid,), frozen=True, kw_only=True)
    old = {item.name: getattr(grid, item.name) for item in fields(grid)}
    run(squares, 0, [2], label="a", inputs=(grid,), checkpoint=tmp_path)
    for limits in (Limits(5.0), Limits(5.0, guess=1.0)):
        inputs = (later(**old, limits=limits),)
        assert run(None, 0, [2], label="a", inputs=inputs, checkpoint=tmp_path) == [{"square": 4}]
    with pytest.raises(InputError, match="other inputs"):
        run(None, 0, [2], label="a", inputs=(later(**old, limits=Limits(6.0)),), checkpoint=tmp_path)
