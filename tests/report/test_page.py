import csv
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from scipy import stats
from support import needs

import uqflow as uq
from uqflow.report.moments import rounded

SCRIPT, FORMULA = "<script>document.title='hacked'</script>", "=1+1 $\\frac$ <img src=x>"


@needs("chromium")
@pytest.mark.filterwarnings("ignore::uqflow.errors.UqflowWarning")
def test_the_report_in_a_browser(tmp_path):
    def solver(x):
        return {SCRIPT: np.nan if x[0] > 0.85 else x[0] + 2 * x[1]}

    result = uq.propagate(
        solver, {FORMULA: stats.uniform(), "流量": stats.uniform()}, 20, out=tmp_path
    )
    requests = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 420, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        assert page.title() == f"Uncertainty of {SCRIPT}"
        assert page.locator("script").count() == 0
        assert "has a mean of 1.5" in page.inner_text(".answer").replace("1.49", "1.5")
        assert f"{result.failed} of 20 runs failed" in page.inner_text("#failures")
        assert "extrapolate" in page.inner_text(".verdict")
        assert FORMULA in page.inner_text("#repeat")
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 5
        assert min(widths) > 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 420
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    with (tmp_path / "samples.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.reader(file))[:2] == [f"'{FORMULA}", "流量"]


def test_numbers_are_rounded_to_what_the_interval_supports():
    assert rounded(1.23456, 1.2, 1.27) == ["1.235", "1.200", "1.270"]
    assert rounded(2.91234e9, 2.9e9, 2.93e9) == ["2.912e+09", "2.900e+09", "2.930e+09"]
    assert rounded(0.0, 0.0, 0.0) == ["0", "0", "0"]
