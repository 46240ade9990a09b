"""Make the picture of the report: python docs/screenshot.py. It needs Chromium."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from uqflow.cli import main

DOCS = Path(__file__).resolve().parent

with tempfile.TemporaryDirectory() as out:
    main(["run", str(DOCS.parent / "studies" / "beam.toml"), "--out", out])
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 720})
        page.goto(Path(out, "report.html").as_uri())
        page.screenshot(path=DOCS / "report.png")
