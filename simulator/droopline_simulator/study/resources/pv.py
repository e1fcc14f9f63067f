"""A PV inverter. Its power is negative, and it gives no vars while there is no sun."""

from droopline.compiled import Records, compilable
from droopline_simulator.study.resources.battery import clip


@compilable
def begin(state: Records, available_kw: float) -> None:
    state.min_kw, state.max_kw = -available_kw, 0.0
    state.wish_kva = -available_kw


@compilable
def answer(inverter: Records, state: Records, cap_kw: float, q_kvar: float) -> complex:
    """All that is available, up to the cap. With no vars, the data may exceed the rating."""
    output_kw = min(-state.min_kw, max(cap_kw, 0.0))
    if not (q_kvar and state.min_kw):
        return complex(-output_kw, 0.0)
    power_kva = clip(inverter, state, complex(-output_kw, q_kvar))
    spare_kw = max(output_kw - inverter.rating_kva, 0.0)
    return power_kva - spare_kw
