"""`droopline probe` over real Modbus TCP."""

import json
import shlex
import signal

import pytest

from droopline_agent.drivers import open_device
from tests.support.brands import BRANDS
from tests.support.cli import document, droopline, refusal
from tests.support.driver_clock import CLOCK
from tests.support.inverter import OLDER_POINTS, POINTS, Inverter, changed
from tests.support.ports import free_port
from tests.support.published_devices import AGATE, SUNNY_BOY
from tests.support.system import Command
from tests.support.waiting import wait_until


def flags(inverter, *options):
    pairs = [f"--option={option}" for option in ("timeout_s=20", *options)]
    return "probe", "--device", inverter.address, *pairs


def commissioned(inverter, *options):
    code, out, _ = droopline(*flags(inverter, *options), "--commission", "--json")
    found = json.loads(out)
    return code, {check["check"]: check for check in found["checks"]}, found["agent_command"]


def test_an_agates_published_values_give_the_right_readings():
    with Inverter(AGATE, live=False) as inverter:
        refused = document(*flags(inverter))
        found = document(*flags(inverter, "allow_no_watchdog=yes"))
    expected = {"voltage_pu": 241.8 / 240, "p_kw": -0.5, "q_kvar": 0.715, "rating_kva": 5.8}
    expected |= {"max_charge_kw": 5, "max_discharge_kw": 5, "max_kvar": 0}
    assert {name: found["reading"][name] for name in expected} == pytest.approx(expected)
    assert found["reading"]["charge_kwh"] == pytest.approx(13.6 * 0.956 * 0.55)
    assert (found["device"]["model"], found["device"]["watchdog"]) == ("aGate X", "none")
    assert "constant power factor" in found["device"]["no vars because"]
    assert (found["controls"]["watts"], found["controls"]["vars"]) == (True, False)
    assert ("allow_no_watchdog" in refused["obstacle"], refused["agent_command"]) == (True, None)


def test_a_sunny_boys_published_registers_are_read_and_it_is_found_to_have_no_battery():
    with Inverter(SUNNY_BOY, live=False) as inverter:
        found = document(*flags(inverter))
        code, text, _ = droopline(*flags(inverter), "--commission")
    reading = found["reading"]
    assert (reading["voltage_pu"], reading["rating_kva"]) == pytest.approx((239.2 / 230, 3.68))
    assert (found["device"]["AC output"], reading["q_kvar"]) == ("1080 W", -0.1)
    assert (reading["p_kw"], reading["charge_kwh"]) == (None, None)
    assert (code, "no battery is fitted" in text, inverter.writes) == (1, True, [])


@pytest.mark.parametrize(
    "points",
    [changed(POINTS, {704: {"WSetEna": 1}}), changed(OLDER_POINTS, {124: {"StorCtl_Mod": 3}})],
)
def test_it_writes_nothing_even_to_a_device_under_anothers_control(points):
    with Inverter(points, live=False) as inverter:
        code, text, _ = droopline(*flags(inverter, "min_soc=0.2"))
    assert (code, inverter.writes) == (0, [])
    assert inverter.requests > 0
    words = shlex.split(text.splitlines()[-1])
    assert words[:2] + words[-2:] == ["droopline", "agent", "--option", "min_soc=0.2"]


def test_a_devices_strings_cannot_steer_the_terminal():
    with Inverter(changed(POINTS, {1: {"Md": "a\x1b[2Jb"}}), live=False) as inverter:
        assert "a?[2Jb" in droopline(*flags(inverter))[1]


def test_no_device_is_a_failure_that_names_the_address():
    address = f"127.0.0.1:{free_port()}"
    code, text, _ = droopline("probe", "--device", address)
    assert (code, address in text, "droopline agent" in text) == (1, True, False)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--option=unit"], "has no ="),
        (["--option=deadband=1"], "Did you mean 'deadband_kw'"),
        (["--power-kw=1"], "Add --commission"),
        (["--commission", "--power-kw=nan"], "nan is refused"),
        (["--commission", "--power-kw=3", "--json"], "Use at most 2.5"),
        (["--driver=simulated"], "only hardware"),
    ],
)
def test_bad_flags_are_refused_before_any_write(more, words):
    with Inverter(live=False) as inverter:
        assert words in refusal(*flags(inverter), *more)
    assert inverter.writes == []


def test_a_sound_device_passes_commissioning_and_its_command_opens_it():
    with Inverter(meter_unit=200) as inverter:
        inverter.home_w = 800
        inverter._der.der_file.CONST_Q_RT = 0.5  # OpenDER's vars take 5 s by default.
        code, checks, command = commissioned(inverter, "reversion_s=3", "meter_unit=200")
        assert (inverter[704, "WSetEna"], inverter[704, "VarSetEna"]) == (0, 0)
    assert (code, {check["outcome"] for check in checks.values()}) == (0, {"pass"})
    assert list(checks) == ["zero", "discharge", "charge", "vars", "meter", "watchdog", "release"]
    options = dict(word.split("=") for word in shlex.split(command) if "=" in word)
    assert open_device("sunspec", inverter.address, options).pacing.response_s > 0


def test_a_timer_that_never_reverts_and_a_reversed_meter_are_found():
    with Inverter(OLDER_POINTS, meter_unit=200) as inverter:
        inverter.reverts = False
        options = ("reversion_s=2", "meter_unit=200", "positive_meter=exporting")
        code, checks, command = commissioned(inverter, *options)
        assert inverter[124, "StorCtl_Mod"] == 0
    assert (code, command) == (1, None)
    assert "still held" in checks["watchdog"]["reason"]
    assert "is reversed" in checks["meter"]["reason"]


def test_a_reversed_sign_ends_commissioning():
    with Inverter() as inverter:
        inverter.gain = -1
        code, checks, _ = commissioned(inverter, "reversion_s=600")
        assert inverter[704, "WSetEna"] == 0
    assert (code, list(checks)) == (1, ["zero", "discharge", "release"])
    assert "sign is reversed" in checks["discharge"]["reason"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_releases_the_device(tmp_path, number):
    with (
        Inverter() as inverter,
        Command(tmp_path / "log", *flags(inverter, "reversion_s=600"), "--commission") as probe,
    ):
        wait_until(lambda: inverter.asked("W"), "a set-point")
        probe.process.send_signal(number)
        assert (probe.wait(), inverter[704, "WSetEna"]) == (1, 0)
    assert "interrupted" in probe.output


@pytest.mark.parametrize("name", BRANDS)
def test_it_reads_through_each_modbus_profile_and_writes_nothing(name, monkeypatch):
    CLOCK.take_over(monkeypatch)
    make, options = BRANDS[name]
    with make() as server:
        pairs = [f"{key}={text}" for key, text in (options | {"profile": name}).items()]
        found = document(*flags(server, *pairs), "--driver=modbus")
    assert (found["reading"]["voltage_pu"], found["controls"]["watts"]) == (pytest.approx(1), True)
    assert (f"profile={name}" in found["agent_command"], server.writes) == (True, [])
