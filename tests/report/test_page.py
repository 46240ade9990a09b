import csv
import re
import shutil
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from scipy import stats
from support import needs

import uqflow as uq
from uqflow.display.rounding import percent, rounded
from uqflow.plots import figures
from uqflow.plots.fields import plane
from uqflow.report.page import render

SCRIPT, FORMULA = "<script>document.title='hacked'</script>", "=1+1 $\\frac$ <img src=x>"
LAPTOP, PHONE = {"width": 1280, "height": 720}, {"width": 375, "height": 700}
UNFOLD = "document.querySelectorAll('details').forEach(each => each.open = true)"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@contextmanager
def opened(browser, folder):
    """The report on a laptop. It must then fit a phone, and have fetched and logged nothing."""
    page, requests, messages = browser.new_page(viewport=LAPTOP), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: messages.append(message.text))
    page.goto(address := (folder / "report.html").as_uri())
    yield page
    page.set_viewport_size(PHONE)
    page.evaluate(UNFOLD)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    # No picture is broken, or shrunk until its text cannot be read.
    scales = page.evaluate("[...document.images].map(each => each.width / each.naturalWidth)")
    assert 0.65 < min(scales) <= max(scales) < 2
    assert page.locator("script").count() == 0
    assert ([url for url in requests if not url.startswith("data:")], messages) == ([address], [])


def on_first_screen(page, selector):
    boxes = [each.bounding_box() for each in page.locator(f"{selector} >> visible=true").all()]
    return sum(box["y"] + box["height"] <= LAPTOP["height"] for box in boxes)


