"""Offline studies: the live system's law, plant and planner, without its clock or its broker."""

from droopline_simulator.study.results import Study
from droopline_simulator.study.runner import run_study

__all__ = ["Study", "run_study"]
