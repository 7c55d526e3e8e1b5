"""One run of ANDES, for benchmarks/detailed.py. ANDES is under the GPL, so it has an interpreter of its own.

    python andes_peer.py RAW DYR BUS START END REACTANCE UNTIL STEP OUT.npz

A step of 0 asks for the eigenvalues instead.
"""

import sys
import time

import andes
import numpy as np


def main(raw: str, dyr: str, bus: str, *rest: str) -> None:
    (start, end, reactance, until, step), out = map(float, rest[:-1]), rest[-1]
    andes.config_logger(stream_level=50)
    system = andes.load(raw, addfile=dyr, setup=False, no_output=True, default_config=True)
    system.add("Fault", {"bus": int(bus), "tf": start, "tc": end, "xf": reactance})
    system.setup()
    system.PFlow.run()
    if not step:
        system.EIG.run()
        np.savez(out, eigenvalues=system.EIG.mu)
        return
    settings = system.TDS.config
    settings.tf, settings.tstep, settings.no_tqdm, settings.criteria = until, step, 1, 0
    system.TDS.init()
    began = time.process_time()
    if not system.TDS.run():
        raise SystemExit("ANDES did not finish.")
    seconds, series = time.process_time() - began, system.dae.ts
    machines = [system.GENCLS, system.GENROU]
    np.savez(
        out,
        seconds=seconds,
        time=series.t,
        machine_bus=np.concatenate([each.bus.v for each in machines]),
        angle=np.hstack([series.x[:, each.delta.a] for each in machines]),
        bus=system.Bus.idx.v,
        vm_pu=series.y[:, system.Bus.v.a],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
