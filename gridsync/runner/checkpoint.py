"""Finished rows on disk, from which a second run goes on: which of them can be trusted, and which not."""

import json
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

import gridsync
from gridsync.base.errors import InputError
from gridsync.runner import fingerprint_v1
from gridsync.runner.fingerprint import fingerprint, matches
from gridsync.runner.folder import Folder, Record, chunk_text, digest_of
from gridsync.runner.gaps import Gaps
from gridsync.runner.job import Chunk, Job, Row, chunk_of
from gridsync.runner.revision import Revision, disagree

_PROBES = 3  # stored cases that are solved to tell other inputs from other rounding


class Checkpoint:
    """The rows of the study `label` in `folder`. Call `open` first."""

    def __init__(
        self, folder: Folder, label: str, cases: Any, revision: Revision, notify: Callable[[str], None]
    ) -> None:
        self._folder, self._label, self._cases = folder, label, cases
        self._revision, self._notify = revision, notify
        self._pending: list[str] = []
        self._opened_at = self._due_at = time.monotonic()

    def open(self, inputs: Any, job: Job) -> None:
        """Find or begin the study's record. A checkpoint of other inputs is refused, and left as it is."""
        present = fingerprint(inputs, self._cases)
        records = self._folder.records(self._label)
        for key, record in records.items():
            if matches(record["fingerprint"], present):
                self._key, self._version_1 = key, record["version_1"]
                if present.keys() - record["fingerprint"].keys():
                    # Fields that are newer than the record count from now on.
                    record["fingerprint"] = present | record["fingerprint"]
                    self._folder.write_record(key, record)
                return
        self._key, self._version_1 = digest_of([self._label, present])[:16], self._matching_version_1(inputs)
        # A record that was begun beside a version-1 study never locks out that study's own inputs.
        if self._version_1 is None and not self._revision.derived_cases:
            if records:
                raise self._refusal()
            if self._label in self._folder.version_1:
                self._probe_version_1(job)
        record = Record(
            label=self._label, gridsync=gridsync.__version__, version_1=self._version_1, fingerprint=present
        )
        self._folder.write_record(self._key, record)

    def _refusal(self, more: str = "") -> InputError:
        return InputError(
            f"The checkpoint {self._folder.path} was made from other inputs: the grid, the cases or the "
            f"settings of {self._label!r} differ. Use the same inputs, or name another folder.{more}"
        )

    @cached_property
    def _held(self) -> Sequence[int]:
        """The positions of the cases that a version-1 checkpoint has."""
        if (held := self._revision.in_version_1) is None:
            return range(len(self._cases))
        return [place for place, case in enumerate(self._cases) if held(case)]

    def _matching_version_1(self, inputs: Any) -> str | None:
        if self._label not in self._folder.version_1:
            return None
        digest, count = self._folder.version_1[self._label]
        if count != len(self._held):
            return None
        cases = self._cases
        if count < len(cases):
            cases = cases[self._held] if isinstance(cases, np.ndarray) else [cases[at] for at in self._held]
        return digest if digest == fingerprint_v1.fingerprint((self._label, inputs, cases)) else None

    def _version_1_chunks(self, digest: str) -> Iterator[Chunk]:
        for start, rows in self._folder.version_1_chunks(digest, len(self._held)):
            yield from _joined(list(zip(self._held[start : start + len(rows)], rows, strict=True)))

    def _probe_version_1(self, job: Job) -> None:
        """Refuse a version-1 study with another fingerprint if its rows show that it had other inputs."""
        digest, cases = self._folder.version_1[self._label]
        if cases != len(self._held):
            raise self._refusal()
        stored = {
            place: row
            for start, rows in self._version_1_chunks(digest)
            for place, row in enumerate(rows, start)
        }
        comparable = [
            (place, {name: value for name, value in current.items() if name in row})
            for place, row in sorted(stored.items())
            if (current := self._revision.current(row, 1)) is not None
        ]
        count = min(_PROBES, len(comparable))
        probes = [comparable[(2 * n + 1) * len(comparable) // (2 * count)] for n in range(count)]
        # One case may lie at an edge, where rounding decides. No row is taken, so leniency costs only time.
        if 2 * sum(disagree(row, self._solved(job, place)) for place, row in probes) > count:
            raise self._refusal(" If they are the same, its rows are from a file that was misread then.")
        if stored:
            why = (
                "Its inputs differ from these, perhaps only by rounding, so its rows are not trusted."
                if comparable
                else self._revision.reason
            )
            self._report(Counter(outdated=len(stored)), why)

    def _solved(self, job: Job, place: int) -> Any:
        """A case's row, as it would come back from a file."""
        rows = job.compute(chunk_of(self._cases, range(place, place + 1))).rows
        return json.loads(chunk_text((place, rows)))["rows"][0]

    def restore(self, gaps: Gaps) -> Iterator[Chunk]:
        """The stored rows that fill `gaps`, each once. Those of earlier releases are stored anew."""
        count, latest = len(self._cases), self._revision.number
        for chunk in self._folder.chunks(self._key, latest, count):
            yield from _filling(gaps, chunk)
        earlier = [
            (number, self._folder.chunks(self._key, number, count))
            for number in self._folder.revisions(self._key)
            if number < latest
        ]
        if self._version_1 is not None:
            earlier.append((1, self._version_1_chunks(self._version_1)))
        unseen, tally = gaps.copy(), Counter[str]()
        for number, chunks in earlier:
            for stored in chunks if unseen else ():
                for chunk in _filling(unseen, stored):
                    for upgraded in self._upgraded(chunk, number, tally):
                        self.keep(upgraded)
                        yield from _filling(gaps, upgraded)
        if tally:
            self._report(tally, self._revision.reason if tally["taken"] < tally.total() else "")

    def _upgraded(self, chunk: Chunk, number: int, tally: Counter[str]) -> Iterator[Chunk]:
        kept = []
        for place, row in enumerate(chunk[1], chunk[0]):
            current = self._revision.current(row, number)
            tally["outdated" if current is None else "taken" if current == row else "completed"] += 1
            if current is not None:
                kept.append((place, current))
        return _joined(kept)

    def _report(self, tally: Counter[str], why: str) -> None:
        self._notify(
            f"The checkpoint {self._folder.path} has rows of {self._label!r} from an earlier gridsync: "
            f"{tally['taken']:,} taken, {tally['completed']:,} completed, "
            f"{tally['outdated']:,} to be solved again. {why}".rstrip()
        )

    def keep(self, chunk: Chunk) -> None:
        """Store a chunk soon. Chunks are gathered for longer as a run goes on, to keep the files few."""
        if chunk[1]:
            self._pending.append(chunk_text(chunk))  # at once, as the caller may go on to change the rows
        if time.monotonic() >= self._due_at:
            self.flush()

    def flush(self) -> None:
        if not self._pending:
            return
        self._folder.write_chunks(self._key, self._revision.number, self._pending)
        self._pending = []
        now = time.monotonic()
        self._due_at = now + min(0.25 + (now - self._opened_at) / 50, 10.0)


def _filling(gaps: Gaps, chunk: Chunk) -> Iterator[Chunk]:
    """The pieces of a chunk that close gaps."""
    start, rows = chunk
    for span in gaps.fill(start, start + len(rows)):
        yield span.start, rows[span.start - start : span.stop - start]


def _joined(placed: list[tuple[int, Row]]) -> Iterator[Chunk]:
    """Rows with their rising positions, as chunks of neighbours."""
    for _, group in groupby(enumerate(placed), lambda item: item[1][0] - item[0]):
        places, rows = zip(*(item for _, item in group), strict=True)
        yield places[0], list(rows)
