"""The integrator's order, and verdicts that must not be confused with one another."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import gridsync as gs
from gridsync.studies.dynamics.outage_swings import transits
from gridsync.studies.dynamics.swing_model import swing_model
from gridsync.swing.transient import network_motion
from gridsync.swing.transient.motion import Event, Switches
from tests.support import case, graph
from tests.swing_grids import example


def test_the_rosenbrock_method_is_of_order_five_and_its_interpolant_of_order_four():
    # A rotor, an algebraic node and a first-order node in a row.
    grid = graph([0.5, -0.2, -0.3], [(0, 1, 2), (1, 2, 2)], inertia=[1, 0, 0], damping=[0.1, 0, 1])
    model, switches = swing_model(grid).model, Switches(grid)

    def slope(_, state):
        first, last, speed = state
        middle = (first + last) / 2 - math.asin(0.2 / (4 * math.cos((first - last) / 2)))
        pull = 1.7 - 2 * math.sin(first - middle) - 0.1 * speed
        return speed, -0.3 + 2 * math.sin(middle - last), pull

    start = [model.angle[0], model.angle[2], 0]
    exact = solve_ivp(slope, (0, 2), start, "DOP853", dense_output=True, rtol=1e-13, atol=1e-14).sol

    def errors(steps):
        motion = network_motion.NetworkMotion(model, Switches(grid), tolerance=1.0)
        motion.switch(switches)
        between = 0.0
        for end in np.arange(1, steps + 1) * 2 / steps:
            motion._h = 9.0
            time = end - 1.4 / steps
            between = max(between, abs(motion.advance(end).at(np.array([time]))[0, 0] - exact(time)[0]))
        return np.abs(motion.state[[0, 2, 3]] - exact(2)).max(), between

    switches.apply(Event(time=0, action="step", element="0", node=0, size=1.2))
    at_end, between = np.log2(np.divide(errors(16), errors(32)))
    assert 4.7 < at_end < 5.6
    assert between > 4


def two_lines(p):
    return graph([p, -p], [(0, 1), (0, 1)])


def test_an_overshoot_loses_a_state_that_exists():
    def areas(p):
        start, saddle = math.asin(p / 2), math.pi - math.asin(p)
        return p * (saddle - start) - math.cos(start) + math.cos(saddle)

    limit = brentq(areas, 0.5, 1)
    held, lost = (
        gs.simulate(two_lines(limit + by), until=20, open="edge:2@0", damping=0) for by in (-1e-4, 1e-4)
    )
    assert held.synchronized is True
    assert lost.synchronized is False
    assert "edge:1 passed 180°" in lost.reason


def test_a_run_that_is_too_short_is_no_loss():
    for p, until in ((0.5, 1.0), (0.5, 1.2), (0.95, 1.5)):
        result = gs.simulate(two_lines(p), until=until, open="edge:2@1")
        assert (result.to_dict()["synchronized"], result.status) == (None, "undecided")


def test_a_swing_that_creeps_to_rest_is_synchronised():
    assert gs.simulate(two_lines(0.5), until=10, open="edge:2@1", inertia=0, damping=1).synchronized is True


def test_a_grid_with_no_state_to_settle_in_is_lost_however_slowly_it_slips():
    result = gs.simulate(two_lines(1.001), until=20, open="edge:2@0", inertia=0, damping=1)
    assert result.synchronized is False
    assert "no operating state" in result.reason


def test_a_slip_that_stops_ends_in_synchrony():
    result = gs.simulate(two_lines(0.2), until=60, step=["0=+6@0", "0=-6@1.5"], damping=0.5)
    assert (result.synchronized, result.slip_s < 3) == (True, True)
    assert "slipping has stopped" in result.reason


def feeder(load):
    return graph([load, -load], [(0, 1), (0, 1)], inertia=[1, 0], damping=[0.1, 0])


def test_a_load_past_the_limit_of_what_is_left_collapses_at_the_switching():
    held, lost = (gs.simulate(feeder(load), until=3, open="edge:2@1") for load in (0.9999, 1.0001))
    assert held.synchronized is True
    assert held.branch.end_flow_mw[0] == pytest.approx(0.9999)
    assert (lost.synchronized, lost.end_s) == (False, 1)


def test_the_algebraic_solution_is_lost_where_the_closed_form_ends():
    # The node in the middle can draw 4 cos(θ / 2) at most, so its solution ends at θ = 2 acos(1 / 4).
    grid = graph([0.5, -1, 0.5], [(0, 1, 2), (1, 2, 2)], inertia=[1, 0, math.inf], damping=[0, 0, 0])

    def slope(_, state):
        middle = state[0] / 2 - math.asin(min(1 / (4 * max(math.cos(state[0] / 2), 1e-9)), 1))
        return state[1], 3.5 - 2 * math.sin(state[0] - middle)

    path = solve_ivp(slope, (0, 2), [0, 0], dense_output=True, rtol=1e-11, atol=1e-12).sol
    result = gs.simulate(grid, until=5, step=["0=+3@0", "0=-3@4"])
    assert result.end_s == pytest.approx(brentq(lambda t: path(t)[0] - 2 * math.acos(0.25), 0, 2), abs=1e-5)
    assert result.synchronized is False
    assert "Not reached: step 0 at 4 s." in result.warnings


def test_losing_the_last_machine_is_a_blackout():
    result = gs.simulate(case("case9"), until=2, open=["gen:0@1", "gen:1@1", "ext_grid:0@1"])
    assert (result.synchronized, result.end_s, result.cut_off_mw) == (False, 1, 315)


def test_a_failure_of_the_solver_is_no_loss_of_synchronism(monkeypatch):
    monkeypatch.setattr(network_motion, "quickest", lambda *_: lambda *_: math.inf)
    with pytest.raises(gs.SolverError, match="cannot go past"):
        gs.simulate(feeder(0.5), until=2, open="edge:2@1")
    assert transits(feeder(0.5), [("edge:2",)], jobs=1).table.transit.tolist() == ["failed"]


def test_transits_mark_what_the_static_test_passes():
    grid = graph([0.95, -0.95, 0], [(0, 1), (0, 1), (1, 2)], inertia=[1, 1, 0], damping=[0.02, 0.02, 0])
    rows = transits(grid, [("edge:1",), ("edge:3",), ("edge:1", "edge:2")], jobs=1).table
    assert gs.analyze(graph([0.95, -0.95], [(0, 1)])).stable
    assert rows.transit.tolist() == ["lost", "synchronized", "synchronized"]
    (row,) = transits(example("five_node"), [("edge:5",)], trip_overloads=True, jobs=1).table.itertuples()
    assert (row.transit, row.transit_s) == ("tripped", pytest.approx(1.24768, abs=1e-4))


@pytest.mark.parametrize("dynamics", ["network", "classical"])
def test_transits_take_generators_and_go_on_from_a_checkpoint(tmp_path, dynamics):
    options = {"dynamics": dynamics, "horizon": 2, "jobs": 1, "checkpoint": tmp_path}
    first, again = (transits(example("wscc9"), [("gen:1",), ("line:4",)], **options) for _ in range(2))
    assert first.table.transit.tolist() == ["synchronized"] * 2
    assert first.table.equals(again.table)
    assert first.estimated


def test_trips_warn_of_ratings_that_are_missing_or_passed_at_rest():
    (missing,) = transits(two_lines(0.5), [], trip_overloads=True).warnings
    assert "no trip, for 2 of 2 branches" in missing
    grid = example("five_node")
    weak = replace(grid, branches=replace(grid.branches, rating_mw=np.full(7, 0.5)))
    assert "at rest" in transits(weak, [], trip_overloads=True).warnings[0]
    assert gs.simulate(weak, until=1, trip_overloads=True).events.time_s[0] == 0
