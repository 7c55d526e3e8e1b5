import hashlib
import json
import math
import shutil
import struct
import subprocess
import sys
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

import gridsync as gs
from gridsync.base.arrays import labels
from gridsync.base.errors import InputError
from gridsync.model.circuit import Buses
from gridsync.model.grid import Branches, Grid
from gridsync.runner import run
from gridsync.runner.fingerprint_v1 import GRID_FIELDS, fingerprint
from gridsync.runner.job import Job
from tests.studies.runner_tasks import awkward, small_grid, squares
from tests.support import ROOT, graph

VERSION_1 = Path(__file__).parent / "checkpoint_v1"


def never(shared, cases):
    pytest.fail("a stored case was run again")


def squares_up_to(limit, seen):
    def task(shared, cases):
        if cases[-1] >= limit:
            raise KeyboardInterrupt
        seen.extend(cases)
        return squares(shared, cases)

    return task


def test_a_second_run_does_just_what_the_first_left(tmp_path):
    seen = []
    with pytest.raises(KeyboardInterrupt):
        run(squares_up_to(300, seen), 1, range(500), label="a", checkpoint=tmp_path / "new" / "folder")
    assert 0 < len(seen) <= 300
    rows = run(squares_up_to(500, seen), 1, range(500), label="a", checkpoint=tmp_path / "new" / "folder")
    assert rows == squares(1, range(500))
    assert seen == list(range(500))


