"""The page in headless Chromium."""

import shutil
import warnings

import pytest
from playwright.sync_api import expect, sync_playwright

from slr_jax.report import write_report
from tests.report.examples import HOSTILE, portfolio, with_walk

ROWS, OPEN = "#triangle-table tbody tr:visible", ".view:visible"
PATIENCE_MS = 300_000
"""Only a failing test waits so long. Whatever the page does in its own time is awaited with `expect`."""
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if chromium is None:
        warnings.warn("chromium is not installed, so the report's browser tests are skipped", stacklevel=1)
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, timeout=PATIENCE_MS)


@pytest.fixture
def show(browser, tmp_path):
    """Open a result's report. The test fails if the page then logs anything or asks for anything but itself."""
    page, path, events = browser.new_page(offline=True), tmp_path / "report.html", []
    page.set_default_timeout(PATIENCE_MS)
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda happening: events.append(happening))
    page.on("request", lambda request: request.url == path.as_uri() or events.append(request.url))

    def opened(result):
        page.goto(write_report(result, path).as_uri())
        expect(page.locator(f"{OPEN} h2")).to_have_count(1)
        return page

    yield opened
    page.close()
    assert not events


def labels(page):
    return page.locator(f"{ROWS} td:first-child").all_text_contents()


def sort_by(page, heading):
    page.get_by_role("button", name=heading).dispatch_event("click")


def check_it_fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    expect(page.locator("html")).to_have_js_property("scrollWidth", 360)


@pytest.mark.parametrize("extra", [1, 12], ids=["plain views", "packed views"])
def test_labels_stay_text_in_the_table_and_in_each_view(show, extra):
    page = show(portfolio([*HOSTILE, *map(str, range(extra))]))
    assert set(HOSTILE) < set(labels(page))
    for label in HOSTILE:
        page.locator(ROWS).nth(labels(page).index(label)).dispatch_event("click")
        expect(page.locator(f"{OPEN} h2")).to_contain_text(f"{label} {label}")
    assert page.locator("img, h2 b, td b, .note-box i, r").count() == 0
    assert page.locator("script").count() == 1


def test_the_walk_is_in_the_overview_and_in_each_view(show):
    page = show(with_walk(portfolio([*HOSTILE, *map(str, range(12))])))
    for place in ("#walk", OPEN):
        expect(page.locator(f"{place} .walk tr")).to_have_count(5)
    check_it_fits_a_phone(page)


def test_sorting_searching_and_opening(show):
    names = [f"t{number}" for number in range(1, 17)]
    page = show(portfolio(names))
    assert labels(page) == [*names[13::-1], "t15", "t16"]
    sort_by(page, "Reserve")
    sort_by(page, "Reserve")
    assert labels(page) == ["t15", *names[:14], "t16"]
    sort_by(page, "Triangle")
    assert labels(page) == names

    for words, found in {
        "T12": ["t12"],
        "not_converged": ["t14"],
        "altered t1": ["t13"],
        "none": [],
        "": names,
    }.items():
        page.fill("#search", words)
        assert labels(page) == found
    page.select_option("#filter", label="1 triangle left out")
    assert labels(page) == ["t16"]
    page.select_option("#filter", "")

    row = page.locator(ROWS).nth(2)
    row.click()
    expect(page.locator(f"{OPEN} .big")).to_have_text(row.locator("td").nth(3).text_content())
    expect(page.locator(f"{OPEN} .chart svg")).to_have_count(1 + 4 + 1 + 4)
    page.get_by_role("button", name="Next").click()
    expect(page.locator(f"{OPEN} h2")).to_contain_text("t4")
    page.go_back()
    expect(page.locator(f"{OPEN} h2")).to_contain_text("t3")
    check_it_fits_a_phone(page)


def test_a_few_triangles_are_all_printed_with_their_charts(show, fit):
    page = show(fit)
    page.emulate_media(media="print")
    expect(page.locator(OPEN)).to_have_count(len(fit.triangles))
    assert page.locator(".chart").count() == page.locator(".chart svg").count() > 0


def test_one_triangle(show):
    page = show(portfolio(["</title><b>A&B</b>"]))
    assert page.title() == "Reserve review: </title><b>A&B</b>"
    assert page.locator("#contributors tbody td:first-child").all_text_contents() == ["2004", "2003", "2002"]
    check_it_fits_a_phone(page)


def test_a_backtest(show, backtest):
    page = show(backtest)
    assert page.locator("#total .big").text_content() == backtest.summary().sort_values("crps").model.iloc[0]
    assert page.locator("#calibration h5").all_text_contents() == ["low</script>", "=high"]
    page.fill("#search", "=1+1")
    page.locator(ROWS).click()
    expect(page.locator(f"{OPEN} h2")).to_contain_text("=1+1")
    check_it_fits_a_phone(page)
