"""The page in headless Chromium, at the width of a phone and of a desktop."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from agent.base.serving import listen
from agent.operations.sources import Folders
from agent.store.reader import open_store
from agent.web.access import Access
from agent.web.server import serving
from tests.page_sites import MARKUP, PASSWORD, PEAK, PEAK_HOUR

QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
# A shape's points as someone would read them off the axes: values by the labels, x as a share.
READ_OFF = """(chart, shape) => {
  const ticks = [...chart.querySelectorAll('.y text')].map(text => [
    text.previousElementSibling.getBoundingClientRect().y, +text.textContent.replace('−', '-')]);
  const [[y0, v0], [y1, v1]] = [ticks[0], ticks.at(-1)];
  const frame = chart.querySelector('.frame').getBoundingClientRect();
  const path = chart.querySelector(`.shapes ${shape}`), matrix = path.getScreenCTM(), points = [];
  for (const [, start, steps] of path.getAttribute('d').matchAll(/M([^l]+)l([^M]+)/g)) {
    let [x, y] = start.match(/-?\\d+/g).map(Number);
    const moves = [0, 0, ...steps.match(/-?\\d+/g).map(Number)];
    for (let i = 0; i < moves.length; i += 2) {
      const at = new DOMPoint(x += moves[i], y += moves[i + 1]).matrixTransform(matrix);
      points.push([(at.x - frame.x) / frame.width, v0 + (at.y - y0) * (v1 - v0) / (y1 - y0)]);
    }
  }
  return points;
}"""
FAULTS = """() => {
  const width = document.documentElement.clientWidth, faults = [];
  if (document.documentElement.scrollWidth > width) faults.push('it scrolls sideways');
  if (document.querySelector('img, script, td b, .text b b')) faults.push('text became markup');
  for (const axis of document.querySelectorAll('g.x')) {
    const boxes = [...axis.querySelectorAll('text')].map(t => t.getBoundingClientRect());
    const shown = boxes.filter(box => box.width);
    if (shown.some((box, i) => i && box.left < shown[i - 1].right)) faults.push('labels collide');
  }
  for (const each of document.querySelectorAll('.button, .range a'))
    if (each.getBoundingClientRect().height < 44) faults.push(`${each.textContent} is small`);
  return faults;
}"""


PHONE, DESKTOP = 360, 1280


@pytest.fixture
def page():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=QUIET.split()) as browser,
    ):
        yield browser.new_page(viewport={"width": PHONE, "height": 700})


def widths(page):
    """Ends at the phone's."""
    for width in (DESKTOP, PHONE):
        page.set_viewport_size({"width": width, "height": 700})
        assert page.evaluate(FAULTS) == []
        yield width


def read_off(page, title, shape):
    return page.locator("figure", has_text=title).first.evaluate(READ_OFF, shape)


def test_a_visit(page, bridge, river, cli, tmp_path):
    """In one piece, since starting a browser is the dearest part."""
    asked, complaints = [], []
    page.on("request", asked.append)
    page.on("console", lambda message: complaints.append(message.text))
    page.on("dialog", lambda dialog: complaints.append(dialog.message))
    source = Folders([bridge, river], recorded=True)
    with listen("127.0.0.1", 0) as listener, serving(source, Access(PASSWORD), listener) as url:
        page.goto(url)
        assert page.locator("h3").all_inner_texts() == ["bench", "ford"]
        page.click("text=ford")
        look_at_the_river(page)
        page.goto(f"{url}stations/bench")
        look_at_the_bridge(page)
        acknowledge_and_rate(page)
    with open_store(bridge) as store:
        assert [a.acknowledged for a in store.alarms() if a.name == "span.shift"] == [True]
    assert cli("report", "--data-dir", bridge, "--output", tmp_path / "r.html").status == 0
    page.goto(file := (tmp_path / "r.html").as_uri())
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 690, "height": 700})  # A4, less its margins
    assert page.evaluate(FAULTS) == []
    peak = max(y for _, y in read_off(page, "strain and", ".reading"))
    shares = sum(y for _, y in read_off(page, "Innovations", ".bar")) / 2  # two corners each
    assert (peak, shares) == pytest.approx((PEAK, 100), rel=0.03)
    assert all(r.url.startswith((url, file)) and r.resource_type == "document" for r in asked)
    assert complaints == []


def look_at_the_river(page):
    for _ in widths(page):
        bed = min(y for _, y in read_off(page, "The pier", ".reading:not(.band)"))
        assert bed == pytest.approx(-1, abs=0.05)
        assert read_off(page, "The reach", ".afloat")[0] == pytest.approx([60 / 304, 0], abs=0.03)
    assert len(read_off(page, "The reach", ".track")) == 2 * 21


def look_at_the_bridge(page):
    assert page.inner_text("h1").split() == ["bench", "Warning"]
    assert MARKUP in page.inner_text(".alarms") and MARKUP in page.inner_text("#channels")
    for _ in widths(page):
        assert page.locator(".alarm .button").first.bounding_box()["y"] < 500
        x, peak = max(read_off(page, "strain and", ".reading"), key=lambda point: point[1])
        assert peak == pytest.approx(PEAK, rel=0.01)
        assert x == pytest.approx((PEAK_HOUR - 1) / 304, abs=0.005)
        assert 285 <= 304 * read_off(page, "strain and", ".edge.warning")[0][0] <= 289
        ratings = [y for _, y in read_off(page, "Condition", ".dots")[::2]]
        assert ratings == pytest.approx([80, 74, 95, 90], abs=0.4)
    page.click(".range a:text-is('Day')")
    assert max(y for _, y in read_off(page, "strain and", ".reading")) < 250


def acknowledge_and_rate(page):
    page.click(".alarm:has-text('span.shift') >> text=Acknowledge")
    assert list(widths(page))
    page.fill("[name=by]", MARKUP)
    page.fill("[name=password]", PASSWORD)
    page.click("button.main")
    assert page.inner_text("[role=status]") == "span.shift acknowledged"
    assert f"acknowledged by {MARKUP}" in page.inner_text(".history")
    page.set_viewport_size({"width": DESKTOP, "height": 700})
    page.click("#element-bearing >> text=Enter a rating")  # signed in by now
    page.fill("[name=rating]", "66,5")
    page.click("button.main")
    assert "66.5" in page.inner_text("#element-bearing") and page.evaluate(FAULTS) == []
