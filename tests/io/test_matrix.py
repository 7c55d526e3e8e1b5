import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gridsync as gs

CHAIN = np.array([[0, 2, 0], [2, 0, 4], [0, 4, 0]])
P = [1.0, 2.0, -3.0]


@pytest.mark.parametrize(
    "form", [np.array, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix, sparse.lil_array, pd.DataFrame]
)
def test_every_form_gives_the_chain(form):
    """The second edge carries 3 on a coupling of 4."""
    matrix = form(CHAIN)
    grid = gs.load(matrix, p=P)
    limit = gs.critical_coupling(grid)
    assert (limit.k_c2, limit.critical_branch) == (pytest.approx(0.75), "edge:2")
    assert (list(grid.node_name), grid.warnings) == (["0", "1", "2"], ())
    assert (sparse.coo_array(matrix).toarray() == CHAIN).all()


def test_it_is_the_graph_that_networkx_has():
    graph = nx.gnm_random_graph(12, 30, seed=1)
    p = np.random.default_rng(0).normal(size=12)
    nx.set_node_attributes(graph, dict(enumerate(p)), "p")
    grids = gs.load(graph), gs.load(nx.adjacency_matrix(graph), p), gs.load(nx.to_numpy_array(graph) > 0, p)
    assert [gs.critical_coupling(grid).k_c2 for grid in grids[1:]] == pytest.approx(
        [gs.critical_coupling(grids[0]).k_c2] * 2
    )
    assert "does not sum to zero" in grids[1].warnings[0]


def test_labels_are_matched_and_the_diagonal_is_reported():
    table = pd.DataFrame(CHAIN + np.diag([1, 0, 0]), list("abc"), list("abc"))[list("cab")]
    grid = gs.load(table, pd.Series({"c": -3.0, "b": 2.0, "a": 1.0}))
    assert (list(grid.node_name), list(grid.p), list(grid.w)) == (list("abc"), P, [2, 4])
    assert "join a node to itself" in grid.warnings[0]


@pytest.mark.parametrize(
    ("matrix", "p", "words"),
    [
        (CHAIN, None, "needs injections"),
        (CHAIN, [1, -1], "each of 3 nodes"),
        (CHAIN, [1, np.nan, 0], "at the node 1"),
        (CHAIN, {0: 1, 2: -1}, "no value for the node 1"),
        (CHAIN[:2], P, r"shape \(2, 3\)"),
        (np.triu(CHAIN), P, r"\[0, 1\] is 2, and \[1, 0\] is 0"),
        (np.where(CHAIN == 4, np.inf, CHAIN), P, r"\[1, 2\] is inf"),
        (np.diag(CHAIN.sum(axis=0)) - CHAIN, P, "Laplacian"),
        (1j * CHAIN, P, "real numbers"),
        ([[0, 1], [1]], P, "rows of one length"),
        (np.empty((0, 0)), [], "no nodes"),
        ("case9", P, "goes with an adjacency matrix"),
    ],
)
def test_bad_input_is_refused(matrix, p, words):
    with pytest.raises(gs.InputError, match=words):
        gs.load(matrix, p)
