"""Ten seconds after a line opening, in both swing models: the time taken, and the error against a tight run.

    python benchmarks/swing.py [GRID]

The line is the one with the largest flow whose opening splits nothing. The time is that of the whole
`simulate` call, after one short run has loaded the compiled code. For the classical model the peer is
the usual script: scipy's RK45 on the network reduced onto the machines. The exit status is 1 if a model
is slower than real time, or off by more than MOST_DEGREE or MOST_HZ.
"""

import sys
import time

import numpy as np
from scipy.integrate import solve_ivp

import gridsync as gs
from gridsync.studies.dynamics.swing_model import swing_model
from gridsync.swing.classical_model import SwitchedNetwork
from gridsync.sync.network import islands

SECONDS, TIGHT = 10.0, 1e-10
MOST_DEGREE, MOST_HZ = 1e-3, 1e-3


def busiest_line(grid: gs.Grid) -> int:
    flows = gs.simulate(grid, until=0.01).branch.start_flow_mw.abs().to_numpy()
    for edge in np.argsort(-flows):
        splits = islands(grid, grid.w * (np.arange(grid.n_edges) != edge)).max() > islands(grid).max()
        if not splits and not grid.branches.element[edge].startswith("trafo"):
            return int(edge)
    raise SystemExit(f"Every line of {grid.name} splits it.")


def peer_seconds(grid: gs.Grid, edge: int) -> float:
    start = time.perf_counter()
    model = swing_model(grid, dynamics="classical").model
    reduced = SwitchedNetwork(model, opened=[edge]).reduced()

    def slope(_: float, state: np.ndarray) -> np.ndarray:
        angle, speed = state.reshape(2, -1)
        phasor = np.exp(1j * angle)
        power = (phasor * np.conj(reduced @ phasor)).real
        return np.append(speed, (model.p_mech - power - model.damping * speed) / model.inertia)

    solve_ivp(slope, (0, SECONDS), np.append(model.angle, 0 * model.angle), rtol=1e-9, atol=1e-9)
    return time.perf_counter() - start


def main(name: str) -> int:
    grid = gs.load(name)
    edge = busiest_line(grid)
    event, missed = f"{grid.branches.element[edge]}@0", False
    print(f"{name}: {grid.n_nodes:,} nodes, --open {event} --until {SECONDS:g}")
    print("model       wall, s  cpu, s  x real time  angle, °  frequency, Hz  flow, MW")
    for dynamics in ("network", "classical"):
        gs.simulate(grid, until=0.01, open=event, dynamics=dynamics)
        wall, cpu = time.perf_counter(), time.process_time()
        result = gs.simulate(grid, until=SECONDS, open=event, dynamics=dynamics)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        tight = gs.simulate(grid, until=SECONDS, open=event, dynamics=dynamics, tolerance=TIGHT)
        degree, hertz, mw = (
            np.abs(getattr(result, trace).to_numpy() - getattr(tight, trace).to_numpy()).max()
            for trace in ("angle_degree", "frequency_hz", "flow_mw")
        )
        print(
            f"{dynamics:10}{wall:9.2f}{cpu:8.2f}{SECONDS / wall:13.1f}{degree:10.0e}{hertz:15.0e}{mw:10.0e}"
        )
        missed |= not (wall < SECONDS and degree < MOST_DEGREE and hertz < MOST_HZ)
    print(f"The peer takes {peer_seconds(grid, edge) / wall:.2f} times as long as classical, without flows.")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else "case1354pegase"))
