"""`gridsync compile` leaves nothing for a later run to compile."""

import ast
import errno
from pathlib import Path

import pandas as pd
import pytest

import gridsync as gs
from gridsync.ac.outages import solver
from gridsync.base import compiled
from gridsync.base.compiler import cache, machine
from tests.nets import loaded
from tests.support import GRIDS, ROOT, cli, graph


@pytest.fixture(autouse=True)
def _nothing_is_loaded(monkeypatch):
    monkeypatch.setattr(compiled, "_natives", {})


def entries():
    """The names of the kernels that Python calls."""
    for path in (ROOT / "gridsync").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))) if path.name != "compiled.py" else ():
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("compiled", "quickest", "for_each"):
                yield ast.unparse(node.args[0]).rpartition(".")[2]


def test_it_compiles_all_that_any_study_needs(monkeypatch):
    done = cli("compile")
    assert done.exit_code == 0
    assert str(cache.folders()[0]) in done.stdout or str(cache.folders()[1]) in done.stdout
    assert set(entries()) == {key[0].__name__ for key in compiled._natives}

    monkeypatch.setattr(
        compiled, "_prepare", lambda function, *_: pytest.fail(f"{function} is compiled anew")
    )
    monkeypatch.setattr(solver, "_MOST_IN_LANES", 0)  # as on a large grid
    grid, ring = loaded("case39"), graph([1, -1, 0.5, -0.5], [(0, 1), (1, 2), (2, 3), (3, 0)])
    for own in (grid, loaded("mixed", "dc"), ring, gs.load(GRIDS / "wscc9" / "wscc9.raw")):
        gs.analyze(own).to_dict()
        gs.outages(own, generators=own is grid, jobs=1)
        gs.screen(own, points=pd.DataFrame({"scale": [1, 1.1]}), flows_only=True, jobs=1)
    gs.headroom(grid, bus="3", jobs=1)
    gs.states(ring, tries=5)
    gs.sweep(ring, couplings=[2.0], jobs=1)
    gs.basin(grid, bus="30", samples=8, horizon=1, jobs=1)
    for dynamics in ("network", "classical", "detailed"):
        gs.simulate(grid, until=0.3, open="line:3@0.1", dynamics=dynamics)
    gs.cct(grid, open="line:4", jobs=1)
    gs.cct(loaded("case118"), open="line:4", horizon=1, jobs=1)


def test_a_disk_that_takes_nothing_is_an_error(monkeypatch, tmp_path):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])
    monkeypatch.setattr(Path, "write_bytes", refuse)
    monkeypatch.setattr("gridsync.studies.ahead.compile_ahead", lambda _: compiled.compiled(cache_nothing)(1))
    done = cli("compile")
    assert done.exit_code == 2
    assert f"could not be written to {tmp_path}" in done.stderr


def cache_nothing(number):
    return number


def test_an_unknown_processor_is_an_error(monkeypatch):
    monkeypatch.setenv("GRIDSYNC_CPU", "pentium")
    monkeypatch.setattr(machine, "target", machine.target.__wrapped__)
    done = cli("compile")
    assert done.exit_code == 2
    assert "GRIDSYNC_CPU is 'pentium'" in done.stderr
