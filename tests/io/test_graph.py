import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gridsync as gs
from tests.support import graph

NODES = "node,p,inertia,x\n007,1.5,inf,0\nNA,-1,0,\nKöln,-0.5,2,3\n"
EDGES = "from,to,coupling,limit\nNA,Köln,2.5,\n007,NA,-4,3\n007,NA,1,inf\n"
GRAPHML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="a" for="node" attr.name="p"><default>0</default></key>
<key id="b" for="edge" attr.name="coupling"><default>2</default></key>
<graph edgedefault="undirected">
<edge source="ü" target="b"><data key="b">1.234</data></edge>
<node id="a"><data key="a">1</data></node><node id="b"/><node id="ü"><data key="a">-1</data></node>
<edge source="a" target="b"/>
</graph></graphml>"""


def folder(path, nodes=NODES, edges=EDGES):
    (path / "nodes.csv").write_bytes(nodes.encode())
    (path / "edges.csv").write_bytes(edges.encode())
    return path


def check_sample(grid):
    assert list(grid.node_name) == list(grid.buses.id) == ["007", "NA", "Köln"]
    assert list(grid.branches.element) == ["edge:1", "edge:2", "edge:3"]
    assert (grid.tail.tolist(), grid.head.tolist()) == ([1, 0, 0], [2, 1, 1])
    assert (grid.p.tolist(), grid.w.tolist()) == ([1.5, -1, -0.5], [2.5, -4, 1])
    assert (grid.inertia.tolist(), grid.damping, grid.warnings) == ([math.inf, 0, 2], None, ())
    np.testing.assert_array_equal(grid.branches.rating_mw, [np.nan, 3, np.nan])
    np.testing.assert_array_equal(grid.buses.x, [0, np.nan, 3])


def test_folder_of_csv_files(tmp_path):
    check_sample(gs.load(folder(tmp_path)))
    check_sample(gs.load(folder(tmp_path, edges=EDGES.replace("ö", "o\u0308"))))


def test_workbooks_and_tabs(tmp_path):
    folder(tmp_path)
    tables = {
        name: pd.read_csv(tmp_path / f"{name}.csv", dtype=str, na_filter=False) for name in ("nodes", "edges")
    }
    with pd.ExcelWriter(tmp_path / "both.xlsx", engine="openpyxl") as writer:
        for name, table in tables.items():
            table.to_excel(writer, sheet_name=name.title(), index=False)
    check_sample(gs.load(tmp_path / "both.xlsx"))
    tables["nodes"].to_excel(tmp_path / "Nodes.XLSX", index=False, engine="openpyxl")
    with pytest.raises(gs.InputError, match="Keep one"):
        gs.load(tmp_path)
    (tmp_path / "nodes.csv").unlink()
    (tmp_path / "edges.csv").unlink()
    with pytest.raises(gs.InputError, match=r"has no edges\.csv"):
        gs.load(tmp_path)
    tables["edges"].to_csv(tmp_path / "edges.tsv", sep="\t", index=False)
    check_sample(gs.load(tmp_path, table_format=gs.TableFormat(sheet="of another table")))


@pytest.mark.parametrize(
    ("nodes", "edges", "message"),
    [
        (NODES.replace(",2,", ",-2,"), EDGES, "nodes.csv, row 4, column inertia: -2 is not allowed"),
        ("node,p,damping\na,0,-1\n", "from,to\n", "row 2, column damping"),
        ("node,p,damping\na,0,inf\n", "from,to\n", "not finite"),
        (NODES, EDGES.replace(",3", ",0"), "edges.csv, row 3, column limit"),
        (
            NODES,
            EDGES.replace("Köln", "Koln"),
            "row 2, column to: there is no node 'Koln'. Did you mean Köln",
        ),
        (NODES + "NA,0,1,1\n", EDGES, "row 5, column node: a second node"),
        (NODES, EDGES.replace("coupling", "couplings"), "Did you mean coupling"),
    ],
)
def test_faults_name_the_cell(tmp_path, nodes, edges, message):
    with pytest.raises(gs.InputError, match=message):
        gs.load(folder(tmp_path, nodes, edges))


def test_the_mean_is_taken_off_each_island_by_damping():
    grid = graph([3, 1, 5], [(0, 1)])
    assert grid.p.tolist() == [1, -1, 0]
    assert "on each island" in grid.warnings[0]
    assert graph([3, 1], [(0, 1)], damping=[1, 3]).p.tolist() == [2, -2]
    assert graph([3, 1], [(0, 1)], damping=[0, 0]).p.tolist() == [1, -1]
    assert graph([0.1, 0.2, -0.3], [(0, 1), (1, 2)]).warnings == ()


def test_idle_edges_keep_their_numbers():
    grid = graph([1, -1], [(0, 0), (0, 1, 0.0), (0, 1, 2.0)])
    assert list(grid.branches.element) == ["edge:3"]
    assert [(edge.element, edge.reason) for edge in grid.idle] == [("edge:1", "internal"), ("edge:2", "open")]
    assert "left out: 2" in grid.warnings[0]


def test_what_networkx_leaves_open_is_said():
    network = nx.DiGraph([((0, 0), (0, 1), {"weight": 5, "limt": 1})])
    grid = gs.load(network)
    assert (grid.w.tolist(), grid.p.tolist(), list(grid.buses.id)) == ([1], [0, 0], [(0, 0), (0, 1)])
    for words in ("directed", "`weight` is not used", "attribute `p`", "Did you mean limit"):
        assert words in " ".join(grid.warnings)
    network.nodes[0, 0]["p"] = 1
    with pytest.raises(gs.InputError, match=r"node \(0, 1\), attribute p: it is missing"):
        gs.from_networkx(network)
    network.add_edge((0, 1), (0, 0))
    with pytest.raises(gs.InputError, match="both ways"):
        gs.from_networkx(network)


def test_gaps_take_the_default_with_a_warning():
    grid = graph([1, -1], [(0, 1)], damping=[None, 2])
    assert (grid.damping.tolist(), grid.inertia) == ([0.1, 2], None)
    assert "node 0, attribute damping" in grid.warnings[0]


@pytest.mark.parametrize("network", [nx.Graph(), nx.Graph([(1, "1")]), [(0, 1)]])
def test_what_is_no_usable_graph(network):
    with pytest.raises(gs.InputError):
        gs.from_networkx(network)


def test_graphml_keeps_the_order_of_the_file(tmp_path):
    (tmp_path / "g.xml").write_bytes(GRAPHML.encode("latin-1"))
    grid = gs.load(tmp_path / "g.xml")
    assert (list(grid.node_name), grid.p.tolist()) == (["a", "b", "ü"], [1, 0, -1])
    assert (grid.tail.tolist(), grid.w.tolist(), grid.warnings) == ([2, 0], [1.234, 2], ())


def test_graphml_as_networkx_writes_it(tmp_path):
    network = nx.MultiGraph([("a", "b", {"coupling": 2}), ("a", "b", {"coupling": 0.5})])
    nx.set_node_attributes(network, {"a": 1, "b": -1.0}, "p")
    nx.write_graphml(network, tmp_path / "g.graphml")
    grid = gs.load(tmp_path / "g.graphml")
    assert (grid.p.tolist(), grid.w.tolist()) == ([1, -1], [2, 0.5])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<graphml ", '<!DOCTYPE g [<!ENTITY e SYSTEM "other.txt">]><graphml ', "line 2: document types"),
        ('<node id="b"/>', '<node id="b"><graph/></node>', "line 7: .*one flat graph"),
        ('<node id="b"/>', "<hyperedge/>", "hyperedge"),
        ('<node id="b"/>', "<a>" * 100, "limit on nesting"),
        ('<node id="b"/>', "", "edge 1: there is no node 'b'"),
        ("</graph></graphml>", "", "not valid XML"),
        (">1<", ">one<", "node a, attribute p: 'one' is not a number"),
    ],
)
def test_bad_graphml(tmp_path, old, new, message):
    (tmp_path / "g.graphml").write_bytes(GRAPHML.replace(old, new).encode("latin-1"))
    with pytest.raises(gs.InputError, match=message):
        gs.load(tmp_path / "g.graphml")
