"""`direct`: one gain for every battery, from the network alone.

alpha = beta = (1 - margin) / spectral_radius(R + X)
"""

from droopline.planning.formulation.problem import Design, DesignProblem
from droopline.planning.formulation.settled_power import settled_power_kva
from droopline.planning.formulation.uniform_droop import direct_droop


def design(problem: DesignProblem) -> Design:
    gains = direct_droop(problem)
    return Design(gains, settled_power_kva(problem, gains))
