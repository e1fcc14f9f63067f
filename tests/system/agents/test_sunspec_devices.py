"""The SunSpec driver against devices that lack points, refuse writes or ignore them."""

import time
from contextlib import ExitStack, closing

import pytest

from droopline import Gains
from droopline_agent import DeviceError
from droopline_agent.agent import Agent, CycleInputs
from droopline_agent.drivers import open_device
from droopline_agent.drivers.sunspec import driver, link
from tests.support.agents import schedule, stop
from tests.support.driver_clock import CLOCK
from tests.support.inverter import OLDER_POINTS, POINTS, Inverter, changed
from tests.support.waiting import wait_until

PERCENT = {f"{kind}Set{name}": None for kind in ("W", "Var") for name in ("", "_SF")} | {
    f"{kind}SetPct{name}": value for kind in ("W", "Var") for name, value in (("", 0), ("_SF", -1))
}


@pytest.fixture
def connect(monkeypatch):
    CLOCK.take_over(monkeypatch)
    with ExitStack() as stack:

        def connect(changes=None, points=POINTS, live=False, meter=None, **options):
            inverter = stack.enter_context(Inverter(changed(points, changes or {}), live, meter))
            options = {"timeout_s": "20", "reversion_s": "600"} | options
            device = open_device("sunspec", inverter.address, options)
            return inverter, stack.enter_context(closing(device))

        yield connect


def plan(p_kw):
    return CycleInputs(schedule=schedule(Gains(p0_kw=p_kw), start_s=time.time(), run_id=""))


def written(inverter):
    return [name for _, (_, name), _ in inverter.writes]


def test_a_refused_set_point_does_not_keep_the_old_one_alive(connect):
    inverter, device = connect()
    device.write(-2, 0)
    inverter.refused, inverter.writes = {(704, "WSet")}, []
    agent = Agent("b1", device)
    for _ in range(3):
        agent.cycle(plan(1), 0.1)
        assert inverter[704, "WSetEna"] == 0
    assert (16, (704, "WSetRvrtTms"), [0, 600]) not in inverter.writes
    assert (agent.status().mode, agent.status().available_kva) == ("idle", 0)
    assert "refuses WSet" in agent.status().reason


def test_a_switch_that_will_not_turn_off_is_left_at_zero_power(connect):
    inverter, device = connect()
    device.write(-2, 1)
    inverter.refused = {(704, "WSetEna")}
    with pytest.raises(DeviceError, match="refuses WSetEna"):
        device.release()
    assert (inverter.asked("W"), inverter[704, "VarSetEna"]) == (0, 0)


def test_set_points_in_percent_and_every_write_by_function_16(connect):
    inverter, device = connect({704: PERCENT | {"VarSetPri": 2}})
    device.write(-2, 1)
    assert (inverter.asked("W"), inverter.asked("Var")) == pytest.approx((2000, -1000))
    assert inverter[704, "VarSetPri"] == 1
    assert {(function, model) for function, (model, _), _ in inverter.writes} == {(16, 704)}


def test_vars_in_percent_are_a_share_of_their_own_directions_limit(connect):
    rated = {"VarMaxInjRtg": 4000, "VarMaxAbsRtg": 2000, "Var_SF": 0}
    inverter, device = connect({704: PERCENT, 702: rated})
    for q_kvar, tenths in ((1, -500), (-1, 250)):
        device.write(0, q_kvar)
        assert (inverter[704, "VarSetMod"], inverter[704, "VarSetPct"]) == (1, tenths)


@pytest.mark.parametrize(
    "changes",
    [
        {704: {"VarSet": None}},
        {704: {"VarSet_SF": None}},
        {704: {"VarSetRvrtTms": None}},
        {704: {"PFWInjEna": 1}},
        {705: {"Ena": 1, "NPt": 1, "NCrv": 1}},
        {712: {"Ena": 1, "NPt": 1, "NCrv": 1}},
    ],
)
def test_a_device_that_cannot_take_vars_says_so_and_gets_watts_alone(connect, changes):
    inverter, device = connect(changes)
    assert device.read().max_kvar == 0
    device.write(-2, 1)
    assert inverter.asked("W") == 2000
    assert not any(name.startswith("Var") for name in written(inverter))


THREE = {"ACType": 2, "LNV": None}


@pytest.mark.parametrize(
    ("measured", "nameplate", "voltage_pu"),
    [
        ({"ACType": 1, "LNV": 1230}, {"VNomRtg": 240}, 1.025),
        ({"ACType": 1, "LNV": None, "LLV": 2460}, {"VNomRtg": 240}, 1.025),
        (THREE | {"VL1": 2300, "VL2": 2300, "VL3": 2300}, {"VNomRtg": 400}, 0.99593),
        (THREE | {"VL1": 2300, "VL2": 2300, "VL3": 2300}, {"VNomRtg": 230}, 1),
        (THREE | {"LLV": 4080}, {"VNomRtg": 400}, 1.02),
        ({"LNV": None, "VL1": 2346}, {}, 1.02),
        ({}, {"VNomRtg": 240, "VNom": 230}, 1),
    ],
)
def test_the_voltage_of_each_wiring(connect, measured, nameplate, voltage_pu):
    _, device = connect({701: measured, 702: nameplate})
    assert device.read().voltage_pu == pytest.approx(voltage_pu, abs=1e-5)


