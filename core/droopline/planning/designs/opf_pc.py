"""`opf-pc`: the paper's multi-period problem.

De Carvalho, Attarha and Pota, "Optimization-Based Control of Distributed Battery Storage in
Distribution Networks": minimise the horizon's line loss over gains with a bounded norm of G H,
taking p = -alpha E~ and q = -beta E~, within each battery's kVA and energy limits.
"""

from droopline.planning.formulation.bounded_gains import BoundedGains
from droopline.planning.formulation.opf import least_loss_kva
from droopline.planning.formulation.problem import Design, DesignProblem
from droopline.planning.formulation.program import Program
from droopline.planning.formulation.tree_opf import tree_gains


def design(problem: DesignProblem) -> Design:
    if by_tree := tree_gains(problem):
        return by_tree
    program = Program(problem)
    gains = BoundedGains(program)
    power_kva = least_loss_kva(gains.flows, gains.idle_pu2 < 0, sign_known=True)
    return Design(gains.table(), power_kva, solver="cvxpy", size=program.size)
