"""One battery at the end of a resistor, where the loop is known in closed form.

Drawing p there gives v (1 - v) = R p. With the law p = gain (v - 1), and `load` beside it, v solves
a quadratic, and each tick multiplies a small deviation by -R gain / (2 v - 1).
"""

from functools import partial
from itertools import islice

import numpy as np
import pytest

from droopline import load_scenario
from droopline.errors import PowerFlowError
from droopline.model.network import PowerFlow
from droopline_simulator.plant import Interval, Plant
from droopline_simulator.study.closed_loop import ClosedLoopStep, Tick, mean
from tests.support.scenarios import small_scenario

R = 0.8 * 1e3 / 400**2
LOAD_KW = 5
REGULATED = """\
new circuit.regulated basekv=11 bus1=s pu=1 mvasc3=1e4 mvasc1=1e4
new transformer.tx buses=[s lv] kvs=[11 0.4] kvas=[200 200] xhl=1
new regcontrol.tx transformer=tx winding=2 vreg=120 band=2 ptratio=1.9245 bus=end
new line.l bus1=lv bus2=end r1=0.4 x1=0.05 r0=0.4 x0=0.05 c1=0 c0=0
new load.h bus1=end kv=0.4 kw=0.1
set voltagebases=[11 0.4]
calcv
"""


@pytest.fixture(scope="module")
def resistor(tmp_path_factory):
    lines = "from,to,r_ohm,x_ohm\n0,1,0.4,1e-6\n1,Mühle,0.4,1e-6\n"
    return load_scenario(small_scenario(tmp_path_factory.mktemp("resistor"), lines_csv=lines))


def closed(scenario, law, *, load_kw=LOAD_KW, **lag):
    load_kva = np.zeros(len(scenario.feeder.nodes), dtype=complex)
    load_kva[scenario.battery_node] = load_kw
    interval = Interval(0, 300, load_kva, 1.0, np.zeros(len(scenario.batteries)))
    solve = partial(Plant(scenario).solve, interval)
    return ClosedLoopStep(solve, lambda v: law(v) + 0j, scenario.battery_node, **lag)


def droop(gain, limit_kw=20):
    return lambda voltage_pu: np.clip(gain * (voltage_pu - 1), -limit_kw, limit_kw)


def rest_pu(gain):
    return np.roots([1, R * gain - 1, R * (LOAD_KW - gain)]).max()


def end_pu(scenario, tick):
    return tick.flow.voltage_pu[scenario.battery_node].item()


@pytest.mark.parametrize("gain", [0, 50, 150, 190, 194])
def test_a_stable_loop_rests_at_the_root_of_its_quadratic(resistor, gain):
    [rest] = closed(resistor, droop(gain)).settle(None)
    assert end_pu(resistor, rest) == pytest.approx(rest_pu(gain), abs=2e-6)
    assert rest.power_kva == pytest.approx([gain * (rest_pu(gain) - 1)], abs=1e-3)


def test_a_battery_at_its_limit_rests_there_however_steep_its_law(resistor):
    [rest] = closed(resistor, droop(1000, limit_kw=1)).settle(None)
    assert rest.power_kva == [-1]
    assert end_pu(resistor, rest) == pytest.approx(0.5 + (0.25 - R * (LOAD_KW - 1)) ** 0.5)


@pytest.mark.parametrize("share", [1, 0.25])
def test_plain_ticks_shrink_a_deviation_by_the_loops_eigenvalue(resistor, share):
    gain = 150
    rest_kw = gain * (rest_pu(gain) - 1)
    ticks = closed(resistor, droop(gain), tick_share=(share, 1)).ticks(np.array([rest_kw + 0.01j]))
    assert [tick.power_kva.imag.item() for tick in islice(ticks, 2)] == [0.01, 0]
    step = closed(resistor, droop(gain), tick_share=(share, 1))
    ticks = islice(step.ticks(np.array([rest_kw + 0.05 + 0j])), 4)
    off_kw = np.array([tick.power_kva.real.item() - rest_kw for tick in ticks])
    eigenvalue = 1 - share * (1 + R * gain / (2 * rest_pu(gain) - 1))
    assert off_kw[1:] / off_kw[:-1] == pytest.approx(eigenvalue, abs=2e-3)


@pytest.mark.parametrize("from_rest", [False, True])
def test_an_unstable_loop_swings_even_from_its_own_fixed_point(resistor, from_rest):
    step = closed(resistor, droop(300, limit_kw=6))
    start = step.apply(np.array([300 * (rest_pu(300) - 1) + 0j])) if from_rest else None
    swing_kw = sorted(tick.power_kva.real.item() for tick in step.settle(start))
    relieved_pu = 0.5 + (0.25 - R * (LOAD_KW - 6)) ** 0.5
    assert swing_kw == pytest.approx([-6, 300 * (relieved_pu - 1)], abs=1e-3)


def test_a_lag_settles_a_loop_that_would_swing_without_it(resistor):
    [rest] = closed(resistor, droop(300), tick_share=(0.3, 0.3)).settle(None)
    assert end_pu(resistor, rest) == pytest.approx(rest_pu(300), abs=2e-6)


def test_a_load_past_the_nose_of_the_curve_has_no_power_flow(resistor):
    with pytest.raises(PowerFlowError):
        closed(resistor, droop(0), load_kw=1.2 / (4 * R)).settle(None)


def test_a_regulator_acts_on_the_settled_voltage_and_the_loop_settles_again(tmp_path):
    scenario = load_scenario(
        small_scenario(
            tmp_path,
            scenario_toml=(
                '[feeder]\nfile = "regulated.dss"\n[batteries]\nfile = "batteries.csv"\n'
                '[customers]\nfile = "customers.csv"\nload = "load_kw.csv"\n'
            ),
            regulated_dss=REGULATED,
            customers_csv="customer,bus,profile\nc1,end,a\n",
            batteries_csv="battery,bus,rating_kva,capacity_kwh,initial_kwh\nb1,end,5,10,5\n",
        )
    )
    step = closed(scenario, droop(100), load_kw=20)
    assert end_pu(scenario, next(step.ticks(np.zeros(1, dtype=complex)))) < 0.96
    [rest] = step.settle(None)
    assert end_pu(scenario, rest) == pytest.approx(1, abs=1 / 120)
    assert rest.power_kva == pytest.approx([100 * (end_pu(scenario, rest) - 1)], abs=1e-3)


def test_a_meter_records_the_mean_of_a_swing_and_the_last_taps():
    low = Tick(np.array([4 + 2j]), PowerFlow(np.array([0.9]), 10 + 4j, 3, {"tx": 1}))
    high = Tick(np.array([-2 + 0j]), PowerFlow(np.array([1.0]), 2 + 0j, 1, {"tx": 2}))
    metered = mean([low, high])
    assert (metered.power_kva, metered.flow.voltage_pu) == ([1 + 1j], [0.95])
    assert (metered.flow.source_kva, metered.flow.loss_kw) == (6 + 2j, 2)
    assert metered.flow.taps == {"tx": 2}
