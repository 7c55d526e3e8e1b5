"""From a study file to a plan, with every key, value and path checked."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridsync.base.errors import GridsyncError, InputError
from gridsync.io import files
from gridsync.io.scenarios import check_keys
from gridsync.io.tables.table import TableFormat
from gridsync.study_file import keys

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_]{0,39}")


@dataclass(frozen=True)
class Step:
    """One [[analysis]]."""

    place: str
    command: str
    name: str
    title: str
    description: str
    settings: str  # the command and its options as they were typed
    options: dict[str, Any]  # with paths joined to the study's folder
    table_format: TableFormat


@dataclass(frozen=True)
class Plan:
    path: Path
    title: str
    description: str
    grid: str
    power_flow: Any
    table_format: TableFormat
    steps: list[Step]

    @property
    def grid_path(self) -> Path:
        return _joined(self.path, keys.file("grid", self.grid))

    @property
    def inputs(self) -> list[Path]:
        """The files that the study reads, resolved."""
        named = [value for step in self.steps for value in step.options.values() if isinstance(value, Path)]
        grid = [self.grid_path / name for name in ("", "nodes.csv", "edges.csv")]
        return [Path(os.path.realpath(path)) for path in (self.path, *grid, *named)]


@contextmanager
def at(place: object) -> Iterator[None]:
    """Lead the message of any of our errors with `place`."""
    try:
        yield
    except GridsyncError as error:
        raise type(error)(f"{place}: {error}") from None


def read_study(path: files.PathLike) -> Plan:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A {type(path).__name__} is not a study. Give the path of a TOML file.")
    path, content = Path(path), files.read_toml(path)
    with at(path):
        _check_version(content)
        check_keys(content, ("format_version", "grid"), ("analysis", *keys.STUDY))
        given = _values(content, keys.STUDY)
        if "\0" in given["grid"]:
            raise InputError(f"grid is {given['grid']!r}. Give a name from `gridsync cases`, or a path.")
        table_format = _table_format(given)
        entries = content.get("analysis")
        if not (entries and isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
            raise InputError("there are no analyses. Start each with the line [[analysis]].")
    steps: list[Step] = []
    for position, entry in enumerate(entries, 1):
        steps.append(_step(path, position, entry, given, {step.name.lower() for step in steps}))
    title, description = given.get("title", ""), given.get("description", "")
    return Plan(path, title, description, given["grid"], given.get("power_flow", "ac"), table_format, steps)


def _check_version(content: Mapping[str, Any]) -> None:
    """This comes before the other keys, which a newer format may have added to."""
    if "format_version" not in content:
        raise InputError(
            f"format_version is missing. Start the file with: format_version = {keys.FORMAT_VERSION}"
        )
    version = content["format_version"]
    if type(version) is not int or version < 1:
        raise InputError(f"format_version is {version!r}. Give {keys.FORMAT_VERSION}, without quotes.")
    if version > keys.FORMAT_VERSION:
        raise InputError(
            f"format_version is {version}, but this release reads {keys.FORMAT_VERSION}. Upgrade gridsync."
        )


def _values(given: Mapping[str, Any], checks: Mapping[str, keys.Check]) -> dict[str, Any]:
    return {key: checks[key](key, value) for key, value in given.items() if key in checks}


def _table_format(given: Mapping[str, Any]) -> TableFormat:
    return TableFormat(**{key: given.get(key) for key in keys.TABLES})


def _joined(study: Path, path: Path) -> Path:
    return study.parent / os.path.expanduser(path)


def _step(path: Path, position: int, entry: dict[str, Any], study: dict[str, Any], taken: set[str]) -> Step:
    place = f"{path}, analysis {position}"
    with at(place):
        if "command" not in entry:
            raise InputError(f"command is missing. Add it, as one of: {', '.join(keys.COMMANDS)}.")
        command = keys.command("command", entry["command"])
    place, checks = f"{place} ({command})", keys.COMMANDS[command]
    with at(place):
        known = ["command", "name", *keys.HEADING, *checks]
        if misplaced := [key for key in entry if key in keys.STUDY and key not in known]:
            raise InputError(
                f"{misplaced[0]} belongs to the whole study. Move it above the first [[analysis]]."
            )
        required = keys.REQUIRED.get(command, ())
        check_keys(entry, required, [key for key in known if key not in required])
        options, heading = _values(entry, checks), _values(entry, keys.HEADING)
        for key, value in options.items():
            if isinstance(value, Path):
                options[key] = _joined(path, value)
                if not os.path.exists(options[key]):
                    raise InputError(f"{key}: {files.missing(options[key])}")
        typed = [f"{key} = {json.dumps(entry[key], ensure_ascii=False)}" for key in options]
        return Step(
            place=place,
            command=command,
            name=_step_name(entry, command, position, taken),
            title=heading.get("title", ""),
            description=heading.get("description", ""),
            settings=", ".join([command, *typed]),
            options=options,
            table_format=_table_format(study | options),
        )


def _step_name(entry: Mapping[str, Any], command: str, position: int, taken: set[str]) -> str:
    """Names become file names, so they are plain, and differ by more than their letter case."""
    name = entry.get("name", f"{command}_{position}" if command in taken else command)
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise InputError(
            f"name is {name!r}. Use up to 40 letters, digits and underscores; title takes any text."
        )
    if name.lower() in taken:
        raise InputError(f"the name {name} is taken. Give each analysis its own.")
    return name
