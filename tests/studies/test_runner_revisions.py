"""Checkpoints of earlier releases, and rows that are streamed."""

import hashlib
import json
import tracemalloc
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridsync as gs
from gridsync.base.errors import InputError
from gridsync.runner import Revision, folder, progress, run, stream
from gridsync.runner.fingerprint_v1 import fingerprint
from gridsync.runner.gaps import Gaps
from tests.studies.released import calls
from tests.studies.runner_tasks import rounded_otherwise, squares


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def assert_alike(name, tables, expected):
    for table, other in zip(tables, expected, strict=True):
        if name == "sweep":
            # Averages over a drift that has not settled are only as good as their own `error`.
            table, other = table[["coupling", "locked"]], other[["coupling", "locked"]]
        pd.testing.assert_frame_equal(table, other, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize(("name", "kind"), calls.STORED)
def test_checkpoints_of_the_release_open_and_stay_as_they_are(tmp_path, caplog, monkeypatch, name, kind):
    kept = calls.copy_of(name, kind, tmp_path)
    before = contents(kept)
    opened = calls.tables(name, kind, checkpoint=kept)
    assert "from an earlier gridsync" in caplog.text
    if kind == "plain" and name != "sweep":
        # Nothing in these inputs is computed, so they are the same on every processor.
        assert "not trusted" not in caplog.text
    assert_alike(name, opened, calls.tables(name, kind))
    caplog.clear()
    monkeypatch.delattr("gridsync.runner.job.Job.compute")
    assert_alike(name, calls.tables(name, kind, checkpoint=kept), opened)
    assert "gridsync:" not in caplog.text
    assert before.items() <= contents(kept).items()


@pytest.mark.parametrize("name", calls.CALLS)
def test_on_another_processor_they_are_solved_again(tmp_path, caplog, name):
    grid, call = calls.grid_of("ac"), calls.CALLS[name]
    grid = replace(grid, w=rounded_otherwise(grid.w, 1e-12))
    table = call(grid, jobs=1, checkpoint=calls.copy_of(name, "ac", tmp_path)).table
    assert "0 taken, 0 completed" in caplog.text
    pd.testing.assert_frame_equal(table, call(grid, jobs=1).table, check_exact=True)


@pytest.mark.parametrize("name", ["rank", "outages", "sweep"])
def test_with_another_grid_they_are_refused(tmp_path, name):
    grid, kept = calls.grid_of("plain"), calls.copy_of(name, "plain", tmp_path)
    before = contents(kept)
    with pytest.raises(InputError, match="other inputs"):
        calls.CALLS[name](gs.variant(grid, point={"scale": 1.05}), jobs=1, checkpoint=kept)
    assert contents(kept) == before


def version_1(path, offset, cases):
    """A finished version-1 checkpoint of `squares`, as the manual describes it."""
    digest = fingerprint(("a", offset, cases))
    studies = {"a": {"fingerprint": digest, "cases": len(cases), "gridsync": "0.1.0"}}
    index = {"format": "gridsync checkpoint", "version": 1, "studies": studies}
    (path / "checkpoint.json").write_text(json.dumps(index))
    data = json.dumps({"fingerprint": digest, "chunks": [{"start": 0, "rows": squares(offset, cases)}]})
    (path / digest[:16]).mkdir()
    (path / digest[:16] / f"{hashlib.sha256(data.encode()).hexdigest()}.json").write_text(data)


def resume(path, offset, cases, task=squares, **revision):
    """The rows, the cases that were solved, and the messages."""
    solved, messages = [], []

    def watched(shared, chunk):
        solved.extend(chunk)
        return task(shared, chunk)

    options = {"revision": Revision(**revision), "notify": messages.append, "checkpoint": path, "jobs": 1}
    return run(watched, offset, cases, label="a", **options), solved, messages


def with_sign(offset, cases):
    return [row | {"sign": 1} if row["square"] else row for row in squares(offset, cases)]


def add_sign(row, number):
    assert number == 1
    if row["square"] in (4, 9):
        return None
    return row | {"sign": 1} if row["square"] else row


@pytest.mark.parametrize("version", [1, 2])
def test_rows_are_taken_completed_or_solved_again_with_one_message(tmp_path, version):
    cases = list(range(7))
    (version_1 if version == 1 else resume)(tmp_path, 0, cases)
    revision = {"task": with_sign, "number": 2, "upgrade": add_sign, "reason": "Rows have a sign."}
    rows, solved, (message,) = resume(tmp_path, 0, cases, **revision)
    assert (rows, solved) == (with_sign(0, cases), [2, 3])
    assert message.endswith("1 taken, 4 completed, 2 to be solved again. Rows have a sign.")
    assert resume(tmp_path, 0, cases, **revision) == (rows, [], [])
    assert resume(tmp_path, 0, cases)[:2] == (squares(0, cases), []), "the earlier release keeps its rows"


@pytest.mark.parametrize("kind", [list, np.array])
def test_cases_that_version_1_left_out_are_added(tmp_path, kind):
    version_1(tmp_path, 0, kind([1, 2, 4, 5]))
    rows, solved, _ = resume(tmp_path, 0, kind(range(7)), in_version_1=lambda case: case % 3 > 0)
    assert (rows, solved) == (squares(0, range(7)), [0, 3, 6])


def test_rows_under_another_fingerprint_are_never_taken(tmp_path):
    version_1(tmp_path, 0.5, range(9))
    for offset, cases in ((0.5, range(10)), (1.5, range(9))):
        with pytest.raises(InputError, match="other inputs"):
            resume(tmp_path, offset, cases)
    rows, _, (message,) = resume(tmp_path, 0.5 + 1e-12, range(9))
    assert rows == squares(0.5 + 1e-12, range(9)) != squares(0.5, range(9))
    assert "9 to be solved again" in message


def test_outdated_rows_are_not_compared_and_a_mistake_does_not_lock_them_out(tmp_path):
    version_1(tmp_path, 0.5, range(9))
    rows, solved, (message,) = resume(tmp_path, 7.0, range(9), number=2, reason="All were wrong.")
    assert (rows, solved) == (squares(7.0, range(9)), list(range(9)))
    assert message.endswith("9 to be solved again. All were wrong.")
    assert resume(tmp_path, 0.5, range(9))[:2] == (squares(0.5, range(9)), [])
    with pytest.raises(InputError, match="other inputs"):
        resume(tmp_path, 8.0, range(9), number=2)


def test_derived_cases_are_begun_afresh(tmp_path):
    version_1(tmp_path, 0, [1, 2])
    for cases in ([3], [4, 5]):
        assert resume(tmp_path, 0, cases, derived_cases=True)[:2] == (squares(0, cases), cases)


@pytest.mark.parametrize("writes", range(3))
def test_a_migration_may_be_interrupted_at_each_write(tmp_path, monkeypatch, writes):
    version_1(tmp_path, 0, range(7))
    write, left = folder._write, iter(range(writes))

    def write_or_stop(path, data):
        if next(left, None) is None:
            raise KeyboardInterrupt
        write(path, data)

    revision = {"task": with_sign, "number": 2, "upgrade": add_sign}
    with monkeypatch.context() as patch:
        patch.setattr(folder, "_write", write_or_stop)
        with pytest.raises(KeyboardInterrupt):
            resume(tmp_path, 0, range(7), **revision)
    assert resume(tmp_path, 0, range(7), **revision)[:2] == (with_sign(0, range(7)), [2, 3])


def test_a_damaged_record_is_refused(tmp_path):
    resume(tmp_path, 0, [1])
    (path,) = set(tmp_path.glob("*.json")) - {tmp_path / "checkpoint.json"}
    path.write_text(path.read_text().replace('"cases"', '"other"'))
    with pytest.raises(InputError, match="damaged"):
        resume(tmp_path, 0, [2])


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30))))
def test_gaps_behave_as_a_set(spans):
    gaps, left = Gaps(30), set(range(30))
    for start, stop in spans:
        filled = [n for span in gaps.fill(start, stop) for n in span]
        assert filled == sorted(left & set(range(start, stop)))
        left -= set(filled)
        assert [n for span in gaps for n in span] == sorted(left)


