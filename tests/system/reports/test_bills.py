"""The owners' part of a study's report, in a browser."""

import pandas as pd
from playwright.sync_api import expect

from tests.simulator.study.test_bills import OWNER, study  # noqa: F401
from tests.support.browser import chromium, opened


def test_the_report_leads_with_the_verdict_and_owners_names_stay_text(study, tmp_path):  # noqa: F811
    report = study.save(tmp_path)
    assert set(pd.read_csv(tmp_path / "owners.csv").owner) == {f"'{OWNER}"}
    with chromium() as browser, opened(browser, report.as_uri()) as page:
        expect(page.locator(".finding")).to_contain_text("the feeder violates its limits")
        expect(page.locator(".limits")).to_contain_text("3.8 kVA")
        expect(page.locator(".ranking")).to_be_in_viewport(ratio=1)
        expect(page.locator(".ranking")).to_contain_text(
            "Idle batteries 60 minutes", use_inner_text=True
        )
        expect(page.locator("dl").first).to_contain_text("costs 0.3 to import and earns 0.05")
        expect(page.locator("dl").first).to_contain_text("Engine: compiled")
        owner_row = page.locator(".owners tbody tr").locator("th, td").all_inner_texts()
    assert owner_row[:3] == [OWNER, "0.52\n(1.00)", "0.00\n(0.48)"]
