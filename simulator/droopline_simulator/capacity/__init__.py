"""Hosting capacity: how much more a feeder can take, for how long, and at what price."""

from droopline_simulator.capacity.results import Capacity
from droopline_simulator.capacity.runner import run_capacity

__all__ = ["Capacity", "run_capacity"]
