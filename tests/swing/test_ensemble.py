"""The two integrators and the energy well, on graphs small enough for scipy to follow."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

from gridsync.base.compiled import compiled
from gridsync.base.packs import LANES
from gridsync.sparse.elimination import plan
from gridsync.studies.dynamics.swing_model import swing_model
from gridsync.swing.ensemble import rosenbrock, splitting
from gridsync.swing.ensemble.arithmetic import cosine, crest, glide, sine
from gridsync.swing.ensemble.lanes import Lanes, swing_of
from gridsync.swing.ensemble.well import Linearised, well
from tests.support import graph

MESH = [(0, 1, 2.0), (1, 2, 1.5), (2, 0, 1.0), (2, 3, 3.0), (3, 2, 0.5)]
P = [0.8, -0.5, 0.3, -0.6]
INERTIA = [1.0, 0.5, 2.0, 0.7]
ANGLE, SPEED = [1.5, 0.0, -0.3, 0.0], [1.0, -2.0, 0.0, 0.5]


def forces(model, psi):
    grid = model.grid
    flow = grid.w * np.sin((model.angle + psi)[grid.tail] - (model.angle + psi)[grid.head])
    return grid.p - np.bincount(grid.tail, flow, len(psi)) + np.bincount(grid.head, flow, len(psi))


def energy(model, psi, speed):
    grid, theta = model.grid, model.angle + psi
    return model.inertia @ speed**2 / 2 - grid.p @ psi - grid.w @ np.cos(theta[grid.tail] - theta[grid.head])


class Driven:
    """Lanes that all hold one trajectory, under one of the integrators."""

    def __init__(self, model, angle, speed, *, implicit, **options):
        grid, self.position = model.grid, np.arange(model.grid.n_nodes)
        if implicit:
            nothing = np.zeros(grid.n_nodes, int)
            _, self.position, _, pattern = plan(grid.tail, grid.head, nothing, 1, nothing > 0)
        self.swing = swing_of(model, self.position)
        self.advance = rosenbrock.advance if implicit else splitting.advance
        self.method = (
            rosenbrock.rosenbrock(self.swing, pattern, **options)
            if implicit
            else splitting.splitting(self.swing, **options)
        )
        self.lanes = Lanes.idle(grid.n_nodes + 1)
        self.lanes.angle[self.position] = np.array(angle)[:, None]
        self.lanes.speed[self.position] = np.array(speed)[:, None]
        self.lanes.threshold[:], self.lanes.step[:] = -np.inf, 0.01

    def state(self):
        return self.lanes.angle[self.position, 0], self.lanes.speed[self.position, 0]

    def until(self, time):
        self.lanes.until[:] = time
        compiled(self.advance)(self.swing, self.method, self.lanes, 10**6)
        assert self.lanes.time[0] == time
        return self.state()

    def in_equal_steps(self, time, steps):
        for step in range(1, steps + 1):
            self.lanes.step[:] = time
            self.until(time * step / steps)
        return self.state()


def exact(slope, start, time):
    return solve_ivp(slope, (0, time), start, method="DOP853", rtol=1e-12, atol=1e-12).y[:, -1]


def orders(errors):
    return np.log2(np.array(errors[:-1]) / errors[1:])


def test_the_polynomials_match_the_library():
    angle = np.linspace(-300, 300, 8001)
    assert sine(angle) == pytest.approx(np.sin(angle), abs=1e-10)
    assert cosine(angle) == pytest.approx(np.cos(angle), abs=1e-10)
    time = np.linspace(-0.05, 0.05, 9)
    assert glide(2.0, time) == pytest.approx(-np.expm1(-2 * time) / 2, rel=1e-7)


def test_the_crest_between_two_steps_is_found():
    start = np.linspace(-0.45, -0.05, LANES)
    top = crest(np.cos(start), -0.5 * np.sin(start), np.cos(start + 0.5), -0.5 * np.sin(start + 0.5))
    assert top == pytest.approx(1.0, abs=2e-4)


@pytest.mark.parametrize(("implicit", "options"), [(False, {"phase": 1e9}), (True, {"tolerance": 1e9})])
def test_both_integrators_are_of_fourth_order(implicit, options):
    model = swing_model(graph(P, MESH, inertia=INERTIA, damping=[0.3, 0.1, 0.0, 0.2])).model

    def slope(_, y):
        return np.append(y[4:], (forces(model, y[:4]) - model.damping * y[4:]) / model.inertia)

    end = exact(slope, ANGLE + SPEED, 2.0)
    runs = [
        Driven(model, ANGLE, SPEED, implicit=implicit, **options).in_equal_steps(2.0, n)
        for n in np.array([24, 48, 96]) * (2 if implicit else 1)
    ]
    assert orders([np.abs(np.concatenate(run) - end).max() for run in runs]) == pytest.approx(4, abs=0.3)


def test_the_implicit_integrator_keeps_its_order_with_algebraic_and_first_order_nodes():
    model = swing_model(graph(P, MESH, inertia=[1, 0, 0, 0.7], damping=[0.3, 0, 1.5, 0.2])).model

    def angles(y):
        follower = brentq(
            lambda psi: forces(model, np.array([y[0], psi, y[1], y[2]]))[1], -1, 1.5, xtol=1e-14
        )
        return np.array([y[0], follower, y[1], y[2]])

    def slope(_, y):
        force = forces(model, angles(y))
        return [y[3], force[2] / 1.5, y[4], force[0] - 0.3 * y[3], (force[3] - 0.2 * y[4]) / 0.7]

    start = [0.8, 0.0, -0.3, 1.0, -0.5]
    end = angles(exact(slope, start, 2.0))
    runs = [
        Driven(model, angles(start), [1, 0, 0, -0.5], implicit=True, tolerance=1e9).in_equal_steps(2.0, n)
        for n in (32, 64, 128)
    ]
    assert orders([np.abs(angle - end).max() for angle, _ in runs]) == pytest.approx(4, abs=0.35)


@pytest.mark.parametrize("implicit", [False, True])
def test_without_damping_energy_is_conserved_at_the_default_step(implicit):
    model = swing_model(graph(P, MESH, inertia=INERTIA, damping=[0] * 4)).model
    angle, speed = np.array(ANGLE) / 2, np.array(SPEED) / 2
    run, rest = Driven(model, angle, speed, implicit=implicit), energy(model, 0 * angle, 0 * speed)
    for time in (1.0, 10.0, 100.0):
        assert energy(model, *run.until(time)) - rest == pytest.approx(
            energy(model, angle, speed) - rest, rel=5e-3
        )
        assert run.lanes.energy[0] == pytest.approx(energy(model, *run.state()) - rest, rel=1e-8)


@pytest.mark.parametrize("implicit", [False, True])
def test_the_machine_code_does_what_the_python_says(implicit):
    model = swing_model(graph(P, MESH, inertia=INERTIA)).model
    plain, fast = (Driven(model, ANGLE, SPEED, implicit=implicit) for _ in range(2))
    plain.lanes.until[:] = 0.3
    with np.errstate(all="ignore"):
        plain.advance(plain.swing, plain.method, plain.lanes, 100)
    assert np.concatenate(fast.until(0.3)) == pytest.approx(np.concatenate(plain.state()), abs=1e-9)
    assert fast.lanes.peak == pytest.approx(plain.lanes.peak)


def test_the_barrier_of_one_edge_is_the_energy_of_its_saddle():
    rest = math.asin(0.5)
    edge = Linearised(np.array([0]), np.array([1]), np.array([2.0]), np.array([rest]), np.zeros(2, bool))
    reach, barrier = well(edge)
    assert rest + reach[0] == pytest.approx(math.pi - rest)
    assert barrier == pytest.approx(2.0 * (2 * math.cos(rest) - 0.5 * (math.pi - 2 * rest)))


# A ring of machines 0, 3 and 4 (ground). In the second case a series capacitor lies between nodes 1 and 2.
@pytest.mark.parametrize("middle", [0.1, math.pi - 0.05])
@settings(max_examples=15)
@given(heading=st.floats(0, math.tau))
def test_the_potential_on_the_wall_of_the_well_is_above_the_barrier(middle, heading):
    tail, head = np.array([0, 1, 2, 3, 0]), np.array([1, 2, 3, 4, 4])
    w, rest = np.array([2.0, 5.0, 3.0, 1.0, 0.8]), np.array([0.3, middle, 0.2, -0.4, 0.5])
    ring = Linearised(tail, head, w, rest, np.array([False, True, True, False, False]))
    reach, barrier = well(ring)
    assert barrier > 0
    assert ring.structural_modes() == (middle > 1)

    inner, potentials = np.zeros(2), [0.0]
    for distance in np.arange(1, 400) * reach.min() / 20:

        def changes(inner, distance=distance):
            psi = np.array([distance * math.cos(heading), *inner, distance * math.sin(heading), 0.0])
            return psi[tail] - psi[head]

        def mismatch(inner):
            return np.diff((w * (np.sin(rest + changes(inner)) - np.sin(rest)))[:3])

        inner = fsolve(mismatch, inner, full_output=True)[0]
        x = changes(inner)
        if (np.abs(x) >= reach).any():
            break
        assert np.abs(mismatch(inner)).max() < 1e-6
        potentials.append(w @ (np.cos(rest) - np.cos(rest + x) - x * np.sin(rest)))
    assume((np.abs(x) >= reach).any())
    assert (np.diff(potentials) > 0).all()
    assert w @ (np.cos(rest) - np.cos(rest + x) - x * np.sin(rest)) >= barrier
