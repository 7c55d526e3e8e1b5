"""An option of an analysis, declared once for Python, the command line and study files.

    def screen(grid: Grid, *, top: Annotated[int, option.count("N", "How many to list.")] = 10) -> Result:

The parameter gives the name and the default. The functions here give the rest, one for each kind of value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, get_args

from gridsync.base.errors import InputError, check_count, check_number, did_you_mean

Check = Callable[[str, Any], Any]  # from an option's name and its value to the value to use


def _as_given(key: str, value: Any) -> Any:
    return value


@dataclass(frozen=True, eq=False)
class Option:
    metavar: str  # what stands for the value in the help
    help: str
    typed_as: Any  # on the command line: float, int, bool, str, Path, or list[str] if it may be repeated
    check: Check = _as_given  # for every way in; it must pass its own result
    from_toml: Check = _as_given  # a study file's value, before the check. A Path is relative to that file
    writes: bool = False  # it names a file that the analysis writes


def number(metavar: str, help: str, check: Callable[..., float] = check_number, **bounds: float) -> Option:
    """A finite number. The `bounds` are `above` and `least`."""
    return Option(metavar, help, float, partial(check, **bounds))


def count(metavar: str, help: str, *, least: int = 1) -> Option:
    return Option(metavar, help, int, partial(check_count, least=least))


def switch(help: str, check: Check = _as_given) -> Option:
    return Option("", help, bool, check, read_switch)


def choice(literal: Any, help: str) -> Option:
    """One of the words of a Literal type."""
    return Option("|".join(get_args(literal)), help, str, one_of(*get_args(literal)))


def text(metavar: str, help: str) -> Option:
    return Option(metavar, help, str, from_toml=read_text)


def file(help: str) -> Option:
    return Option("FILE", help, Path, from_toml=read_path)


def output(help: str) -> Option:
    """A file that the analysis writes itself."""
    return Option("FILE", help, Path, from_toml=read_path, writes=True)


def name(metavar: str, help: str) -> Option:
    """A bus or an element."""
    return Option(metavar, help, str, from_toml=read_name)


def names(metavar: str, help: str) -> Option:
    """Buses, elements or events: a flag that is repeated, or a list."""
    return Option(metavar, f"{help} May be repeated.", list[str], from_toml=read_names)


def one_of(*choices: str) -> Check:
    def check(key: str, value: Any) -> str:
        if value not in choices:
            advice = f"{did_you_mean(value, choices)} Use one of: {', '.join(choices)}."
            raise InputError(f"{key} is {value!r}.{advice}")
        return str(value)

    return check


def read_text(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{key} is {value!r}. Give some text in quotes.")
    return value


def read_path(key: str, value: Any) -> Path:
    """A file that was written on Windows opens elsewhere too."""
    return Path(read_text(key, value).replace("\\", "/"))


def read_switch(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} is {value!r}. Give true or false, without quotes.")
    return value


def read_name(key: str, value: Any) -> str:
    """A bus may be given by its number."""
    return str(value) if type(value) is int else read_text(key, value)


def read_names(key: str, value: Any) -> list[str]:
    if value == []:
        raise InputError(f"{key} is an empty list. Fill it, or leave the key out.")
    return [read_name(key, item) for item in (value if isinstance(value, list) else [value])]
