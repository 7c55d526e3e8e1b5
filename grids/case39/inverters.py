"""case39 as its machines give way to inverters, and how well the angle model foretells clearing times.

python grids/case39/inverters.py
"""

import pandas as pd

import gridsync as gs

MODEL = {"dynamics": "detailed", "f_hz": 60}
REPLACED = ["gen:1", "gen:4", "gen:7", "gen:2", "gen:5", "gen:3"]  # in this order
STEP = {"step": "bus:15=-300@0", "until": 30}
FAULTS = {"open": ["line:2", "line:13", "line:22", "line:33"], "horizon": 3}
LOADS = 0.6, 0.7, 0.8, 0.9, 1.0


def with_inverters(grid: gs.Grid, kind: str, count: int) -> dict[str, object]:
    changed = gs.variant(grid, gs.Scenario(name=kind, inverters=dict.fromkeys(REPLACED[:count], kind)))
    output = gs.machines(grid).table.set_index("element").p_mw
    run, modes = gs.simulate(changed, **STEP, **MODEL), gs.modes(changed, **MODEL).table
    faults = gs.cct(changed, **FAULTS, **MODEL).table
    return {
        "inverters": f"{count} {kind}" if count else "none",
        "share": output[REPLACED[:count]].sum() / output.sum(),
        "nadir_hz": run.nadir_hz,
        "rocof_500ms_hz_per_s": run.rocof_500ms_hz_per_s,
        "least_damping_ratio": modes.damping_ratio.min(),
        "shortest_cct_s": faults.cct_s.min(),
        "failed": (faults.status == "failed").sum(),
    }


def line_by_line(grid: gs.Grid) -> pd.DataFrame:
    """For each line that leaves the grid whole: its shorter clearing time, and the grid without it."""
    faults = gs.cct(grid, horizon=3, **MODEL).table
    found = faults[faults.status == "found"].groupby("element").cct_s.min()
    classical = gs.cct(grid, horizon=3, f_hz=60).table.groupby("element").cct_s.min()
    after = gs.outages(grid, elements=list(found.index)).table.set_index("element")
    return after[["r_uni", "k_c2"]].assign(classical_cct_s=classical, cct_s=found)


def load_by_load(grid: gs.Grid) -> pd.DataFrame:
    rows = []
    for load in LOADS:
        scaled = gs.variant(grid, gs.Scenario(name="scaled", scale=load))
        state, faults = gs.analyze(scaled), gs.cct(scaled, **FAULTS, **MODEL).table
        rows.append({"load": load, "r_uni": state.r_uni, "k_c2": state.k_c2, "cct_s": faults.cct_s.min()})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    case39 = gs.load("case39")
    steps = [("none", 0)] + [(kind, n) for kind in ("grid-following", "grid-forming") for n in (2, 4, 6)]
    print(pd.DataFrame([with_inverters(case39, *step) for step in steps]).round(3).to_string(), flush=True)
    lines = line_by_line(case39)
    print(f"Rank correlation over {len(lines)} lines:", lines.corr("spearman").cct_s.round(2), sep="\n")
    print(load_by_load(case39).round(4).to_string())
