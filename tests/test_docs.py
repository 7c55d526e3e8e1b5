"""The manual's examples run, and its links and lists are whole."""

import json
import re
import subprocess
import sys

import pytest
from typer.main import get_command

import gridsync as gs
from docs import examples, options
from gridsync.cli import app
from tests.support import ROOT

RUN = [
    "README.md",
    "docs/tutorials/connection.md",
    "docs/reference/reinforce.md",
    "docs/reference/planning.md",
    "docs/reference/commands.md",
    "docs/reference/security.md",
    "docs/reference/screening.md",
]
PAGES = [
    ROOT / "README.md",
    *(page for folder in ("docs", "grids", "reports") for page in sorted((ROOT / folder).rglob("*.md"))),
]


REFRESH = "If the product is right, run `python -m docs.refresh`, and mend the text around what changes."


@pytest.mark.parametrize("page", RUN)
def test_examples_hold_and_commands_print_what_is_shown(page):
    """In the order of the page, so that one may use the files of another."""
    blocks = examples.BLOCK.findall((ROOT / page).read_text("utf-8"))
    assert blocks
    with examples.scratch():
        for language, code in blocks:
            if language == "python":
                assert "assert " in code
                exec(code, {})
                continue
            assert code.startswith("$ ")
            for command, shown in examples.commands(code):
                printed = examples.run(command)
                assert examples.matches(shown, printed), f"$ {command}\n{printed}\n{REFRESH}"


def test_the_page_of_options_is_current():
    assert options.PAGE.read_text("utf-8") == options.page(), "Run `python -m docs.refresh options`."


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    paths = [page.relative_to(ROOT).as_posix() for page in (ROOT / "docs").rglob("*.md")]
    assert not [path for path in paths if f"({path})" not in readme]


def test_the_site_builds_with_whole_anchors_and_a_search(tmp_path):
    pytest.importorskip("mkdocs")
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    index = json.loads((tmp_path / "search" / "search_index.json").read_text("utf-8"))["docs"]
    assert "docs/tutorials/connection.html#2-n-1" in {entry["location"] for entry in index}


def test_links_lead_somewhere():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text("utf-8"))
    ]
    assert not [
        (page.name, link) for page, link in links if "://" not in link and not (page.parent / link).exists()
    ]


def test_every_public_name_and_option_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md"))
    reference = (ROOT / "docs" / "reference" / "commands.md").read_text("utf-8")
    assert not [name for name in gs.__all__ if getattr(gs, name) and not re.search(rf"`{name}\b", reference)]
    flags = {
        option
        for command in get_command(app).commands.values()
        for item in command.params
        for option in item.opts
    }
    assert not [option for option in flags if option.startswith("--") and option not in manual]
