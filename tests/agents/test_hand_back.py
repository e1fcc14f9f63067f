"""Whatever befalls an agent, its device ends with the owner's settings."""

import os
import time
from contextlib import suppress
from functools import cache, partial
from itertools import product
from pathlib import Path

import pytest

from droopline_agent import DeviceError
from droopline_agent.agent import Agent, CycleInputs
from droopline_agent.drivers import modbus
from droopline_agent.drivers.sunspec import link as sunspec_link
from tests.support import inverter
from tests.support.agents import stop
from tests.support.brands import BRANDS
from tests.support.direct_link import DirectLink, Killed
from tests.support.driver_clock import CLOCK

FRONIUS, KOSTAL, SIGENERGY, SMA, SUNGROW, VICTRON = BRANDS
# Unlike the values that a driver falls back on, so only a saved copy can bring them back.
OWNERS_REGISTERS = {
    FRONIUS: {40348: 1, 40355: 9000, 40356: 6000, 40358: 0, 40360: 0},
    KOSTAL: {1034: 0, 1035: 0},
    SIGENERGY: {40029: 0, 40031: 5, 40032: 0, 40033: 4200, 40034: 0, 40035: 4400},
    SMA: {40149: 0, 40150: 0, 40152: 803},
    SUNGROW: {13049: 2, 13050: 0xAA, 13051: 700},
    VICTRON: {2902: 2},
}
OWNERS_POINTS = {
    "704": (inverter.POINTS, {704: {"WSet": 77, "WSetRvrtTms": 9, "WSetRvrt": 4, "VarSetPri": 2}}),
    "124": (inverter.OLDER_POINTS, {124: {"StorCtl_Mod": 1, "InWRte": 6000, "OutWRte": 5000}}),
    "pv-704": (inverter.PV_POINTS, {704: {"WMaxLimPct": 700}}),
    "pv-123": (inverter.OLDER_PV_POINTS, {123: {"WMaxLim_Ena": 1}}),
}


class Home:
    """A mock device as its owner has set it. `start` opens the driver, as a new agent would."""

    def __init__(self, name):
        if name in BRANDS:
            kind, options = BRANDS[name]
            mock = self.mock = kind()
            mock.settings |= OWNERS_REGISTERS[name]
            self.start = partial(DirectLink, mock, "modbus", {"profile": name} | options)
            self.settings = lambda: {at: mock.settings[at] for at in OWNERS_REGISTERS[name]}
        else:
            mock = self.mock = inverter.Inverter(inverter.changed(*OWNERS_POINTS[name]))
            options = {"kind": "pv" if "pv" in name else "battery"}
            self.start = partial(DirectLink, mock, "sunspec", options)
            self.settings = lambda: mock.read(inverter.BASE, 1000)
        self.owners = self.settings()


def saved_files():
    return list(Path(os.environ["DROOPLINE_STATE_DIR"]).glob("*"))


def spell_of_control(link):
    for p_kw in (-2, 1.5):
        link.tick(p_kw)
    link.device.release()


def status_after_a_stop(link):
    agent = Agent("b1", link.device)
    CLOCK.sleep(10)
    agent.cycle(CycleInputs(schedule=stop(time.time())), 0.1)
    return agent.status()


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(sunspec_link, "_RETRY_S", 0)
    monkeypatch.setattr(modbus, "read_profile", cache(modbus.read_profile))
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.mark.parametrize("name", [*BRANDS, *OWNERS_POINTS])
def test_a_kill_or_a_lost_link_at_any_request_leaves_the_owners_settings(name):
    (whole := (home := Home(name)).start()).device.read()
    first = len(whole.times_s)
    spell_of_control(whole)
    assert (home.settings(), bool(home.mock.writes)) == (home.owners, True)
    changed = 0
    for case in product(range(first, len(whole.times_s)), (Killed, OSError), (False, True)):
        link = home.start()
        link.device.read()
        link.cut_at, link.cut, link.arrives = case
        with suppress(Killed, DeviceError):
            spell_of_control(link)
        changed += home.settings() != home.owners
        assert status_after_a_stop(home.start()).mode == "stopped", case
        assert (home.settings(), saved_files()) == (home.owners, []), case
    assert changed > 4


