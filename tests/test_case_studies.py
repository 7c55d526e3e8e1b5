"""The case studies can be rebuilt. Each one checks its own statements as it is built."""

import re

import pytest

from reports.build import HERE, STUDIES, build
from reports.page import claim


def test_the_dynamics_study_is_rebuilt_with_its_figures(tmp_path):
    page = build("dynamics", tmp_path)
    text = page.read_text("utf-8")
    figures = re.findall(r"!\[.*\]\((.*)\)", text)
    assert figures
    assert sorted(figures) == sorted(file.name for file in page.parent.glob("*.png"))
    ours, andes = re.search(r"\| mode 1 \(Hz\) \| (\S+) \| (\S+) \|", text).groups()
    assert float(ours) == pytest.approx(float(andes), abs=1e-5)


def test_the_index_lists_every_study():
    listed = re.findall(r"\]\((\w+)/README.md\)", (HERE / "README.md").read_text("utf-8"))
    assert sorted(listed) == sorted(STUDIES) == sorted(file.parent.name for file in HERE.glob("*/study.py"))


def test_a_statement_that_the_results_contradict_stops_the_build():
    with pytest.raises(AssertionError, match="that the modes agree"):
        claim(False, "the modes agree")
