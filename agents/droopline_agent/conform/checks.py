"""The rules of docs/connecting/protocol.md as checks. Expected powers do not come from the law."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from droopline.law import Gains
from droopline.times import HOUR_S, STEP_S
from droopline_agent.conform.bench import TOLERANCE, Bench, CheckError
from droopline_agent.result import Result
from droopline_agent.sensors import STALE_S
from droopline_agent.trim import FADE_TICKS, HOLD_TICKS
from droopline_proto import messages_pb2 as pb

_RATE_WINDOW_S = 2.0
_RECONNECT_S = 10.0
_DROOP, _FALLBACK = Gains(4, 2), Gains(1, 3)


class _NotTestedError(Exception):
    """The check does not apply to this agent. The message says why."""


def run_checks(bench: Bench, wait_s: float) -> Iterator[Result]:
    """Wait this long for the agent to appear, then run each check in a run of its own."""
    try:
        bench.expect_status(lambda status: status.online, "it should send an online Status", wait_s)
    except CheckError as error:
        yield Result("status", "fail", str(error))
        return
    for name, check in _CHECKS.items():
        dropped = bench.dropped
        _begin(bench)
        try:
            reason = check(bench)
        except _NotTestedError as error:
            yield Result(name, "skip", f"not tested: {error}")
        except CheckError as error:
            unread = bench.dropped - dropped
            note = f" ({unread} of its messages were malformed or non-finite)" if unread else ""
            yield Result(name, "fail", f"{error}{note}")
        else:
            yield Result(name, "pass", reason)


def _begin(bench: Bench) -> None:
    """Start a run, and let the agent hear of it before any gains come."""
    bench.new_run()
    tick, start_s = bench.tick, time.monotonic()
    bench.wait(lambda: any(power.tick > tick for power in bench.since(start_s)), 1.0)


def _fixed(p_kw: float, q_kvar: float) -> Gains:
    return Gains(p0_kw=p_kw, q0_kvar=q_kvar)


def _status(bench: Bench) -> str:
    plan_id = bench.send([_DROOP])
    bench.expect_status(
        lambda status: status.online and (status.mode, status.plan_id) == ("scheduled", plan_id),
        f"it should send a Status with mode 'scheduled' and plan_id {plan_id!r}",
    )
    return "online, and acknowledges a plan"


def _signs(bench: Bench) -> str:
    bench.send([_DROOP])
    bench.voltage_pu = 1.05  # v^2 - 1 = 0.1025
    bench.expect(0.41, 0.205, "at 1.05 pu")
    bench.voltage_pu = 0.95  # v^2 - 1 = -0.0975
    bench.expect(-0.39, -0.195, "at 0.95 pu")
    return "charges and absorbs at 1.05 pu, discharges and injects at 0.95 pu"


def _gains(bench: Bench) -> str:
    bench.send([Gains(3, 1, -0.2, 0.1, 0.9)])
    bench.voltage_pu = 0.9
    bench.expect(-0.2, 0.1, "at its reference of 0.9 pu, with p0 and q0 set,")
    bench.voltage_pu = 1.06  # v^2 - reference^2 = 0.3136
    bench.expect(0.7408, 0.4136, "at 1.06 pu, with a reference of 0.9 pu,")
    return "applies alpha, beta, p0, q0 and the reference to the square of the voltage"


def _step_changes(bench: Bench) -> str:
    bench.send([_fixed(0.2, 0.1), _fixed(-0.3, 0.2), _fixed(0.5, -0.4)])
    bench.expect(0.2, 0.1, "in the schedule's first step")
    bench.jump(STEP_S - 0.5)
    bench.expect(-0.3, 0.2, "once time has run into the second step")
    bench.send([_fixed(-0.6, -0.1)], first=1)
    bench.expect(-0.6, -0.1, "once a new schedule has replaced the old")
    return "changes gains at a step's boundary, and on a new schedule"


def _expiry(bench: Bench) -> str:
    steps = [_DROOP]
    bench.voltage_pu = 1.05
    bench.send(steps, fallback=_FALLBACK)
    bench.expect(0.41, 0.205, "before its schedule has expired")
    bench.jump(STEP_S)
    bench.expect(0.1025, 0.3075, "after its schedule has expired, by the fallback gains")
    bench.expect_status(lambda status: status.mode == "fallback", "its mode should be 'fallback'")
    bench.measuring = False
    bench.expect_idle(f"with no voltage for {STALE_S:g} s", after_s=STALE_S)

    old_run_id = bench.run_id
    _begin(bench)
    bench.voltage_pu = 1.05
    bench.send(steps, run_id=old_run_id)
    bench.expect_idle("with gains only from another run")
    bench.send(steps, first=-2)
    bench.expect_idle("with gains that had expired when they came")
    return "falls back when the schedule ends; idles on expired or foreign gains, or no voltage"


def _limits(bench: Bench) -> str:
    bench.send([_fixed(1.6, -1.2)])
    bench.expect(0.8, -0.6, "asked for twice its rating")
    if bench.powers[-1][1].HasField("charge_kwh"):
        return "keeps to its kVA circle (its charge is a real device's, so that was not tested)"
    bench.send([_DROOP])
    bench.voltage_pu, bench.charge_kwh = 0.92, bench.battery.min_kwh
    bench.expect(0, -0.3072, "empty at 0.92 pu")
    bench.voltage_pu, bench.charge_kwh = 1.05, bench.battery.capacity_kwh
    bench.expect(0, 0.205, "full at 1.05 pu")
    return "keeps to its kVA circle, and gives only vars when empty or full"


def _need(bench: Bench, capability: str) -> None:
    if not (bench.status and getattr(bench.status.capabilities, capability)):
        raise _NotTestedError(f"its Status does not claim capabilities.{capability}")


def _meter_band(bench: Bench) -> str:
    _need(bench, "meter_band")
    bench.expect_status(
        lambda status: status.capabilities.has_meter,
        "given home_kw, it should send a Status with capabilities.has_meter",
    )
    bench.send([Gains(meter_low_kw=-0.2, meter_high_kw=0.3)])
    bench.home_kw = 0.8
    bench.expect(-0.5, 0, "with the home's load above the meter band")
    bench.home_kw = 0.1
    bench.expect(0, 0, "with the home's load inside the meter band")
    bench.home_kw = -0.6
    bench.expect(0.4, 0, "with the home's export beyond the meter band")
    bench.send([Gains(p0_kw=0.1, meter_high_kw=0.0)])
    bench.expect(0.1, 0, "with the home exporting, p0 set and no meter_low_kw,")
    bench.home_kw = 0.7
    bench.expect(-0.6, 0, "with the home importing, p0 set and a meter_high_kw of zero,")
    bench.home_kw = None
    bench.expect(0.1, 0, "with no home_kw, by p0 alone,")
    bench.expect_status(
        lambda status: not status.capabilities.has_meter,
        "with no home_kw, it should send a Status without capabilities.has_meter",
    )
    return "holds the grid power within the meter band, and reports a lost meter"


def _dead_band(bench: Bench) -> str:
    _need(bench, "deadband")
    bench.send([replace(_DROOP, deadband_below_pu=0.05, deadband_above_pu=0.03)])
    bench.voltage_pu = 1.08  # 1.08^2 - 1.03^2 = 0.1055
    bench.expect(0.422, 0.211, "at 1.08 pu, with a dead band up to 1.03 pu,")
    bench.voltage_pu = 0.96
    bench.expect(0, 0, "at 0.96 pu, inside a dead band from 0.95 pu,")
    bench.voltage_pu = 0.91  # 0.91^2 - 0.95^2 = -0.0744
    bench.expect(-0.2976, -0.1488, "at 0.91 pu, with a dead band from 0.95 pu,")
    return "is silent inside the dead band, and droops from its edges"


def _var_limit(bench: Bench) -> str:
    if not (bench.status and bench.status.HasField("capabilities")):
        raise _NotTestedError("its Status has no capabilities, so it need not know max_kvar")
    if bench.powers and bench.powers[-1][1].HasField("charge_kwh"):
        raise _NotTestedError("its limits are a real device's")
    bench.max_kvar = 0.3
    bench.send([_fixed(0.9, -0.8)])
    bench.expect(0.9, -0.3, "asked for more than max_kvar, which is cut before the kVA circle,")
    return "keeps to max_kvar"


def _stop(bench: Bench) -> str:
    _need(bench, "stop")
    steps = [_fixed(0.3, 0.1)]
    for run_id, kind in ((bench.run_id, "a stop"), (f"{bench.run_id}-other", "another run's stop")):
        bench.send(steps)
        bench.expect(0.3, 0.1, "by a schedule that was issued after any stop")
        _expect_stopped(bench, bench.send_stop(run_id), f"after {kind}")
        if run_id == bench.run_id:
            bench.send(steps, age_s=60)
            bench.expect_idle("stopped, and then sent a schedule from before the stop,")

    bench.voltage_pu = 1.05
    bench.send(steps, fallback=_FALLBACK, fallback_s=STEP_S)
    bench.expect(0.3, 0.1, "by a schedule that was issued after the stop")
    bench.jump(STEP_S)
    bench.expect(0.1025, 0.3075, "by the fallback gains")
    bench.jump(2 * STEP_S)
    bench.expect_idle("once fallback_s has passed")
    return "confirms a stop of any run, resumes only on a later plan, and lets the fallback expire"


def _corridor(bench: Bench) -> str:
    _need(bench, "corridor")
    if bench.powers and bench.powers[-1][1].HasField("charge_kwh"):
        raise _NotTestedError("its charge is a real device's")
    edge_kwh = bench.charge_kwh + 0.2 * bench.battery.rating_kva * STEP_S / HOUR_S
    bench.send([Gains(p0_kw=-0.5, q0_kvar=0.1, floor_kwh=edge_kwh)])
    bench.expect(0.2, 0.1, "under its floor, which it should reach in 5 minutes,")
    bench.send([Gains(p0_kw=0.5, q0_kvar=-0.1, ceiling_kwh=edge_kwh)])
    bench.expect(0.2, -0.1, "asked to charge through its ceiling within 5 minutes")
    return "keeps its charge between the floor and the ceiling"


def _sample_miss(bench: Bench, wanted: tuple[float, float, float]) -> float:
    one, rating_kva = bench.powers[-1][1].sample, bench.battery.rating_kva
    return math.dist((one.voltage_pu, one.p_kw / rating_kva, one.untrimmed_kw / rating_kva), wanted)


def _trim(bench: Bench) -> str:
    _need(bench, "trim")
    bench.send(steps := [_fixed(0.2, 0)], watch=pb.Watch())
    bench.expect(0.2, 0, "before any trim")
    bench.send_trim(1.4, -1.2)
    bench.expect(0.8, -0.6, "trimmed to twice its rating")
    bench.send_trim(-0.6, 0.3)
    bench.send_trim(1, 0, run_id=f"{bench.run_id}-other")
    bench.send_trim(1, 0, term=1)
    bench.expect(-0.4, 0.3, "by a trim, and not by one of another run or term,")
    # A sample has the measured power, which follows the answer by a round trip.
    if not bench.wait(lambda: _sample_miss(bench, (1.0, -0.4, 0.2)) <= 2 * TOLERANCE):
        raise CheckError("Power.sample should give its voltage, and its power with no trim too")
    bench.skip(HOLD_TICKS + FADE_TICKS)
    bench.expect(0.2, 0, f"{HOLD_TICKS + FADE_TICKS} ticks after its last trim")

    bench.send_trim(0.3, 0)
    bench.expect(0.5, 0, "by a new trim")
    stop_id = bench.send_stop(until_lifted=True)
    try:
        _expect_stopped(bench, stop_id, "stopped while trimmed")
        bench.send(steps, watch=pb.Watch())
        bench.expect_idle("sent a schedule that does not lift the stop,")
        bench.expect_status(lambda s: s.stop_id == stop_id, "Status.stop_id should name the stop")
    finally:
        bench.send(steps, watch=pb.Watch(), lifted=[stop_id])
    bench.expect(0.2, 0, "once the stop is lifted, with no trim from before it,")
    return "applies a trim within its limits, lets it expire, and holds a stop until it is lifted"


def _expect_stopped(bench: Bench, plan_id: str, when: str) -> None:
    bench.expect_status(
        lambda status: (status.mode, status.plan_id) == ("stopped", plan_id),
        f"{when} it should send a Status with mode 'stopped' and plan_id {plan_id!r}",
    )
    bench.expect(0, 0, when)


def _rate(bench: Bench) -> str:
    bench.send([_fixed(0.1, 0)])
    start_s = time.monotonic()

    def per_second() -> float:
        return len(bench.since(time.monotonic() - _RATE_WINDOW_S)) / _RATE_WINDOW_S

    def on_rate() -> bool:
        return time.monotonic() - start_s >= _RATE_WINDOW_S and 9 <= per_second() <= 11

    if not bench.wait(on_rate, _RATE_WINDOW_S + bench.patience_s):
        raise CheckError(f"it should send Power 10 times a second, but sent {per_second():g}")
    if not bench.wait(lambda: 0 <= bench.tick - bench.powers[-1][1].tick <= 2):
        found = bench.powers[-1][1].tick
        raise CheckError(f"Power should echo the latest tick, {bench.tick}, but has {found}")
    return "answers ten times a second, with the latest tick"


def _reconnection(bench: Bench) -> str:
    if bench.relay is None:
        raise _NotTestedError("add --mqtt-port PORT, and connect the agent to that port")
    bench.relay.cut.set()
    try:
        bench.expect_status(
            lambda status: not status.online,
            "with its link through --mqtt-port cut, its last will should be an offline Status",
        )
        bench.send([_fixed(0.3, -0.3)])
    finally:
        bench.relay.cut.clear()
    bench.expect_status(
        lambda status: status.online,
        "it should reconnect and send an online Status again",
        _RECONNECT_S + bench.patience_s,
    )
    bench.expect(0.3, -0.3, "subscribed again, by the schedule retained while it was away,")
    return "leaves a last will, reconnects, and takes up the retained schedule"


_CHECKS: dict[str, Callable[[Bench], str]] = {
    "status": _status,
    "signs": _signs,
    "gains": _gains,
    "step changes": _step_changes,
    "expiry": _expiry,
    "limits": _limits,
    "meter band": _meter_band,
    "dead band": _dead_band,
    "var limit": _var_limit,
    "stop": _stop,
    "corridor": _corridor,
    "trim": _trim,
    "rate": _rate,
    "reconnection": _reconnection,
}
