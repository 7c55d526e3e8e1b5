"""Writes the folder `pypsa`, with the answers of PyPSA 1.4's power flow. Run it where that is installed."""

from pathlib import Path

import pandas as pd
import pypsa


def network():
    n = pypsa.Network(name="Two islands")
    n.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    for name, kv in {
        "01": 380,
        "1": 380,
        "west": 380,
        "town": 110,
        "village": 20,
        "isle": 220,
        "cape": 220,
    }.items():
        n.add("Bus", name, v_nom=kv, v_mag_pu_set=1.02 if kv > 200 else 1.0)
    n.add("Bus", "gas", carrier="gas")
    n.add("LineType", "own", f_nom=50, r_per_length=0.05, x_per_length=0.3, c_per_length=11)
    n.add("Line", "a", bus0="01", bus1="1", r=2, x=25, b=2e-4, g=1e-6, s_nom=1000, s_max_pu=0.7)
    n.add("Line", "b", bus0="1", bus1="west", type="Al/St 240/40 4-bundle 380.0", length=120, num_parallel=2)
    n.add("Line", "c", bus0="west", bus1="01", type="490-AL1/64-ST1A 380.0", length=90)
    n.add("Line", "spare", bus0="west", bus1="01", x=5, active=False)
    n.add("Line", "d", bus0="isle", bus1="cape", type="own", length=40)
    n.add(
        "Transformer",
        "t0",
        bus0="1",
        bus1="town",
        r=0.003,
        x=0.12,
        b=-0.01,
        g=0.002,
        s_nom=300,
        tap_ratio=1.03,
    )
    shifter = {"tap_ratio": 0.98, "tap_side": 1, "phase_shift": 4, "model": "pi"}
    n.add("Transformer", "t1", bus0="west", bus1="town", r=0.002, x=0.1, b=-0.02, s_nom=200, **shifter)
    n.add("Transformer", "t2", bus0="town", bus1="village", type="40 MVA 110/20 kV", tap_position=-2)
    n.add("Generator", "park", bus="west", carrier="onwind", p_nom=400, p_set=[300, 50, 380], q_set=20)
    n.add("Generator", "coal", bus="01", carrier="coal", p_nom=900, control="Slack")
    n.add("Generator", "river", bus="1", carrier="ror", p_nom=200, p_set=150, control="PV")
    n.add("Generator", "diesel", bus="isle", carrier="oil", p_nom=200)
    n.add("Generator", "well", bus="gas", p_nom=500)
    n.add("Load", "city", bus="town", p_set=[350, 280, 420], q_set=[60, 40, 90])
    n.add("Load", "farms", bus="village", p_set=25, q_set=5)
    n.add("Load", "port", bus="cape", p_set=160, q_set=30)
    n.add("StorageUnit", "lake", bus="1", carrier="PHS", p_nom=100, p_set=[-80, 0, 90])
    n.add("Store", "cells", bus="village", p_set=4)
    n.add("ShuntImpedance", "bank", bus="town", b=0.004, g=1e-5)
    n.add("Link", "cable", bus0="west", bus1="isle", carrier="DC", efficiency=0.97, p_set=[100, -40, 60])
    n.add("Link", "turbine", bus0="gas", bus1="cape", carrier="CCGT", efficiency=0.5, p_set=60)
    return n


if __name__ == "__main__":
    solved, folder = network(), Path(__file__).with_name("pypsa")
    # The transformer t2 turns its bus by 150°, so a flat start would fail.
    solved.lpf()
    assert solved.pf(x_tol=1e-9, use_seed=True)["converged"].all(axis=None)
    solved.export_to_csv_folder(folder)
    for file in folder.iterdir():
        is_answer = "-" in file.stem and not file.stem.endswith("_set")
        if file.suffix != ".csv" or (is_answer and not file.stem.startswith("buses-v")):
            file.unlink()
