"""The cache of machine code never gives an old answer, and never ends a run."""

import errno
import importlib
import sys
from pathlib import Path
from unittest import mock

import pytest

from gridsync.base.compiled import compiled, preparing_s, quickest
from gridsync.base.compiler import machine
from gridsync.base.errors import GridsyncError

CONSTANTS = """
from typing import NamedTuple
import numpy as np
SCALE = 2.0
TABLE = np.array([10.0, 20.0])
OFFSET = 100.0
DEFAULT = 1000.0
class Pair(NamedTuple):
    first: float; second: float
"""
KERNELS = """
import trial_constants
from trial_constants import DEFAULT, SCALE, TABLE
from gridsync.base.compiled import kernel

def twice(function):
    @kernel
    def both(x):
        return function(function(x))
    return both

@kernel
def scaled(x):
    return SCALE * x

scaled_twice = twice(scaled)

@kernel
def total(pair, more=DEFAULT):
    return scaled_twice(pair.first) + TABLE[1] + trial_constants.OFFSET + more
"""
ANSWER = 2 * 2 * 1 + 20 + 100 + 1000


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "trial_constants.py").write_text(CONSTANTS)
    (tmp_path / "trial_kernels.py").write_text(KERNELS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("GRIDSYNC_CACHE_DIR", str(tmp_path / "cache"))
    for name in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    yield tmp_path
    forget()


def forget():
    for name in ("trial_constants", "trial_kernels"):
        sys.modules.pop(name, None)


def start():
    """The kernel and its argument, as a new process would find them."""
    forget()
    return importlib.import_module("trial_kernels").total, sys.modules["trial_constants"].Pair(1.0, 3.0)


def answer(form=compiled):
    """The kernel's result, and whether its code came from the disk."""
    total, pair = start()
    with mock.patch.object(machine, "object_code", wraps=machine.object_code) as compiling:
        return form(total)(pair), not compiling.called


def test_a_second_start_loads_the_code(folder):
    assert [answer(), answer()] == [(ANSWER, False), (ANSWER, True)]
    before = preparing_s()
    assert answer(lambda total: quickest(total, 1)) == (ANSWER, True)
    assert preparing_s() > before


@pytest.mark.parametrize(
    "damage",
    [
        lambda code: b"",
        lambda code: code[: len(code) // 2],
        lambda code: code[:400] + bytes(900) + code[1300:],
    ],
    ids=["emptied", "cut short", "zeros inside"],
)
def test_a_damaged_file_is_compiled_again_and_replaced(folder, damage):
    answer()
    (file,) = (folder / "cache").rglob("*.kernel")
    file.write_bytes(damage(file.read_bytes()))
    assert [answer(), answer()] == [(ANSWER, False), (ANSWER, True)]


@pytest.mark.parametrize(
    ("old", "new", "gain"),
    [
        ("SCALE = 2.0", "SCALE = 3.0", 5),
        ("20.0]", "21.0]", 1),
        ("OFFSET = 100.0", "OFFSET = 107.0", 7),
        ("DEFAULT = 1000.0", "DEFAULT = 1002.0", 2),
        ("first: float; second: float", "second: float; first: float", 8),
    ],
)
def test_a_change_in_a_file_without_kernels_is_compiled(folder, old, new, gain):
    answer()
    (folder / "trial_constants.py").write_text(CONSTANTS.replace(old, new))
    assert answer() == (ANSWER + gain, False)


def test_a_disk_that_fills_up_leaves_the_answer_and_no_file(folder, monkeypatch):
    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert [answer(), answer()] == [(ANSWER, False)] * 2
    assert not [path for path in (folder / "cache").rglob("*") if path.is_file()]


@pytest.mark.parametrize("refusing", ["mkdir", "write_bytes"])
def test_a_read_only_disk_leaves_the_answer(folder, monkeypatch, refusing):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(Path, refusing, refuse)
    total, pair = start()
    assert compiled(total)(pair) == quickest(total, 1)(pair) == ANSWER
    assert not list(folder.rglob("*.kernel"))


def test_the_users_own_folder_takes_what_the_first_refuses(folder):
    (folder / "cache").touch()
    assert [answer(), answer()] == [(ANSWER, False), (ANSWER, True)]
    assert len(list((folder / "home" / "gridsync").iterdir())) == 1


def test_the_variable_of_the_first_release_still_moves_the_cache(folder, monkeypatch):
    monkeypatch.delenv("GRIDSYNC_CACHE_DIR")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder / "earlier"))
    answer()
    assert len(list((folder / "earlier").iterdir())) == 1


def test_a_file_that_changes_under_a_running_program_is_not_compiled(folder):
    total, pair = start()
    (folder / "trial_kernels.py").write_text(KERNELS.replace("SCALE * x", "SCALE + x"))
    with pytest.raises(GridsyncError, match="has changed since it was imported"):
        compiled(total)(pair)
    assert not list(folder.rglob("*.kernel"))
