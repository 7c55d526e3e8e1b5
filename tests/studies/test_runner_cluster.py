"""A real Dask cluster of separate processes, on the loopback interface only."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gridsync as gs
from gridsync.base.errors import InputError, SolverError
from gridsync.runner import cluster, connection, run
from tests.studies.runner_tasks import Plan, small_grid, solve, squares, until, workers_of
from tests.support import ROOT, case

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="kills workers by a signal")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
POINTS = np.random.default_rng(0).normal(size=(1500, 20))


class Dask:
    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def _start(self, *arguments):
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *LOOPBACK],
            cwd=self._folder,
            env=os.environ | {"PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(self._folder)},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def client(self):
        return distributed.Client(self.address, set_as_default=False)

    def with_workers(self, count):
        with self.client() as client:
            for _ in range(count - len(client.nthreads())):
                self._start("worker", self.address, "--no-nanny", "--nthreads", "1")
            client.wait_for_workers(count, timeout=60)

            # The source may have been edited since these processes first looked at it.
            def look_again():
                from gridsync.runner.cluster import release

                release.cache_clear()
                release()

            client.run(look_again)
            client.run_on_scheduler(look_again)
            look_again()
        return self.address


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with ExitStack() as stack:
        yield Dask(stack, tmp_path_factory.mktemp("dask"))


@pytest.fixture(autouse=True)
def no_noise(capfd, caplog):
    yield
    assert capfd.readouterr() == ("", "")
    assert not caplog.get_records("call")


def serial(plan):
    return solve(replace(plan, workers=0), POINTS)


def test_a_cluster_with_no_workers_is_an_error(dask, monkeypatch):
    monkeypatch.setattr(cluster, "FIRST_WORKER_S", 0.1)
    with dask.client() as client:
        client.retire_workers(list(client.nthreads()), close_workers=True)
    with pytest.raises(InputError, match=r"has no workers. Start some with `dask worker`"):
        run(squares, 0, range(9), label="a", scheduler=dask.address)


def test_workers_give_the_serial_rows_and_set_up_once(dask, tmp_path):
    plan = Plan(tmp_path, workers=2)
    rows = run(solve, plan, POINTS, label="solve", scheduler=dask.with_workers(2))
    assert [path.read_text() for path in tmp_path.glob("*.pid")] == ["set up\n"] * 2
    assert len(workers_of(plan)) == 2
    assert rows == serial(plan)
    with dask.client() as client:
        until(lambda: not any(client.has_what().values()))


def test_errors_and_warnings_arrive_as_they_are(dask, tmp_path):
    options = {"label": "solve", "scheduler": dask.with_workers(2)}
    with pytest.raises(InputError, match=r"^points.csv, row 3: no such load.$"):
        run(solve, Plan(tmp_path, in_worker="refuse"), POINTS, **options)
    with pytest.raises(ZeroDivisionError, match=r"(?s)In a worker.*_misbehave"):
        run(solve, Plan(tmp_path, in_worker="crash"), POINTS, **options)
    with pytest.warns(RuntimeWarning, match="from afar"):
        run(solve, Plan(tmp_path, in_worker="warn"), POINTS[:2], **options)


def test_a_worker_with_another_gridsync_is_refused(dask):
    def pretend(version):
        import gridsync
        from gridsync.runner.cluster import release

        gridsync.__version__ = version
        release.cache_clear()

    address = dask.with_workers(2)
    with dask.client() as client:
        client.run(pretend, "0.0.1")
        try:
            with pytest.raises(InputError, match=r"The worker .* has gridsync 0\.0\.1.*Install the same"):
                run(squares, 0, range(9), label="a", scheduler=address)
        finally:
            client.run(pretend, cluster.release().split()[0])


@pytest.mark.parametrize("study", ["outages", "screen"])
def test_a_study_gives_the_serial_tables_also_when_a_worker_is_killed_midway(dask, monkeypatch, study):
    grid, address, options, names = small_grid(), dask.with_workers(2), {}, ["table"]
    if study == "screen":
        grid, options = case("case39", "ac"), {"points": pd.DataFrame({"scale": np.linspace(0.6, 1.3, 40)})}
        names += ["outages", "elements", "violations"]
    expected = getattr(gs, study)(grid, jobs=1, **options)

    def check():
        found = getattr(gs, study)(grid, scheduler=address, **options)
        for name in names:
            assert_frame_equal(getattr(found, name), getattr(expected, name), check_exact=True)

    check()
    with dask.client() as client:
        pids = client.run(os.getpid)
    send, killed = cluster._Remote.send, []

    def send_and_kill(worker, span, packed_cases):
        send(worker, span, packed_cases)
        if span.stop > len(expected.table) / 2 and not killed:
            os.kill(pids[worker.address], signal.SIGKILL)
            killed.append(worker.address)

    monkeypatch.setattr(cluster._Remote, "send", send_and_kill)
    check()
    assert killed


def test_a_case_that_keeps_killing_workers_ends_the_run(dask, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_TRIES", 1)
    with pytest.raises(SolverError, match="the chunk from case 1"):
        run(solve, Plan(tmp_path, in_worker="die"), POINTS, label="solve", scheduler=dask.with_workers(1))


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_or_silent_scheduler_is_a_clear_error(monkeypatch, listening):
    monkeypatch.setattr(connection, "CONNECT_S", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        if not listening:
            server.close()
        with pytest.raises(InputError, match=f"No Dask scheduler answers at {address}"):
            run(squares, 0, range(9), label="a", scheduler=address)


def test_without_dask_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.raises(InputError, match=r"\[cluster\]"):
        run(squares, 0, range(9), label="a", scheduler=f"127.0.0.1:{server.getsockname()[1]}")
