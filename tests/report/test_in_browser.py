"""The reports as Chromium shows them. Each test leaves a screenshot in its temporary folder."""

import numpy as np
import pytest

from structlight.errors import Finding
from structlight.report.page import Chart, Section, Table, Verdict, chart_text, write_page
from structlight.report.viewer import CloudView
from tests.report.browser import chromium
from tests.report.samples import MARKUP, scan_report, wall
from tests.surfaces.artefacts import cap

PIXELS = "(c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data)"
CANVAS = "document.querySelector('.viewer canvas')"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


def look(browser, path):
    browser.open(path)
    browser.screenshot(path.with_suffix(".png"))
    assert browser.errors == []
    assert browser.requests == []
    assert browser.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")


def drawn(browser):
    """How many of the viewer's pixels are opaque, and their summed colour."""
    return browser.evaluate(
        f"{PIXELS}({CANVAS}).reduce(([n, sum], v, i) => i % 4 == 3 ? [n + !!v, sum] : [n, sum + v],"
        " [0, 0])"
    )


def test_the_browser_notices_errors_and_requests(browser, tmp_path):
    (tmp_path / "bad.html").write_text('<img src="missing.png"><script>missing()</script>')
    browser.open(tmp_path / "bad.html")
    assert "missing is not defined" in str(browser.errors)
    assert browser.requests == [(tmp_path / "missing.png").as_uri()]


def test_the_scan_report_shows_a_cloud_that_turns_and_measures(browser, tmp_path):
    look(browser, scan_report(tmp_path, wall(400, 300)))
    assert browser.text("h1") == "The scan is good"
    first = drawn(browser)
    assert first[0] > 100_000
    x, y = browser.evaluate(
        f"(b => [b.x + b.width / 2, b.y + b.height / 2])({CANVAS}.getBoundingClientRect())"
    )
    points = []
    for place in [(x - 90, y), (x + 60, y + 40)]:
        browser.evaluate("document.querySelector('.reset').click()")
        browser.drag(place, place)
        points.append([float(word.strip(",")) for word in browser.text("output").split()[1::2]])
    assert [z for _, _, z in points] == [500, 500]
    assert points[0][0] < 0 < points[1][0]
    assert points[0][1] < points[1][1]
    browser.drag((x - 90, y), (x - 90, y))
    distance = float(browser.text("output").removesuffix(" mm apart"))
    assert distance == pytest.approx(np.linalg.norm(np.subtract(*points)), abs=0.03)

    browser.drag((x, y), (x - 180, y))
    turned = drawn(browser)
    assert turned[0] < 0.6 * first[0]
    browser.evaluate("document.querySelector('[data-layer=\"2\"]').click()")
    browser.settle()
    assert drawn(browser)[0] == turned[0]
    assert drawn(browser)[1] != turned[1]
    assert browser.errors == []


def test_an_empty_cloud_still_opens(browser, tmp_path):
    look(browser, scan_report(tmp_path, wall(reason=np.ones((60, 80), np.uint8))))
    assert browser.text("output") == "0 points"


def look_at_charts(browser, path):
    look(browser, path)
    assert browser.count(".chart .trace") >= browser.count(".chart") > 0


def test_the_calibration_report_draws_its_charts(browser, cli, shared, tmp_path):
    poses = [shared / "captures/rendered/board" / str(number) for number in range(5)]
    outcome = cli("calibrate", *poses, "--board", "chessboard:9x6:16", "-o", tmp_path / "rig.json")
    assert outcome.status == 0, outcome.err
    look_at_charts(browser, next(tmp_path.glob("*.html")))


def test_the_verification_report_shows_its_cloud(browser, cli, tmp_path):
    np.savetxt(tmp_path / "ball.xyz", cap((0, 0, 500), 20, noise=0.01))
    assert cli("verify", tmp_path / "ball.xyz", "-o", tmp_path / "verify.html").status == 0
    look(browser, tmp_path / "verify.html")
    assert drawn(browser)[0] > 10_000


def test_the_plan_report_draws_its_timing(browser, cli, tmp_path):
    assert cli("plan", "-o", tmp_path / "plan.html").status == 0
    look_at_charts(browser, tmp_path / "plan.html")


def test_a_users_text_stays_text(browser, tmp_path):
    chart = Chart({"data": [{"type": "bar", "x": [chart_text(MARKUP)], "y": [1]}]}, MARKUP)
    parts = [MARKUP, Table([MARKUP], [[MARKUP]]), chart, CloudView(wall().points.reshape(-1, 3))]
    write_page(
        tmp_path / "report.html",
        MARKUP,
        Verdict("bad", MARKUP, MARKUP),
        [Section(MARKUP, parts)],
        subject=MARKUP,
        findings=[Finding("code", MARKUP, MARKUP)],
    )
    look(browser, tmp_path / "report.html")
    assert browser.evaluate("window.injected") is None
    assert browser.count("img") == 0
    assert {browser.text(part) for part in ("h1", "h2", "td", ".subject", "li b")} == {MARKUP}
    assert browser.evaluate("document.querySelector('.xtick').textContent") == MARKUP
    assert drawn(browser)[0] > 100_000
