"""The page in headless Chromium."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright
from report_cases import HOSTILE, hostile, noise, ruled

from drsr_zipline.report.report import Report

FLAGS = "gpu quic background-networking component-update sync"
# Pairs of labels that overlap within a chart, and labels that leave their card.
COLLISIONS = """() => [...document.querySelectorAll("svg")].flatMap(svg => {
    const card = svg.closest("article").getBoundingClientRect();
    const labels = [...svg.querySelectorAll("text")]
        .map(text => [text.textContent, text.getBoundingClientRect()]).filter(([, box]) => box.width);
    return labels.flatMap(([text, a], at) => [
        ...(a.left < card.left || a.right > card.right ? [[text]] : []),
        ...labels.slice(0, at).filter(([, b]) =>
            a.left < b.right && b.left < a.right && a.top < b.bottom - 1 && b.top < a.bottom - 1
        ).map(([other]) => [text, other]),
    ]);
})"""


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        pytest.skip("Chromium is not on PATH. Install it to test the page in a browser.")
    with sync_playwright() as playwright:
        flags = [f"--disable-{feature}" for feature in FLAGS.split()]
        yield playwright.chromium.launch(executable_path=path, args=["--no-first-run", *flags])


def opened(browser, report, path: Path):
    """Return the open page, after checking that it loads nothing else and fits at every width."""
    report.save(path)
    page = browser.new_page()
    events = []

    def note_request(request):
        if not request.url.startswith("data:"):
            events.append(request.url)

    page.on("request", note_request)
    page.on("console", lambda message: events.append(message.text))  # such as a load that was blocked
    page.goto(path.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    for width in (390, 768, 1280):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(COLLISIONS) == []
        heights = page.locator("svg text:visible").evaluate_all(
            "texts => texts.map(text => text.getBoundingClientRect().height)"
        )
        assert min(heights) >= 9
    assert events == [path.as_uri()]
    return page


def test_the_sections_come_in_order_and_a_strategy_keeps_its_colour(browser, tmp_path):
    stored = {"saa": noise(0, 600), "equal_weight": noise(1, 600)}
    report = Report({"one": ruled(noise(2, 600), **stored), "two": ruled(noise(3, 600), **stored)})
    page = opened(browser, report, tmp_path / "report.html")
    assert page.locator("h2").all_text_contents() == [
        "1Did robustness pay?",
        "2Performance",
        "3Did the certificate hold?",
        "4What did it hold?",
        "5Can I trust the run?",
    ]
    dots = page.locator(".name").evaluate_all(
        "names => names.map(name => [name.textContent, getComputedStyle(name.firstChild).backgroundColor])"
    )
    keys = page.locator("#performance svg text").evaluate_all(
        """texts => texts.filter(text => /^[a-zA-Z ]+$/.test(text.textContent)).map(text => [
        text.textContent,
        getComputedStyle(text.parentNode.previousElementSibling.firstElementChild).stroke])"""
    )
    assert len(keys) == 4 * 3 * 2  # runs, charts, widths
    colours = dict(dots)
    assert {*map(tuple, dots + keys)} == set(colours.items())
    assert len(set(colours.values())) == len(colours) == 4


def test_names_stay_text_and_many_runs_fit(browser, tmp_path):
    page = opened(browser, Report(hostile(), failures={"broken": HOSTILE[0]}), tmp_path / "report.html")
    assert page.locator("script, img").count() == 1  # the page's own script
    assert set(HOSTILE) <= set(page.locator("th .name").all_text_contents())
    assert HOSTILE[0] in page.locator(".failures").text_content()
    for section in ("performance", "holdings"):
        assert set(HOSTILE[1:4]) <= set(page.locator(f"#{section} .wide text").all_text_contents())
    assert "488 more" in page.locator("#holdings .wide text").all_text_contents()


def test_a_shipped_name_stays_on_one_line_on_a_phone(browser, tmp_path):
    page = opened(browser, Report({"drsr_recommended": ruled(noise(0, 50))}), tmp_path / "report.html")
    page.set_viewport_size({"width": 390, "height": 900})
    assert page.locator("th .name").first.bounding_box()["height"] < 25
