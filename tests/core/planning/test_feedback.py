"""The projection and the corridor of `opf-feedback`, and the plans that they make."""

import numpy as np
import pytest
from scipy.optimize import minimize

from droopline import design_gains, load_scenario, respond
from droopline.law import CORRIDOR_H
from droopline.model.plan import SLOT_S, SLOTS
from droopline.planning.feedback.corridor import Corridors
from droopline.planning.feedback.estimate import Estimator
from droopline.planning.feedback.limits import LimitModel, rows_at
from droopline.planning.feedback.month_peak import MonthPeak
from droopline.planning.feedback.projection import no_prices, offers, project
from droopline.planning.feedback.tuning import FEEDBACK
from tests.core.planning.examples import LV8_OWNERS
from tests.support.scenarios import FILES, small_scenario

OWNERS = LV8_OWNERS.with_control(method="opf-feedback")


@pytest.mark.parametrize("seed", range(6))
def test_the_projection_finds_what_a_general_solver_does(seed):
    random, limits = np.random.default_rng(seed), LimitModel.of(OWNERS).limits
    load_kva = random.uniform(4, 7, 7) * random.choice([1, -1]) + 1j * random.uniform(1, 2, 7)
    wished = rows_at(limits, load_kva, limits.ports.no_load_pu.copy())[0]
    offer = offers(7)
    offer.rating_kva = offer.max_kvar = offer.kw_per_price = 5
    offer.kvar_per_price, offer.min_kw, offer.max_kw = 20, -random.uniform(2, 5, 7), 5
    project(limits, wished, limits.aim, offer, no_prices())

    def room(x):
        return limits.aim - np.abs(wished + x @ limits.effect.view(complex))

    def cost(x):
        return x**2 @ np.tile([1 / 5, 1 / 20], 7)

    bounds = [each for low_kw in offer.min_kw for each in ((low_kw, 5), (-5, 5))]
    best = minimize(cost, np.zeros(14), bounds=bounds, constraints={"type": "ineq", "fun": room})
    ours = offer.answer_kva.copy().view(float)
    assert room(np.zeros(14)).min() < 0 < best.success
    assert room(ours).min() > -1e-3
    assert cost(ours) == pytest.approx(best.fun, rel=0.08, abs=0.02)  # Facets lie inside a circle.


def test_the_floor_is_the_energy_over_the_rating_and_the_ceiling_leaves_room_for_export(tmp_path):
    scenario = load_scenario(
        small_scenario(
            tmp_path,
            lines_csv="from,to,r_ohm,x_ohm\n0,1,1e-4,1e-4\n1,Mühle,1e-4,1e-4\n",
            batteries_csv="battery,bus,rating_kva,capacity_kwh,initial_kwh,efficiency\n"
            "b1,Mühle,5,20,0,0.81\n",
        )
    ).with_control(substation_kva=10, load_margin=0)
    model = LimitModel.of(scenario)
    demand_kva, pv_kw = np.zeros((SLOTS, 2), dtype=complex), np.zeros((SLOTS, 2))
    demand_kva[36:40, 0], pv_kw[24:26, 0] = 13, 12
    corridors = Corridors(model, scenario.controlled_batteries)
    day = corridors.of_day(demand_kva, pv_kw, np.tile([[9.0], [-9.0]], (SLOTS // 2, 1)))
    floor_kwh, ceiling_kwh = corridors.between([day], SLOT_S * np.arange(SLOTS))
    held_kw = 10 * (1 - FEEDBACK.inside_share) * np.cos(np.pi / 32)
    assert floor_kwh[36] == pytest.approx(2 * (13 - held_kw) / 0.9, abs=0.03)
    assert ceiling_kwh[24] == pytest.approx(20 - (12 - held_kw) * 0.9, abs=0.03)
    assert (floor_kwh[10], ceiling_kwh[10]) == (0, 20)


def test_empty_batteries_do_not_rush_to_their_floor_while_the_feeder_is_overloaded():
    def asked_kw(rating_kva, at):
        plan = design_gains(OWNERS, at=at, charge_kwh=np.zeros(7), substation_kva=rating_kva)
        pairs = list(zip(OWNERS.batteries, plan.gains.step(0), strict=True))
        assert min(gains.floor_kwh for _, gains in pairs) > 0.5
        law_kw = sum(respond(g, 1.0, b.limits(0, CORRIDOR_H), 2.0, 0.0)[0] for b, g in pairs)
        return law_kw, abs(plan.forecast_substation_kva[0] + law_kw)

    assert asked_kw(25, "2016-08-14T19:30")[0] == pytest.approx(0, abs=0.05)
    law_kw, total_kva = asked_kw(25, "2016-08-14T14:00")
    assert law_kw > 1
    assert total_kva < 25


def test_a_months_peak_is_its_highest_half_hour_in_the_window(tmp_path):
    tariff = "[tariff]\nimport_price = 0.3\n"
    tariff += 'demand_charge = { price = 9, from = "16:00", to = "21:00" }\n'
    scenario = load_scenario(
        small_scenario(tmp_path, scenario_toml=FILES["scenario.toml"] + tariff)
    )
    peak, meter_kw = MonthPeak(scenario), np.ones((288, 1))
    meter_kw[12 * 12], meter_kw[17 * 12 : 17 * 12 + 3] = 90, 5
    meter_kw[19 * 12 : 19 * 12 + 6, 0] = 8, 8, 8, -8, -8, -8  # The bill nets these.
    peak.add(scenario.start_s + 300.0 * np.arange(289), meter_kw)
    assert peak.kw(scenario.start_s + 86400) == pytest.approx([3])
    assert peak.kw(scenario.start_s + 20 * 86400) == [0]


def test_an_estimate_without_some_sensors_is_that_of_their_own_covariance():
    whole = Estimator.of(LimitModel.of(OWNERS))
    used = np.array([1, 0, 1, 1, 0, 0, 1, 0, 0], dtype=bool)
    covariance, part = np.linalg.inv(whole.precision), whole.hearing(used)
    precision = np.linalg.inv(covariance[np.ix_(used, used)])
    assert part.precision[np.ix_(used, used)] == pytest.approx(precision, rel=1e-6)
    assert part.gain[used] == pytest.approx(precision @ (covariance @ whole.gain)[used], abs=1e-6)
    assert (part.sigma > whole.sigma).all()
