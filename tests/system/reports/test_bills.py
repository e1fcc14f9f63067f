"""The owners' part of a study's report, in a browser."""

import pandas as pd
from playwright.sync_api import expect

from tests.simulator.study.test_bills import OWNER, study  # noqa: F401
from tests.support.browser import chromium, opened


def test_the_report_leads_with_the_owners_and_their_names_stay_text(study, tmp_path):  # noqa: F811
    report = study.save(tmp_path)
    assert set(pd.read_csv(tmp_path / "owners.csv").owner) == {f"'{OWNER}"}
    with chromium() as browser, opened(browser, report.as_uri()) as page:
        expect(page.locator(".finding")).to_contain_text("Under direct, the owners pay")
        first_row = page.locator("tbody tr").first.locator("th, td").all_inner_texts()
        owner_row = page.locator(".owners tbody tr").locator("th, td").all_inner_texts()
    assert first_row[:3] == ["Owners' bills", "1.00", "0.48"]
    assert owner_row[:3] == [OWNER, "1.00\n+0.52", "0.48"]
