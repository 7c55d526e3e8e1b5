import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gridsync.base.errors import InputError
from gridsync.runner import pace, pool, run
from tests.studies.runner_tasks import Plan, solve, squares, until, workers_of
from tests.support import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses signals and /proc")

POINTS = np.random.default_rng(0).normal(size=(1500, 200))


@pytest.fixture
def eager(monkeypatch):
    """Workers start after a moment, in place of a second or two."""
    monkeypatch.setattr(pace, "_SETTLED_S", 0.01)
    monkeypatch.setattr(pool, "START_S", 0.05)


def serial(plan):
    return solve(replace(plan, workers=0), POINTS)


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize(("jobs", "count"), [(1, 5), (None, 1), (8, 2)])
def test_no_process_starts_for_one_job_or_for_short_work(monkeypatch, jobs, count):
    monkeypatch.setattr(pool, "_Process", lambda packed_job: pytest.fail("a worker was started"))
    if jobs == 1:
        monkeypatch.setattr(pace, "_SETTLED_S", 0)
        monkeypatch.setattr(pool, "START_S", 1e-12)
    assert len(run(squares, 0, range(count * 1000), label="squares", jobs=jobs)) == count * 1000


def test_workers_give_the_serial_rows_and_set_up_once(eager, tmp_path, capfd):
    plan = Plan(tmp_path, workers=2)
    rows = run(solve, plan, POINTS, label="solve", jobs=3)
    assert len(workers_of(plan)) == 2
    assert {path.read_text() for path in tmp_path.glob("*.pid")} == {"set up\n"}
    assert rows == serial(plan)
    assert not any(map(alive, workers_of(plan)))
    assert capfd.readouterr() == ("", "")


def test_with_costly_cases_the_caller_only_hands_them_out(eager, tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "COSTLY_S", 0)
    monkeypatch.setattr(pool, "START_S", 1e-9)
    plan = Plan(tmp_path, workers=2)
    assert run(solve, plan, POINTS, label="solve", jobs=2) == serial(plan)
    assert len(workers_of(plan)) == 2


def test_a_worker_that_is_killed_is_replaced_and_loses_no_row(eager, tmp_path, capfd):
    plan = Plan(tmp_path, in_worker="die once", workers=2)
    assert run(solve, plan, POINTS, label="solve", jobs=2, progress=True) == serial(plan)
    assert len(workers_of(plan)) == 2
    assert "A worker process ended early" in capfd.readouterr().err


def test_the_caller_finishes_when_every_worker_dies(eager, tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "_SPARE_WORKERS", 0)
    plan = Plan(tmp_path, in_worker="die")
    assert run(solve, plan, POINTS, label="solve", jobs=2) == serial(plan)
    assert len(workers_of(plan)) == 1


def test_work_that_cannot_travel_is_done_by_the_caller(monkeypatch, capfd):
    monkeypatch.setattr(pace, "_SETTLED_S", 0)
    monkeypatch.setattr(pool, "START_S", 1e-12)
    rows = run(lambda shared, cases: squares(0, cases), None, range(50), label="a", jobs=2, progress=True)
    assert rows == squares(0, range(50))
    assert capfd.readouterr().err.count("could not be started") == 1


def test_our_error_arrives_from_a_worker_as_it_is(eager, tmp_path):
    with pytest.raises(InputError) as caught:
        run(solve, Plan(tmp_path, in_worker="refuse"), POINTS, label="solve", jobs=2)
    assert caught.value.args == ("points.csv, row 3: no such load.",)
    assert not hasattr(caught.value, "__notes__")
    assert not multiprocessing.active_children()


SCRIPT = """
import signal, sys
from pathlib import Path
from gridsync.runner import run
from tests.studies.runner_tasks import Plan, solve

signal.signal(signal.SIGINT, signal.default_int_handler)
print("the script has no main guard", flush=True)
folder = Path(sys.argv[1])
plan = Plan(folder, in_worker="hang", workers=9)
try:
    run(solve, plan, range(9000), label="solve", inputs=(), jobs=2, checkpoint=folder / "kept")
except KeyboardInterrupt:
    print("interrupted")
"""


@contextmanager
def script_with_a_busy_worker(folder):
    (folder / "script.py").write_text(SCRIPT)
    with subprocess.Popen(
        [sys.executable, folder / "script.py", folder],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as script:
        try:
            plan = Plan(folder, caller=script.pid)
            until(lambda: workers_of(plan))
            yield script, workers_of(plan).pop()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(script.pid, signal.SIGKILL)


def test_ctrl_c_stops_the_workers_and_keeps_the_finished_rows(tmp_path):
    with script_with_a_busy_worker(tmp_path) as (script, worker):
        os.killpg(script.pid, signal.SIGINT)  # a terminal signals the whole group
        assert script.communicate(timeout=30) == ("the script has no main guard\ninterrupted\n", "")
        assert not alive(worker)
    rows = run(squares, 0, range(9000), label="solve", inputs=(), jobs=1, checkpoint=tmp_path / "kept")
    assert rows[:10] == solve(Plan(tmp_path, workers=0), range(10))
    assert rows[-1] == {"square": 8999**2}


def test_a_worker_does_not_outlive_a_caller_that_is_killed(tmp_path):
    with script_with_a_busy_worker(tmp_path) as (script, worker):
        script.kill()
        assert script.communicate(timeout=30)[1] == ""
        until(lambda: not alive(worker), 10)
