"""The modbus driver against each maker's registers, over TCP, on a clock that the test moves."""

import random
from contextlib import ExitStack

import pytest

from droopline_agent import DeviceError
from droopline_agent.drivers import open_device
from droopline_agent.drivers.modbus import open_modbus
from droopline_agent.drivers.modbus.device import FLASH_TAKES
from droopline_agent.drivers.modbus.reader import SHIPPED, shipped_profiles
from tests.support.brands import BRANDS
from tests.support.driver_clock import CLOCK
from tests.support.waiting import wait_until

FRONIUS, KOSTAL, SIGENERGY, SMA, SUNGROW, VICTRON = BRANDS
every_brand = pytest.mark.parametrize("name", BRANDS)


class Rig:
    def __init__(self, name, server, options):
        usual = {"profile": name, "timeout_s": "20", "follow_s": "600"} | BRANDS[name][1]
        self.server, self.device = server, open_modbus(server.address, usual | options)
        self.link = self.device.raw._link

    def tick(self, p_kw, q_kvar=0.0, after_s=2.0):
        CLOCK.sleep(after_s)
        self.device.read()
        self.device.write(p_kw, q_kvar)

    def writes_to(self, address):
        return [values[address] for values in self.server.writes if address in values]


@pytest.fixture
def rig():
    with ExitStack() as stack:

        def make(name, server=None, **options):
            made = Rig(name, server or stack.enter_context(BRANDS[name][0]()), options)
            stack.callback(made.device.close)
            return made

        yield make


def test_every_shipped_profile_has_a_server():
    assert shipped_profiles() == list(BRANDS)


@every_brand
def test_it_reads_the_device_and_writes_nothing(rig, name):
    server = (bench := rig(name)).server
    server.volts = 241.5
    wait_until(lambda: abs(server.charge_w + 700) < 1)
    reading = bench.device.read()
    assert (reading.voltage_pu, reading.p_kw, reading.home_kw) == pytest.approx((1.05, -0.7, 0.7))
    assert (reading.rating_kva, reading.capacity_kwh) == (5, 10)
    assert reading.charge_kwh == pytest.approx(5, abs=0.1)
    assert (reading.max_kvar, reading.unavailable, server.writes) == (0, "", [])
    assert "Untried on hardware" in bench.device.describe()["tested"]


@every_brand
def test_any_set_point_arrives_within_the_limits_and_the_owners_settings_come_back(rig, name):
    bench, seeded = rig(name, deadband_kw="0"), random.Random(name)
    most_w = 4600 if name in (KOSTAL, SIGENERGY, SMA) else 5000
    for p_kw in [9, -9, 0, *(seeded.uniform(-6, 6) for _ in range(15))]:
        bench.tick(p_kw)
        assert bench.server.asked_w() == pytest.approx(min(max(1e3 * p_kw, -5000), most_w), abs=11)
    bench.device.release()
    assert bench.server.asked_w() == (0 if name == KOSTAL else None)
    kept = {VICTRON: [2902], SUNGROW: [13049, 13050, 13051], KOSTAL: []}.get(
        name, bench.server.SETTINGS
    )
    assert [bench.server.settings[at] for at in kept] == [bench.server.SETTINGS[at] for at in kept]


@pytest.mark.parametrize("fault", ["refused", "ignored"])
@every_brand
def test_a_set_point_that_is_not_taken_ends_the_old_one(rig, name, fault):
    server = (bench := rig(name, follow_s="3", response_s="1", request_interval_s="0")).server
    bench.tick(-2)
    getattr(server, fault).add(server.POWER)

    def insist():
        for _ in range(5):
            bench.tick(3)

    # SMA's set-point cannot be read back, so there the measured power gives it away.
    unseen = (name, fault) == (SMA, "ignored")
    with pytest.raises(DeviceError, match="not follow" if unseen else f"register {server.POWER}"):
        insist()
    if name == KOSTAL or unseen:
        # Their release is lost in the same way, which leaves it to the watchdog.
        server.speed = 10_000
        wait_until(lambda: server.asked_w() is None)
    assert server.asked_w() is None


@pytest.mark.parametrize("name", [name for name in BRANDS if name != SIGENERGY])
def test_a_steady_set_point_keeps_the_watchdog_fed_with_few_writes(rig, name):
    server = (bench := rig(name)).server
    bench.tick(1)
    server.writes.clear()
    for _ in range(80):
        server.left_s -= 0.5
        assert server.left_s > 5
        bench.tick(1, after_s=0.5)
    assert server.asked_w() == pytest.approx(1000, abs=1)
    assert 0 < len(server.writes) <= 20


@pytest.mark.parametrize(("name", "timer"), [(FRONIUS, 40358), (SUNGROW, 13079)])
@pytest.mark.parametrize("fault", ["refused", "ignored"])
def test_a_device_that_does_not_take_its_timer_is_given_back(rig, name, timer, fault):
    getattr((bench := rig(name)).server, fault).add(timer)

    def insist():
        bench.tick(1)
        bench.tick(1)

    with pytest.raises(DeviceError, match=f"register {timer}"):
        insist()
    assert bench.server.asked_w() is None


def test_an_old_set_point_is_not_switched_on_when_the_new_one_is_ignored(rig):
    server = (bench := rig(SUNGROW)).server
    server.settings |= {13050: 0xAA, 13051: 5000}
    server.ignored.add(13051)
    with pytest.raises(DeviceError, match="holds 5000, not the 100"):
        bench.tick(0.1)
    assert 3 not in bench.writes_to(13049)