KILLED_WHILE_WRITING = """
import os, signal, sys
import gridsync as gs
from tests.studies.runner_tasks import small_grid

rename = os.replace

def rename_or_die(source, target):
    folder = os.path.dirname(target)
    if os.path.dirname(folder) == sys.argv[1] and len(os.listdir(folder)) > 1:
        os.kill(os.getpid(), signal.SIGKILL)
    rename(source, target)

os.replace = rename_or_die
gs.outages(small_grid(), jobs=1, checkpoint=sys.argv[1])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="kills a process by a signal")
def test_outages_killed_outright_and_resumed_give_the_same_table(tmp_path, monkeypatch):
    expected = gs.outages(small_grid(), jobs=1).table
    killed = subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, tmp_path], cwd=ROOT, timeout=200)
    assert killed.returncode == -9
    compute, computed = Job.compute, []
    monkeypatch.setattr(Job, "compute", lambda job, cases: computed.extend(cases) or compute(job, cases))
    assert_frame_equal(gs.outages(small_grid(), checkpoint=tmp_path).table, expected, check_exact=True)
    assert 0 < len(computed) < len(expected)
    with pytest.raises(InputError, match="other inputs"):
        gs.outages(small_grid(), coupling=2, checkpoint=tmp_path)


def test_stored_rows_come_back_exactly(tmp_path):
    run(awkward, None, range(12), label="a", checkpoint=tmp_path)
    assert repr(run(never, None, range(12), label="a", checkpoint=tmp_path)) == repr(awkward(None, range(12)))


def test_studies_with_different_labels_share_a_folder(tmp_path):
    for task in (squares, never):
        assert run(task, 1, [2], label="outages", checkpoint=tmp_path) == [{"square": 5}]
        assert run(task, 2, [3], label="../dynamic check", checkpoint=tmp_path) == [{"square": 11}]


@pytest.mark.parametrize(("shared", "cases"), [(2, [1, 2]), (1, [2, 1]), (1, [1, 2, 3]), (1, [])])
def test_other_inputs_are_refused(tmp_path, shared, cases):
    run(squares, 1, [1, 2], label="a", checkpoint=tmp_path)
    with pytest.raises(InputError, match="made from other inputs"):
        run(never, shared, cases, label="a", checkpoint=tmp_path)
    assert run(never, 1, [1, 2], label="a", checkpoint=tmp_path) == squares(1, [1, 2])


def test_named_inputs_stand_in_for_shared(tmp_path):
    run(squares, 1, [2], label="a", inputs={"offset": 1}, checkpoint=tmp_path)
    assert run(never, object(), [2], label="a", inputs={"offset": 1}, checkpoint=tmp_path) == [{"square": 5}]
    with pytest.raises(InputError, match="other inputs"):
        run(never, 1, [2], label="a", inputs={"offset": 2}, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("thesis.tex", "", "not a checkpoint, and holds other files, such as thesis.tex"),
        ("checkpoint.json", '{"epoch": 3}', "damaged, or was not written by gridsync"),
        ("checkpoint.json", "", "damaged"),
        ("checkpoint.json", '{"format": "gridsync checkpoint", "version": 1, "studies": [1]}', "damaged"),
        ("checkpoint.json", '{"format": "gridsync checkpoint", "version": 3}', "version 3.*Upgrade"),
    ],
)
def test_a_folder_that_is_not_ours_is_refused_and_left_alone(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        run(never, 1, [1], label="a", checkpoint=tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: text}


def test_a_file_is_no_checkpoint(tmp_path):
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(InputError, match="cannot be used as a checkpoint"):
            run(never, 1, [1], label="a", checkpoint=folder)


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: data.replace(b":50}", b":51}"), lambda data: b""]
)
def test_a_damaged_file_is_computed_again(tmp_path, capsys, damage):
    run(squares, 1, range(20), label="a", checkpoint=tmp_path)
    (path,) = [path for path in tmp_path.glob("*/*.json") if b":50}" in path.read_bytes()]
    path.write_bytes(damage(path.read_bytes()))
    seen = []
    rows = run(squares_up_to(20, seen), 1, range(20), label="a", checkpoint=tmp_path, progress=True)
    assert rows == squares(1, range(20))
    assert 7 in seen
    assert 0 not in seen
    assert "is damaged" in capsys.readouterr().err


def test_rows_copied_from_another_study_are_not_trusted(tmp_path):
    run(squares, 1, [2], label="a", checkpoint=tmp_path / "one")
    run(squares, 9, [2], label="a", checkpoint=tmp_path / "two")
    (ours,), (theirs,) = (tmp_path / "one").glob("*/*.json"), (tmp_path / "two").glob("*/*.json")
    ours.unlink()
    shutil.copy(theirs, ours.parent)
    assert run(squares, 1, [2], label="a", checkpoint=tmp_path / "one") == [{"square": 5}]


def version_1_inputs():
    two, nothing = labels([0, "b"]), np.full(2, np.nan)
    grid = Grid(
        name="pair",
        kind="graph",
        power_flow=None,
        p=np.array([0.5, -0.5]),
        tail=np.array([0]),
        head=np.array([1]),
        w=np.array([2.0]),
        shift=np.zeros(1),
        node_name=two,
        circuit=None,
        buses=Buses(id=two, name=labels(["", ""]), node=np.arange(2), vn_kv=nothing, x=nothing, y=nothing),
        branches=Branches(
            element=labels(["edge:1"]),
            winding=labels([""]),
            name=labels([""]),
            from_bus=two[:1],
            to_bus=two[1:],
            rating_mw=nothing[:1],
        ),
    )
    points = pd.DataFrame({"scale": [1.0, 1.5]}, index=pd.to_datetime(["2024-01-01", "2024-01-02"]))
    return grid, points, {"balance": "slack", "seed": 1}, sparse.csr_array(np.eye(2)), np.array([1j]), {True}


def test_a_version_1_checkpoint_opens(tmp_path):
    """The stored folder is never written again: if this fails, users' checkpoints are lost too."""
    folder = shutil.copytree(VERSION_1, tmp_path / "kept")
    rows = run(squares, 0, range(12), label="example", inputs=version_1_inputs(), checkpoint=folder)
    assert repr(rows) == repr(awkward(None, range(10)) + squares(0, [10, 11]))


def test_the_version_1_fingerprint_is_as_documented():
    digest = hashlib.sha256(b"list3:text1:afloat8:" + struct.pack("<d", 0.5) + b"list1:int1:3").hexdigest()
    assert fingerprint(("a", 0.5, [3])) == digest


