"""Find the examples in a page and run them, for tests/test_docs.py and for refresh.py."""

import os
import re
import shlex
import shutil
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from typer.testing import CliRunner

from gridsync.cli import app

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"```(python|console)\n(.*?)```", re.S)
GAP = "..."  # in an output, it stands for any text


@contextmanager
def scratch() -> Iterator[None]:
    """Work beside a copy of grids/, so that an example may write files."""
    with TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(ROOT / "grids", "grids")
        yield


def commands(session: str) -> list[tuple[str, str]]:
    """Each command of a console block, with the output that is shown for it."""
    return re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", session, re.M)


def run(command: str) -> str:
    """The standard output of `cd`, `cat` or `gridsync`, which must succeed."""
    program, *arguments = shlex.split(command.replace("\\\n", ""))
    if program == "cd":
        os.chdir(*arguments)
        return ""
    if program == "cat":
        return Path(*arguments).read_text("utf-8")
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert (program, done.exit_code) == ("gridsync", 0), done.stderr
    return done.stdout


def matches(shown: str, printed: str) -> bool:
    pattern = ".*".join(map(re.escape, " ".join(shown.split()).split(GAP)))
    return re.fullmatch(pattern, " ".join(printed.split())) is not None
