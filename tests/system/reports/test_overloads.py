"""A report's drawing of the feeder, in a browser."""

import math
from dataclasses import replace

from droopline_simulator.study import run_study
from tests.simulator.study.test_thermal_limits import peaky
from tests.support.browser import chromium, opened
from tests.support.rated import with_rated_lines


def test_the_report_draws_the_overloaded_line_and_keeps_its_name_as_text(tmp_path):
    name = '<img src=x onerror="alert(1)">'
    scenario = with_rated_lines(
        peaky(tmp_path, "balanced"), [math.nan, 6.7], branch_names=["first", name]
    ).with_control(max_line_loading=1.0)
    report = run_study(
        replace(scenario, tariff=None), ["none", "opf-pc-anchored"], days=1 / 24
    ).save(tmp_path / "out")
    with chromium() as browser, opened(browser, report.as_uri()) as page:
        assert page.locator(".drawing").count() == 4
        without, controlled = page.locator(".drawing", has_text="Worst loading").all()
        assert f"in {name}. Over 100%: 1 of 1" in without.inner_text()
        over = 'path[stroke="#8c2d04"]'
        assert (without.locator(over).count(), controlled.locator(over).count()) == (1, 0)
        assert page.locator("img").count() == 0
