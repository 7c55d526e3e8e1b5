"""Grids and a command runner that many tests share."""

import functools
import json
from pathlib import Path

import networkx as nx
import pytest
from typer.testing import CliRunner

import gridsync as gs
from gridsync.cli import app
from gridsync.io import load

ROOT = Path(__file__).parent.parent
GRIDS = ROOT / "grids"


def net(name):
    """A fresh copy of a network from pandapower.networks."""
    return load.builtin_net(name)


@functools.cache
def case(name, power_flow="dc"):
    return gs.load(name, power_flow=power_flow)


def graph(p, edges, **node_attributes):
    """A plain graph on the nodes 0, 1, ..., from edges (from, to) or (from, to, coupling)."""
    network = nx.MultiGraph()
    for node, value in enumerate(p):
        network.add_node(node, p=value, **{key: values[node] for key, values in node_attributes.items()})
    for tail, head, *coupling in edges:
        network.add_edge(tail, head, coupling=coupling[0] if coupling else 1.0)
    return gs.from_networkx(network)


def cli(*arguments):
    """Run a command in this process. The result has exit_code, stdout and stderr."""
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def cli_json(*arguments):
    done = cli(*arguments, "--json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def assert_row_is_analysis(row, edited_net):
    """A row of a study has the measures of a separate dc analysis of the net."""
    result = gs.analyze(gs.from_pandapower(edited_net, power_flow="dc"), modes=1)
    for measure in ("k_c2", "k_c2_meshed", "margin", "lambda_2"):
        assert getattr(row, measure) == pytest.approx(getattr(result, measure), rel=1e-6, nan_ok=True), row
    assert 1 - row.r_uni == pytest.approx(1 - result.r_uni, rel=1e-6, nan_ok=True), row
    assert row.critical_branch == result.critical_branch, row
