"""Critical clearing times on case39 beside a bisection with scipy's solve_ivp.

Run it as: python benchmarks/cct.py
"""

import sys

import numpy as np
from harness import Comparison, in_turns, show
from scipy.integrate import solve_ivp

import gridsync as gs
from gridsync.studies.dynamics.swing_model import swing_model
from gridsync.swing.classical_model import ClassicalModel, Fault, SwitchedNetwork

HORIZON, LONGEST, RESOLUTION = 5.0, 1.0, 5e-4
LINES = [f"line:{index}" for index in range(0, 35, 4)]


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


def compare() -> list[Comparison]:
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
    return [
        Comparison(
            job="a clearing time, case39",
            peer="bisection with solve_ivp, RK45 at 1e-6",
            ours_s=ours_s / len(faults),
            peer_s=peer_s / len(faults),
            target=10,
            agreement=agreement,
            agrees=same + earlier == len(faults),
        )
    ]


if __name__ == "__main__":
    sys.exit(not show(compare()))
