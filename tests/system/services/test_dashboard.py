"""The dashboard in real Chromium, against the running system. The faults come last."""

import re
import socket
from dataclasses import replace
from itertools import pairwise, product

import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import expect

from benchmarks.support.synthetic import random_scenario
from droopline.io.scenario.from_example import write_example
from droopline_optimizer.dashboard.day import SAMPLES, Day
from droopline_optimizer.dashboard.diagram import Diagram
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import timestamp
from tests.support.browser import chromium, opened
from tests.support.optimizer import served
from tests.support.scenarios import LV8
from tests.support.system import Up
from tests.support.waiting import wait_until

BATTERY, BUS = "<img src=x onerror=alert(1)>", "<i>end</i>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def up(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard")
    scenario = write_example("lv8", folder / "lv8")
    for name in ("lines", "customers", "batteries"):
        table = scenario.with_name(f"{name}.csv")
        table.write_text(table.read_text().replace(",7,", f",{BUS},").replace("b7,", f"{BATTERY},"))
    with Up(folder, scenario, "--method", "direct") as running:
        running.wait_until_scheduled()
        yield running


@pytest.fixture(scope="class")
def page(browser, up):
    with opened(browser, f"{up.url}/#token={up.token}") as page:
        expect(page.locator("#headline")).to_contain_text("with idle batteries")
        yield page


def points(page, chart):
    return page.evaluate("id => document.getElementById(id).data?.[0]?.y.length ?? 0", chart)


def cell(page, battery, column):
    return page.locator("#rows tr").filter(has_text=battery).locator("td").nth(column)


def test_it_fits_a_phone_and_a_battery_is_chosen_by_keyboard(browser, up):
    with opened(browser, up.url, width=360) as phone:
        wait_until(lambda: points(phone, "droop"))
        assert phone.evaluate("document.documentElement.scrollWidth") == 360
        phone.locator(".battery").nth(1).focus()
        phone.keyboard.press("Enter")
        expect(phone.locator("#battery")).to_have_value("b2")


def test_a_page_that_never_reads_delays_no_plan(up):
    with socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        stuck.connect(("127.0.0.1", up.http_port))
        stuck.sendall(
            b"GET /dashboard/plotly.js HTTP/1.1\r\nHost: x\r\n\r\n"
            b"GET /dashboard/live/lv8 HTTP/1.1\r\nHost: x\r\n\r\n"
        )
        assert [up.http.post("/v1/feeders/lv8/plans").status_code for _ in range(3)] == [201] * 3


class TestOnOnePage:
    """A page takes seconds to open, and slows every other test for as long as it is open."""

    def test_the_charts_fill_and_a_late_page_shows_the_day_so_far(self, browser, up, page):
        wait_until(
            lambda: all(
                points(page, chart) > 8
                for chart in ("voltage", "power", "radius", "droop", "ticks", "outlook")
            )
        )
        with opened(browser, up.url) as late:
            assert wait_until(lambda: points(late, "voltage")) > 8
            expect(late.get_by_role("button", name="Plan again")).to_be_disabled()
        assert up.token not in page.url
        wait_until(lambda: points(page, "ticks") == 100)

    def test_markup_in_a_name_shows_as_text(self, page):
        expect(cell(page, BATTERY, 1)).to_have_text(BUS)
        expect(page.locator("#diagram text").filter(has_text=BUS)).to_have_count(1)
        expect(page.locator("#cut")).to_have_text(f"Cut the link of {BATTERY}")
        assert page.locator("main img, main i").count() == 0

    def test_a_disturbance_moves_the_voltage_and_the_batteries_answer(self, page):
        def reading():
            return [float(cell(page, BATTERY, column).inner_text().split()[0]) for column in (3, 5)]

        page.get_by_role("button", name="Pause").click()
        expect(page.locator("#situation")).to_contain_text("paused")
        before_pu, before_kvar = reading()
        page.get_by_role("button", name="Tap change").click()
        expect(page.locator("#situation")).to_contain_text("a tap change")
        wait_until(lambda: reading()[0] > before_pu + 0.005 and reading()[1] > before_kvar + 0.2)
        page.get_by_role("button", name="Resume").click()
        expect(page.locator("#situation")).to_contain_text("speed 60")

    def test_the_fleet_is_stopped_and_started_again(self, page):
        page.get_by_role("button", name="Stop the fleet").click()
        expect(cell(page, "b3", 5)).to_have_text("0.00")
        page.locator("#method").select_option("opf-pc-anchored")
        expect(page.locator("#situation")).to_contain_text("opf-pc-anchored")
        expect(cell(page, "b3", 5)).not_to_have_text("0.00")

    def test_a_killed_agent_shows_as_offline(self, up, page):
        up.child("b3").kill()
        expect(page.locator("#alerts")).to_contain_text("Offline: b3")
        expect(page.locator(".battery.offline")).to_have_count(1)


def test_the_page_recovers_after_the_optimizer_restarts(browser, up):
    # The browser itself logs each connection that fails.
    with opened(browser, up.url, expected_errors=["net::ERR_"]) as page:
        expect(page.locator("#headline")).to_contain_text("Line loss")
        up.child("optimizer").kill()
        expect(page.locator("#alerts")).to_contain_text("connection to the optimizer is lost")
        expect(page.locator("main")).not_to_have_class(re.compile("stale"))
        expect(page.locator("#situation")).not_to_have_text(page.locator("#situation").inner_text())


def test_with_no_simulator_it_does_without_and_offers_each_feeder(browser, broker, tmp_path):
    with (
        served(broker, tmp_path, (LV8, replace(LV8, name="twin")), clock="wall") as service,
        opened(browser, f"{service.http.base_url}/") as page,
    ):
        expect(page.locator("#headline")).to_contain_text(re.compile(r"Line loss ahead\d"))
        expect(page.locator("#simulation")).to_be_hidden()
        page.locator("#feeder").select_option("twin")
        expect(page.locator("#situation")).to_contain_text("twin")


def test_the_day_that_is_kept_is_bounded(broker, tmp_path):
    with served(broker, tmp_path) as service:
        feeder = service.optimizer.feeders["lv8"]
    day = Day(feeder)
    for minute in range(2 * SAMPLES):
        feeder.hear(pb.Clock(run_id="r", paused=True, time=timestamp(60.0 * minute + 60)), "")
        feeder.hear(pb.GridState(run_id="r"), "")
    assert (day.count, len(day.since(0))) == (2 * SAMPLES, SAMPLES)


@given(seed=st.integers(0, 1000), reach=st.integers(1, 12))
def test_no_two_buses_share_a_place_and_no_lines_cross(seed, reach):
    drawn = Diagram(random_scenario(seed, 40, reach=reach)).points
    places = [(point["column"], point["row"]) for point in drawn]
    fed_by = dict.fromkeys(places)
    assert len(fed_by) == 41
    for place, point in zip(places[1:], drawn[1:], strict=True):
        corners = places[point["parent"]], tuple(point["bend"]), place
        for (x0, y0), (x1, y1) in pairwise(corners):
            assert x0 == x1 or y0 == y1
            cells = product(*(range(min(ends), max(ends) + 1) for ends in ((x0, x1), (y0, y1))))
            for cell in set(cells) - {corners[0], place}:
                assert fed_by.setdefault(cell, point["parent"]) == point["parent"]
