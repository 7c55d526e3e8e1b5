"""Machine code on disk. Whatever goes wrong here costs a compilation and nothing else.

numba finds the folder and turns a function into bytes. Its own files have no checksum, so that damaged code
would be run, and it lets a failure to read or write them end the program.
"""

import hashlib
import os
import pickle
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import FunctionCache
from numba.core.types.containers import BaseTuple

_CHECKSUM = hashlib.sha256().digest_size


def _spelt(key: Any) -> str:
    """A key as text, with the names of tuples' fields, which machine code knows only by their places."""
    if isinstance(key, tuple | BaseTuple):
        return f"{getattr(key, 'instance_class', '')}{getattr(key, 'fields', '')}{list(map(_spelt, key))}"
    return str(key)


class _Files:
    """A file for each signature and processor: a checksum, then the pickled code."""

    def __init__(self, folder: str, stem: str) -> None:
        self.folder, self.stem = Path(folder), stem

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(_spelt((numba.__version__, key)).encode()).hexdigest()[:16]
        return self.folder / f"{self.stem}.{digest}.nbc"

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        checksum, code = content[:_CHECKSUM], content[_CHECKSUM:]
        return pickle.loads(code) if hashlib.sha256(code).digest() == checksum else None

    def save(self, key: Any, data: Any) -> None:
        code, draft = serialize.dumps(data), self.folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            os.replace(draft, self._path(key))
        finally:
            draft.unlink(missing_ok=True)


class KernelCache(FunctionCache):
    """The cache of one function, whose name must change with its code. Raises if no folder is writable."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base)

    def holds_code(self) -> bool:
        with suppress(OSError):
            return any(self._cache_file.folder.glob(f"{self._cache_file.stem}.*.nbc"))
        return False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # A sound file can still name a class that has moved since.
        with suppress(OSError, ImportError, AttributeError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)
