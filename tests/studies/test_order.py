from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import gridsync as gs
from tests.dense import random_grid
from tests.support import case, graph

FIVE = (gs.r_uni, gs.r_kuramoto, gs.r_net, gs.r_mf, gs.r_link)
PAIR = graph([1, -1], [(0, 1)])


def five(grid, theta, **options):
    return np.array([measure(grid, theta, **options) for measure in FIVE])


def by_definition(grid, theta, weights):
    """The sums over the adjacency matrix, as the paper writes them."""
    a = np.zeros((grid.n_nodes,) * 2)
    np.add.at(a, (grid.tail, grid.head), weights)
    a += a.T
    z, k = np.exp(1j * theta), a.sum(axis=1)
    pairs = (z[:, :, None] / z[:, None, :]).mean(axis=0)
    return [
        (a * pairs.real).sum() / k.sum(),
        np.sqrt(pairs.real.mean()),
        np.abs(a @ z.mean(axis=0)).sum() / k.sum(),
        np.abs(z @ k).mean() / k.sum(),
        (a * np.abs(pairs)).sum() / k.sum(),
    ]


@pytest.mark.parametrize("unit_weights", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_the_five_follow_their_definitions(seed, unit_weights):
    grid = random_grid(seed, most=60)
    theta = np.random.default_rng(seed).normal(size=(7, grid.n_nodes))
    expected = by_definition(grid, theta, 1.0 if unit_weights else grid.w)
    assert five(grid, theta, unit_weights=unit_weights) == pytest.approx(expected)


def test_on_a_complete_graph_r_uni_follows_from_kuramotos_r():
    grid = graph([0] * 9, combinations(range(9), 2))
    theta = np.random.default_rng(0).normal(size=(20_000, 9))
    assert gs.r_uni(grid, theta) == pytest.approx((9 * gs.r_kuramoto(grid, theta) ** 2 - 1) / 8)


def test_uneven_times_weigh_the_states():
    times = np.linspace(0, 1, 400) ** 3
    theta = np.column_stack([times, 0 * times])
    assert gs.r_uni(PAIR, theta, times=times) == pytest.approx(np.sin(1), abs=1e-5)
    assert gs.r_uni(PAIR, pd.DataFrame(theta, pd.Index(times, name="time"))) == pytest.approx(
        np.sin(1), abs=1e-5
    )
    assert gs.r_uni(PAIR, theta) > 0.92


def test_vector_groups_are_no_disorder():
    grid = random_grid(3)
    rng = np.random.default_rng(1)
    theta, group = rng.normal(size=(5, grid.n_nodes)), np.radians(150) * rng.integers(0, 3, grid.n_nodes)
    shifted = replace(grid, shift=group[grid.tail] - group[grid.head])
    assert five(shifted, theta + group) == pytest.approx(five(grid, theta))


def test_the_phase_between_islands_does_not_count():
    grid = graph([1, -1, 1, -1], [(0, 1), (2, 3)])
    assert five(grid, [0.5, 0, 3.5, 3]) == pytest.approx(five(PAIR, [0.5, 0]))


def test_only_r_uni_keeps_the_sign_of_a_coupling():
    grid = graph([0, 0, 0], [(0, 1, 3), (1, 2, -1)])
    assert gs.r_uni(grid, [0, 0, 1]) == pytest.approx((3 - np.cos(1)) / 2)
    assert gs.r_mf(grid, [0, 0, 1]) == pytest.approx(abs(7 + np.exp(1j)) / 8)
    assert np.isnan(gs.r_uni(graph([0, 0, 0], [(0, 1, 1), (1, 2, -1)]), [0, 0, 1]))


def test_labelled_angles_are_matched_by_name():
    grid = case("case39")
    result = gs.analyze(grid)
    theta = np.radians(result.bus.va_degree).iloc[::-1]
    assert gs.r_uni(grid, theta) == pytest.approx(result.r_uni, abs=1e-12)
    assert gs.r_uni(grid, theta, unit_weights=True) == pytest.approx(result.r_uni_unweighted, abs=1e-12)


@pytest.mark.parametrize(
    ("theta", "options", "message"),
    [
        ([0, 1, 2], {}, "has 2 nodes"),
        (np.empty((0, 2)), {}, "has the shape"),
        ([[0, 1], [np.nan, 1]], {}, r"theta\[1, 0\] is missing"),
        ([[0, 1], [1]], {}, "real numbers"),
        ([1j, 0], {}, "real numbers"),
        (pd.Series({0: 1.0}), {}, "no angle for 1"),
        (pd.Series({0: 1.0, 7: 0.0}), {}, "no bus 7"),
        ([[0, 1], [0, 1]], {"times": [1, 0]}, "do not rise"),
        ([[0, 1], [0, 1]], {"times": [0, 1, 2]}, "one time for each"),
        ([0, 1], {"unit_weights": "no"}, "True or False"),
    ],
)
def test_bad_angles_are_refused(theta, options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.r_uni(PAIR, theta, **options)
