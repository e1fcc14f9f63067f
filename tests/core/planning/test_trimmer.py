"""The live trim, closed on an AC power flow, with one sensor that is stuck, wild or silent."""

from dataclasses import replace
from functools import cache
from itertools import cycle

import numpy as np
import pytest

from droopline.law import NO_TRIM
from droopline.planning.feedback.trimmer import Sample, Trimmer
from droopline.powerflow.ports import PortEngine, ReducedNetwork
from tests.core.planning.examples import LV8_OWNERS

STREET = LV8_OWNERS.with_control(method="opf-feedback")
NAMES = [battery.id for battery in STREET.batteries]
ENGINE = PortEngine(ReducedNetwork.of(STREET.feeder.network, STREET.feeder.nodes))
QUIET_KW, BUSY_KW, OVERLOAD_KW = 2.0, 4.0, 5.5
PERIOD_S, ROUNDS, SOUND_ROUNDS = 5, 36, 4
FLEET_KVA = sum(battery.rating_kva for battery in STREET.batteries)


def flow_at(bus_kw, battery_kva=0j):
    return ENGINE.solve(np.append(0, bus_kw * np.full(7, 1 + 0.2j) + battery_kva), 1.0)


def run(bus_kw, sensor=None, misread=None):
    """Three minutes' batteries' kVA, substation's kVA and lowest voltage, and the last round.

    The load is the neighbours', whose readings are 10% low.
    """
    trimmer, chance = Trimmer(STREET), np.random.default_rng(0)
    readings_kva = {f"h{n}": 0.9 * bus_kw * (1 + 0.2j) * (n % 2 == 0) for n in range(1, 15)}
    battery_kva, rows = np.zeros(7, complex), []
    for number in range(SOUND_ROUNDS + ROUNDS):
        flow = flow_at(chance.normal(bus_kw, 0.03, 7), battery_kva)
        read = dict(zip(NAMES, flow.voltage_pu[1:], strict=True)) | {"monitor": flow.source_kva}
        if number >= SOUND_ROUNDS:
            rows.append((np.abs(battery_kva).sum(), abs(flow.source_kva), flow.voltage_pu.min()))
            if sensor:
                read[sensor] = misread(read[sensor], chance)
        samples = {
            name: Sample(read[name], kva, 0j, 7.0, 0.0)
            for name, kva in zip(NAMES, battery_kva, strict=True)
            if read[name] is not None
        }
        monitor_kva = None if read["monitor"] is None else [read["monitor"]]
        last = trimmer.round(PERIOD_S * number, samples, readings_kva, monitor_kva)
        trims = [last.trims.get(name, NO_TRIM) for name in NAMES]
        battery_kva = np.array([complex(trim.p_kw, trim.q_kvar) for trim in trims])
    return *np.array(rows).T, last


@cache
def without(bus_kw, sensor):
    return run(bus_kw, sensor, lambda *_: None)


def flickering(*values):
    values = cycle(values)
    return lambda *_: next(values)


FAULTS = {
    "end stuck low": ("b7", lambda *_: 0.88),
    "end stuck just under": ("b7", lambda *_: 0.899),
    "end stuck high": ("b7", lambda *_: 1.12),
    "end stuck at nominal": ("b7", lambda *_: 1.0),
    "end at zero": ("b7", lambda *_: 0.0),
    "end wild": ("b7", lambda _, chance: chance.uniform(0.8, 1.2)),
    "end flickers": ("b7", flickering(0.85, 1.15)),
    "end silent": ("b7", lambda *_: None),
    "middle reads low": ("b4", lambda pu, _: pu - 0.06),
    "head stuck low": ("b1", lambda *_: 0.89),
    "monitor stuck over": ("monitor", lambda *_: 42 + 8j),
    "monitor stuck just over": ("monitor", lambda *_: 35.5 + 5j),
    "monitor stuck at zero": ("monitor", lambda *_: 0j),
    "monitor in watts": ("monitor", lambda kva, _: 1000 * kva),
    "monitor reversed": ("monitor", lambda kva, _: -kva),
    "monitor wild": ("monitor", lambda _, chance: complex(*chance.uniform(-60, 60, 2))),
    "monitor silent": ("monitor", lambda *_: None),
}


@pytest.mark.parametrize("bus_kw", [QUIET_KW, OVERLOAD_KW])
@pytest.mark.parametrize("fault", FAULTS)
def test_one_bad_sensor_neither_drains_nor_swings_the_fleet_nor_loses_a_limit(fault, bus_kw):
    sensor, misread = FAULTS[fault]
    without_kva, *_ = without(bus_kw, sensor)
    battery_kva, substation_kva, lowest_pu, _ = run(bus_kw, sensor, misread)
    assert battery_kva[-12:] == pytest.approx(without_kva[-12:], abs=0.02 * FLEET_KVA)
    assert (np.abs(battery_kva - without_kva) > 0.1 * FLEET_KVA).sum() <= 5
    assert (substation_kva > STREET.control.substation_kva).sum() <= 2
    assert lowest_pu.min() > STREET.control.min_voltage_pu


def test_a_sensor_that_is_left_out_is_named():
    last = run(BUSY_KW, *FAULTS["end stuck low"])[-1]
    assert last.silenced == ("b7",)
    assert "the readings of b7 look stuck or wild" in last.notes[0]


def samples_at(bus_kw):
    voltage_pu = flow_at(bus_kw).voltage_pu[1:]
    return {name: Sample(pu, 0j, 0j, 7.0, 0.0) for name, pu in zip(NAMES, voltage_pu, strict=True)}


@pytest.mark.parametrize("late", [samples_at(1.0), {}], ids=["late agents", "quiet agents"])
def test_a_monitor_that_is_first_to_see_a_step_of_load_stays_in_use(late):
    trimmer, monitor_kva = Trimmer(STREET), [flow_at(7.0).source_kva]
    first = trimmer.round(0, late, {}, monitor_kva)
    second = trimmer.round(PERIOD_S, samples_at(7.0), {}, monitor_kva)
    assert late or first.is_near
    assert (second.notes, list(second.trims)) == ((), NAMES)


def test_late_meter_readings_do_not_make_a_still_feeders_sensors_look_stuck():
    trimmer, samples, monitor_kva = (
        Trimmer(STREET),
        samples_at(BUSY_KW),
        flow_at(BUSY_KW).source_kva,
    )
    readings_kva = dict.fromkeys(STREET.customers.ids, BUSY_KW)
    for number in range(12):
        found = trimmer.round(
            PERIOD_S * number, samples, readings_kva if number > 6 else {}, [monitor_kva]
        )
        assert found.notes == ()


def test_a_wild_monitor_is_left_out_where_only_the_voltages_have_limits():
    trimmer = Trimmer(replace(STREET, control=STREET.control.updated({"substation_kva": None})))
    found = trimmer.round(0, samples_at(BUSY_KW), {}, [1000 * flow_at(BUSY_KW).source_kva])
    assert (found.trims, "the monitor look stuck or wild" in found.notes[-1]) == ({}, True)
