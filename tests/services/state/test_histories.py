"""What holds in every history of drops, restarts, full disks, wrong clocks, stops and trims."""

import logging
import os

import pytest

from droopline_optimizer.state import fleet
from droopline_optimizer.state.dispatch import Dispatcher
from droopline_optimizer.state.lease import LeaseKeeper
from droopline_optimizer.state.orders import Orders
from tests.support.fleet_model import BUDGET, NAMES, PATIENCE, World

HISTORIES = 2000 if os.environ.get("CI") else 400
DISTURBED_S = 16
TRIM_GONE_S = 20
ROUND_TRIP_S, SOLVE_S = 4, 2
WINDOW_S = PATIENCE.lease_s + PATIENCE.acknowledge_s + SOLVE_S + ROUND_TRIP_S
"""The longest that gains may be uncertified after a fault, while an optimizer has the broker."""


@pytest.fixture(autouse=True)
def _no_logs():
    logging.disable()
    yield
    logging.disable(logging.NOTSET)


def stopped_sites(world):
    """The optimizers that hold a stop which no operator has lifted."""
    return [
        site
        for site in world.sites
        if site.dispatcher.orders.stop_id
        and set(site.dispatcher.orders.message().stops) - world.resumed
    ]


def check_stops(world):
    for site in stopped_sites(world):
        confirmed, unconfirmed = site.dispatcher.confirmations()
        assert sorted(confirmed + unconfirmed) == NAMES, "a battery is not named"
        for name in confirmed if site.connected else ():
            world.homes[name].confirmed_under |= site.dispatcher.orders.stops
    for home in world.homes.values():
        if home.confirmed_under - world.resumed:
            assert home.device.power_kw is None, "a confirmed battery runs"


def check_trims(world):
    for name, home in world.homes.items():
        if world.now_s - world.trimmed_s[name] >= TRIM_GONE_S and not home.device.failing:
            assert not home.device.trim_kvar, "a trim outlives its sender"


def is_certified(world):
    """No plan can help if the batteries that nothing reaches are too much by themselves."""
    homes = world.homes.values()
    beyond_reach = sum(home.gain for home in homes if not home.connected or home.device.failing)
    if beyond_reach and world.has_lost_records:  # Nothing says what those batteries run.
        return True
    return sum(home.gain for home in homes) <= max(BUDGET, beyond_reach) + 1e-6


def live(seed):
    world, calm_since_s = World(seed), 0
    calm_s = TRIM_GONE_S if world.has_trims else WINDOW_S
    while world.now_s < DISTURBED_S or world.now_s <= calm_since_s + calm_s:
        if 2 < world.now_s < DISTURBED_S and world.random.random() < 0.45:
            world.disturb()
            calm_since_s = world.now_s
        connected = [client.connected for client in world.clients]
        world.step()
        if connected != [client.connected for client in world.clients]:
            calm_since_s = world.now_s
        check_stops(world)
        check_trims(world)
    if not (in_touch := [site for site in world.sites if site.connected]):
        return
    assert sum(site.dispatcher.lease.leading for site in in_touch) == 1, "not one leader"
    assert is_certified(world), "the gains are not certified"
    holders = [home for home in world.homes.values() if home.confirmed_under - world.resumed]
    if any(one.connected for one in (*stopped_sites(world), *holders)):
        reached = {
            n for n, home in world.homes.items() if home.connected and not home.device.failing
        }
        for site in in_touch:
            assert reached <= set(site.dispatcher.confirmations()[0]), "a stop did not arrive"
    elif world.has_trims and not any(site.dispatcher.orders.stop_id for site in in_touch):
        trimmed = [home.device.trim_kvar for home in world.homes.values() if home.connected]
        assert trimmed == [0.5] * len(trimmed), "a trim did not arrive"


def live_all(first=0):
    for seed in (*range(first, HISTORIES), *range(first)):
        try:
            live(seed)
        except AssertionError as error:
            raise AssertionError(f"in history {seed}: {error}") from error


def test_confirmed_batteries_rest_others_are_named_and_gains_are_certified():
    live_all()


FOUND_IN = {"may_run": 38, "_hand_over": 95, "recover": 15, "skip_terms": 304}
"""Where to begin the search for each fault that few histories show. It goes on through them all."""


@pytest.mark.parametrize(
    ("owner", "name", "broken", "finding"),
    [
        (fleet.AgentState, "may_run", lambda *_: None, "not certified"),
        (Dispatcher, "_hand_over", lambda *_: None, "not certified"),
        (LeaseKeeper, "hear", lambda *_: None, "not one leader|confirmed battery runs"),
        (Orders, "merge", lambda *_: None, "did not arrive|confirmed battery runs"),
        (Orders, "recover", lambda *_: False, "did not arrive|confirmed battery runs"),
        (Dispatcher, "may_trim", True, "a standby trims|stopped fleet is trimmed"),
        (Dispatcher, "may_trim", False, "trim did not arrive"),
        (LeaseKeeper, "skip_terms", lambda *_: None, "confirmed battery runs"),
        (fleet.Fleet, "confirmed", lambda self: set(self.agents), "confirmed battery runs"),
        (Dispatcher, "confirmations", lambda self: (list(self.fleet.confirmed()), []), "not named"),
    ],
    ids=[
        "no held gains",
        "no handover",
        "no lease",
        "no shared stop",
        "no recovery",
        "trims always",
        "no trims",
        "no skip",
        "no confirmation",
        "no names",
    ],
)
def test_the_histories_find_logic_that_is_broken(monkeypatch, owner, name, broken, finding):
    monkeypatch.setattr(owner, name, broken)
    with pytest.raises(AssertionError, match=finding):
        live_all(FOUND_IN.get(name, 0))
