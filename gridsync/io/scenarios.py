"""Scenario files, in TOML."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from gridsync.base.errors import InputError, check_keys
from gridsync.io.files import PathLike, read_toml
from gridsync.io.tables.writers import printable, write_text
from gridsync.model.scenario import Scenario

FORMAT_VERSION = 1


def read_scenarios(path: PathLike) -> list[Scenario]:
    content, place = read_toml(path), str(path)
    scenarios = []
    try:
        check_keys(content, (), ("scenario", "format_version"))
        if content.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(
                f"format_version is {content['format_version']!r}, and this gridsync reads {FORMAT_VERSION}. "
                "Upgrade gridsync."
            )
        entries = content.get("scenario")
        if not (entries and isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
            raise InputError("there are no scenarios. Start each with the line [[scenario]].")
        for position, entry in enumerate(entries, 1):
            place = f"{path}, scenario {position}"
            check_keys(entry, ["name"], [item.name for item in fields(Scenario)[1:]])
            scenarios.append(Scenario(**entry))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return scenarios


def _stated(scenario: Scenario) -> Iterator[tuple[str, Any]]:
    for item in fields(Scenario):
        if (value := getattr(scenario, item.name)) not in ((), {}, item.default):
            yield item.name, value


def write_scenario(path: Path, scenario: Scenario, comment: str) -> None:
    lines = [f"# {printable(comment)}", f"format_version = {FORMAT_VERSION}", "", "[[scenario]]"]
    for key, value in _stated(scenario):
        if isinstance(value, tuple):
            lines += [f"{key} = [", *(f"    {_toml(each)}," for each in value), "]"]
        else:
            lines.append(f"{key} = {_toml(value)}")
    write_text(path, "\n".join(lines) + "\n")


def quoted(path: Path) -> str:
    """What a file of scenarios says, in one line."""
    return f"{path.name}: {', '.join(_toml(dict(_stated(each))) for each in read_scenarios(path))}"


def _toml(value: Any) -> str:
    """JSON spells texts and finite numbers as TOML does, but for the character DEL."""
    if isinstance(value, Mapping):
        pairs = (
            f"{key if key.isidentifier() and key.isascii() else _toml(key)} = {_toml(own)}"
            for key, own in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
