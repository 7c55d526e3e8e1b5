"""What a saved net holds, in the same form for JSON and Excel."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from gridsync.base.errors import InputError
from gridsync.io.files import check_nesting, too_deep


@dataclass(frozen=True, kw_only=True)
class SavedTable:
    place: str
    header: list[str]
    index: list[Any]
    rows: list[list[Any]]  # each as long as the header
    row_names: Sequence[object]  # what an error calls each row
    dtypes: dict[str, Any]  # the names that the file declares; they are compared, never looked up


@dataclass(kw_only=True)
class Content:
    # A table is parsed when it is asked for, so results and profiles cost nothing.
    tables: dict[str, Callable[[], SavedTable]] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)  # f_hz, version, std_types and the like


def parse_json(text: str, place: str) -> Any:
    try:
        content = json.loads(text)
    except RecursionError:
        raise too_deep(place) from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{place}, line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg}). "
            "The file may be cut short or encrypted: save it again with pandapower.to_json."
        ) from None
    except ValueError:
        raise InputError(f"{place} holds a number with thousands of digits. Correct it.") from None
    check_nesting(content, place)
    return content


def is_object(value: Any, *classes: str) -> bool:
    """Whether `value` is pandapower's record of a Python object, of one of these classes if any are given."""
    return isinstance(value, dict) and "_object" in value and (not classes or value.get("_class") in classes)


def unwrapped(value: Any) -> Any:
    """Numbers, flags and lists out of their records, at any depth. Other objects stay records."""
    if is_object(value) and value.get("_module") in ("numpy", "builtins"):
        kind, value = str(value.get("_class")), value["_object"]
        if isinstance(value, str) and kind.startswith(("bool", "float")):
            return {"true": True, "false": False, "nan": None}.get(value, value)
    if isinstance(value, list):
        return [unwrapped(item) for item in value]
    if isinstance(value, dict) and not is_object(value):
        return {key: unwrapped(item) for key, item in value.items()}
    return value


def embedded(cell: Any) -> Any:
    """The data in a cell that may hold JSON, encoded once or twice; None if it is not valid."""
    for _ in range(2):
        if isinstance(cell, str):
            try:
                cell = parse_json(cell, "")
            except InputError:
                return None
    return unwrapped(cell)
