"""The figures of a study's report, in a browser."""

import pandas as pd
from playwright.sync_api import expect

from tests.simulator.study.test_results import everything  # noqa: F401
from tests.support.browser import chromium, opened


def test_the_report_draws_every_figure_by_itself_and_names_stay_text(everything, tmp_path):  # noqa: F811
    report = everything.save(tmp_path)
    assert set(pd.read_csv(tmp_path / "feeder.csv").scenario) == {"'=1+1 <b>"}
    with chromium() as browser, opened(browser, report.as_uri()) as page:
        expect(page.locator(".chart .plot-container")).to_have_count(page.locator(".chart").count())
        titles = " | ".join(page.locator("h4").all_inner_texts())
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator(".chart .main-svg").first.get_attribute("width") == "660"
        expect(page.locator("h2").first).to_contain_text("=1+1 <b>")
    kinds = (
        "as installed",
        "unrestricted",
        "radius and norms",
        "envelope",
        "Line loss",
        "Charge of",
    )
    assert [kind for kind in kinds if kind not in titles] == []
