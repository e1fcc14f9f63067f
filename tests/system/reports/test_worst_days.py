"""The report of a long study leads to its worst days."""

from playwright.sync_api import expect

from droopline_simulator.study import run_study
from tests.support.browser import chromium, opened


def test_the_report_names_and_charts_the_day_with_most_minutes_beyond_limits(tmp_path):
    study = run_study("lv8-owners", "none", start="2016-08-09T17:00", days=8)
    steps = study.feeder.query("method == 'self-consumption'")
    over = (steps.source_kw**2 + steps.source_kvar**2 > 35**2) | (steps.min_voltage_pu < 0.9)
    minutes = 5 * over.groupby(steps.time.dt.strftime("%Y-%m-%d")).sum()
    with chromium() as browser, opened(browser, study.save(tmp_path).as_uri()) as page:
        rows = page.locator("table.days tbody tr")
        expect(rows).to_have_count(5)
        expect(rows.filter(has_text=minutes.idxmin())).to_have_count(0)
        worst = rows.filter(has_text=minutes.idxmax())
        expect(worst.locator("td").last).to_contain_text(f"{minutes.max()} min")
        worst.get_by_role("link").click()
        expect(page.locator("h3:target")).to_contain_text(f"--start {minutes.idxmax()}T00:00")
        expect(page.locator("h3:target + .figures .plot-container")).to_have_count(2)
