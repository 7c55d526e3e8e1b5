"""Finished rows on disk, from which a second run goes on. docs/running.md describes the format.

Every later release must read version 1.
"""

import hashlib
import json
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gridsync
from gridsync.base.errors import InputError
from gridsync.io.tables.writers import atomic
from gridsync.runner.job import Row

_FORMAT = "gridsync checkpoint"
_VERSION = 1
_INDEX = "checkpoint.json"
_ROWS_FILE = re.compile(r"[0-9a-f]{64}\.json")
_LITTER = re.compile(r"\.[0-9a-f]{12}\.part\.json|\.DS_Store|\.gitignore|\.gitkeep|Thumbs\.db|desktop\.ini")


class Checkpoint:
    """The rows of the study `label` in `folder`, which is made or checked here."""

    def __init__(self, folder: str | os.PathLike[str], label: str, fingerprint: str, count: int) -> None:
        self._folder, self._fingerprint = Path(folder).expanduser(), fingerprint
        self._rows_folder = self._folder / fingerprint[:16]
        self._pending: list[dict[str, Any]] = []
        self._opened_at = self._due_at = time.monotonic()
        with self._usable():
            index = self._read_index()
            known = index["studies"].get(label)
            if known is None:
                entry = {"fingerprint": fingerprint, "cases": count, "gridsync": gridsync.__version__}
                index["studies"][label] = entry
                self._folder.mkdir(parents=True, exist_ok=True)
                _write(self._folder / _INDEX, json.dumps(index, indent=2).encode() + b"\n")
            elif known["fingerprint"] != fingerprint:
                raise InputError(
                    f"The checkpoint {self._folder} was made from other inputs: the grid, the cases or the "
                    f"settings of {label!r} differ. Use the same inputs, or name another folder."
                )
            self._rows_folder.mkdir(exist_ok=True)

    @contextmanager
    def _usable(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"{self._folder} cannot be used as a checkpoint: {error.strerror or error}. "
                "Name a folder that you can read and write."
            ) from error

    def _read_index(self) -> dict[str, Any]:
        path = self._folder / _INDEX
        if not path.exists():
            present = sorted(os.listdir(self._folder)) if self._folder.exists() else []
            foreign = [name for name in present if not _LITTER.fullmatch(name)]
            if foreign:
                raise InputError(
                    f"{self._folder} is not a checkpoint, and holds other files, such as {foreign[0]}. "
                    "Name a new or empty folder."
                )
            return {"format": _FORMAT, "version": _VERSION, "studies": {}}
        try:
            index: dict[str, Any] = json.loads(path.read_bytes())
            ours = index["format"] == _FORMAT and index["version"] >= 1
            newer = ours and index["version"] > _VERSION
            sound = newer or (ours and all(study["fingerprint"] for study in index["studies"].values()))
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            sound = False
        if not sound:
            raise InputError(
                f"{path} is damaged, or was not written by gridsync. Name a new or empty folder."
            )
        if newer:
            raise InputError(
                f"The checkpoint {self._folder} has format version {index['version']}, and this gridsync "
                f"reads up to version {_VERSION}. Upgrade gridsync, or name another folder."
            )
        return index

    def restore(self, rows: list[Any], note: Callable[[str], None]) -> None:
        """Put the stored rows into their places. A damaged file is removed, and its places stay empty."""
        with self._usable():
            for path in sorted(self._rows_folder.iterdir()):
                if not _ROWS_FILE.fullmatch(path.name):
                    continue
                chunks = self._read_chunks(path, len(rows))
                if chunks is None:
                    note(f"{path} is damaged. Its cases are run again.")
                    path.unlink(missing_ok=True)
                for start, stored in chunks or ():
                    rows[start : start + len(stored)] = stored

    def _read_chunks(self, path: Path, count: int) -> list[tuple[int, list[Row]]] | None:
        data = path.read_bytes()
        if hashlib.sha256(data).hexdigest() != path.stem:
            return None
        try:
            content = json.loads(data)
            chunks = [(chunk["start"], chunk["rows"]) for chunk in content["chunks"]]
            sound = content["fingerprint"] == self._fingerprint and all(
                isinstance(start, int)
                and 0 <= start <= count - len(rows)
                and all(isinstance(row, dict) for row in rows)
                for start, rows in chunks
            )
        except (ValueError, LookupError, TypeError, RecursionError):
            return None
        return chunks if sound else None

    def keep(self, start: int, rows: list[Row]) -> None:
        """Store a chunk soon. Chunks are gathered for longer as a run goes on, to keep the files few."""
        if rows:
            self._pending.append({"start": start, "rows": rows})
        if time.monotonic() >= self._due_at:
            self.flush()

    def flush(self) -> None:
        if not self._pending:
            return
        content = {"fingerprint": self._fingerprint, "chunks": self._pending}
        data = json.dumps(content, separators=(",", ":"), default=lambda scalar: scalar.item()).encode()
        _write(self._rows_folder / f"{hashlib.sha256(data).hexdigest()}.json", data)
        self._pending = []
        now = time.monotonic()
        self._due_at = now + min(0.25 + (now - self._opened_at) / 50, 10.0)


def _write(path: Path, data: bytes) -> None:
    with atomic(path) as scratch, scratch.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
