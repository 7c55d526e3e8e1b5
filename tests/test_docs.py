"""The manual's examples run, and its links and lists are whole."""

import re
import shlex

import pytest
from typer.main import get_command

import gridsync as gs
from gridsync.cli import app
from tests.support import ROOT, cli

RUN = [
    "README.md",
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


def blocks(language):
    return [
        pytest.param(code, id=f"{page}-{position}")
        for page in RUN
        for position, code in enumerate(
            re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
        )
    ]


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_hold(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "assert " in code
    exec(code, {})


@pytest.mark.parametrize("session", blocks("console"))
def test_commands_print_what_is_shown(session, monkeypatch):
    monkeypatch.chdir(ROOT)
    command, _, shown = session.partition("\n")
    done = cli(*shlex.split(command)[2:])
    assert done.exit_code == 0
    pattern = ".*".join(map(re.escape, " ".join(shown.split()).split("...")))
    assert re.fullmatch(pattern, " ".join(done.stdout.split())), done.stdout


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
    options = {
        option
        for command in get_command(app).commands.values()
        for item in command.params
        for option in item.opts
    }
    assert not [option for option in options if option.startswith("--") and option not in manual]
