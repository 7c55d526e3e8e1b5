"""Editors see the public names, although none is imported until it is used."""

import os
import re
import subprocess
import sys

import pytest

import gridsync as gs
from tests.support import ROOT


def test_a_type_checker_sees_every_public_name():
    pytest.importorskip("mypy")
    program = ["import gridsync as gs", "reveal_type(gs.analyze(gs.load('case9')).k_c2)"]
    program += [f"reveal_type(gs.{name})" for name in gs.__all__]
    program += ["gs.analyze(gs.load('case9'), coupling='2')", "gs.analyse"]
    # Without the libraries' own types, this takes seconds.
    quick = ["--no-site-packages", "--follow-imports=silent", f"--cache-dir={os.devnull}", "--config-file="]
    command = [sys.executable, "-m", "mypy", *quick, "-c", "\n".join(program)]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    k_c2, *names = re.findall(r'Revealed type is "(.*)"', printed)
    assert k_c2.removeprefix("builtins.") == "float"
    assert [kind[:4] for kind in names] == ["def "] * len(gs.__all__)
    assert re.findall(r": error: .*\[(.*)\]", printed) == ["arg-type", "attr-defined"]


def test_importing_the_package_imports_no_analysis():
    script = "import sys, gridsync; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert not {"numpy", "typer", "gridsync.studies"} & set(done.stdout.split())
