"""From a study file to a plan, with every key, value and path checked."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridsync.base.errors import GridsyncError, InputError, check_keys
from gridsync.io import files
from gridsync.io.tables.table import TableFormat
from gridsync.studies import option
from gridsync.studies.catalogue import analyses, declaration_of
from gridsync.studies.gates import GATES, gates_of
from gridsync.studies.shared_options import LOADING, TABLE_FORMAT

# Users keep these files, so a key is never renamed or given a new meaning.
FORMAT_VERSION = 1
_HEADING = {
    "title": option.text("TEXT", "A heading."),
    "description": option.text("TEXT", "What stands below it."),
}
STUDY_KEYS = {
    "grid": option.text("GRID", "A name, a file or a folder."),
    **LOADING,
    **_HEADING,
    **TABLE_FORMAT,
}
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
    scenario: Path | None  # on top of the study's
    criteria: dict[str, Any]  # the value of each gate

    def files(self, *, written: bool) -> list[Path]:
        declared = declaration_of(self.command).options
        paths = {key: value for key, value in self.options.items() if isinstance(value, Path)}
        return [path for key, path in paths.items() if (key in declared and declared[key].writes) == written]


@dataclass(frozen=True)
class Plan:
    path: Path
    title: str
    description: str
    grid: str
    power_flow: Any
    scenario: Path | None
    table_format: TableFormat
    steps: list[Step]

    @property
    def grid_path(self) -> Path:
        return _joined(self.path, option.read_path("grid", self.grid))

    @property
    def inputs(self) -> list[Path]:
        """The files that the study reads, resolved."""
        named = [path for step in self.steps for path in step.files(written=False)]
        scenarios = [self.scenario, *(step.scenario for step in self.steps)]
        grid = [self.grid_path / name for name in ("", "nodes.csv", "edges.csv")]
        return [Path(os.path.realpath(path)) for path in (self.path, *scenarios, *grid, *named) if path]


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
        check_keys(content, ("format_version", "grid"), ("analysis", *STUDY_KEYS))
        given = _values(path, content, STUDY_KEYS)
        if "\0" in given["grid"]:
            raise InputError(f"grid is {given['grid']!r}. Give a name from `gridsync cases`, or a path.")
        table_format = _table_format(given)
        entries = content.get("analysis")
        if not (entries and isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
            raise InputError("there are no analyses. Start each with the line [[analysis]].")
    steps: list[Step] = []
    for position, entry in enumerate(entries, 1):
        steps.append(_step(path, position, entry, given, {step.name.lower() for step in steps}))
    return Plan(
        path=path,
        title=given.get("title", ""),
        description=given.get("description", ""),
        grid=given["grid"],
        power_flow=given.get("power_flow", "ac"),
        scenario=given.get("scenario"),
        table_format=table_format,
        steps=steps,
    )


def keys_of(command: str) -> dict[str, option.Option]:
    """The keys of an [[analysis]], beside its command, name and heading."""
    declaration = declaration_of(command)
    gates = {name: gate.option for name, gate in gates_of(command).items()}
    own = declaration.options | gates | {"scenario": LOADING["scenario"]}
    return own | (TABLE_FORMAT if declaration.reads_tables else {})


def _check_version(content: Mapping[str, Any]) -> None:
    """This comes before the other keys, which a newer format may have added to."""
    if "format_version" not in content:
        raise InputError(f"format_version is missing. Start the file with: format_version = {FORMAT_VERSION}")
    version = content["format_version"]
    if type(version) is not int or version < 1:
        raise InputError(f"format_version is {version!r}. Give {FORMAT_VERSION}, without quotes.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"format_version is {version}, but this release reads {FORMAT_VERSION}. Upgrade gridsync."
        )


def _values(study: Path, given: Mapping[str, Any], keys: Mapping[str, option.Option]) -> dict[str, Any]:
    return {key: _value(study, key, value, keys[key]) for key, value in given.items() if key in keys}


def _value(study: Path, key: str, value: Any, declared: option.Option) -> Any:
    value = declared.from_toml(key, value)
    if isinstance(value, Path):
        value = _joined(study, value)
        if not (declared.writes or os.path.exists(value)):
            raise InputError(f"{key}: {files.missing(value)}")
    return declared.check(key, value)


def _table_format(given: Mapping[str, Any]) -> TableFormat:
    return TableFormat(**{key: given.get(key) for key in TABLE_FORMAT})


def _joined(study: Path, path: Path) -> Path:
    return study.parent / os.path.expanduser(path)


def _step(path: Path, position: int, entry: dict[str, Any], study: dict[str, Any], taken: set[str]) -> Step:
    place = f"{path}, analysis {position}"
    with at(place):
        if "command" not in entry:
            raise InputError(f"command is missing. Add it, as one of: {', '.join(analyses())}.")
        command = option.one_of(*analyses())("command", entry["command"])
    place, keys = f"{place} ({command})", keys_of(command)
    with at(place):
        known = ["command", "name", *_HEADING, *keys]
        if misplaced := [key for key in entry if key in STUDY_KEYS and key not in known]:
            raise InputError(
                f"{misplaced[0]} belongs to the whole study. Move it above the first [[analysis]]."
            )
        required = declaration_of(command).required
        check_keys(entry, required, [key for key in known if key not in required])
        options, heading = _values(path, entry, keys), _values(path, entry, _HEADING)
        typed = [f"{key} = {json.dumps(entry[key], ensure_ascii=False)}" for key in options]
        return Step(
            place=place,
            command=command,
            name=_step_name(entry, command, position, taken),
            title=heading.get("title", ""),
            description=heading.get("description", ""),
            settings=", ".join([command, *typed]),
            options={key: value for key, value in options.items() if key in declaration_of(command).options},
            table_format=_table_format(study | options),
            scenario=options.get("scenario"),
            criteria={key: value for key, value in options.items() if key in GATES and value is not False},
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