def test_the_files_are_as_documented(tmp_path):
    run(squares, 0.5, [3], label="a", checkpoint=tmp_path)
    index = json.loads((tmp_path / "checkpoint.json").read_text())
    assert (index["format"], index["version"]) == ("gridsync checkpoint", 2)
    (path,) = tmp_path.glob("*-1/*")
    record = json.loads((tmp_path / f"{path.parent.name[:16]}.json").read_text())
    assert (record["label"], record["version_1"]) == ("a", None)
    digest = hashlib.sha256(b"list1:int1:3").hexdigest()
    assert record["fingerprint"]["cases"] == {"digest": digest[:32], "sums": []}
    drawn = struct.unpack("<3h", hashlib.shake_128(b"gridsync").digest(6))
    sums = [(n / 65536 + math.copysign(0.5, n)) * math.asinh(0.5 / 1e-4) for n in drawn]
    assert record["fingerprint"]["inputs"]["sums"] == pytest.approx(sums, abs=1e-10)
    assert path.stem == hashlib.sha256(path.read_bytes()).hexdigest()
    chunks = [{"start": 0, "rows": [{"square": 9.5}]}]
    assert json.loads(path.read_text()) == {"study": path.parent.name, "chunks": chunks}


@dataclass(frozen=True)
class Fault:
    bus: int
    seconds: float


class Renamed(NamedTuple):
    node: int
    duration: float


def test_the_fingerprint_follows_values_not_names_or_layout():
    table, grid = np.arange(6.0).reshape(2, 3), graph([1, -1], [(0, 1)])
    for one, other in [
        (Fault(1, 0.5), Renamed(np.int32(1), np.float64(0.5))),
        (table, np.asfortranarray(table).astype(">f8")),
        (range(3), np.arange(3, dtype=np.int32)),
        (np.array([np.nan]), -np.array([np.nan])),
        (sparse.csc_array(table), sparse.coo_matrix(table)),
        ({"a": 1, "b": 2}, {"b": 2, "a": 1}),
        (np.array(["a"]), labels(["a"])),
        (grid, replace(grid, name="moved", warnings=("reworded",), source=object())),
    ]:
        assert fingerprint(one) == fingerprint(other), one


def test_different_values_have_different_fingerprints():
    large, grid = np.zeros((3000, 200)), graph([1, -1], [(0, 1)])
    nudged = large.copy()
    nudged[-1, -1] = 5e-324
    values = [
        *(None, 0, 1, 1.0, True, "1", "", [], [[]], ["ab", "c"], ["a", "bc"], [[1], 2], [1, [2]]),
        *(large, nudged, large.T, np.array(1.0), np.array([1.0]), np.array([1j]), np.array([2j])),
        *(pd.DataFrame({"a": [1]}), pd.DataFrame({"b": [1]}), pd.DataFrame({"a": [1]}, index=["x"])),
        *(grid, replace(grid, w=grid.w * 2), graph([1, -1], [(0, 1)], inertia=[2, 2])),
    ]
    assert len(set(map(fingerprint, values))) == len(values)


def test_every_field_of_a_grid_is_in_the_fingerprint_or_left_out_on_purpose():
    left_out = {
        item.name
        for kind, names in GRID_FIELDS.items()
        for item in fields(kind)
        if item.name not in names.split()
    }
    assert left_out == {"name", "warnings", "source", "circuit", "dispatch", "x", "y"}


def test_an_object_with_no_stable_value_has_no_fingerprint():
    with pytest.raises(TypeError, match="inputs="):
        fingerprint((1, squares))


def test_version_1_checkpoints_of_real_studies_open(tmp_path, monkeypatch):
    folder, grid = shutil.copytree(VERSION_1, tmp_path / "kept"), gs.load(ROOT / "grids" / "five_node")
    points = pd.DataFrame({"scale": [0.5, 1.0]})
    fresh = gs.outages(grid).table, gs.rank(grid, points).table
    monkeypatch.delattr("gridsync.runner.job.Job.compute")
    stored = gs.outages(grid, checkpoint=folder).table, gs.rank(grid, points, checkpoint=folder).table
    for table, expected in zip(stored, fresh, strict=True):
        pd.testing.assert_frame_equal(table, expected, rtol=1e-6)
