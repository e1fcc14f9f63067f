"""The dashboard under opf-feedback, in real Chromium."""

import re

from playwright.sync_api import expect

from tests.support.browser import chromium, opened
from tests.support.system import Up
from tests.support.waiting import wait_until


def trace(page, chart, name):
    script = "([id, name]) => document.getElementById(id).data?.find(t => t.name == name)?.y ?? []"
    return page.evaluate(script, [chart, name])


def test_the_page_shows_the_corridor_and_the_trim_catching_a_disturbance(tmp_path):
    with Up(tmp_path, "lv8-owners", "--method", "opf-feedback", "--agent-processes", 1) as up:
        up.wait_until_scheduled("lv8-owners")
        with chromium() as browser, opened(browser, f"{up.url}/#token={up.token}") as page:
            wait_until(lambda: trace(page, "measured", "Substation"))
            ev = {"p_kw": 25, "customer": "h2"}
            up.http.post("/v1/feeders/lv8-owners/disturbances/ev", json=ev).raise_for_status()

            def is_caught():
                used = [one for one in trace(page, "measured", "Substation") if one]
                return max(used) > 105 and used[-1] < 100 and trace(page, "moved", "p (kW)")[-1] < 0

            wait_until(is_caught, "the trim to catch the overload")
            expect(page.locator("#trims")).to_contain_text(re.compile("A limit is near. [1-7] of"))
            floors, ceilings = (trace(page, "corridor", name) for name in ("Floor", "Ceiling"))
            assert 0 < max(floors) <= max(ceilings) <= 10
            expect(page.locator("#voltage .ytick").first).to_contain_text(" V")
