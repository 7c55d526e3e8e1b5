"""Critical clearing times: on case39 beside scipy's solve_ivp, and on case1354pegase beside release 25146ee.

The release runs in an environment of its own, whose interpreter RELEASE_PYTHON names. Without that variable
its row is left out. Run it as: python benchmarks/cct.py
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from cct_peer import clearing_times
from harness import Comparison, in_turns, show
from scipy.integrate import solve_ivp

import gridsync as gs
from gridsync.studies.dynamics.swing_model import swing_model
from gridsync.swing.classical_model import ClassicalModel, Fault, SwitchedNetwork

HORIZON, LONGEST, RESOLUTION = 5.0, 1.0, 5e-4
LINES = [f"line:{index}" for index in range(0, 35, 4)]
LARGE, EVERY = "case1354pegase", 70  # a fault at each end of every 70th line, from the first
NARROWED = 2e-5  # s; what both sides narrow a clearing time to


class Peer:
    """One fault on the reduced network, by RK45 at 1e-6. A run ends at a gap of 180° in the angles."""

    def __init__(self, model: ClassicalModel, bus: int, element: str) -> None:
        self.model, grid = model, model.grid
        self.during = SwitchedNetwork(model, faults=[Fault(grid.node_of(bus, "bus"))]).reduced()
        self.after = SwitchedNetwork(model, opened=grid.edges_of(element, "element")).reduced()

    def is_stable(self, clearing: float, **options: float) -> bool:
        model, count = self.model, len(self.model.angle)

        def slope(_, state, network):
            phasor, speed = np.exp(1j * state[:count]), state[count:]
            power = (phasor * np.conj(network @ phasor)).real
            return np.concatenate([speed, (model.p_mech - power - model.damping * speed) / model.inertia])

        def lost(_, state, network):
            return np.diff(np.sort(state[:count] - model.reference)).max() - np.pi

        lost.terminal = True
        state = np.concatenate([model.angle, np.zeros(count)])
        for span, network in (((0, clearing), self.during), ((clearing, HORIZON), self.after)):
            run = solve_ivp(slope, span, state, args=(network,), events=lost, rtol=1e-6, atol=1e-6, **options)
            if run.status:
                return False
            state = run.y[:, -1]
        return True

    def bisect(self) -> float:
        low, high = 0.0, LONGEST
        while high - low > RESOLUTION:
            middle = (low + high) / 2
            low, high = (middle, high) if self.is_stable(middle) else (low, middle)
        return low


def beside_scipy() -> Comparison:
    """Where the bisection ends higher, its own integrator must confirm the instability that it missed."""
    grid = gs.load("case39")
    result = gs.cct(grid, open=LINES, jobs=1)
    faults = result.table.fillna({"cct_s": LONGEST}).to_dict("records")
    assert all(fault["status"] in ("found", "stable") for fault in faults)
    model = swing_model(grid, dynamics="classical").model
    (ours_s, _), (peer_s, theirs) = in_turns(
        lambda: gs.cct(grid, open=LINES, jobs=1),
        lambda: [Peer(model, row["bus"], row["element"]).bisect() for row in faults],
        rounds=5,
    )
    same = earlier = 0
    for fault, time in zip(faults, theirs, strict=True):
        peer, ours = Peer(model, fault["bus"], fault["element"]), fault["cct_s"]
        if abs(time - ours) <= RESOLUTION:
            same += 1
        elif time > ours:
            earlier += peer.is_stable(ours - 5e-5, max_step=1e-3) and not peer.is_stable(
                ours + 5e-5, max_step=1e-3
            )
    agreement = f"{same} of {len(faults)} within 0.5 ms"
    agreement += f"; in {earlier} the bisection misses an earlier instability" if earlier else ""
    return Comparison(
        job="a clearing time, case39",
        peer="bisection with solve_ivp, RK45 at 1e-6",
        ours_s=ours_s / len(faults),
        peer_s=peer_s / len(faults),
        target=10,
        agreement=agreement,
        agrees=same + earlier == len(faults),
    )


def beside_the_release(python: str) -> Comparison:
    """Each side is timed with its defaults. The answers are compared under the release's assumptions.

    Those are a start without reactive limits, and a loss of synchronism at a spread of 180°. The two sides
    take turns, a few lines at a time, so that a machine whose speed drifts treats them alike.
    """
    grid = gs.load(LARGE)
    lines = [name for name in grid.branches.element if name.startswith("line:")][::EVERY]
    # Isolated, so that no PYTHONPATH can put this checkout in the release's place.
    command = [python, "-I", str(Path(__file__).with_name("cct_peer.py")), LARGE, lines[0]]
    ours_s, peer_s, theirs = 0.0, 0.0, {}
    clearing_times(grid, lines[:1])
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        for first in range(0, len(lines), 5):
            print(*lines[first : first + 5], file=peer.stdin, flush=True)
            if not (answer := peer.stdout.readline()):
                raise SystemExit("The release did not finish.")
            seconds, rows = json.loads(answer)
            peer_s, theirs = peer_s + seconds, theirs | rows
            ours_s += clearing_times(grid, lines[first : first + 5])[0]
    ours = clearing_times(grid, lines, max_spread=180, q_limits=False)[1]
    same = sum(
        ours[fault][:2] == row[:2] and np.isclose(ours[fault][2], row[2], 0, NARROWED, equal_nan=True)
        for fault, row in theirs.items()
    )
    return Comparison(
        job=f"a clearing time, {LARGE}, both ends of every {EVERY}th line",
        peer="release 25146ee",
        ours_s=ours_s / len(ours),
        peer_s=peer_s / len(theirs),
        target=10,
        agreement=f"{same} of {len(ours)} within 0.02 ms, by the release's criterion",
        agrees=same == len(ours),
    )


def compare() -> Iterator[Comparison]:
    yield beside_scipy()
    if python := os.environ.get("RELEASE_PYTHON"):
        yield beside_the_release(python)


if __name__ == "__main__":
    sys.exit(not show(compare()))
