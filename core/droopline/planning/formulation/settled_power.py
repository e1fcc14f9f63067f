"""Where given gains would settle, for the designs that plan no power of their own."""

from droopline.arrays import Complexes, Floats
from droopline.law import respond
from droopline.model.gain_table import GainTable
from droopline.planning.formulation.problem import DesignProblem
from droopline.powerflow.anderson import fixed_point

_TOLERANCE_PU = 1e-4


def settled_power_kva(problem: DesignProblem, gains: GainTable) -> Complexes:
    """The law's fixed point on the AC model, within the batteries' limits: (steps, batteries)."""
    steps = [gains.step(index) for index in range(len(problem.hours))]
    power_kva = problem.idle_kva
    state, step_hours = problem.idle_ac, problem.hours.tolist()

    def voltage_after(voltage_pu: Floats) -> Floats:
        nonlocal state
        for index, column_pu in enumerate(voltage_pu.reshape(problem.shape).T.tolist()):
            battery = problem.batteries[index]
            charge_kwh = battery.initial_kwh
            for step, hours in enumerate(step_hours):
                limits = battery.limits(charge_kwh, hours)
                p_kw, q_kvar = respond(steps[step][index], column_pu[step], limits)
                power_kva[step, index] = complex(p_kw, q_kvar)
                charge_kwh += battery.stored_kw(p_kw) * hours
        # A trial may have no solution. The planner solves the final power again, and strictly.
        state, _ = problem.feeder.ac.attempt(problem.total_kva(power_kva), state, _TOLERANCE_PU)
        return state.voltage_pu[:, problem.node].ravel()

    halfway_pu = (state.voltage_pu[:, problem.node] + gains.reference_pu) / 2
    fixed_point(voltage_after, halfway_pu.ravel(), _TOLERANCE_PU)
    return power_kva
