"""What an operator of real homes needs of the page: a token, the stop, and who leads."""

import pytest
from playwright.sync_api import expect

from droopline_optimizer.storage.named_tokens import add_token, revoke_token
from droopline_proto import messages_pb2 as pb
from tests.support.browser import chromium, opened
from tests.support.optimizer import TOKEN, served
from tests.support.waiting import wait_until


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def give(page, token):
    page.locator("#token").fill(token)
    page.get_by_role("button", name="Unlock").click()


def test_the_page_asks_for_a_token_and_hides_its_data_once_that_is_revoked(
    browser, broker, tmp_path
):
    tokens = tmp_path / "tokens.json"
    token = add_token(tokens, "ana", "read")
    with (
        served(broker, tmp_path, clock="wall", reads_need_token=True) as service,
        opened(browser, f"{service.http.base_url}/", expected_errors=["401", "403"]) as page,
    ):
        expect(page.locator("#alerts")).to_contain_text("needs a token")
        give(page, "wrong")
        expect(page.locator("#alerts")).to_contain_text("unknown or revoked")
        give(page, token)
        expect(page.locator("#headline")).to_contain_text("Line loss ahead")
        expect(page.locator("#headline")).to_be_visible()
        page.get_by_role("button", name="Plan again").click()
        expect(page.locator("#answer")).to_contain_text("may only read")
        revoke_token(tokens, "ana")
        expect(page.locator("#alerts")).to_contain_text("unknown or revoked")
        expect(page.locator("#headline")).to_be_hidden()


def test_the_page_names_who_has_confirmed_a_stop_and_says_when_it_stands_by(
    browser, broker, tmp_path
):
    with (
        served(broker, tmp_path, clock="wall") as service,
        opened(browser, f"{service.http.base_url}/#token={TOKEN}") as page,
    ):
        feeder = service.optimizer.feeders["lv8"]
        expect(page.locator("#headline")).to_contain_text("Line loss ahead")
        expect(page.locator("#stopping")).to_be_hidden()
        page.get_by_role("button", name="Stop the fleet").click()
        expect(page.locator("#verdict")).to_contain_text("0 of 7 batteries")
        stop_id = wait_until(lambda: feeder.stop_id)
        for battery in "b1", "b2", "b4", "b5", "b6", "b7":
            service.tell_status(battery, mode="stopped", plan_id=stop_id, in_field=True)
        expect(page.locator("#confirmed")).to_have_text("Confirmed: b1, b2, b4, b5, b6, b7")
        expect(page.locator("#unconfirmed")).to_contain_text("may still be running: b3")
        expect(page.locator("#headline")).to_contain_text("\N{EN DASH} kWno plan is in force")

        expect(page.locator("#situation")).not_to_contain_text("standing by")
        lease = pb.Lease(holder="spare", instance="other", term=10**9, duration_s=600)
        service.mqtt.publish("droopline/v1/lv8/lease", lease, retain=True)
        expect(page.locator("#alerts")).to_contain_text("stands by while another leads")
        expect(page.locator("#situation")).to_contain_text("standing by")
