"""The coefficients against the order conditions, one for each rooted tree, and the stepper that uses them."""

import math

import numpy as np
import pytest

from gridsync.base.stepper import stepper, weights_at
from gridsync.base.tableau import RODAS, RODAS5P, dormand_prince

METHODS = {"Dormand-Prince": (dormand_prince(), 5), "RODAS": (RODAS, 4), "Rodas5P": (RODAS5P, 5)}


def grown(tree):
    """Each tree with one more leaf. A tree is the sorted tuple of its root's subtrees."""
    yield tuple(sorted((*tree, ())))
    for at, child in enumerate(tree):
        yield from (tuple(sorted((*tree[:at], bigger, *tree[at + 1 :]))) for bigger in grown(child))


def trees(size):
    return {()} if size == 1 else {bigger for tree in trees(size - 1) for bigger in grown(tree)}


def nodes(tree):
    return 1 + sum(map(nodes, tree))


def density(tree):
    return nodes(tree) * math.prod(map(density, tree))


def classical(method):
    """α and β = α + Γ of the method's textbook form, and the map from weights of u to those of its k."""
    one = np.eye(len(method.a))
    if method.gamma == 0:
        return method.a, method.a, one
    gammas = np.linalg.inv(one / method.gamma - method.c)
    return method.a @ gammas, method.a @ gammas + gammas, gammas


def defect(method, weights, size, share=1.0):
    """The worst miss of the conditions of one order."""
    alpha, beta, to_k = classical(method)

    def product(tree):
        matrix = beta if len(tree) == 1 else alpha
        return math.prod((matrix @ product(child) for child in tree), start=np.ones(len(alpha)))

    return max(abs(weights @ to_k @ product(tree) - share**size / density(tree)) for tree in trees(size))


def test_every_tree_is_counted():
    assert [len(trees(size)) for size in range(1, 7)] == [1, 1, 2, 4, 9, 20]


@pytest.mark.parametrize("name", METHODS)
def test_the_step_and_its_embedded_partner_have_their_orders_and_no_more(name):
    method, order = METHODS[name]
    sign = 1 if method.gamma == 0 else -1  # SciPy's estimate is the partner less the step
    assert method.error_order == order
    for weights, own in ((method.dense[0], order), (method.dense[0] + sign * method.error, order - 1)):
        assert max(defect(method, weights, size) for size in range(1, own + 1)) < 1e-13
        assert defect(method, weights, own + 1) > 1e-5


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("share", [0.2, 0.5, 0.9, 1.0])
def test_the_interpolant_is_one_order_lower(name, share):
    method, order = METHODS[name]
    weights = np.empty(len(method.a))
    weights_at(method, share, weights)
    assert max(defect(method, weights, size, share) for size in range(1, order)) < 1e-13


def linear_stage(rate, gamma, h, stage, point, past, u):
    u[:] = h * rate * point if gamma == 0 else (rate * point + past) / (1 / (h * gamma) - rate)
    return True


def growth(method, rate, h=1.0):
    """What one step makes of y = 1 under ẏ = rate · y."""
    y, stages, sums = (
        np.ones(len(rate)),
        *(np.zeros((rows, len(rate)), complex) for rows in (len(method.a), 2)),
    )
    assert stepper(linear_stage)(rate, method, y, h, 0, stages, sums)
    return y + method.dense[0] @ stages


@pytest.mark.parametrize("name", METHODS)
def test_the_stepper_follows_an_exponential(name):
    method, order = METHODS[name]
    rate = np.array([-1.0, 1j, 0.5])
    long, short = (abs(growth(method, rate, h) - np.exp(rate * h)) for h in (0.4, 0.2))
    assert np.log2(long / short).min() > order + 0.6
    assert short.max() < 1e-6


@pytest.mark.parametrize("method", [RODAS, RODAS5P])
def test_the_rosenbrock_methods_are_l_stable(method):
    assert abs(growth(method, 1j * np.geomspace(1e-2, 1e6, 400))).max() <= 1 + 1e-13
    assert abs(growth(method, np.array([-1e12]))) < 1e-10
