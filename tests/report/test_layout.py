import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from gridsync.report.layout import positions, surroundings
from gridsync.report.maps import draw_grid
from tests.support import graph


def shaped(network):
    network = nx.convert_node_labels_to_integers(network)
    return graph([0] * len(network), list(network.edges))


def chain_at(x, y):
    grid = shaped(nx.path_graph(len(x)))
    return replace(grid, buses=replace(grid.buses, x=np.array(x, float), y=np.array(y, float)))


def test_a_diagram_keeps_its_coordinates():
    layout = positions(chain_at([0, 2.5, 7], [0, -1, 3]))
    assert layout.source == "coordinates"
    assert layout.xy.tolist() == [[0, 0], [2.5, -1], [7, 3]]


def test_a_degree_of_longitude_is_half_as_long_at_60_north():
    xy = positions(chain_at([10.5, 11.5, 11.0], [59.5, 60.5, 60.0])).xy
    assert xy[1] - xy[0] == pytest.approx([0.5, 1.0])


@pytest.mark.parametrize("unknown", [math.nan, 0.0])
def test_a_bus_without_a_place_lies_between_its_neighbours(unknown):
    layout = positions(chain_at([10.5, unknown, 12.5], [50.5, unknown, 52.5]))
    assert layout.source == "partial"
    assert (layout.xy[0] < layout.xy[1]).all()
    assert (layout.xy[1] < layout.xy[2]).all()


def test_coordinates_that_are_all_alike_are_not_used():
    assert positions(chain_at([1, 1, 1], [2, 2, 2])).source == "computed"


def test_a_ring_becomes_a_circle():
    radius = np.hypot(*((xy := positions(shaped(nx.cycle_graph(12))).xy) - xy.mean(axis=0)).T)
    assert radius == pytest.approx(radius.mean(), rel=0.01)


def test_a_large_lattice_unfolds_the_same_way_every_time():
    grid = shaped(nx.grid_2d_graph(20, 30))
    xy = positions(grid).xy
    assert np.array_equal(xy, positions(grid).xy)
    assert np.corrcoef(pdist(xy), pdist(np.argwhere(np.ones((20, 30)))))[0, 1] > 0.98


def test_no_two_nodes_coincide_in_stars_chains_and_islands():
    parts = [nx.star_graph(12), nx.path_graph(3), nx.path_graph(2), nx.complete_graph(5), nx.empty_graph(3)]
    xy = positions(shaped(nx.disjoint_union_all(parts))).xy
    assert KDTree(xy).query(xy, k=2)[0][:, 1].min() > 0.3


def test_a_close_up_holds_the_nodes_nearest_to_the_edge():
    xy = surroundings(shaped(nx.path_graph(50)), 20, 10)
    assert np.flatnonzero(np.isfinite(xy[:, 0])).tolist() == [18, 19, 20, 21, 22, 23]


def test_parallel_circuits_are_drawn_apart():
    paths = draw_grid(graph([0, 0], [(0, 1), (1, 0), (0, 1)])).paths
    assert pdist(paths[:, 1]).min() > 0.01
