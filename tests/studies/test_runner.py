import io
import pickle
import signal
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from gridsync.base import compiled
from gridsync.base.errors import InputError
from gridsync.base.loops import largest
from gridsync.runner import progress, run
from gridsync.runner.job import Job, Outcome, pack
from gridsync.runner.pace import Pace
from tests.studies.runner_tasks import Plan, blas_threads, squares
from tests.support import graph


@given(st.integers(0, 700), st.sampled_from([range, lambda n: list(range(n)), np.arange]))
def test_one_row_for_each_case_in_order(count, kind):
    assert run(squares, 3, kind(count), label="squares") == [{"square": n * n + 3} for n in range(count)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jobs": 0}, "jobs is 0"),
        ({"jobs": 1.5}, "whole number"),
        ({"jobs": True}, "whole number"),
        ({"job": 2}, "no option 'job'. Did you mean jobs"),
        ({"colour": 2}, "jobs, scheduler, checkpoint, progress"),
        ({"scheduler": ""}, "Give an address"),
        ({"scheduler": 8786}, "Give an address"),
        ({"scheduler": "tcp://127.0.0.1"}, "Give an address"),
        ({"scheduler": "127.0.0.1:99999"}, "Give an address"),
        ({"checkpoint": True}, "path of a folder"),
        ({"checkpoint": ""}, "path of a folder"),
        ({"progress": "yes"}, "True or False"),
    ],
)
def test_bad_options_are_refused_even_with_no_cases(options, message):
    with pytest.raises(InputError, match=message):
        run(squares, 0, [], label="squares", **options)


def test_a_task_that_drops_a_row_is_caught():
    with pytest.raises(RuntimeError, match="0 rows for 1 cases"):
        run(lambda shared, cases: [], None, range(3), label="faulty")


def test_chunks_of_an_array_have_one_layout_and_leave_the_array_alone():
    def scribble(shared, cases):
        cases[:] = 0
        return [{"c_order": cases.flags.c_contiguous} for _ in cases]

    points = np.asfortranarray(np.ones((30, 4)))
    assert run(scribble, None, points, label="layout", jobs=1) == [{"c_order": True}] * 30
    assert points.all()


def test_blas_has_one_thread_during_a_run_and_its_own_afterwards():
    run(squares, 0, [1], label="loads every BLAS")
    with threadpool_limits(2):
        before = blas_threads(None, [0])
        assert run(blas_threads, None, [0], label="threads") == [{"threads": 1}]
        assert blas_threads(None, [0]) == before


def test_source_and_cached_properties_stay_at_home(tmp_path):
    grid = replace(graph([1, -1], [(0, 1)]), source=lambda: "cannot be pickled")
    grid.node_of(0, "test")
    plan = Plan(tmp_path)
    assert plan.matrix.size
    far_grid, far_plan = pickle.loads(pack((grid, plan)))
    assert far_grid.source is None
    assert grid.source is not None
    assert "_buses" not in vars(far_grid)
    assert "matrix" not in vars(far_plan)
    assert far_plan == plan
    assert far_grid.p.tolist() == [1, -1]
    assert not far_grid.p.flags.writeable


def simulated_chunks(count, cost, set_up=0.0, lanes=1):
    pace, sizes = Pace(), []
    while count:
        size = min(pace.size(count, lanes, 0.1), count)
        pace.record(Outcome([{}] * size, set_up + size * cost, first=not sizes, compiled=False))
        sizes.append(size)
        count -= size
    return sizes


@pytest.mark.parametrize(("cost", "set_up"), [(2e-4, 0), (2e-4, 0.002), (2e-4, 0.05), (0.02, 0.02)])
def test_chunks_are_short_yet_repay_their_set_up(cost, set_up):
    sizes = simulated_chunks(350_000, cost, set_up)
    assert max(sizes) * cost <= 2
    assert len(sizes) * max(set_up, 1e-3) < 0.07 * 350_000 * cost


def test_costly_cases_go_one_at_a_time_and_the_tail_shrinks():
    assert simulated_chunks(20, 5.0) == [1] * 20
    sizes = simulated_chunks(35_136, 2e-4, lanes=4)
    assert max(sizes[-4:]) <= max(sizes) / 8


def test_a_slow_first_call_and_interpreted_kernels_do_not_set_the_pace():
    pace = Pace()
    pace.record(Outcome([{}], 1.5, first=True, compiled=False))
    pace.record(Outcome([{}] * 4, 0.4, first=False, compiled=False))
    assert not pace.settled
    pace.record(Outcome([{}] * 1000, 0.3, first=False, compiled=True))
    assert not pace.settled
    assert pace.cost == pytest.approx(3e-4)


def test_time_in_the_compiler_is_not_counted(monkeypatch):
    prepare = compiled._prepare
    monkeypatch.setattr(compiled, "_natives", {})
    monkeypatch.setattr(compiled, "_prepare", lambda *given: time.sleep(0.1) or prepare(*given))

    def compiles(shared, cases):
        return [{"largest": compiled.compiled(largest)(np.ones(3))}]

    started = time.perf_counter()
    outcome = Job(compiles, None).compute([0])
    assert outcome.compiled
    assert outcome.seconds <= time.perf_counter() - started - 0.1


@pytest.mark.parametrize("disguise", [SystemError, None])
def test_an_interrupt_that_a_library_disguises_or_swallows_still_arrives(disguise):
    def task(shared, cases):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as error:
            if disguise:
                raise disguise from error
        return squares(0, cases)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(task, None, range(9), label="interrupted")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_short_work_and_unwanted_progress_print_nothing(capsys, monkeypatch):
    run(squares, 0, range(100), label="squares", progress=True)
    monkeypatch.setattr(progress, "LINE_AFTER_S", 0)
    run(squares, 0, range(100), label="squares")
    assert capsys.readouterr() == ("", "")


def test_off_a_terminal_long_work_prints_plain_lines(capsys, monkeypatch):
    monkeypatch.setattr(progress, "LINE_AFTER_S", 0)
    run(squares, 0, range(2000), label="squares", progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert err.startswith("squares: 1 of 2,000\n")
    assert "\x1b" not in err


def test_a_terminal_gets_a_bar_in_which_the_label_stays_text(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "BAR_AFTER_S", 0)
    run(squares, 0, range(2000), label="[red]a\x07", progress=True)
    assert "[red]a\\x07" in terminal.getvalue()
    assert "1 of 2,000" in terminal.getvalue()
    assert "\x1b[?25h" in terminal.getvalue(), "the cursor is shown again"