@pytest.mark.parametrize(
    ("nameplate", "limits"),
    [
        ({"WMaxRtg": 0, "WMax": 0, "VAMax": 0}, (5, 5, 5)),
        ({"VAChaRteMaxRtg": 2500}, (5, 2.5, 5)),
        ({"WDisChaRteMax": 3000}, (5, 5, 3)),
        ({"WChaRteMaxRtg": 4000, "WChaRteMax": 0}, (5, 0, 5)),
    ],
)
def test_limits_each_way_and_zeros_that_are_no_limit(connect, nameplate, limits):
    inverter, device = connect({702: nameplate})
    reading = device.read()
    assert (reading.rating_kva, reading.max_charge_kw, reading.max_discharge_kw) == limits
    device.write(-9, 0)
    assert inverter.asked("W") == 1e3 * limits[2]


@pytest.mark.parametrize("point", ["WSet", "WSetMod", "WSetRvrtTms", "WSetEna"])
def test_an_ignored_write_is_a_fault_and_never_enables_an_old_set_point(connect, point):
    inverter, device = connect({704: {"WSetPct": 1000, "WSetPct_SF": -1, "WSet": 4000}})
    inverter.ignored = {(704, point)}
    agent = Agent("b1", device)

    def faulted():
        CLOCK.sleep(0.25)
        agent.cycle(plan(0), 0.1)
        assert inverter.asked("W") == 0
        return f"does not hold {point}:" in agent.status().reason

    wait_until(faulted)
    assert (inverter[704, "WSetEna"], inverter[704, "VarSetEna"]) == (0, 0)
    assert written(inverter).count("WSetEna") == (point == "WSetEna")


def test_a_device_that_takes_its_set_point_and_does_nothing_is_handed_back(connect):
    inverter, device = connect(follow_s="0.5")
    agent = Agent("b1", device)
    for _ in range(3):
        CLOCK.sleep(0.5)
        agent.cycle(plan(-2), 0.1)
    assert "does not follow" in agent.status().reason
    assert (inverter[704, "WSetEna"], agent.status().available_kva) == (0, 0)


@pytest.mark.parametrize(
    ("point", "value", "reason"),
    [("LNV", 0, "voltage is implausible"), ("InvSt", 6, "reports a fault"), ("ConnSt", 0, "grid")],
)
def test_an_idle_agent_has_released_its_device(connect, point, value, reason):
    inverter, device = connect()
    agent, before = Agent("b1", device), inverter[701, point]
    for raw, mode, enabled in ((before, "scheduled", 1), (value, "idle", 0)):
        inverter[701, point] = raw
        agent.cycle(plan(-2), 4)
        assert (agent.status().mode, inverter[704, "WSetEna"]) == (mode, enabled)
    assert reason in agent.status().reason
    assert agent.status().available_kva == 0
    inverter[701, point] = before
    agent.cycle(plan(-2), 0.1)
    assert inverter.asked("W") == 2000


def test_a_steady_set_point_costs_only_the_timers_renewals(connect):
    inverter, device = connect(reversion_s="5")
    device.write(0, 0)
    inverter.writes.clear()
    for tick in range(1, 601):
        CLOCK.now_s = tick / 10
        device.write(0.001 * (tick % 3), 0)
    print(f"{len(inverter.writes) * 1440} writes a day")
    assert set(written(inverter)) == {"WSetRvrtTms", "WSetEna", "VarSetRvrtTms", "VarSetEna"}
    assert len(inverter.writes) == 4 * 35


def test_a_missing_capacity_is_an_option_and_costs_no_connection(connect):
    inverter, device = connect({713: {"WHRtg": None}})
    assert "capacity_kwh" in device.read().unavailable
    with pytest.raises(DeviceError, match="capacity_kwh"):
        device.write(1, 0)
    assert (device.read().voltage_pu, device.raw._link.connects, inverter.writes) == (1, 1, [])
    assert connect({713: {"WHRtg": None}}, capacity_kwh="8")[1].read().charge_kwh == 4


@pytest.mark.parametrize(
    ("points", "changes"),
    [(POINTS, {704: {"WSetRvrtTms": None}}), (OLDER_POINTS, {124: {"InOutWRte_RvrtTms": None}})],
)
def test_a_device_with_no_timer_needs_the_flag(connect, points, changes):
    inverter, device = connect(changes, points)
    with pytest.raises(DeviceError, match="allow_no_watchdog"):
        device.write(1, 0)
    assert inverter.writes == []
    inverter, device = connect(changes, points, allow_no_watchdog="yes")
    device.write(1, 0)
    assert inverter.asked("W") == -1000


