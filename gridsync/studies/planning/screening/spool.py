"""All cases of a screen as a CSV file, in a fixed order however their batches arrive."""

import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

from gridsync.io.tables.writers import atomic, write_rows


class Spool:
    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.pieces: list[tuple[Any, int, int]] = []

    def add(self, place: Any, rows: Iterable[Sequence[Any]]) -> None:
        """Keep some rows on disk. Those with the least `place` will come first."""
        write_rows(text := io.StringIO(newline=""), rows)
        self.pieces.append((place, self.file.tell(), self.file.write(text.getvalue().encode())))


@contextmanager
def spooled(path: Path | None, header: Sequence[str]) -> Iterator[Spool | None]:
    """The file appears only if the block ends without an error."""
    if path is None:
        yield None
        return
    with atomic(path) as scratch, scratch.open("wb") as target, TemporaryFile(dir=path.parent) as file:
        spool = Spool(file)
        spool.add((), [header])
        yield spool
        for _, start, size in sorted(spool.pieces):
            file.seek(start)
            target.write(file.read(size))
