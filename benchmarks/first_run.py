"""The first run of each command, with nothing compiled, beside its second."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FILES = {
    "points.csv": "scale\n" + "".join(f"{0.8 + hour / 100}\n" for hour in range(6)),
    "scenarios.toml": 'format_version = 1\n[[scenario]]\nname = "high"\nscale = 1.2\n',
}
COMMANDS = [
    "analyze case118",
    "outages case118",
    "rank case118 points.csv",
    "whatif case118 scenarios.toml",
    "screen case118 --points points.csv",
    "headroom case118 --bus 42",
    "reinforce case118 --target-margin 0.83",
    "modes case118",
    "simulate case118 --open line:29@1 --until 5",
    "simulate case118 --fault 42@1:1.1 --until 5 --dynamics detailed",
    "cct case118 --open line:29",
    "basin case118 --bus 9 --samples 24",
    "sweep case118 --couplings 0.5:1:2",
    "states case118 --tries 20",
    "noise case118",
]


def seconds_of(command: str, runs: int = 2) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in FILES.items():
            Path(folder, name).write_text(text)
        caches = dict.fromkeys(("GRIDSYNC_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"), folder)
        times = []
        for _ in range(runs):
            start = time.perf_counter()
            arguments = [sys.executable, "-m", "gridsync", *command.split()]
            subprocess.run(arguments, cwd=folder, env=os.environ | caches, capture_output=True, check=True)
            times.append(time.perf_counter() - start)
    return times


def main() -> bool:
    print("| command | first | second | target |\n|---|---|---|---|")
    all_met = True
    for command in (*COMMANDS, "analyze case1354pegase"):
        first, second = seconds_of(command)
        target, met = ("3×", first <= 3 * second) if command in COMMANDS else ("15 s", first < 15)
        print(
            f"| `{command}` | {first:.1f} s | {second:.1f} s | {target}{'' if met else ' MISSED'} |",
            flush=True,
        )
        all_met &= met
    print(f"| `compile` | {seconds_of('compile', 1)[0]:.1f} s | | |")
    return all_met


if __name__ == "__main__":
    raise SystemExit(not main())
