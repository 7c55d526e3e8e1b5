"""Rebuild the case studies: `python reports/build.py` for all, or name some."""

import argparse
import sys
import time
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).resolve().parent
STUDIES = ("paper", "league", "case118", "wind_farm", "german_year", "dynamics")


def build(name: str, into: Path = HERE) -> Path:
    """Write one study's page and figures to `into / name`, and give the page's path."""
    page = import_module(f"reports.{name}.study").compose()
    return page.write(into / name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(STUDIES))
    names = parser.parse_args().names or STUDIES
    for name in names:
        if name not in STUDIES:
            parser.error(f"there is no study {name!r}. Choose from {', '.join(STUDIES)}.")
    for name in names:
        start = time.perf_counter()
        page = build(name)
        print(f"{page.relative_to(HERE.parent)}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    sys.path[0] = str(HERE.parent)
    main()
