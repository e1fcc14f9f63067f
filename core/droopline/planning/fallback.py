"""The gains that agents run once their schedule has run out."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from droopline.methods import DESIGNS, METHODS
from droopline.model.plan import Forecast
from droopline.planning.certification import Certified, certify
from droopline.planning.designs.direct import uniform_gains
from droopline.planning.formulation.problem import Design, DesignProblem


def certified_fallback(problem: DesignProblem, *, wanted: bool = True) -> Certified:
    """One step of gains, certified where it is least stable: at the lowest voltage ahead.

    That is with no help from the batteries, as a fallback may run until they are empty. It is the
    design's own `fallback` if it has one, and otherwise `direct`. Raises PowerFlowError.
    """
    control, zero = problem.control, np.zeros((1, len(problem.batteries)))
    idles = control.fallback == "none" or DESIGNS[control.method].idles
    if idles or not (wanted and problem.batteries):
        return Certified(problem.droop(zero, zero), np.zeros(1), np.zeros(1), [])
    nodes = np.concatenate([problem.node, problem.held.node])
    sag = problem.idle_ac.voltage_pu[:, nodes] / problem.feeder.ac.no_load_pu[nodes]
    step, forecast = int(np.argmin(sag.min(axis=1))), problem.forecast
    one = slice(step, step + 1)
    worst = Forecast(
        forecast.edges_s[step : step + 2],
        forecast.load_kva[one],
        forecast.home_kw[one],
        risk=forecast.risk,
    )
    problem = replace(problem, forecast=worst)
    design = getattr(import_module(METHODS[control.method]), "fallback", _direct)(problem)
    limit = 1 - control.stability_margin
    design = replace(design, radius_limit=limit, radius_target=limit)
    stressed, _ = problem.stressed_ac(design, problem.idle_ac)
    return certify(problem, design, stressed, steps=1)


def _direct(problem: DesignProblem) -> Design:
    alpha, beta = (np.full(problem.shape, gain) for gain in uniform_gains(problem))
    return Design(problem.droop(alpha, beta), np.zeros(problem.shape, dtype=complex), solver="none")
