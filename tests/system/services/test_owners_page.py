"""The dashboard of a scenario with a tariff and limits, in real Chromium."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, opened
from tests.support.system import Up
from tests.support.waiting import wait_until


@pytest.fixture(scope="module")
def up(tmp_path_factory):
    with Up(tmp_path_factory.mktemp("owners"), "lv8-owners", "--agent-processes", 1) as up:
        up.wait_until_scheduled("lv8-owners")
        yield up


@pytest.fixture(scope="module")
def page(up):
    with chromium() as browser, opened(browser, f"{up.url}/#token={up.token}") as page:
        expect(page.locator("#comparison")).to_be_visible()
        yield page


def test_the_page_leads_with_the_comparison_and_its_limits(page):
    first = page.locator("main > section:visible").first
    expect(first).to_contain_text(re.compile(r"bills so far.*\d with self-consumption"))
    expect(first).to_contain_text(re.compile(r"Limits: 0\.90.1\.10 pu \(207.253 V\) and 35\.0 kVA"))
    expect(first).to_contain_text(re.compile(r"\d% of the 35\.0 kVA rating"))
    expect(page.locator("#loading .legendtext")).to_have_text(
        ["Idle batteries", "Self-consumption", "Actual", "Rating"]
    )


def test_each_batterys_bands_are_shown(page):
    dead_bands = page.locator("#rows td:last-child")
    expect(dead_bands).to_have_text([re.compile(r"0\.\d+ to 1\.\d+")] * 7)
    expect(dead_bands.first).to_be_visible()
    expect(page.locator("#droop .legend")).to_contain_text("Dead band")
    expect(page.locator("#meter .legend")).to_contain_text("Meter band")


def test_the_feeder_keeps_its_colours_through_a_resize(page):
    before, after = page.evaluate("""() => {
        const fills = () => [...document.querySelectorAll("#diagram circle")]
            .map((dot) => getComputedStyle(dot).fill);
        const before = fills();
        dispatchEvent(new Event("resize"));
        return [before, fills()];
    }""")
    assert len(set(before)) > 1
    assert after == before


def test_no_chart_widens_the_page_before_it_is_redrawn(page):
    overflow_px = page.evaluate("""() => {
        const { style } = document.body;
        style.width = "390px";
        const overflow = document.body.scrollWidth - 390;
        style.width = "";
        return overflow;
    }""")
    assert overflow_px == 0


def test_the_chart_leaves_out_the_wait_for_the_first_plan(page):
    lines = "Object.fromEntries(document.getElementById('loading').data.map((t) => [t.name, t.y]))"
    wait_until(lambda: len(page.evaluate(lines)["Actual"]) > 1, "two samples")
    kva = page.evaluate(lines)
    assert kva["Actual"][0] < kva["Rating"][0] < kva["Idle batteries"][0]


def test_a_limit_on_line_loading_is_named(page, up):
    up.http.put("/v1/feeders/lv8-owners/control", json={"max_line_loading": 0.8}).raise_for_status()
    expect(page.locator("#comparison")).to_contain_text("V), 35.0 kVA and 80% line loading")


def test_a_stop_is_shown_in_words_and_a_button_lifts_it(page):
    start = page.get_by_role("button", name="Start the fleet")
    expect(start).to_be_hidden()
    page.get_by_role("button", name="Stop the fleet").click()
    expect(page.locator("#situation")).to_contain_text("stopped")
    expect(page.locator("#headline")).to_contain_text("at rest")
    start.click()
    expect(page.locator("#situation")).to_contain_text("opf-pc-owner")
    expect(start).to_be_hidden()


def test_the_charts_are_redrawn_to_fit_a_narrow_window(page):
    page.set_viewport_size({"width": 390, "height": 800})
    drawing = page.locator("#loading .main-svg").first
    wait_until(lambda: drawing.bounding_box()["width"] < 390, "the chart to fit")
