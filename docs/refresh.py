"""Rewrite what the manual takes from the product. Read the difference afterwards: the text quotes it.

    python -m docs.refresh [options] [outputs] [pictures]

Without a word it does all three. The picture of the report needs the extra `dev` and Chromium.
"""

import re
import shutil
import sys
from pathlib import Path

import gridsync as gs
from docs import examples, options
from gridsync.io.tables.writers import write_text

TUTORIAL = examples.ROOT / "docs" / "tutorials" / "connection.md"


def write_options() -> None:
    write_text(options.PAGE, options.page())


def write_outputs() -> None:
    """Those of the tutorial, which are whole."""

    def afresh(block: re.Match[str]) -> str:
        session = "".join(f"$ {typed}\n{examples.run(typed)}" for typed, _ in examples.commands(block[2]))
        return f"```console\n{session}```" if block[1] == "console" else block[0]

    with examples.scratch():
        write_text(TUTORIAL, examples.BLOCK.sub(afresh, TUTORIAL.read_text("utf-8")))


def write_pictures() -> None:
    folder = TUTORIAL.with_suffix("")
    with examples.scratch():
        examples.run("cd grids/connection")
        grid = gs.load("case39.json")
        plant = gs.variant(grid, "plant.toml")
        plan = gs.reinforce(
            plant, n_1=True, points="year.csv", candidates="offers.csv", save_plan="plan.toml"
        )
        built = gs.variant(plant, plan.scenario)
        swing = gs.simulate(built, dynamics="classical", fault="3@1:1.1", open="line:6@1.1", until=6)
        figures = {
            "map": gs.plot_map(gs.analyze(grid)),
            "outages": gs.plot_outages(gs.outages(grid), top=8),
            "year": gs.plot_screen(gs.screen(grid, points="year.csv")),
            "headroom": gs.plot_headroom(gs.headroom(grid, balance="generators")),
            "fault": gs.plot_simulation(swing),
        }
        for name, figure in figures.items():
            figure.savefig(folder / f"{name}.png", dpi=100)
        _photograph(Path(gs.study("study.toml").report).resolve(), folder / "report.png")


def _photograph(report: Path, target: Path) -> None:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1000, "height": 1500})
        page.goto(report.as_uri())
        page.screenshot(path=target)


PARTS = {"options": write_options, "outputs": write_outputs, "pictures": write_pictures}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
