"""Every speed target, in one run. Nothing else should be running. The exit status is 1 if one is missed."""

import itertools
import platform

import basin
import cct
import detailed
import first_run
import scale
import screen
import security
import steady
from harness import show

if __name__ == "__main__":
    print(f"{platform.machine()}, Python {platform.python_version()}\n")
    # A child's peak memory starts at its parent's, so those are measured while this process is small.
    scales = scale.main()
    print()
    starts = first_run.main()
    print()
    year = screen.main()
    print()
    leads = show(
        itertools.chain.from_iterable(module.compare() for module in (steady, security, basin, cct, detailed))
    )
    raise SystemExit(not (scales and starts and year and leads))
