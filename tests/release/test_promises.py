"""Programs, study files and scenario files that were written for release 0.1.0 keep working."""

import json
import tomllib

import pytest

import gridsync as gs
from gridsync.studies.catalogue import analyses
from gridsync.study_file.read import STUDY_KEYS, keys_of
from tests.release import surface
from tests.support import graph

RELEASE = json.loads((surface.HERE / "surface.json").read_text("utf-8"))


def lost(part, today):
    """What the release had and `today` has not."""
    missing = {name: set(words.split()) - set(today.get(name, ())) for name, words in RELEASE[part].items()}
    return {name: words for name, words in missing.items() if words}


def newly_required(part, today):
    return [
        (name, word)
        for name, words in RELEASE[part].items()
        for word in set(today[name]) - set(words.split())
        if "=" not in word and word != "**" and name != "names" and not word[0].isupper()
    ]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return surface.run_study(tmp_path_factory.mktemp("release"))


@pytest.mark.parametrize("part", ["signatures", "flags"])
def test_names_arguments_flags_and_defaults_stay(part):
    today = getattr(surface, part)()
    assert not lost(part, today)
    assert not newly_required(part, today)


def test_study_keys_stay():
    assert not lost("keys", {name: keys_of(name) for name in analyses()} | {"study": STUDY_KEYS})


def test_the_stored_study_has_every_key_of_the_release():
    content = tomllib.loads((surface.HERE / "study.toml").read_text("utf-8"))
    used = {"study": set(content)}
    for entry in content["analysis"]:
        used.setdefault(entry["command"], set()).update(entry)
    assert not lost("keys", used)


def test_the_stored_study_and_scenarios_run(study):
    assert set(study.table.command) == set(RELEASE["keys"]) - {"study"}
    assert study.report.exists()
    scenarios = study.results["whatif"].table
    assert list(scenarios.scenario) == ["base", "Switched", "Dispatched", "Scaled", "Built"]
    assert scenarios.margin.between(0, 1).all()
    assert (scenarios.lambda_2_change[1:].abs() > 0).all()


@pytest.mark.parametrize("part", ["fields", "attributes"])
def test_results_keep_what_they_had(part, study):
    assert not lost(part, getattr(surface, part)(study))


def test_the_ac_limit_keeps_what_it_had(study):
    assert not lost("ac_limit", surface.ac_limit(study.grid))


def test_the_scenario_keys_of_a_plain_graph(tmp_path):
    """Three quarters of a unit cross a coupling of 1 + 2."""
    (tmp_path / "graph.toml").write_text(
        '[[scenario]]\nname = "Built"\nadd_line = [{ from_bus = 0, to_bus = 1, coupling = 2, limit = 1 }]\n'
        "add_gen = [{ bus = 0, p_mw = 0.25 }]\nadd_load = [{ bus = 1, p_mw = 0.25 }]\n"
    )
    table = gs.whatif(graph([0.5, -0.5], [(0, 1)]), tmp_path / "graph.toml").table
    assert list(table.k_c2) == pytest.approx([0.5, 0.25])


def test_the_scenario_keys_of_a_matpower_case(tmp_path):
    """Under dc, 60 MW cross two reactances of 0.5 on 100 MVA."""
    (tmp_path / "pair.m").write_text(
        "function mpc = pair\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 345 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 345 1 1.1 0.9];\n"
        "mpc.gen = [1 50 0 300 -300 1 100 1 250 0];\nmpc.branch = [1 2 0 0.5 0 0 0 0 0 0 1 -360 360];\n"
    )
    (tmp_path / "case.toml").write_text(
        '[[scenario]]\nname = "Built"\n'
        "add_line = [{ from_bus = 1, to_bus = 2, x_pu = 0.5, r_pu = 0, b_pu = 0.01, rating_mw = 99 }]\n"
        "add_gen = [{ bus = 2, p_mw = 10, vm_pu = 1 }]\nadd_load = [{ bus = 2, p_mw = 20, q_mvar = 5 }]\n"
    )
    table = gs.whatif(gs.load(tmp_path / "pair.m", power_flow="dc"), tmp_path / "case.toml").table
    assert list(table.k_c2) == pytest.approx([0.25, 0.15])
