"""Every speed target, in one run. Nothing else should be running. The exit status is 1 if one is missed."""

import itertools
import platform

import basin
import cct
import scale
import steady
from harness import show

if __name__ == "__main__":
    print(f"{platform.machine()}, Python {platform.python_version()}\n")
    met = show(itertools.chain.from_iterable(module.compare() for module in (steady, basin, cct)))
    print()
    raise SystemExit(not (scale.main() and met))
