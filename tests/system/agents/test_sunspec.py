"""The SunSpec driver over real Modbus TCP, alone and in the live loop."""

import math
import time
from contextlib import closing, suppress

import numpy as np
import pytest

from droopline import Gains, InputError
from droopline.io.scenario.from_example import write_example
from droopline_agent import DeviceError
from droopline_agent.agent import Agent, CycleInputs
from droopline_agent.drivers import open_device
from droopline_proto import messages_pb2 as pb
from tests.support.agents import measurement, schedule
from tests.support.driver_clock import CLOCK
from tests.support.inverter import Inverter
from tests.support.observer import Observer
from tests.support.system import Command, Up
from tests.support.waiting import wait_until

PATIENT = {"timeout_s": "20", "reversion_s": "60"}


@pytest.fixture
def inverter():
    with Inverter() as running:
        yield running


@pytest.fixture
def device(inverter):
    with closing(open_device("sunspec", inverter.address, PATIENT)) as opened:
        yield opened


def test_the_device_gets_the_intended_watts_as_its_scale_factor_changes(inverter, device):
    for exponent, p_kw, raw in ((-2, 1.5, -150_000), (1, 1.23, -123)):
        inverter[704, "WSet_SF"] = exponent
        device.write(p_kw, -0.5)
        assert (inverter[704, "WSet"], inverter.asked("Var")) == (raw, 500)
    assert (inverter[704, "WSetMod"], inverter[704, "VarSetMod"], inverter[704, "WSetRvrtTms"]) == (
        1,
        4,
        60,
    )
    assert wait_until(lambda: device.read().p_kw == pytest.approx(1.23))


def test_the_sign_of_vars_is_a_setting(inverter):
    with closing(
        open_device("sunspec", inverter.address, PATIENT | {"positive_var": "absorbing"})
    ) as device:
        device.write(0, 2)
    assert inverter.asked("Var") == 2000


def test_it_never_passes_the_nameplate(inverter, device):
    device.write(-30, 40)
    assert math.hypot(inverter.asked("W"), inverter.asked("Var")) == pytest.approx(5000, abs=2)


def test_in_the_field_it_follows_the_devices_voltage_and_bridges_bad_samples(inverter, device):
    agent, now_s = Agent("b1", device), time.time()
    plan = CycleInputs(schedule=schedule(Gains(20), start_s=now_s, step_s=1000, run_id=""))
    asked_w = []
    for decivolts in (2415, 0, 65534, 2415):
        inverter[701, "LNV"] = decivolts
        power = agent.cycle(plan, 0.1)
        asked_w.append(inverter.asked("W"))
    assert asked_w == pytest.approx([-2050] * 4, abs=1)
    assert (power.voltage_pu, power.charge_kwh) == pytest.approx((1.05, 5), abs=0.02)
    assert agent.status().rejected_samples == 2
    agent.close()
    assert inverter.asked("W") == 0


def test_in_the_loop_one_unit_stands_for_a_larger_node(inverter, device):
    agent = Agent("b1", device, loop_scale=100)
    inputs = CycleInputs(schedule=schedule(Gains(2000)), measurement=measurement(1.05))
    power = wait_until(lambda: (answer := agent.cycle(inputs, 0.1)).p_kw and answer)
    assert (inverter.asked("W"), power.p_kw) == pytest.approx((-2050, 205), abs=1)
    assert agent.status().available_kva == 500


def test_a_release_is_read_back_and_a_later_write_takes_control_again(
    inverter, device, monkeypatch
):
    CLOCK.take_over(monkeypatch)
    device.write(-4, 1)
    inverter.ignored = {(704, "WSetEna")}
    with pytest.raises(DeviceError, match="not taken the hand-back of WSetEna"):
        device.release()
    inverter.ignored = set()

    def released():
        with suppress(DeviceError):  # Until it has connected again.
            device.release()
            return True

    wait_until(released)
    assert (inverter[704, "WSetEna"], inverter[704, "VarSetEna"]) == (0, 0)
    device.write(1, 0)
    assert inverter.asked("W") == -1000


def test_it_reconnects(monkeypatch):
    monkeypatch.setattr("droopline_agent.drivers.sunspec.link._RETRY_S", 0.2)
    inverter = Inverter()
    with closing(open_device("sunspec", inverter.address, PATIENT)) as device:
        with inverter:
            device.read()
        with pytest.raises(DeviceError, match=inverter.address):
            device.read()

        def read_again():
            with suppress(DeviceError):
                return device.read()

        with inverter:
            assert wait_until(read_again).rating_kva == 5


def test_another_packages_driver_plugs_in_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "acme.py").write_text("def make(address, options):\n    return address, options\n")
    (info := tmp_path / "acme-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: acme\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[droopline.drivers]\nacme = acme:make\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert open_device("acme", "here", {"a": "b"}) == ("here", {"a": "b"})
    with pytest.raises(InputError, match="Did you mean 'acme'"):
        open_device("acne", "here", {})


def settled_kva(observer):
    """The batteries' power, once it has been still for three seconds."""

    def still():
        states = observer.messages("grid", pb.GridState)[-30:]
        power_kva = np.array([[complex(b.p_kw, b.q_kvar) for b in s.batteries] for s in states])
        acting = len(states) == 30 and np.abs(power_kva[-1]).min() > 0.05
        return acting and np.abs(power_kva - power_kva[-1]).max() < 0.01 and [power_kva[-1]]

    return wait_until(still, "the loop to settle")[0]


def test_the_loop_settles_with_a_real_inverter_as_without_and_it_reverts_when_abandoned(
    tmp_path, inverter
):
    # At speed 1 the loads and the gains stay as they are for minutes.
    scenario = write_example("lv8", tmp_path / "lv8")
    scenario.write_text(scenario.read_text().replace("T00:00:00", "T19:00:00"))
    options = ("--speed", 1, "--method", "direct", "--external", "b7", "--agent-processes", 1)
    with Up(tmp_path, scenario, *options) as up:
        up.wait_until_scheduled(but=["b7"])
        agent = ("agent", "--feeder", "lv8", "--battery", "b7", "--broker", up.broker_url)
        hardware = ("--driver", "sunspec", "--device", inverter.address, "--in-loop")
        hardware += ("--option", "timeout_s=20")
        with Command(tmp_path / "simulated.log", *agent), Observer(up.mqtt_port) as observer:
            up.wait_until_scheduled()
            expected_kva = settled_kva(observer)
        with (
            Command(tmp_path / "real.log", *agent, *hardware, "--option", "reversion_s=3") as real,
            Observer(up.mqtt_port) as observer,
        ):
            wait_until(lambda: inverter.watts > 100, "the inverter to discharge")
            observer.clear()
            assert np.abs(settled_kva(observer) - expected_kva).max() < 0.05
            expected_va = pytest.approx(-1e3 * expected_kva[6], abs=50)
            wait_until(lambda: complex(inverter.watts, inverter.vars) == expected_va, "its share")
            real.process.kill()
            wait_until(lambda: inverter.watts == inverter.asked("Var") == 0, "the device to revert")
            assert inverter[704, "WSetRvrtTms"] == inverter[704, "VarSetRvrtTms"] == 3