def test_model_124_forces_each_direction_and_gives_the_owners_settings_back(connect):
    inverter, device = connect(points=OLDER_POINTS, live=True, meter=200, meter_unit="200")
    inverter.solar_w, inverter.home_w = 3000, 1000
    for p_kw in (1.5, -2, -0.5, 0, 4):
        device.write(p_kw, 1)
        assert inverter.asked("W") == -1e3 * p_kw
    wait_until(lambda: device.read().p_kw == 4)
    reading = device.read()
    assert (reading.voltage_pu, reading.home_kw, reading.max_kvar) == pytest.approx((1.02, -2, 0))
    assert (reading.rating_kva, reading.capacity_kwh) == (5, 10)
    device.release()
    names = ("StorCtl_Mod", "InWRte", "OutWRte", "ChaGriSet", "InOutWRte_RvrtTms")
    assert [inverter[124, name] for name in names] == [0, 10000, 10000, 0, 0]


@pytest.mark.parametrize("fault", ["refused", "ignored"])
def test_model_124_keeps_its_timer_armed_until_the_device_is_free(connect, fault):
    inverter, device = connect(points=OLDER_POINTS)
    device.write(-2, 0)
    getattr(inverter, fault).update((124, name) for name in ("StorCtl_Mod", "InWRte", "OutWRte"))
    with pytest.raises(DeviceError, match="StorCtl_Mod"):
        device.release()
    assert (inverter.asked("W"), inverter[124, "InOutWRte_RvrtTms"]) == (2000, 600)
    getattr(inverter, fault).clear()
    device.release()
    names = ("StorCtl_Mod", "ChaGriSet", "InOutWRte_RvrtTms")
    assert [inverter[124, name] for name in names] == [0, 0, 0]


@pytest.mark.parametrize("first_unlisted", [1, 701, 704])
def test_a_device_that_returns_with_some_models_confirms_no_stop_until_it_is_handed_back(
    connect, monkeypatch, first_unlisted
):
    monkeypatch.setattr(driver, "_RESCAN_S", 0)
    monkeypatch.setattr(link, "_RETRY_S", 0)
    inverter, device = connect()
    agent = Agent("b1", device)
    agent.cycle(plan(-2), 0.1)
    inverter[first_unlisted, "ID"] = 0xFFFF  # The list ends here, as while a gateway starts.
    device.close()
    agent.cycle(CycleInputs(schedule=stop(time.time())), 0.1)
    assert (inverter.asked("W"), agent.status().mode) == (2000, "idle")
    inverter[first_unlisted, "ID"] = first_unlisted
    for _ in range(2):
        agent.cycle(CycleInputs(), 0.1)
    assert (inverter.asked("W"), agent.status().mode) == (0, "stopped")


def test_float_models_and_model_802(connect):
    battery = {"WHRtg": 800, "WHRtg_SF": 1, "SoC": 25, "SoCMin": 10, "SoC_SF": 0, "W": -1200}
    battery |= {"W_SF": 0, "WChaRteMax": 3000, "WDisChaRteMax": 4000, "WChaDisChaMax_SF": 0}
    inverter = {"W": 700.0, "VAr": 0.0, "PhVphA": 241.5, "St": 4}
    _, device = connect({103: None, 160: None, 111: inverter, 802: battery}, OLDER_POINTS)
    one = device.read()
    assert (one.voltage_pu, one.p_kw, one.charge_kwh, one.min_kwh) == pytest.approx(
        (1.05, 1.2, 2, 0.8)
    )
    assert (one.max_charge_kw, one.max_discharge_kw, one.unavailable) == (3, 4, "")


def test_a_hybrids_battery_power_leaves_out_its_solar(connect):
    ports = [{"PrtTyp": 0, "DCW": 3000}, {"PrtTyp": 1, "DCW": -1000}]
    hybrid = {701: {"W": 2000}, 714: {"NPrt": 2, "DCW": 2000, "DCW_SF": 0, "Prt": ports}}
    assert connect(hybrid)[1].read().p_kw == 1
    assert connect(hybrid, power_from="ac")[1].read().p_kw == -2


def test_a_meter_on_the_same_unit_is_used_only_when_named(connect):
    metered = {701: {"W": 500}, 203: {"W": -30, "W_SF": 1}}
    _, device = connect(metered)
    assert (device.read().home_kw, "meter_unit=1" in device.describe()["meter"]) == (None, True)
    _, device = connect(metered, meter_unit="1", positive_meter="exporting")
    assert device.read().home_kw == pytest.approx(0.8)


def test_a_meter_that_is_not_there_does_not_stop_the_battery(connect):
    inverter, device = connect(meter_unit="7")
    assert device.read().home_kw is None
    device.write(1, 0)
    assert (inverter.asked("W"), "cannot be read" in device.describe()["meter"]) == (-1000, True)
