"""The files of a checkpoint. docs/method/checkpoints.md describes the format.

Every later release must read versions 1 and 2. The files of version 1 are only ever read.
"""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypedDict

from gridsync.base.errors import InputError
from gridsync.io.tables.writers import atomic
from gridsync.runner.fingerprint import Fingerprint
from gridsync.runner.job import Chunk

_FORMAT = "gridsync checkpoint"
_VERSION = 2
_INDEX = "checkpoint.json"
_DIGEST = re.compile(r"[0-9a-f]{64}")
_RECORD_FILE = re.compile(r"[0-9a-f]{16}\.json")
_LITTER = re.compile(r"\.[0-9a-f]{12}\.part\.json|\.DS_Store|\.gitignore|\.gitkeep|Thumbs\.db|desktop\.ini")
_MALFORMED = ValueError, LookupError, TypeError, AttributeError, RecursionError


class Record(TypedDict):
    """A study of version 2."""

    label: str
    gridsync: str
    version_1: str | None  # the fingerprint of a version-1 study that is known to have the same inputs
    fingerprint: Fingerprint


class Folder:
    """A checkpoint's folder, which is checked here. It is made with its first record."""

    def __init__(self, path: str | os.PathLike[str], note: Callable[[str], None]) -> None:
        self.path, self._note = Path(path).expanduser(), note
        with self._usable():
            self.version_1 = self._read_index()

    @contextmanager
    def _usable(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be used as a checkpoint: {error.strerror or error}. "
                "Name a folder that you can read and write."
            ) from error

    def _names(self) -> list[str]:
        with self._usable():
            return sorted(os.listdir(self.path)) if self.path.exists() else []

    def _read_index(self) -> dict[str, tuple[str, int]]:
        """The fingerprint and the number of cases of each version-1 study."""
        path = self.path / _INDEX
        if not path.exists():
            if foreign := [name for name in self._names() if not _LITTER.fullmatch(name)]:
                raise InputError(
                    f"{self.path} is not a checkpoint, and holds other files, such as {foreign[0]}. "
                    "Name a new or empty folder."
                )
            return {}
        try:
            index = json.loads(path.read_bytes())
            sound = index["format"] == _FORMAT and index["version"] >= 1
            listed = index["studies"] if index["version"] == 1 else {}
            studies = {label: (study["fingerprint"], study["cases"]) for label, study in listed.items()}
            sound = sound and all(_DIGEST.fullmatch(digest) for digest, _ in studies.values())
        except _MALFORMED:
            sound = False
        if not sound:
            raise _damaged(path)
        if index["version"] > _VERSION:
            raise InputError(
                f"The checkpoint {self.path} has format version {index['version']}, and this gridsync "
                f"reads up to version {_VERSION}. Upgrade gridsync, or name another folder."
            )
        return studies

    def records(self, label: str) -> dict[str, Record]:
        """The version-2 studies of this name, by their keys."""
        paths = [self.path / name for name in self._names() if _RECORD_FILE.fullmatch(name)]
        with self._usable():
            records = {path.stem: _read_record(path) for path in paths}
        return {key: record for key, record in records.items() if record["label"] == label}

    def write_record(self, key: str, record: Record) -> None:
        with self._usable():
            self.path.mkdir(parents=True, exist_ok=True)
            if not (self.path / _INDEX).exists():
                _write(self.path / _INDEX, json.dumps({"format": _FORMAT, "version": _VERSION}).encode())
            _write(self.path / f"{key}.json", json.dumps({"sha256": digest_of(record), **record}).encode())

    def revisions(self, key: str) -> list[int]:
        """Those in which a study has rows, the latest first."""
        found = (re.fullmatch(rf"{key}-([0-9]+)", name) for name in self._names())
        return sorted((int(match[1]) for match in found if match), reverse=True)

    def chunks(self, key: str, revision: int, count: int) -> Iterator[Chunk]:
        """The stored rows of a study of `count` cases, a file at a time. A damaged file is removed."""
        name = f"{key}-{revision}"
        return self._chunks(self.path / name, ("study", name), count, tidy=True)

    def version_1_chunks(self, digest: str, count: int) -> Iterator[Chunk]:
        return self._chunks(self.path / digest[:16], ("fingerprint", digest), count, tidy=False)

    def _chunks(self, folder: Path, owner: tuple[str, str], count: int, *, tidy: bool) -> Iterator[Chunk]:
        with self._usable():
            for path in sorted(folder.iterdir()) if folder.exists() else ():
                if path.suffix != ".json" or not _DIGEST.fullmatch(path.stem):
                    continue
                chunks = _read_chunks(path, owner, count)
                if chunks is None:
                    self._note(f"{path} is damaged. Its cases are run again.")
                    if tidy:
                        path.unlink(missing_ok=True)
                yield from chunks or ()

    def write_chunks(self, key: str, revision: int, chunks: list[str]) -> None:
        """Store chunks, each as `chunk_text` gives it, in one file."""
        folder = self.path / f"{key}-{revision}"
        data = f'{{"study":"{folder.name}","chunks":[{",".join(chunks)}]}}'.encode()
        with self._usable():
            folder.mkdir(exist_ok=True)
        _write(folder / f"{hashlib.sha256(data).hexdigest()}.json", data)


def chunk_text(chunk: Chunk) -> str:
    content = {"start": chunk[0], "rows": chunk[1]}
    return json.dumps(content, separators=(",", ":"), default=lambda scalar: scalar.item())


def digest_of(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged, or was not written by gridsync. Name a new or empty folder.")


def _read_record(path: Path) -> Record:
    try:
        content = json.loads(path.read_bytes())
        if content.pop("sha256") == digest_of(content):
            record: Record = content
            return record
    except _MALFORMED:
        pass
    raise _damaged(path)


def _read_chunks(path: Path, owner: tuple[str, str], count: int) -> list[Chunk] | None:
    data = path.read_bytes()
    if hashlib.sha256(data).hexdigest() != path.stem:
        return None
    try:
        content = json.loads(data)
        chunks = [(chunk["start"], chunk["rows"]) for chunk in content["chunks"]]
        sound = content[owner[0]] == owner[1] and all(
            isinstance(start, int)
            and 0 <= start <= count - len(rows)
            and all(isinstance(row, dict) for row in rows)
            for start, rows in chunks
        )
    except _MALFORMED:
        return None
    return chunks if sound else None


def _write(path: Path, data: bytes) -> None:
    with atomic(path) as scratch, scratch.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
