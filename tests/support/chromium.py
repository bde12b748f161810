"""A real browser, where one is installed."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright


@contextmanager
def chromium_page():
    """A page that may raise no error, and reach for nothing beyond this computer."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if not program:
        missing = pytest.fail if os.environ.get("LOOPWRIGHT_REQUIRE_BROWSER") else pytest.skip
        missing("Chromium is not installed.")
    errors, urls = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: urls.append(request.url))
        yield page
        browser.close()
    assert not errors
    assert [url for url in urls if url.startswith("http") and "//127.0.0.1:" not in url] == []


@contextmanager
def slow_scripts(page):
    """A page that is opened in this block gets its modules only at the block's end."""
    held = []
    page.route("**/static/regions.js", lambda route: held.append(route), times=1)
    yield
    while not held:
        page.evaluate("0")  # the handler runs only while Playwright has control
    held[0].continue_()