@pytest.mark.slow
@needs("chromium")
def test_one_output_with_failed_runs_and_awkward_names(browser, analysed, tmp_path):
    result = analysed(
        lambda a, b: {SCRIPT: np.where(a > 0.85, np.nan, a + 2 * b)},
        20,
        {FORMULA: stats.uniform(), "流量": stats.uniform()},
        thresholds=[2.5],
        units={SCRIPT: "<b>kN", FORMULA: "$^$"},
        descriptions={SCRIPT: "</p><i>Lift", "流量": '"><u>flow'},
        out=tmp_path,
    )
    with opened(browser, tmp_path) as page:
        assert page.title() == f"Uncertainty of {SCRIPT}"
        assert "</p><i>Lift" in page.inner_text("header")
        assert re.search(r"has a mean of 1\.50\s<b>kN", page.inner_text(".answer"))
        assert "extrapolate" in page.inner_text(".verdict")
        assert page.locator(".drivers .name").all_inner_texts() == ['流量 "><u>flow', FORMULA]
        assert "A run fails with a probability of" in page.inner_text(".feature")
        assert re.search(r"Probability above 2\.5\s<b>kN\s+6\.2\d*%", page.inner_text(".card"))
        for part in (".verdict", ".distribution", ".statistics", ".drivers", ".feature"):
            assert on_first_screen(page, part) == 1, part
        assert page.inner_text("#next").startswith(f"Find out why {result.failed} runs failed")

        assert not page.is_visible("#failures table")
        height = page.evaluate("document.body.scrollHeight")
        page.emulate_media(media="print")
        assert page.evaluate("document.querySelector('#failures table').checkVisibility()")
        assert page.evaluate("document.body.scrollHeight") > 2 * height
        page.emulate_media(media="screen")

        page.evaluate(UNFOLD)
        assert f"{result.failed} of 20 runs failed" in page.inner_text("#failures")
        assert f"{FORMULA} ($^$)" in page.inner_text("#inputs")
        assert '"><u>flow' in page.inner_text("#inputs")
        assert "fitted to just the first runs" in page.inner_text(".convergence")
    with (tmp_path / "samples.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.reader(file))[:2] == [f"'{FORMULA}", "流量"]


@pytest.mark.slow
@needs("chromium")
def test_a_calibration_with_awkward_names(browser, analysed, tmp_path):
    result = analysed(
        lambda a, b: {SCRIPT: a + b, "gap": a - b, "unseen": 3 * a},
        10,
        {FORMULA: stats.uniform(), "流量": stats.uniform()},
        question=uq.Calibration({SCRIPT: [0.99, 1, 1.01], "gap": 0.2}, {SCRIPT: None, "gap": 0.02}),
        out=tmp_path,
    )
    with opened(browser, tmp_path) as page:
        assert page.title() == f"Calibration of {FORMULA}, 流量"
        names = page.locator("#posterior tbody th").all_inner_texts()
        assert names == [FORMULA, "流量", f"std of the noise of {SCRIPT}"]
        assert re.search(r"unseen\s+1\.[78]", page.inner_text("#predictions"))
        assert page.locator("img").count() == 4  # two marginals, the fit and the pair
        assert on_first_screen(page, "#posterior") == 1
    assert "<script" not in result._repr_html_()


@pytest.mark.slow
@needs("chromium")
def test_several_outputs_share_the_first_screen(browser, analysed, tmp_path):
    def outputs(a, b):
        return {"lift": a + b / 2, "drag": np.sin(40 * a * b), "moment": -2 * a - b}

    analysed(outputs, 10, out=tmp_path, correlation={("a", "b"): 0.5})
    with opened(browser, tmp_path) as page:
        assert "Do not rely on this result yet. That goes for drag." in page.inner_text(".verdict")
        assert on_first_screen(page, ".verdict") == 1
        for part in (".distribution", "dl", ".drivers"):
            assert on_first_screen(page, part) == 3, part
        assert "halve the intervals of drag" in page.inner_text("#next")
        page.click("text=Output against output")
        assert page.inner_text("#pairs figcaption") == "Rank correlation -1.00"
        assert page.get_attribute("#pairs img", "alt") == "moment against lift"
        page.click("a:text('drag')")
        assert page.is_visible("#output-2 .verdict.poor")


def test_of_many_outputs_only_the_least_trusted_get_every_plot(analysed, monkeypatch):
    for module in ("report.page", "analyses.moments.result"):
        monkeypatch.setattr(f"uqflow.{module}.MOST_PLOTTED", 1)
    page = render(analysed(lambda a, b: {"flat": a, "wild": np.sin(90 * a * b)}, 8), [], "")
    wild, flat = re.split(r'id="output-\d"', page)[1:]
    assert "Do not rely" in wild
    assert (wild.count("<img"), flat.count("<img")) == (8, 0)
    assert "Kurtosis" in flat


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "runs", "expected"),
    [
        (lambda a, b: {"y": 0 * a + 3}, 6, "y is <strong>3</strong> in every run"),
        (lambda a, b: {"y": 1e-120 * a}, 2, "cannot be rebuilt from a part of the runs"),
    ],
    ids=["constant", "two runs"],
)
def test_a_study_with_little_to_show_still_has_a_page(analysed, function, runs, expected):
    page = render(analysed(function, runs), [], "")
    assert expected in page
    assert not re.search(r"\bnan\b", re.sub(r'src=".*?"', "", page))


def test_numbers_are_rounded_to_what_the_interval_supports():
    assert rounded(1.23456, 1.2, 1.27) == ["1.235", "1.200", "1.270"]
    assert rounded(2.91234e9, 2.9e9, 2.93e9) == ["2.912e+09", "2.900e+09", "2.930e+09"]
    assert rounded(0.0, 0.0, 0.0) == ["0", "0", "0"]
    assert rounded(12345.6, 11111, 14444) == ["12300", "11100", "14400"]
    assert rounded(-1e-5, -0.2, 0.3) == ["0.00", "-0.20", "0.30"]
    assert rounded(4.3, 4.3 - 1e-14, 4.3 + 1e-14) == ["4.3", "4.3", "4.3"]
    assert list(map(percent, [0.00123, 0.314, 0.999, 1])) == ["0.12%", "31%", "over 99%", "100%"]


def test_a_map_leaves_no_scale_of_colours_on_the_next():
    points = np.random.default_rng(0).random((9, 2))
    panel = partial(plane, labels=("x", "y"), title="", points=points, values=points[:, 0])
    first, second = (figures.picture(panel, figures.MAP, reuse=True) for _ in range(2))
    assert len(first) == len(second)