def test_a_stream_that_is_left_goes_on_and_gives_each_case_once(tmp_path):
    options = {"label": "a", "checkpoint": tmp_path, "jobs": 1}
    with closing(stream(squares, 0, range(500), **options)) as chunks:
        for start, rows in chunks:
            rows[0]["square"] = "changed by the caller"
            if start > 20:
                break
    placed = [pair for at, rows in stream(squares, 0, range(500), **options) for pair in enumerate(rows, at)]
    assert sorted(placed, key=lambda pair: pair[0]) == list(enumerate(squares(0, range(500))))


def test_a_stream_takes_no_memory_for_its_cases(tmp_path):
    run(squares, 0, [1], label="imports", checkpoint=tmp_path)
    tracemalloc.start()
    try:
        with closing(stream(squares, 0, range(10**9), label="a", checkpoint=tmp_path, jobs=1)) as chunks:
            assert any(start > 40_000 for start, _ in chunks)
        assert tracemalloc.get_traced_memory()[1] < 6e6
    finally:
        tracemalloc.stop()


def test_whatif_counts_its_scenarios_from_none(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LINE_AFTER_S", 0)
    scenarios = [gs.Scenario(name=f"s{n}", open=("edge:1",)) for n in range(3)]
    gs.whatif(calls.grid_of("plain"), scenarios, progress=True)
    assert capsys.readouterr().err.startswith("whatif: 1 of 3\n")
