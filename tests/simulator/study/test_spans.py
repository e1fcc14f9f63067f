"""A study in spans of time, against the same study run whole."""

from dataclasses import fields

import numpy as np
import pytest

from droopline import InputError, load_scenario
from droopline_simulator.study import run_study
from droopline_simulator.study.cache import cache_name
from droopline_simulator.study.imperfections import Imperfections
from droopline_simulator.study.request import cases_for
from droopline_simulator.study.simulate import simulate
from droopline_simulator.study.spans import joined, simulate_span, spans_of
from tests.support.scenarios import LV8, with_batteries

QUICK = {"period_minutes": 240, "horizon": [[6, 240]]}


def case_of(scenario, method, days, **flaws):
    flawed = Imperfections.of(flaws)
    return cases_for([scenario], [method], None, days, (0.9, 1.1), flawed)[-1]


@pytest.mark.parametrize(
    ("days", "lengths"), [(20, [20]), (28, [14, 14]), (33, [14, 19]), (36, [14, 14, 8])]
)
def test_spans_cover_the_case_once(days, lengths):
    case = case_of(LV8, "opf-pc", days)
    spans = spans_of(case, 14)
    assert [span.steps / 288 for span in spans] == lengths
    assert [span.start_s for span in spans[1:]] == [span.end_s for span in spans[:-1]]
    assert (spans[0].start_s, spans[-1].end_s) == (case.start_s, case.end_s)
    assert spans_of(case, 0) == [case]
    assert len(spans_of(case_of(LV8, "bound", days), 14)) == 1


def test_a_joined_trace_has_the_whole_ones_shapes_and_loses_the_same_plans():
    case = case_of(LV8.with_control(**QUICK), "opf-pc", 2, lost_plan_share=0.3)
    whole = simulate(case)
    parts = joined([simulate_span(span, lambda _: None) for span in spans_of(case, 1)])
    for field in fields(whole):
        ours, theirs = (getattr(each, field.name) for each in (parts, whole))
        assert np.shape(ours) == np.shape(theirs), field.name
    assert parts.plans.lost == whole.plans.lost > 0
    assert parts.plans.actual_kw == pytest.approx(whole.plans.actual_kw)
    assert parts.loss_kw.sum() == pytest.approx(whole.loss_kw.sum(), rel=2e-3)
    assert parts.node_min_pu == pytest.approx(whole.node_min_pu, abs=1e-3)


def test_batteries_that_remember_their_charge_have_the_gap_stated():
    large = with_batteries(load_scenario("lv8"), capacity_kwh=1000.0, initial_kwh=500.0)
    whole, split = (run_study(large, "self-consumption", days=3, span_days=n) for n in (0, 1))
    # The third span's run-in starts from 500 kWh, and so misses what the first day used.
    first_day_kwh = whole.batteries.charge_kwh.to_numpy().reshape(-1, 7)[287] - 500
    assert whole.summary.span_gap_kwh.item() == 0
    assert split.summary.span_gap_kwh.item() == pytest.approx(np.abs(first_day_kwh).sum())
    assert "--span-days 0" in str(split.to_json())


def test_workers_and_a_resumed_study_give_the_same_figures(tmp_path):
    def summary(**how):
        study = run_study(LV8, "opf-pc", days=2, span_days=1, control=QUICK, **how)
        return study.summary.drop(columns="median_design_seconds")

    parallel = summary(workers=2, parts=tmp_path)
    first, _ = tmp_path.iterdir()
    first.unlink()
    assert summary(parts=tmp_path).equals(parallel)


def test_a_span_that_is_not_whole_days_is_refused():
    with pytest.raises(InputError, match="whole number"):
        run_study(LV8, "none", span_days=0.5)


def test_a_case_keeps_its_name_once_it_has_run():
    case = case_of(load_scenario("lv8"), "none", 1 / 24)
    before = cache_name(case)
    simulate(case)
    assert cache_name(case) == before
