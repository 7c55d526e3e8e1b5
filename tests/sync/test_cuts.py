import itertools

import networkx as nx
import pytest

from gridsync.sync.cuts import loop_labels, may_cut
from gridsync.sync.network import forest_of
from tests import dense


@pytest.mark.parametrize("seed", range(6))
def test_labels_tell_which_edges_cut_the_graph(seed):
    grid = dense.random_grid(seed, most=8)
    labels, edges = loop_labels(grid, forest_of(grid)), range(grid.n_edges)
    for out in itertools.chain.from_iterable(itertools.combinations(edges, size) for size in (1, 2, 3)):
        rest = nx.empty_graph(grid.n_nodes)
        rest.add_edges_from((grid.tail[edge], grid.head[edge]) for edge in edges if edge not in out)
        assert may_cut(labels, out) == (not nx.is_connected(rest))
