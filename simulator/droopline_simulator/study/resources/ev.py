"""A car's charger, which learns of each session when the car is plugged in."""

from droopline.arrays import Floats
from droopline.compiled import Records, compilable
from droopline.model import sessions
from droopline.times import HOUR_S, STEP_S

_smart_charging_kw = compilable(sessions.smart_charging_kw)


@compilable
def begin(state: Records, car: Records, start_s: float, prices: Floats, allowance: float) -> None:
    """With no `prices`, the car charges at once. It may be dimmed from its wish to `min_kw`."""
    plugged_s = min(car.plug_out_s, start_s + STEP_S) - max(car.plug_in_s, start_s)
    share = max(plugged_s, 0.0) / STEP_S
    wish_kw = min(car.charger_kw * share, max(car.wanted_kwh, 0.0) * HOUR_S / STEP_S)
    needed_kw = 0.0
    if car.controlled and len(prices) and wish_kw:
        left_h = (car.plug_out_s - start_s) / HOUR_S
        smart_kw, needed_kw = _smart_charging_kw(
            car.wanted_kwh, car.charger_kw, left_h, prices, allowance
        )
        wish_kw = min(wish_kw, smart_kw)
    state.wish_kva, state.max_kw = wish_kw, wish_kw
    state.dimmed_kw = min(car.min_kw * share, wish_kw) if car.controlled else wish_kw
    state.min_kw = min(max(needed_kw, state.dimmed_kw), wish_kw)


@compilable
def begin_unplugged(state: Records) -> None:
    state.wish_kva, state.min_kw, state.max_kw, state.dimmed_kw = 0j, 0.0, 0.0, 0.0


@compilable
def answer(state: Records) -> complex:
    return complex(max(min(state.max_kw, state.cap_kw), state.min_kw), 0.0)
