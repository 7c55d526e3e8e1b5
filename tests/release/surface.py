"""What programs may rely on, as sets of words by subject.

surface.json is this script's output for release 0.1.0 (commit 25146ee), and is never edited:

    PYTHONPATH=RELEASE python tests/release/surface.py > tests/release/surface.json
"""

import inspect
import json
import tempfile
from pathlib import Path

import pandas as pd
from typer.main import get_command
from typer.testing import CliRunner

import gridsync as gs
from gridsync.cli import app

HERE = Path(__file__).parent


def signatures():
    """A parameter that may be given by position has its position; a required one has no default."""
    found = {"names": set(gs.__all__)}
    for name in gs.__all__:
        value = getattr(gs, name)
        if inspect.isfunction(value) or name in ("Scenario", "TableFormat"):
            found[name] = {
                _parameter(*each) for each in enumerate(inspect.signature(value).parameters.values())
            }
        else:
            found[name] = {base.__name__ for base in value.__mro__ if base.__name__[0] != "_"}
    return found


def _parameter(position, parameter):
    if parameter.kind is parameter.VAR_KEYWORD:
        return "**"
    place = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{position}:"
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    return place + parameter.name + default


def flags():
    found = {}
    for name, command in [("gridsync", group := get_command(app)), *group.commands.items()]:
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        found[name] = {
            (f"{arguments.index(each)}" if each in arguments else flag)
            + ("" if getattr(each, "is_flag", False) else ":VALUE")
            + ("..." if each.multiple else "")
            + ("" if each.required else f"={each.default}")
            for each in command.params
            for flag in each.opts
        }
    return found


def run_study(folder):
    """It runs every analysis, and `to_dict()` is what each one's command prints for --json."""
    return gs.study(HERE / "study.toml", report=Path(folder) / "study.html", jobs=1)


def fields(study):
    own = study.to_dict()
    cases = json.loads(CliRunner().invoke(app, ["cases", "--json"]).stdout)
    objects = own["results"] | {"study": own | {"results": None}, "cases": cases}
    return {name: set(_paths(each)) for name, each in objects.items()}


def _paths(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield path + key
            yield from _paths(item, f"{path}{key}.")
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, path)


def attributes(study):
    grid = study.grid
    others = {
        "study": study,
        "critical_coupling": gs.critical_coupling(grid),
        "kuramoto": gs.kuramoto(grid, until=0.001),
        "Scenario": gs.Scenario(name="any"),
        "TableFormat": gs.TableFormat(),
    }
    documented = {"name", "power_flow", "n_nodes", "n_edges", "warnings"}
    found = {name: set(_attributes(each)) for name, each in (study.results | others).items()}
    return found | {"Grid": documented & set(dir(grid))}


def _attributes(value):
    for name in dir(value):
        if not name.startswith("_"):
            yield name
            # The main table's columns are among the JSON fields.
            if name != "table" and isinstance(table := getattr(value, name), pd.DataFrame):
                yield from (f"{name}.{column}" for column in [*table.columns, table.index.name] if column)


def ac_limit(grid):
    result = gs.analyze(grid, ac_limit=True)
    return {
        "fields": set(_paths(result.to_dict()["ac_limit"])),
        "attributes": set(_attributes(result.ac_limit)),
    }


if __name__ == "__main__":
    from gridsync.report.study_file import keys

    with tempfile.TemporaryDirectory() as scratch:
        done = run_study(scratch)
    surface = {
        "signatures": signatures(),
        "flags": flags(),
        "keys": keys.COMMANDS | {"study": keys.STUDY},
        "fields": fields(done),
        "attributes": attributes(done),
        "ac_limit": ac_limit(done.grid),
    }
    words = {
        part: {name: " ".join(sorted(each)) for name, each in sets.items()} for part, sets in surface.items()
    }
    print(json.dumps(words, indent=1))
