import errno
import json
import os
import subprocess
import sys
from typing import Annotated

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import gridsync as gs
from gridsync.cli.run_analysis import AnalysisCommand
from gridsync.studies import option
from gridsync.studies.catalogue import analyses
from gridsync.studies.declaration import analysis
from gridsync.studies.gates import GATES, Gate
from gridsync.studies.shared_options import Coupling
from gridsync.study_file.read import keys_of, read_study
from tests.support import ROOT, cli


@pytest.fixture
def pair(tmp_path):
    """K_c2 is 0.5."""
    (tmp_path / "pair").mkdir()
    (tmp_path / "pair/nodes.csv").write_text("node,p\na,0.5\nb,-0.5\n")
    (tmp_path / "pair/edges.csv").write_text("from,to\na,b\n")
    return tmp_path / "pair"


def study_of(pair, text, heading=""):
    path = pair.with_name("study.toml")
    path.write_text(f'format_version = 1\ngrid = "pair"\n{heading}\n[[analysis]]\n{text}\n')
    return path


def test_the_catalogue_has_every_marked_function_with_its_help():
    marked = {name: value for name in gs.__all__ if hasattr(value := getattr(gs, name), "declaration")}
    assert analyses() == {name: function.__doc__.splitlines()[0] for name, function in marked.items()}


def test_a_signature_is_enough_for_a_command_and_its_keys(pair, monkeypatch):
    @analysis()
    def echo(
        grid,
        *,
        coupling: Coupling = 1.0,
        tidy: Annotated[bool, option.switch("On by default.")] = True,
        most_rows: Annotated[int, option.count("N", "In a union.")] | None = None,
        hook=None,
    ):
        return gs.Result(grid=grid, table=pd.DataFrame(), warnings=(repr((coupling, tidy, most_rows)),))

    monkeypatch.setattr(gs, "echo", echo, raising=False)
    app = typer.Typer()
    app.callback()(lambda: None)
    app.command("echo", cls=AnalysisCommand)(lambda: None)

    def seen(*flags):
        return json.loads(CliRunner().invoke(app, ["echo", str(pair), "--json", *flags]).stdout)["warnings"]

    assert seen() == ["(1.0, True, None)"]
    assert seen("--coupling", "2", "--no-tidy", "--most-rows", "3") == ["(2.0, False, 3)"]
    assert list(keys_of("echo")) == ["coupling", "tidy", "most_rows", "scenario"]


@pytest.mark.parametrize(
    ("command", "key", "value"),
    [
        ("analyze", "coupling", 0),
        ("reinforce", "balance", "slak"),
        ("basin", "seed", -1),
        ("modes", "inertia", -1),
    ],
)
def test_the_three_ways_in_refuse_a_value_in_the_same_words(pair, command, key, value):
    with pytest.raises(gs.InputError, match=f"^{key} is ") as caught:
        getattr(gs, command)(pair, **{key: value})
    stored = study_of(pair, f'command = "{command}"\n{key} = {json.dumps(value)}')
    for done in (cli(command, pair, f"--{key}", value), cli("study", stored)):
        assert done.exit_code == 2
        assert done.stderr.endswith(f": {caught.value}\n")


def test_a_gate_is_one_entry_and_each_miss_is_told(pair, monkeypatch):
    monkeypatch.setitem(
        GATES, "never", Gate(option.switch("Fails."), lambda result, _: f"{result.k_c2:.1f}.")
    )
    assert cli("analyze", pair, "--min-margin", 0).exit_code == 0
    done = cli("analyze", pair, "--never", "--min-margin", 0.6)
    assert done.exit_code == 1
    assert done.stderr.splitlines() == [
        "Missed: the least margin is 50.00%, and --min-margin asks for 60.00%.",
        "Missed: 0.5.",
    ]


def test_a_scenario_file_is_an_input(pair):
    scenario = pair.with_name("scenario.json")
    scenario.write_text('[[scenario]]\nname = "Half"\nscale = 0.5\n')
    stored = study_of(pair, 'command = "analyze"', 'scenario = "scenario.json"')
    assert read_study(stored).scenario == scenario
    for arguments in (["analyze", pair, "--scenario", scenario], ["study", stored]):
        assert "would replace an input" in cli(*arguments, "--out", scenario).stderr


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe in another way.")
@pytest.mark.parametrize(("flags", "status"), [([], 0), (["--json", "--min-margin", "0.6"], 1)])
def test_a_closed_pipe_costs_neither_the_file_nor_the_exit_status(pair, flags, status):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "gridsync", "analyze", pair, "--out", pair.with_name("k.csv"), *flags]
    done = subprocess.run(command, cwd=ROOT, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == status
    assert [line[:7] for line in done.stderr.splitlines()] == ["Missed:"] * status
    assert list(pd.read_csv(pair.with_name("k.csv")).element) == ["edge:1"]


def test_a_reports_tables_never_replace_an_input(pair):
    points = pair.with_name("r_files") / "points.csv"
    points.parent.mkdir()
    points.write_text("point,scale\na,1\n")
    done = cli("rank", pair, points, "--report", pair.with_name("r.md"))
    assert (done.exit_code, "could replace" in done.stderr) == (2, True)
    assert points.read_text() == "point,scale\na,1\n"


@pytest.mark.parametrize(
    ("error", "words"), [(MemoryError(), "memory"), (OSError(errno.ENOSPC, "Full"), "Free")]
)
def test_a_lack_of_memory_or_space_is_one_line_and_no_missed_gate(pair, monkeypatch, error, words):
    def load(*arguments, **options):
        raise error

    monkeypatch.setattr(gs, "load", load)
    done = cli("analyze", pair)
    assert (done.exit_code, done.stderr.count("\n"), words in done.stderr) == (4, 1, True)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="There is no full device.")
def test_a_full_disk_under_the_output_is_one_line_and_costs_no_file(pair):
    command = [sys.executable, "-m", "gridsync", "analyze", pair, "--out", pair.with_name("k.csv")]
    with open("/dev/full", "w") as full:
        done = subprocess.run(command, cwd=ROOT, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (4, 1)
    assert done.stderr.startswith("Error: standard output: No space")
    assert pair.with_name("k.csv").exists()


@pytest.mark.skipif(os.name != "posix", reason="The size of files cannot be limited.")
@pytest.mark.parametrize("rows", [1, 200])
def test_a_full_disk_under_a_workbook_is_one_line_and_keeps_the_old_file(pair, rows):
    points, out = pair.with_name("points.csv"), pair.with_name("k.xlsx")
    points.write_text("scale\n" + "1\n" * rows)
    out.write_text("old")
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    script = f"from gridsync.cli import main; {limited}; main()"
    command = [sys.executable, "-B", "-c", script, "rank", pair, points, "--out", out, "--jobs", "1"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr, done.stderr.count("Error")) == (2, False, 1), (
        done.stderr
    )
    assert out.read_text() == "old"
