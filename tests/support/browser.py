"""Real Chromium, watching for console errors and for requests that leave the page's own host."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.needs import need
from tests.support.waiting import TIMEOUT_S

expect.set_options(timeout=1000 * TIMEOUT_S)


@contextmanager
def chromium():
    program = need("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@contextmanager
def opened(browser, url, width=1300, height=900, expected_errors=()):
    """A page that must log no error, but those that contain one of `expected_errors`."""
    page = browser.new_page(viewport={"width": width, "height": height})
    page.set_default_timeout(1000 * TIMEOUT_S)
    errors, requests = [], []
    page.on("console", lambda said: errors.append(said.text) if said.type == "error" else None)
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url)
    try:
        yield page
    finally:
        page.close()
    own = "/".join(url.split("/")[:3])
    assert [each for each in requests if not each.startswith((own, "data:", "blob:"))] == []
    assert [each for each in errors if not any(part in each for part in expected_errors)] == []
