from pathlib import Path

import pytest

from droopline import InputError, load_scenario
from droopline.io.networks.formats import read_network
from droopline.model.balanced import BalancedNetwork
from droopline.model.control import Control
from droopline.model.feeder import Feeder
from droopline.model.voltage_base import base_voltage_v
from tests.support.scenarios import FILES, LV8, small_scenario

THREE_PHASE = Path(__file__).parents[2] / "support" / "three_phase.dss"


def balanced(*nominal_v):
    buses = [str(bus) for bus in range(len(nominal_v) + 1)]
    ends = range(1, len(buses))
    return Feeder.of(BalancedNetwork(buses, [0] * len(ends), ends, 0.1, [11e3, *nominal_v]))


@pytest.mark.parametrize(
    ("levels_v", "base_v"),
    [
        ([400], 230.9),
        ([433], 250),
        ([208], 120.1),
        ([230], 230),
        ([400, 11e3], 230.9),
        ([11e3], None),
        ([208, 480], None),
    ],
)
def test_the_base_of_a_balanced_feeder_is_what_its_homes_get(levels_v, base_v):
    assert base_voltage_v(balanced(*levels_v)) == pytest.approx(base_v, abs=0.05)


@pytest.mark.parametrize("phase", ["a", "ab", "abc", "delta"])
def test_the_base_is_to_neutral_however_a_customer_is_wired(phase):
    network = read_network(THREE_PHASE).network
    feeder = Feeder.of(network, [network.node("p2", phase)])
    assert base_voltage_v(feeder) == pytest.approx(400 / 3**0.5)


def test_a_limit_in_volts_is_read_as_pu(tmp_path):
    toml = FILES["scenario.toml"] + "[control]\nmax_voltage_v = 253\nmin_voltage_pu = 0.9\n"
    control = load_scenario(small_scenario(tmp_path, scenario_toml=toml)).control
    assert control.voltage_limits_pu == pytest.approx([0.9, 253 * 3**0.5 / 400])
    with pytest.raises(InputError, match="max_voltage_v: max_voltage_pu is given as well"):
        load_scenario(small_scenario(tmp_path, scenario_toml=toml + "max_voltage_pu = 1.1"))


def test_a_new_limit_replaces_the_one_in_the_other_unit():
    in_volts = Control(max_voltage_pu=1.05).changed(max_voltage_v=253).on(LV8.feeder)
    assert in_volts.max_voltage_pu == pytest.approx(1.1)
    assert in_volts.changed(reserve=0.1).max_voltage_v == 253
    sent_back = in_volts.model_dump() | {"max_voltage_pu": 1.04}
    assert in_volts.updated(sent_back).on(LV8.feeder) == Control(max_voltage_pu=1.04)
    assert not in_volts.updated({"max_voltage_v": None}).has_limits
    with pytest.raises(InputError, match="given as well"):
        in_volts.changed(max_voltage_v=250, max_voltage_pu=1.02)


@pytest.mark.parametrize(
    ("levels_v", "limits", "said"),
    [
        ([11e3], {"max_voltage_v": 253}, "no low-voltage customers"),
        ([208, 480], {"max_voltage_v": 126}, "120 V and 277 V"),
        ([400], {"min_voltage_v": 360}, "customers get 231 V"),
        ([240], {"max_voltage_v": 126}, "customers get 240 V"),
        ([400], {"max_voltage_v": 220, "min_voltage_pu": 0.99}, "Widen the band"),
    ],
)
def test_volts_that_are_unclear_are_refused(levels_v, limits, said):
    with pytest.raises(InputError, match=said):
        Control(**limits).on(balanced(*levels_v))


@pytest.mark.parametrize(
    ("horizon", "said"),
    [([[1000000, 5]], "less than or equal to 288"), ([[6]], r"like \[6, 5\]"), ([], "at least 1")],
)
def test_a_bad_horizon_is_refused_for_its_one_cause(tmp_path, horizon, said):
    toml = FILES["scenario.toml"] + f"[control]\nhorizon = {horizon}\n"
    with pytest.raises(InputError, match=said) as refusal:
        load_scenario(small_scenario(tmp_path, scenario_toml=toml))
    assert len(refusal.value.problems) == 1
