import json
import os
import shutil

import openpyxl
import pandas as pd
import pytest
import typer.main

import gridsync as gs
from gridsync.cli import app
from gridsync.studies.catalogue import analyses
from gridsync.studies.shared_options import TABLE_FORMAT
from gridsync.study_file.read import keys_of
from tests.pages import Page
from tests.support import GRIDS, case, cli, cli_json

START = 'format_version = 1\ngrid = "pair"\n'
FIRST = '[[analysis]]\ncommand = "analyze"\n'


@pytest.fixture
def folder(tmp_path):
    """A pair with K_c2 = 0.5, and two points for it."""
    (tmp_path / "pair").mkdir()
    (tmp_path / "pair/nodes.csv").write_text("node,p\na,0.5\nb,-0.5\n")
    (tmp_path / "pair/edges.csv").write_text("from,to\na,b\n")
    (tmp_path / "points.csv").write_text("point;scale\n=low;0,5\nhigh;1,5\n")
    (tmp_path / "wrong.csv").write_text("point,bus:c\nlow,1\n")
    return tmp_path


def written(folder, text):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def test_the_example_runs_from_any_folder(tmp_path, monkeypatch):
    shutil.copytree(
        GRIDS / "case39", tmp_path / "copy", ignore=shutil.ignore_patterns("study.html", "*_files")
    )
    (tmp_path / "case39").write_text("The working folder must not be searched for the grid.")
    k_c2 = gs.critical_coupling(case("case39", "ac")).k_c2
    monkeypatch.chdir(tmp_path)
    answer = cli_json("study", "copy/study.toml", "--jobs", 1, "--out", "all.xlsx")
    assert list(answer["results"]) == ["analyze", "rank", "outages", "screen", "whatif", "reinforce"]
    assert answer["results"]["analyze"]["k_c2"] == pytest.approx(k_c2)
    page = Page((tmp_path / "copy/study.html").read_text(encoding="utf-8"))
    assert all(row["verdict"] in page.text for row in answer["rows"])
    assert [row["met"] for row in answer["criteria"]] == [True, True, True, False, True]
    assert page.text.count("The reserve is how far") == 1
    assert len(page.pictures) == 11
    assert len(pd.read_csv("copy/study_files/outages.csv")) == 46 + 10
    assert {"analyses", "1 analyze bus", "2 rank"} <= set(openpyxl.load_workbook("all.xlsx").sheetnames)


def test_options_names_and_tables_reach_a_markdown_report(folder):
    rank = '[[analysis]]\ncommand = "rank"\npoints = \'.\\points.csv\'\ndecimal = ","\n'
    path = written(folder, f'title = "A <b> study"\n{START}{rank}{rank}coupling = 2\ntitle = "$2"\n')
    result = gs.study(path, report=folder / "page.md", checkpoint=folder / "kept", jobs=1)
    assert [each.margin for each in result.results.values()] == pytest.approx([0.25, 0.625])
    table = pd.read_csv(folder / "page_files/rank_2.csv")
    assert (list(table.point), list(table.k_c2)) == (["high", "'=low"], [0.75, 0.25])
    page = (folder / "page.md").read_text(encoding="utf-8")
    assert page.startswith("# A &lt;b&gt; study\n")
    assert "## 2. \\$2\n" in page
    assert sorted(os.listdir(folder / "kept")) == ["rank", "rank_2"]


def test_the_dynamics_run_from_a_study(tmp_path):
    machines = f"machines = {json.dumps(str(GRIDS / 'wscc9/machines.csv'))}\n"
    commands = {
        "machines": machines,
        "cct": f"{machines}fault_bus = 7\nhorizon = 0.1\nmax_clearing = 0.01\n",
        "basin": "bus = 2\nsamples = 2\ninertia = 100\ndamping = 500\nmax_frequency = 0.1\n",
        "sweep": "couplings = [1, 2]\nunit_weights = true\n",
    }
    entries = "".join(f'[[analysis]]\ncommand = "{name}"\n{options}' for name, options in commands.items())
    grid = json.dumps(str(GRIDS / "wscc9/wscc9.json"))
    results = gs.study(written(tmp_path, f"format_version = 1\ngrid = {grid}\n{entries}"), jobs=1).results
    assert list(results["cct"].table.status) == ["stable"]
    assert list(results["basin"].table.bus) == [2]
    assert results["sweep"].unit_weights is True
    assert len(Page((tmp_path / "study.html").read_text(encoding="utf-8")).pictures) == 4


