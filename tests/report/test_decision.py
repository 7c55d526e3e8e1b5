"""The first page: criteria, findings and remedies, and tables in words."""

import pandas as pd
import pytest

import gridsync as gs
from gridsync.report.headings import figure, heading
from tests.pages import Page, page_of
from tests.support import GRIDS, case, cli, graph

# A line of 100 MVA and 0.1 pu, which feeds a load at unity power factor. It collapses at 500 MW.
TWO_BUSES = """mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 {} 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 9999 -9999 1 100 1 9999 0];
mpc.branch = [1 2 0 0.1 0 100 0 0 0 0 1 -360 360];
"""


def two_buses(folder, load):
    (folder / "two.m").write_text(TWO_BUSES.format(load))
    return folder / "two.m"


def first_page(page):
    return " ".join(page.text.partition("Details")[0].split())


def test_an_overload_is_missed_with_its_number_and_its_remedy(tmp_path):
    # sin 2δ = 2 P X and I = sin δ / X give 151.76% at 150 MW.
    done = cli(
        "analyze",
        two_buses(tmp_path, 150),
        "--secure",
        "--min-ac-margin",
        0.6,
        "--report",
        tmp_path / "r.html",
    )
    text = first_page(Page((tmp_path / "r.html").read_text("utf-8")))
    assert done.exit_code == 1
    assert "MetA margin to voltage collapse of at least 60.0% (nothing out) 70.00%" in text
    assert "MissedSecure in every case (nothing out) branch:1 (bus 1 to 2) is at 151.8% of its rating" in text
    assert "needs 51.8% more rating (152 instead of 100 MVA)" in text
    assert "The reserve to voltage collapse is 350 MW" in text


def test_a_collapse_leads_and_misses_every_criterion(tmp_path):
    result = gs.analyze(gs.load(two_buses(tmp_path, 625)))
    text = first_page(page_of(result, tmp_path, criteria={"secure": True, "min_margin": 0.01}))
    assert (text.count("Missed"), text.count("Met")) == (2, 0)
    assert "The worst findings The voltage collapses at 80.0% of the load, 125 MW short" in text


def study_of(folder, *entries):
    two_buses(folder, 50)
    (folder / "more.toml").write_text('[[scenario]]\nname = "More"\nadd_load = [{ bus = 2, p_mw = 100 }]\n')
    text = 'format_version = 1\ngrid = "two.m"\n' + "".join(f"[[analysis]]\n{entry}\n" for entry in entries)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def test_a_study_says_whether_a_load_fits_and_what_must_be_built(tmp_path):
    path = study_of(
        tmp_path,
        'command = "headroom"\nbus = 2\nkind = "load"\nintact = true\nmin_headroom = 100',
        'command = "analyze"\nscenario = "more.toml"\nsecure = true',
        'command = "reinforce"\nscenario = "more.toml"\ntarget_secure = true',
    )
    criteria = gs.study(path, jobs=1).criteria
    assert list(criteria.met) == [False, False, True]
    assert criteria.found[0].startswith("bus:2 can take 49.")  # the rating is reached at 99.5 MW
    text = " ".join(Page((tmp_path / "study.html").read_text("utf-8")).text.split())
    assert "2 of 3 criteria are missed. A plan with 1 new element meets the target of security at" in text
    assert "a circuit beside branch:1 (bus 1 to 2)" in text


def test_met_criteria_do_not_make_a_bad_grid_green(tmp_path):
    path = study_of(tmp_path, 'command = "analyze"\nscenario = "more.toml"\nmin_margin = 0.5')
    done = cli("study", path, "--strict", "--report", tmp_path / "r.md")
    assert done.exit_code == 0
    assert "The criterion is met, but there are findings beyond it." in " ".join(done.stdout.split())
    assert "1. branch:1 (bus 1 to 2) is at 151.8%" in (tmp_path / "r.md").read_text("utf-8")


def test_the_gate_on_headroom_and_a_strict_study_end_with_status_1(tmp_path):
    path = study_of(
        tmp_path, 'command = "headroom"\nbus = 2\nkind = "load"\nintact = true\nmin_headroom = 50'
    )
    assert cli("study", path, "--strict", "--jobs", 1).exit_code == 1
    command = "headroom", tmp_path / "two.m", "--kind", "load", "--intact", "--jobs", 1, "--min-headroom"
    assert [cli(*command, least).exit_code for least in (49, 50)] == [0, 1]


@pytest.mark.parametrize(
    ("criteria", "message"),
    [
        ({"min_margn": 0.5}, "Did you mean min_margin"),
        ({"min_margin": 50}, "Give a share"),
        ("secure", "Give a dict"),
    ],
)
def test_wrong_criteria_are_refused(criteria, message, tmp_path):
    with pytest.raises(gs.InputError, match=message):
        page_of(gs.analyze(graph([0.5, -0.5], [(0, 1)])), tmp_path, criteria=criteria)


def test_the_example_of_a_connection_is_a_valid_study():
    from gridsync.study_file.read import read_study

    plan = read_study(GRIDS / "connection/study.toml")
    assert [step.criteria for step in plan.steps] == [{"min_headroom": 1000}, {"secure": True}, {}, {}]
    assert GRIDS / "connection/plant.toml" in plan.inputs


def test_rows_without_an_effect_leave_the_page_but_not_the_file(tmp_path):
    gs.write_report(gs.reinforce(case("case39"), top=1), tmp_path / "r.md")
    page = (tmp_path / "r.md").read_text("utf-8")
    assert "Left out: 45 rows without an effect" in page  # a bridge sets K_c2 alone
    assert len(pd.read_csv(tmp_path / "r_files/branches.csv")) == 46


@pytest.mark.parametrize(
    ("column", "value", "largest", "words", "cell"),
    [
        ("flow_mw", -2.086e-11, 800.0, "Flow (MW)", "0.0"),
        ("balancing_mw", -2.086e-11, 2.086e-11, "Balancing (MW)", "0"),
        ("p_mw", 0.0034, 800.0, "Active power (MW)", "0.0034"),
        ("intact_min_vm_pu", 0.98204, 1.0, "Intact lowest voltage (pu)", "0.9820"),
        ("ac_margin", 0.2303, 1.0, "AC margin (%)", "23.03"),
        ("rank_margin", 3, 0.0, "Rank by angle margin", "3"),
        ("headroom_mw", float("inf"), 1.0, "Headroom (MW)", "∞"),
        ("frequency_hz:gen:0", 49.5, 50.0, "Frequency (Hz), gen:0", "49.5000"),
    ],
)
def test_headings_are_words_with_units_and_cells_have_no_noise(column, value, largest, words, cell):
    assert (heading(column), figure(column, value, largest)) == (words, cell)


def test_what_was_not_judged_is_not_called_clear(tmp_path):
    overloaded = gs.load(two_buses(tmp_path, 150), power_flow="dc")
    text = first_page(page_of(gs.analyze(overloaded), tmp_path))
    assert "Ratings and voltages were not judged" in text
    assert "No limit is broken" not in text
