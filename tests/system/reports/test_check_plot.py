"""The page of `droopline check --plot`, in a browser."""

from tests.cli.test_check_plot import drawn, homes
from tests.support.browser import chromium, opened


def test_a_browser_draws_the_page_and_shows_names_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "</script><img src=x onerror=alert(1)>"
    drawn(*homes([name, "b"], lambda at, hour: at + hour % 5))
    with chromium() as browser, opened(browser, (tmp_path / "street-days.html").as_uri()) as page:
        page.wait_for_function("document.querySelectorAll('.hm image').length == 2")
        assert page.locator("h2").all_inner_texts() == [name, "b"]
        assert page.locator("img").count() == 0
