"""The page of options, from the commands themselves."""

from collections import Counter
from typing import Any

from typer.main import get_command

from docs.examples import ROOT
from gridsync.cli import app

PAGE = ROOT / "docs" / "reference" / "options.md"
_SHARED = 3  # an option that is the same in so many commands stands once, at the end
_HEAD = """<!-- `python -m docs.refresh options` writes this page from the code. -->

# Options

`gridsync COMMAND --help` prints the same. In Python and in a [study file](reports.md#study-files), \
an analysis's `--max-loading 80` is `max_loading = 80`.
A switch is true or false, and an option that may be repeated is a list. \
[Commands](commands.md) leads to the details of each.
"""


def page() -> str:
    commands = get_command(app).commands  # type: ignore[attr-defined]
    rows = {
        name: [_row(each) for each in command.params if each.opts[0].startswith("--")]
        for name, command in commands.items()
    }
    counts = Counter(row for own in rows.values() for row in own)
    on_grid = [
        name for name, command in commands.items() if command.params and command.params[0].name == "grid"
    ]
    everywhere = [row for row in counts if all(row in rows[name] for name in on_grid)]
    shared = [row for row in counts if counts[row] >= _SHARED and row not in everywhere]
    parts = [_HEAD, "## Every command with a GRID\n", *_table(everywhere)]
    for name, command in commands.items():
        left = [row for row in rows[name] if name not in on_grid or row not in everywhere]
        also = ", ".join(f"`{row[0].split()[0]}`" for row in left if row in shared)
        parts += [f"## {name}\n", f"`{_usage(name, command)}`: {command.help}\n"]
        parts += _table([row for row in left if row not in shared])
        parts += [f"[Shared](#shared-options): {also}.\n"] * bool(also)
    return "\n".join([*parts, "## Shared options\n", *_table(sorted(shared))])


def _usage(name: str, command: Any) -> str:
    words = [
        (each.metavar or each.name.upper(), each.required)
        for each in command.params
        if not each.opts[0].startswith("--")
    ]
    return " ".join(["gridsync", name, *(word if needed else f"[{word}]" for word, needed in words)])


def _row(option: Any) -> tuple[str, str, str]:
    flag = " / ".join([*option.opts, *option.secondary_opts])
    if option.is_flag:
        return flag, "on" if option.default else "", option.help
    default = "required" if option.required else "" if option.default is None else option.default
    return f"{flag} {option.metavar}", default if isinstance(default, str) else f"{default:g}", option.help


def _table(rows: list[tuple[str, str, str]]) -> list[str]:
    lines = [(f"`{flag}`", *rest) for flag, *rest in rows]
    body = "".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |\n" for line in lines)
    return [f"| option | default | effect |\n|---|---|---|\n{body}"] if rows else []
