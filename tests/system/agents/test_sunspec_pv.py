"""The SunSpec driver limits a PV inverter: EPRI's OpenDER, over real Modbus TCP."""

import json
from contextlib import ExitStack, closing

import pytest

from droopline_agent import DeviceError
from droopline_agent.drivers import open_device
from tests.support.cli import droopline
from tests.support.driver_clock import CLOCK
from tests.support.inverter import OLDER_PV_POINTS, PV_POINTS, PvInverter, changed
from tests.support.waiting import wait_until

both_models = pytest.mark.parametrize("points", [PV_POINTS, OLDER_PV_POINTS], ids=["704", "123"])


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def connect(points, **options):
            inverter = stack.enter_context(PvInverter(points))
            options = {"kind": "pv", "timeout_s": "20", "reversion_s": "600"} | options
            device = open_device("sunspec", inverter.address, options)
            return inverter, stack.enter_context(closing(device))

        yield connect


def generates(device, kw):
    return wait_until(lambda: abs(device.read().p_kw + kw) < 0.01, f"{kw} kW")


@both_models
def test_generation_is_the_lower_of_the_limit_and_the_sun(connect, points):
    inverter, device = connect(points)
    reading = device.read()
    assert (reading.kind, reading.unavailable, reading.capacity_kwh) == ("pv", "", 0)
    assert (reading.max_charge_kw, reading.max_discharge_kw) == (0, 5)
    for limit_kw, kw in ((1.5, 1.5), (9, 4), (0, 0), (2.5, 2.5)):
        device.write(-limit_kw, 0)
        generates(device, kw)
    device.release()
    assert inverter.limit_share() == 1
    generates(device, 4)


@both_models
def test_the_limit_lapses_when_the_agent_falls_silent(connect, points):
    inverter, device = connect(points)
    device.write(-1, 0)
    assert inverter.limit_share() == 0.2
    inverter.skip(600)
    wait_until(lambda: inverter.limit_share() == 1, "the timer")


def test_vars_do_not_lower_the_limit_and_the_timer_ends_in_no_limit(connect):
    inverter, device = connect(changed(PV_POINTS, {704: {"WMaxLimPctEnaRvrt": 1}}))
    device.write(-5, 1.5)
    wait_until(lambda: abs(device.read().q_kvar - 1.5) < 0.01, "the vars")
    assert inverter.limit_share() == 1
    assert (inverter[704, "WMaxLimPctRvrt"], inverter[704, "WMaxLimPctEnaRvrt"]) == (1000, 0)


def test_a_cloud_is_no_fault_but_generation_over_the_limit_is(connect, monkeypatch):
    CLOCK.take_over(monkeypatch)
    inverter, device = connect(PV_POINTS)
    inverter.sun_w = 500

    def hold(limit_kw):
        for _ in range(4):
            CLOCK.sleep(10)
            device.read()
            device.write(-limit_kw, 0)

    generates(device, 0.5)
    hold(3)
    inverter.sun_w, inverter.limit_share = 4000, lambda: 1.0
    generates(device, 4)
    with pytest.raises(DeviceError, match="does not follow"):
        hold(1)


@pytest.mark.parametrize(
    "points",
    [
        changed(PV_POINTS, {704: {"WMaxLimPct": 700, "WMaxLimPctEna": 1}}),
        changed(OLDER_PV_POINTS, {123: {"WMaxLimPct": 7000, "WMaxLim_Ena": 1}}),
    ],
)
def test_an_installers_limit_is_never_lifted(connect, points):
    inverter, device = connect(points)
    device.release()
    with pytest.raises(DeviceError, match="to 70%, and that limit must stay"):
        device.write(-1, 0)
    assert inverter.writes == []


def test_another_controllers_vars_are_left_alone(connect):
    inverter, device = connect(changed(PV_POINTS, {704: {"VarSetEna": 1, "VarSetMod": 4}}))
    device.write(-1, 2)
    assert (inverter.limit_share(), device.read().max_kvar) == (0.2, 0)
    device.release()
    assert [name for _, (_, name), _ in inverter.writes if "Var" in name] == []


def test_without_a_timer_it_needs_the_flag(connect):
    _, device = connect(changed(OLDER_PV_POINTS, {123: {"WMaxLimPct_RvrtTms": None}}))
    assert "allow_no_watchdog" in device.read().unavailable


def test_the_probe_names_the_option_and_then_commissions_it():
    with PvInverter(OLDER_PV_POINTS) as inverter:
        flags = ("probe", "--device", inverter.address, "--option=timeout_s=20")
        assert "--option kind=pv" in droopline(*flags)[1]
        options = ("--option=kind=pv", "--option=reversion_s=2")
        code, out, _ = droopline(*flags, *options, "--commission", "--json")
    passed = [one["check"] for one in json.loads(out)["checks"] if one["outcome"] == "pass"]
    assert (code, passed) == (0, ["zero", "discharge", "watchdog", "release"])
