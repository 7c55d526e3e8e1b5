import json
import pickle
import subprocess
import sys

import pandas as pd
import pytest

import gridsync as gs
from tests.support import GRIDS, case, cli, cli_json, net


def test_objects_pass_through():
    grid = case("case9")
    assert gs.load(grid) is grid
    assert gs.load(net("case9"), power_flow="dc").w.tolist() == grid.w.tolist()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("case181", "Did you mean .*case118"),
        ("grid.json", "no such file"),
        ("some/folder", "no such file"),
        ("", "empty"),
        (7, "not a grid"),
    ],
)
def test_what_names_no_grid(source, message):
    with pytest.raises(gs.InputError, match=message):
        gs.load(source)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.SAV", b"0, 100.0, 33", "PSS/E"),
        ("a.pfd", b"\0\1", "PowerFactory"),
        ("a.p", b"(dp0", "pickle.*to_json"),
        ("a.json", pickle.dumps({}), "pickle.*to_json"),
        ("nodes.csv", b"node,p", "name the folder"),
        ("a.json", b"", "is empty"),
        ("a.json", b'{"nodes": []}', "not a pandapower net"),
        ("a.json", b'{\n"bus": ', "line 2"),
        ("a.json", b"[" * 100_000, "limit on nesting"),
        ("a.xlsx", b"PK\x03\x04 cut", "damaged"),
        ("a.xls", b"\xd0\xcf\x11\xe0", r"Save it as a plain \.xlsx"),
        ("a.txt", b"hello", "no format that gridsync reads"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_files_that_are_not_read_are_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(gs.InputError, match=message):
        gs.load(tmp_path / name)


def test_a_folder_of_results_does_not_hide_its_case(tmp_path, monkeypatch):
    (tmp_path / "case9").mkdir()
    monkeypatch.chdir(tmp_path)
    assert gs.load("case9", power_flow="dc").n_nodes == 9


def test_a_plain_graph_does_not_import_pandapower():
    script = "import sys, gridsync; gridsync.load(sys.argv[1]); sys.exit('pandapower' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script, GRIDS / "five_node"], check=False).returncode == 0


def test_cases_command(tmp_path):
    listed = cli_json("cases", "--out", tmp_path / "cases.json")
    names = [row["name"] for row in listed["rows"]]
    assert names.index("case9") < names.index("case14") < names.index("case118") < names.index("iceland")
    assert listed["warnings"] == []
    assert json.loads((tmp_path / "cases.json").read_text()) == listed
    assert "PEGASE" in cli("cases", "--out", tmp_path / "cases.csv").stdout
    assert pd.read_csv(tmp_path / "cases.csv")["name"].tolist() == names
    assert cli("cases", "--out", tmp_path / "cases.pdf").exit_code == 2