def second(options):
    return f"{START}{FIRST}[[analysis]]\n{options}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'grid = "pair"\n{FIRST}', "format_version is missing"),
        ("format_version = 2\nnovelty = 1", "format_version is 2, but this release reads 1. Upgrade"),
        ("format_version = true", "Give 1"),
        (START, "no analyses"),
        (f'{START}titel = "a"\n{FIRST}', "'titel' is not known. Did you mean title?"),
        (f'format_version = 1\ngrid = "cas39"\n{FIRST}', "Did you mean case39"),
        (f'format_version = 1\ngrid = "no/net.json"\n{FIRST}', "net.json: no such file"),
        (second('command = "outages"\nmin_margin = 70'), "min_margin is 70. Give a share"),
        (second('command = "analyze"\nmin_headroom = 5'), "'min_headroom' is not known"),
        (second('command = "analyze"\nscenario = "points.csv"'), "not valid TOML"),
        (second("coupling = 2"), "analysis 2: command is missing"),
        (second('command = "outage"'), "analysis 2: command is 'outage'. Did you mean outages"),
        (
            second('command = "reinforce"\ntarget-margin = 0.9'),
            "Did you mean target_margin or target_ac_margin?",
        ),
        (second('command = "reinforce"\ntarget_margin = 90'), "analysis 2 (reinforce): target_margin is 90"),
        (second('command = "analyze"\npower_flow = "dc"'), "Move it above"),
        (second('command = "analyze"\ncoupling = "2"'), "coupling is '2'"),
        (second('command = "analyze"\nname = "../up"'), "name is '../up'"),
        (second('command = "analyze"\nname = "Analyze"'), "is taken"),
        (second('command = "outages"\npairs = "no"'), "true or false"),
        (second('command = "outages"\nelements = ["edge:9"]'), "has no branch 'edge:9'"),
        (second('command = "outages"\nhorizon = 2'), "Add the option dynamic"),
        (second('command = "rank"\npoints = "point.csv"'), "Did you mean points.csv"),
        (second('command = "rank"\npoints = "wrong.csv"'), "has no bus"),
        (second('command = "whatif"'), "scenarios is missing"),
        (second('command = "whatif"\nscenarios = "points.csv"'), "not valid TOML"),
        (second('command = "sweep"\ncouplings = "0:2"'), "START:STOP:COUNT"),
        (second('command = "modes"\ndynamics = "classical"'), "plain graph"),
        (second('command = "simulate"\nuntil = 1\nopen = "edge:7@0.5"'), "edge:7"),
        (second('command = "simulate"\nuntil = 1\nwatch = "nothing"'), "nothing"),
        (second('command = "simulate"\nuntil = 1\ntolerance = 0.1'), "at most 0.001"),
        (second('command = "sweep"\neffort = 0'), "effort is 0"),
        (second('command = "basin"\ndamping = 0'), "Nothing damps"),
        (second('command = "basin"\nbus = ["a", "c"]'), "has no bus 'c'"),
    ],
)
def test_a_fault_is_named_before_any_work_starts(folder, monkeypatch, text, message):
    monkeypatch.setattr(
        "gridsync.studies.planning.analyze.prepare", lambda grid: pytest.fail("The work had started.")
    )
    done = cli("study", written(folder, text))
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr.startswith(f"Error: {folder / 'study.toml'}")
    assert message in done.stderr
    assert not (folder / "study.html").exists()


def test_no_input_is_replaced(folder):
    (folder / "study_files").mkdir()
    points = shutil.copy(folder / "points.csv", folder / "study_files/rank.csv")
    path = written(folder, second('command = "rank"\npoints = "study_files/rank.csv"'))
    for extra in ([], ["--report", folder / "other.html", "--out", points]):
        assert "replace an input" in cli("study", path, *extra).stderr
    assert points.read_text() == (folder / "points.csv").read_text()


def test_every_option_of_every_analysis_has_a_key():
    of_the_run = {
        "grid",
        "power_flow",
        "json",
        "out",
        "report",
        "jobs",
        "scheduler",
        "checkpoint",
    }
    flags = {
        name: {parameter.name for parameter in command.params} - of_the_run - set(TABLE_FORMAT)
        for name, command in typer.main.get_command(app).commands.items()
        if name not in ("cases", "compile", "study")
    }
    assert flags == {name: set(keys_of(name)) - set(TABLE_FORMAT) for name in analyses()}


def test_a_report_says_what_its_scenarios_change(tmp_path):
    (tmp_path / "plant.toml").write_text('[[scenario]]\nname = "<b>"\nadd_sgen = [{ bus = 3, p_mw = 50 }]\n')
    text = 'format_version = 1\ngrid = "case9"\n[[analysis]]\ncommand = "analyze"\nscenario = "plant.toml"\n'
    page = Page(gs.study(written(tmp_path, text)).report.read_text(encoding="utf-8"))
    assert 'plant.toml: { name = "<b>", add_sgen = [{ bus = 3, p_mw = 50 }] }' in page.text
