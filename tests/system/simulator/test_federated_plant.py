"""The plant against a scripted federate, on a thread, through a real broker."""

import math
import threading
from contextlib import contextmanager, suppress

import helics as h
import pytest

from droopline.errors import InputError
from droopline.io.scenario import load_scenario
from droopline_proto import messages_pb2 as pb
from droopline_simulator.helics.federate import Federate, FederationError
from droopline_simulator.helics.federated_plant import FederatedPlant
from droopline_simulator.helics.federation_map import load_map
from droopline_simulator.live.timeline import timeline_for
from tests.support.federation import example_map, helics_broker
from tests.support.waiting import TIMEOUT_S

LV8 = load_scenario("lv8")
BATTERIES, HOMES = [each.id for each in LV8.batteries], LV8.customers.ids
NO_CHARGE = ('[inputs.charge]\nname = "grid/{battery}/soc"\nunit = "%"', "")


class Lab(threading.Thread):
    """Publishes each of `values` of the step's number, unless None. `heard` is b1's set-points."""

    def __init__(self, address, steps, values):
        super().__init__(daemon=True)
        self.heard, self.halted = [], True
        self._address, self._steps = address, steps
        steady = {"voltage": 220.8, "soc": 40.0, "power": 2000 + 500j, "pv": 300.0}
        self._values = {key: lambda _, value=value: value for key, value in steady.items()} | values

    def run(self):
        info = h.helicsCreateFederateInfo()
        h.helicsFederateInfoSetCoreTypeFromString(info, "zmq_ss")
        h.helicsFederateInfoSetCoreName(info, f"grid_core_{self.name}")
        h.helicsFederateInfoSetCoreInitString(info, f"--broker_address={self._address}")
        h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
        federate = h.helicsCreateValueFederate("grid", info)
        with suppress(h.HelicsException):
            self._play(federate)
            self.halted = False
        federate.disconnect()

    def _play(self, federate):
        publications = [
            (key, federate.register_publication(f"{name}/{key}", kind, unit))
            for names, key, kind, unit in [
                (BATTERIES, "voltage", "double", "V"),
                (BATTERIES, "soc", "double", "%"),
                ([*HOMES, "substation"], "power", "complex", "VA"),
                (HOMES, "pv", "double", "W"),
            ]
            for name in names
        ]
        inputs = [
            federate.register_subscription(f"droopline/{name}/{key}", unit)
            for name in BATTERIES
            for key, unit in (("p", "kW"), ("q", "kVAR"))
        ]
        federate.enter_executing_mode()
        for step in range(self._steps + 1):
            if step:
                federate.request_time(10.0 * step)
            self.heard.append(complex(inputs[0].double, inputs[1].double))
            for key, publication in publications:
                if (value := self._values[key](step)) is not None:
                    publication.publish(value)


@contextmanager
def federation(folder, *changes, steps=100, **values):
    with helics_broker() as address:
        lab, fault = Lab(address, steps, values), "the test expects this"
        federate = Federate(
            load_map(example_map(folder, *changes), LV8, address), threading.Event()
        )
        lab.start()
        try:
            federate.join()
            yield FederatedPlant(LV8, timeline_for(LV8, 100, 1), federate), lab
            fault = ""
        finally:
            federate.leave(fault)
            lab.join(TIMEOUT_S)
            assert not lab.is_alive()
            assert lab.halted == bool(fault)


def advance(plant, steps, p_kw=0.0, q_kvar=0.0):
    answer = {"b1": pb.Power(p_kw=p_kw, q_kvar=q_kvar)}
    return [reading for _ in range(steps) for reading in plant.advance(answer)]


def test_values_cross_in_the_right_unit_sign_and_step(tmp_path):
    with federation(tmp_path, voltage=lambda step: 230.0 - step) as (plant, lab):
        first = plant.measure()["b1"]
        advance(plant, 1, p_kw=2, q_kvar=-1)
        second = plant.measure()["b1"]
        advance(plant, 1, p_kw=30, q_kvar=40)
    assert (first.voltage_pu, first.charge_kwh, first.home_kw) == pytest.approx((1, 4, 4))
    assert second.voltage_pu == pytest.approx(229 / 230)
    assert lab.heard[:4] == pytest.approx([0, -2 + 1j, -3 - 4j, 0])


def test_meters_give_the_mean_and_an_unpublished_charge_is_counted(tmp_path):
    with federation(tmp_path, NO_CHARGE, power=lambda step: 100 * step + 500j) as (plant, _):
        (readings,) = advance(plant, 30, p_kw=3)
        assert plant.measure()["b1"].charge_kwh == pytest.approx(3 + 3 / 12)
    home = readings.customers[0]
    assert (home.p_kw, home.q_kvar, home.pv_kw) == pytest.approx((1.45, 0.5, 0.3))


def test_a_late_first_value_is_waited_for_and_a_departure_ends_the_run(tmp_path):
    with federation(tmp_path, steps=5, soc=lambda step: 40.0 if step > 1 else None) as (plant, _):
        assert plant.timeline.now_s == LV8.start_s + 20
        while not plant.timeline.finished:
            advance(plant, 1)
    summary = plant.summary()
    assert (summary["complete"], summary["ended_by_federate"]) == (False, "grid")
    # HELICS may grant a few more steps before it admits that a federate has left.
    assert "2016-08-11T00:00:50" < summary["end"] < "2016-08-11T00:10"


def test_a_map_that_does_not_fit_is_refused_whole(tmp_path):
    changes = [
        ("/voltage", "/volts"),
        ('unit = "%"', 'unit = "kWh"'),
        ('unit = "VA"', 'unit = "W"'),
        ("{battery}/q", "{battery}/vars"),
    ]
    with pytest.raises(InputError) as refused, federation(tmp_path, *changes):
        pass
    assert [problem.place for problem in refused.value.problems] == [
        "inputs.voltage.name",
        "inputs.charge.unit",
        "inputs.load_p.unit",
        "inputs.load_p",
        "outputs.q.name",
    ]
    assert "Did you mean 'grid/b1/voltage'?" in str(refused.value)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"pv": lambda _: None}, "inputs.pv: no value of 'grid/h1/pv'"),
        ({"voltage": lambda k: math.nan if k == 3 else 230.0}, "'grid/b1/voltage' is nan at 30 s"),
        ({"voltage": lambda k: None if k else 230.0}, "has had no value for 610 s"),
        ({"voltage": lambda _: 400.0}, "begins at 1.74 pu"),
        ({"soc": lambda _: 4000.0}, "is 4000% of the capacity"),
        ({"soc": lambda k: 40.0 - k}, "against the set-points"),
        ({"pv": lambda _: -3000.0}, "consumes 3 kW"),
    ],
)
def test_a_value_that_cannot_be_right_halts_the_federation(tmp_path, values, message):
    with (
        pytest.raises(FederationError, match=message),
        federation(tmp_path, **values) as (plant, _),
    ):
        advance(plant, 70, p_kw=2)
