"""`none`: the batteries stand idle."""

from droopline.planning.formulation.problem import Design, DesignProblem


def design(problem: DesignProblem) -> Design:
    return Design(problem.droop(), problem.idle_kva)