@pytest.mark.parametrize("fault", ["refused", "ignored"])
def test_the_timer_stays_armed_until_the_device_is_free(rig, fault):
    server = (bench := rig(FRONIUS)).server
    bench.tick(2)
    getattr(server, fault).add(40348)
    with pytest.raises(DeviceError, match="StorCtl_Mod"):
        bench.device.release()
    assert server.settings[40358] == 30
    getattr(server, fault).clear()
    CLOCK.sleep(2)
    bench.device.release()
    assert server.settings == server.SETTINGS


def test_a_write_that_gets_no_answer_does_not_keep_a_release_from_the_switch(rig):
    server = (bench := rig(SIGENERGY)).server
    bench.tick(-2)
    write = bench.link.write

    def unanswered(first, words):
        if first.name == "mode":
            raise DeviceError("no answer")
        write(first, words)

    bench.link.write = unanswered
    with pytest.raises(DeviceError, match="no answer"):  # The owner's mode is still owed.
        bench.device.release()
    assert server.asked_w() is None
    bench.link.write = write
    CLOCK.sleep(2)
    bench.device.release()
    assert server.settings == server.SETTINGS


def test_a_refused_release_is_not_sent_again_at_every_tick(rig):
    server = (bench := rig(KOSTAL)).server
    bench.tick(2)
    server.refused.add(1034)
    server.writes.clear()
    for _ in range(8):
        with pytest.raises(DeviceError, match="refused to write"):
            bench.device.release()
        CLOCK.sleep(0.25)
    assert len(server.writes) == 2


def test_flash_is_written_once_for_a_spell_of_control_and_not_at_every_retry(rig):
    bench = rig(VICTRON)
    for p_kw in range(-4, 5):
        bench.tick(p_kw)
    bench.device.release()
    bench.device.release()
    assert bench.writes_to(2902) == [3, 2]
    bench.server.refused.add(37)
    for _ in range(2 * FLASH_TAKES):
        with pytest.raises(DeviceError):
            bench.tick(1, after_s=301)
    assert bench.writes_to(2902).count(3) == FLASH_TAKES + 2  # Two hours have passed.
    bench.server.refused.clear()
    bench.tick(1, after_s=3600)
    assert bench.server.asked_w() == 1000


def test_victrons_set_point_follows_the_load_on_its_ac_output(rig):
    (bench := rig(VICTRON)).tick(-1)
    bench.server.output_w = 2500
    bench.tick(-1)
    assert bench.server.asked_w() == -1000


@pytest.mark.parametrize("name", [name for name in BRANDS if name != SMA])
def test_releasing_a_device_that_is_not_ours_writes_nothing(rig, name):
    (bench := rig(name)).device.release()
    assert bench.server.writes == []


def test_without_a_watchdog_it_needs_the_flag(rig):
    bench = rig(SIGENERGY, allow_no_watchdog="no")
    assert "allow_no_watchdog=yes" in bench.device.read().unavailable
    with pytest.raises(DeviceError, match="no watchdog"):
        bench.tick(1)
    assert bench.server.writes == []


@pytest.mark.parametrize(
    ("name", "setting", "cure"),
    [
        (FRONIUS, ("floats", True), r"int \+ SF"),
        (KOSTAL, ("management", 0), "installer"),
        (VICTRON, ("phases", 3), "one phase"),
    ],
)
def test_a_device_that_is_set_up_otherwise_is_never_written(rig, name, setting, cure):
    setattr((bench := rig(name)).server, *setting)
    bench.device.release()
    with pytest.raises(DeviceError, match=cure):
        bench.tick(1)
    assert bench.server.writes == []


@pytest.mark.parametrize("name", [FRONIUS, SMA, SUNGROW])
def test_a_home_without_a_meter_still_has_a_battery(rig, name):
    (bench := rig(name)).server.meter = False
    reading = bench.device.read()
    assert (reading.home_kw, reading.voltage_pu) == (None, 1)


def test_options_fit_the_profile_to_the_installation(rig):
    options = {"nominal_v": "240", "rating_kva": "3", "max_charge_kw": "2", "capacity_kwh": "8"}
    bench = rig(SUNGROW, meter="no", watchdog_s="9", **options)
    reading = bench.device.read()
    assert (reading.rating_kva, reading.capacity_kwh, reading.home_kw) == (3, 8, None)
    assert reading.voltage_pu == pytest.approx(230 / 240)
    bench.tick(5)
    assert (bench.server.asked_w(), bench.server.left_s) == (2000, 9)
    with pytest.raises(DeviceError, match="of unit 227"):
        rig(VICTRON, **{"unit.system": "227"}).device.read()


def test_a_users_profile_can_write_vars(rig, tmp_path):
    text = (SHIPPED / f"{SMA}.toml").read_text()
    text = text.replace(
        "[read]", 'var_set = { address = 40153, type = "int32", write_only = true }\n[read]'
    )
    text = text.replace("802 }]", '802 }, { register = "var_set", value = "-vars" }]')
    (file := tmp_path / "mine.toml").write_text(text)
    (bench := rig(SMA, profile=str(file))).server.settings |= {40153: 0, 40154: 0}
    bench.tick(1, 2)
    assert (bench.server.asked_w(), bench.server.setting("i", 40153)) == (1000, -2000)


def test_it_names_a_device_that_is_away_and_finds_it_when_it_comes():
    server = BRANDS[SUNGROW][0]()
    device = open_device("modbus", server.address, {"profile": SUNGROW, "timeout_s": "20"})
    with pytest.raises(DeviceError, match=f"{server.address}: it cannot be reached"):
        device.read()

    with server:
        CLOCK.sleep(1)
        assert device.read().voltage_pu == 1
    with pytest.raises(DeviceError, match="no answer"):
        device.raw.read()
    device.close()
