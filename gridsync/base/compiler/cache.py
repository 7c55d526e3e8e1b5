"""Machine code on disk. Whatever goes wrong here costs a compilation and nothing else.

A file holds a checksum and then the pickled code. Its name changes with all that the code was made from.
"""

import dis
import functools
import hashlib
import inspect
import os
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

_CHECKSUM = hashlib.sha256().digest_size
_HERE = Path(__file__).parent
_sources: dict[str, bytes] = {}


def folders() -> list[Path]:
    """Code is read from any of these, and written to the first that takes it."""
    # Earlier releases kept their code where NUMBA_CACHE_DIR says, and images are built on that.
    if chosen := os.environ.get("GRIDSYNC_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        first = Path(chosen)
    else:
        first = _HERE / "__pycache__"
    own = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    with suppress(RuntimeError):  # there may be no home
        return [first, (Path(own) if own else Path.home() / ".cache") / "gridsync"]
    return [first]


def _stem(function: Any) -> str:
    return f"{function.__name__}.{_with_compiler(function).hex()[:16]}"


def _file(function: Any, key: Any) -> str:
    return f"{_stem(function)}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.kernel"


def holds_code(function: Any) -> bool:
    """For any types and any processor."""
    with suppress(OSError):
        return any(any(folder.glob(f"{_stem(function)}.*.kernel")) for folder in folders())
    return False


def load(function: Any, key: Any) -> tuple[Any, Path | None]:
    """The data and its folder, or None twice."""
    for folder in folders():
        # A sound file can still name a class that has moved since.
        with suppress(OSError, ImportError, AttributeError):
            content = (folder / _file(function, key)).read_bytes()
            if hashlib.sha256(content[_CHECKSUM:]).digest() == content[:_CHECKSUM]:
                return pickle.loads(content[_CHECKSUM:]), folder
    return None, None


def save(function: Any, key: Any, data: Any) -> Path | None:
    """Returns the folder that took it."""
    code = pickle.dumps(data)
    for folder in folders():
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        with suppress(OSError):
            # The compiler is imported late, and may be that of an upgrade since the name was made.
            if any(path.read_bytes() != source(str(path)) for path in _HERE.glob("*.py")):
                return None
            folder.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                os.replace(draft, folder / _file(function, key))
            finally:
                draft.unlink(missing_ok=True)
            return folder
    return None


def _loaded(function: Any, namespace: dict[str, Any], *operations: str) -> list[Any]:
    """What the function may read from a namespace by these operations of Python's."""
    steps = dis.get_instructions(function)
    return [
        namespace[step.argval] for step in steps if step.opname in operations and step.argval in namespace
    ]


def _frozen(value: Any) -> bytes:
    """What is built into machine code that reads this value."""
    if isinstance(value, FunctionType):
        return _digest(value)
    if isinstance(value, np.ndarray | np.generic):
        return repr((value.dtype, value.shape)).encode() + value.tobytes()
    if isinstance(value, tuple):
        return repr([getattr(value, "_fields", ()), *map(_frozen, value)]).encode()
    if isinstance(value, type):
        return repr([value, getattr(value, "_fields", ()), getattr(value, "_field_defaults", ())]).encode()
    return repr(value).encode() if isinstance(value, int | float | complex | str | bytes | np.dtype) else b""


def source(path: str) -> bytes:
    """A file as it was when it was first asked for, so that the code and its name come from one text."""
    if path not in _sources:
        _sources[path] = Path(path).read_bytes()
    return _sources[path]


@functools.cache
def _digest(function: Any) -> bytes:
    """Of a kernel's file and of all the constants and kernels that it reads, wherever they are defined."""
    read = _loaded(function, function.__globals__, "LOAD_GLOBAL")
    read += [own.cell_contents for own in function.__closure__ or ()]
    for module in [value for value in read if isinstance(value, ModuleType) and value is not np]:
        read += _loaded(function, vars(module), "LOAD_ATTR", "LOAD_METHOD")
    code = function.__code__  # as it was imported, for the file may have been edited since
    own = code.co_qualname, code.co_code, code.co_consts, function.__defaults__
    return hashlib.sha256(source(inspect.getfile(function)) + _frozen((*own, *read))).digest()


@functools.cache
def _with_compiler(function: Any) -> bytes:
    files = (source(str(path)) for path in (*sorted(_HERE.glob("*.py")), _HERE.parent / "packs.py"))
    python = f"{sys.implementation.cache_tag} {object.__basicsize__}".encode()
    return hashlib.sha256(b"".join([_digest(function), python, *files])).digest()
