"""Make the pictures of reports: python docs/screenshot.py. It needs Chromium and ngspice."""

import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from uqflow.cli import main

DOCS = Path(__file__).resolve().parent


def show(page: Page, study: Path | str, out: str, *flags: str) -> None:
    if main(["run", str(study), "--out", out, *flags]):
        raise SystemExit(f"{study} did not run")
    page.goto(Path(out, "report.html").resolve().as_uri())


with tempfile.TemporaryDirectory() as folder, chdir(folder), sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1200, "height": 720})
    show(page, DOCS.parent / "studies" / "beam.toml", "beam")
    page.screenshot(path=DOCS / "report.png")

    tutorial = (DOCS / "tutorial.md").read_text()
    for name, text in re.findall(r'```\w+ title="(.+?)"\n(.*?)```', tutorial, re.DOTALL):
        Path(name).write_text(text)
    show(page, "filter.toml", "results")
    page.screenshot(path=DOCS / "pictures" / "tutorial_report.png")
    show(page, "filter.toml", "results", "--budget", "40")
    settled = page.locator("details.convergence")
    settled.locator("summary").click()
    settled.screenshot(path=DOCS / "pictures" / "tutorial_settled.png")