@pytest.mark.parametrize("name", [FRONIUS, SIGENERGY, SUNGROW, VICTRON, *OWNERS_POINTS])
def test_an_agent_that_takes_over_after_a_crash_does_not_save_our_values_as_the_owners(name):
    (home := Home(name)).start().tick(-2)
    if name in BRANDS:
        home.mock.lapse()
    spell_of_control(home.start())
    assert home.settings() == home.owners


@pytest.mark.parametrize("fault", ["refused", "ignored"])
@pytest.mark.parametrize(
    ("name", "setting"),
    [
        (FRONIUS, 40358),
        (FRONIUS, 40360),
        (SIGENERGY, 40034),
        (SUNGROW, 13051),
        ("124", (124, "ChaGriSet")),
        ("704", (704, "WSetRvrtTms")),
        ("pv-704", (704, "WMaxLimPct")),
    ],
)
def test_a_stop_is_confirmed_only_once_every_setting_is_read_back(name, setting, fault):
    (link := (home := Home(name)).start()).tick(-2)
    getattr(home.mock, fault).add(setting)
    status = status_after_a_stop(link)
    assert status.mode == "idle"
    assert str(setting if name in BRANDS else setting[1]) in status.reason
    getattr(home.mock, fault).clear()
    assert (status_after_a_stop(link).mode, home.settings()) == ("stopped", home.owners)


@pytest.mark.parametrize("name", [SIGENERGY, "124"])
def test_the_settings_are_synced_to_disk_before_the_first_write(name, monkeypatch):
    home, writes_at_sync = Home(name), []
    monkeypatch.setattr(os, "fsync", lambda _: writes_at_sync.append(len(home.mock.writes)))
    home.start().tick(-2)
    assert (set(writes_at_sync), len(saved_files())) == ({0}, 1)


@pytest.mark.parametrize("name", [SIGENERGY, "124"])
def test_nothing_is_written_if_the_settings_cannot_be_saved(name, tmp_path, monkeypatch):
    (tmp_path / "a-file").touch()
    monkeypatch.setenv("DROOPLINE_STATE_DIR", str(tmp_path / "a-file" / "state"))
    link = (home := Home(name)).start()
    with pytest.raises(DeviceError, match=r"a-file.*set DROOPLINE_STATE_DIR"):
        link.tick(-2)
    assert (status_after_a_stop(link).mode, home.mock.writes) == ("stopped", [])


@pytest.mark.parametrize(
    "text", ["", "[]", '{"version": 2, "settings": {}}', '{"version": 1, "settings": {"a": NaN}}']
)
@pytest.mark.parametrize("name", [SIGENERGY, "704"])
def test_with_a_damaged_file_control_ends_and_the_stop_is_not_confirmed(name, text):
    (home := Home(name)).start().tick(-2)
    (file,) = saved_files()
    file.write_text(text)
    status = status_after_a_stop(link := home.start())
    assert (status.mode, str(file) in status.reason, file.read_text()) == ("idle", True, text)
    assert not (home.mock.asked_w() if name in BRANDS else home.mock.asked("W"))
    file.unlink()
    assert status_after_a_stop(link).mode == "stopped"


def test_saved_settings_are_not_written_into_another_register_map():
    (home := Home(FRONIUS)).start().tick(-2)
    home.mock.floats, home.mock.writes = True, []
    status = status_after_a_stop(home.start())
    assert (status.mode, "int + SF" in status.reason, home.mock.writes) == ("idle", True, [])


def test_a_device_that_returns_with_another_control_model_is_still_owed_its_settings():
    (home := Home("704")).start().tick(-2)
    older = inverter.Inverter(inverter.OLDER_POINTS, port=home.mock.port)
    link = DirectLink(older, "sunspec", {})
    assert status_after_a_stop(link).mode == "idle"
    with pytest.raises(DeviceError, match="hand-back"):
        DirectLink(older, "sunspec", {}).tick(-2)
    assert (older.writes, len(saved_files())) == ([], 1)
