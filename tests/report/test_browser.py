"""Reports in Chromium. Every page must load nothing and log nothing."""

import re
import shutil
import subprocess

import pytest

import gridsync as gs
from tests.pages import NAMES, awkward_grid
from tests.support import case

OFFLINE = "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
OFFLINE += " --disable-component-update --disable-sync"
DESKTOP, PHONE, PAPER = 1200, 375, 680
CLIPPED = "[...document.querySelectorAll('.table .scroll')].filter(e => e.scrollWidth > e.clientWidth).length"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=chromium, args=OFFLINE.split())
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    page, problems, requests, addresses = browser.new_page(), [], [], []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda request: requests.append(request.url))

    def opened(path, width=DESKTOP):
        addresses.append(path.as_uri())
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        return page

    yield opened
    page.close()
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == addresses


@pytest.fixture(scope="module")
def outages(tmp_path_factory):
    result = gs.outages(case("case39", "ac"), vm_range=(0.9, 1.1), jobs=1)
    path = tmp_path_factory.mktemp("pages") / "outages.html"
    gs.write_report(result, path)
    return result, path


def marks(page):
    return page.locator("#map text.mark").all_text_contents()


def middle(page, selector):
    page.locator("#map svg").scroll_into_view_if_needed()
    box = page.locator(selector).bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_a_table_sorts_and_searches_all_its_rows(visit, ranking, tmp_path, width):
    gs.write_report(ranking, tmp_path / "report.html")
    page = visit(tmp_path / "report.html", width)
    table = page.locator("#table-points")

    def points_after(button):
        table.get_by_role("button", name=re.compile(f"^{button}")).dispatch_event("click")
        return table.locator("tbody td:first-child").all_text_contents()

    assert points_after("Angle margin")[:6] == [f"p{at}" for at in range(99, 93, -1)]  # from −1400%, by value
    assert points_after("Angle margin")[:6] == list(NAMES.values())  # rows that were out of sight
    assert points_after("Order r_uni")[0] == "p94"
    assert points_after("Show more")[-5:] == [f"p{at}" for at in range(99, 94, -1)]  # these have no r_uni
    table.get_by_role("searchbox").fill("UNSTABLE")
    assert table.locator(".count").text_content() == "5 matching rows."
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True]
    assert not table.get_by_text("Rank by r_uni").is_visible()
    table.get_by_role("button", name="All columns").click()
    assert table.get_by_text("Rank by r_uni").is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == width


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_the_map_is_searched_read_moved_and_coloured(visit, outages, width):
    page, state = visit(outages[1], width), gs.analyze(case("case39", "ac"))
    page.get_by_label("Find on the map").fill("LINE:7")
    assert marks(page) == ["line:7"]
    x, y = middle(page, "#map path.found")
    page.mouse.move(x, y)
    name, loading, _ = page.locator(".tip").text_content().split("\n")
    assert name == "line:7"
    assert float(loading[9:-1]) == pytest.approx(state.branch.ac_loading_percent["line:7"], abs=0.01)
    page.mouse.down()
    page.mouse.move(x + 30, y - 20)
    page.mouse.up()
    assert middle(page, "#map path.found") == pytest.approx((x + 30, y - 20), abs=1)
    length = "document.querySelector('#map path.found').getTotalLength()"
    before = page.evaluate(length)
    page.mouse.wheel(0, -100)
    page.wait_for_function(f"() => {length} > {1.2 * before}")
    page.get_by_label("Zoom out").click()
    assert page.evaluate(length) == pytest.approx(before * 1.25 / 1.6, rel=1e-3)

    page.get_by_label("Colour by").select_option("Voltage")
    assert page.locator(".key").text_content().startswith("Voltage (pu) 0.982")
    page.get_by_label("Find on the map").fill("bus:3")
    assert page.locator(".chosen").text_content() == f'bus:3 "4" · Voltage: {state.bus.ac_vm_pu[3]:.3f} pu'
    for typed, found in (("Line 7", "line:7"), ("bus 15", 'bus:15 "16"')):
        page.get_by_label("Find on the map").fill(typed)
        assert marks(page) == [found]


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_an_outage_and_a_violation_show_on_the_map(visit, outages, width):
    result, path = outages
    page, found = visit(path, width), result.violations.query("outage == 'line:26'")
    page.locator("#table-outages td", has_text="line:26").first.click()
    assert marks(page) == ["line:26 out", *(f"{row.element} {row.value:.1f}%" for row in found.itertuples())]
    assert 0 <= page.locator("#map svg").bounding_box()["y"] < 800
    page.get_by_role("button", name="Back to the table").click()
    page.locator("#table-violations tbody td").first.click()
    assert marks(page) == ["line:26 out", f"line:28 {found.value.max():.1f}%"]
    page.get_by_label("Reset the map").click()
    assert marks(page)[0] == "1. line:28"
    assert page.evaluate("document.images[0].width") >= 600
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_no_table_is_clipped_and_the_first_sheet_holds_the_decision(visit, outages, tmp_path):
    page = visit(outages[1])
    assert page.evaluate(CLIPPED) == 0
    page.pdf(path=tmp_path / "letter.pdf", format="Letter")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": PAPER, "height": 900})
    assert page.evaluate("document.documentElement.scrollWidth") == PAPER
    if shutil.which("pdftotext"):
        text = subprocess.check_output(["pdftotext", tmp_path / "letter.pdf", "-"], text=True)
        first, second, *_ = text.split("\f")
        assert all(
            part in first for part in ("Missed", "The worst findings", "What would help", "at its own load")
        )
        assert second.startswith("Details")


def test_names_stay_text_on_the_map(visit, tmp_path):
    gs.write_report(gs.analyze(awkward_grid()), tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    for name in NAMES.values():
        page.get_by_label("Find on the map").fill(name)
        assert page.locator(".chosen").text_content() == f"bus:{name}"
    page.locator("#table-bus tbody td").first.click()
    assert marks(page) == ["bus:<script>x()</script>"]
    assert page.locator("#map script, #map b").count() == 0
