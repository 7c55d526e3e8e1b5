import os
import re
from dataclasses import replace

import pytest
from markdown_it import MarkdownIt

import gridsync as gs
from gridsync.report import html
from gridsync.report.markdown import escaped
from tests.pages import NAMES, Page, awkward_grid, page_of
from tests.support import case, cli


def rendered(markdown):
    return Page(MarkdownIt().enable(["table", "strikethrough"]).render(re.sub(r"(?m)^!\[.*", "", markdown)))


def test_a_report_runs_from_the_verdict_to_the_command_with_names_as_typed(tmp_path):
    result = replace(gs.analyze(awkward_grid()), warnings=("Mind <i>this</i>.",))
    page = page_of(result, tmp_path, command="gridsync analyze '<u>'")
    parts = ["could lose 50.0%", "Figure 1", "Figure 3", "Branches", "Method", "Mind <i>this</i>."]
    places = [page.text.index(part) for part in (*parts, f"gridsync {gs.__version__}", "analyze '<u>'")]
    assert places == sorted(places)
    assert "Stability of </title><b>$1 & $2" in page.text
    for name in NAMES.values():
        assert name in page.text
        assert name in page.pictures[0]
        assert name in [row[0] for row in page.tables[1]]
    assert page.tags.count("script") == len(page.tables) + 1
    assert os.listdir(tmp_path) == ["report.html"]


def test_markdown_has_names_as_typed_and_its_files_beside_it(tmp_path):
    gs.write_report(gs.analyze(awkward_grid()), tmp_path / "a (b).md", command="```\n<i>")
    source = (tmp_path / "a (b).md").read_text(encoding="utf-8")
    page = rendered(source)
    assert all(name in page.text for name in [*NAMES.values(), "```\n<i>"])
    assert not {"script", "b", "i"} & set(page.tags)
    assert page.tags.count("table") == 2
    linked = set(re.findall(r"\]\(a%20%28b%29_files/(.+?)\)", source))
    assert linked == set(os.listdir(tmp_path / "a (b)_files"))
    assert {"map.png", "branch.csv"} <= linked


@pytest.mark.parametrize(
    "text",
    ["# a", "- a", "1. a", "---", "> a", "*a* __b__", "`a`", "![a](b)", "~~a~~", "&lt;", "a\\", "+", "2)"],
)
def test_escaped_text_is_one_plain_paragraph(text):
    page = Page(MarkdownIt().enable("strikethrough").render(escaped(text)))
    assert (page.tags, page.text.strip()) == (["p"], text)


def test_a_table_that_is_cut_says_so_and_how_to_get_all(ranking, tmp_path, monkeypatch):
    monkeypatch.setattr(html, "TABLE_BYTES", 4_000)
    page = page_of(ranking, tmp_path)
    kept = len(page.tables[0])
    assert 20 <= kept < 100
    assert f"only the first {kept} of 100 rows" in page.text
    assert "--out FILE.xlsx" in page.text


def test_the_report_of_the_largest_grid_holds_every_row_in_under_5_mb(tmp_path):
    page = page_of(gs.analyze(case("case9241pegase")), tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 5_000_000
    assert [len(rows) for rows in page.tables[:2]] == [16_049, 9_241]


@pytest.mark.parametrize(
    ("analysis", "options", "figures"),
    [
        ("sweep", {"couplings": [1.0, 2.0]}, 1),
        ("states", {}, 1),
        ("modes", {}, 1),
        ("simulate", {"until": 0.5, "open": "edge:1@0.1"}, 1),
        ("kuramoto", {"until": 0.5, "interval": 0.25}, 1),
    ],
)
def test_results_of_the_dynamics_have_reports(analysis, options, figures, tmp_path):
    result = getattr(gs, analysis)(awkward_grid(), **options)
    page = page_of(result, tmp_path)
    assert len(page.pictures) == figures
    assert len(page.tables[-(analysis == "simulate")]) == len(result.table)  # its samples are folded, last
    assert page.tags.count("script") == len(page.tables) + 1


def test_the_report_option_writes_the_page(tmp_path):
    assert cli("outages", "case9", "--power-flow", "dc", "--report", tmp_path / "n1.html").exit_code == 0
    page = Page((tmp_path / "n1.html").read_text(encoding="utf-8"))
    assert sorted(row[0] for row in page.tables[0]) == [f"line:{index}" for index in range(9)]
    assert "It does not cover voltage collapse" in page.text.partition("Figure 1")[0]


def test_what_cannot_be_reported_is_refused(ranking, tmp_path):
    with pytest.raises(gs.InputError, match=r"\.html or \.htm or \.md"):
        gs.write_report(ranking, tmp_path / "report.pdf")
    with pytest.raises(gs.InputError, match="DataFrame has no report"):
        gs.write_report(ranking.table, tmp_path / "report.html")
    assert not os.listdir(tmp_path)
