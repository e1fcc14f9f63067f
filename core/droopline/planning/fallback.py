"""The gains that agents run once their schedule has run out."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from droopline.methods import DESIGNS, METHODS
from droopline.planning.certification import Certified, certify
from droopline.planning.formulation.problem import Design, DesignProblem
from droopline.planning.formulation.uniform_droop import direct_droop


def certified_fallback(problem: DesignProblem, *, wanted: bool = True) -> Certified:
    """One step of gains, certified where it is least stable: at the lowest voltage ahead.

    That is with no help from the batteries, as a fallback may run until they are empty. It is the
    design's own `fallback` if it has one, and otherwise `direct`. Raises PowerFlowError.
    """
    control, nodes = problem.control, problem.loop.nodes
    idles = control.fallback == "none" or DESIGNS[control.method].idles
    if idles or not (wanted and problem.batteries):
        return Certified(problem.droop()[:1], np.zeros(1), np.zeros(1), [])
    sag = problem.idle_ac.voltage_pu[:, nodes] / problem.feeder.ac.no_load_pu[nodes]
    step = int(np.argmin(sag.min(axis=1)))
    problem = replace(problem, forecast=problem.forecast.part(step, step + 1))
    own = getattr(import_module(METHODS[control.method]), "fallback", None)
    design = own(problem) if own else Design(direct_droop(problem), problem.idle_kva)
    stressed, _ = problem.stressed_ac(design, problem.idle_ac)
    return certify(problem, replace(design, keeps_margin=True), stressed, steps=1)
