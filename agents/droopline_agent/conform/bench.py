"""The test bench: it plays optimizer and simulator to one agent, and watches its answers."""

import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from typing import Any, Self

from droopline.errors import InputError, Problem
from droopline.law import GAIN_FIELDS, Battery, Gains
from droopline.times import DAY_S, STEP_S, step_start_s
from droopline_agent.conform.relay import Relay
from droopline_proto import convert, topics
from droopline_proto import messages_pb2 as pb
from droopline_runtime.mqtt.broker import Broker
from droopline_runtime.mqtt.connection import Connection
from droopline_runtime.ticker import TICK_S, Ticker

TOLERANCE = 0.01
"""Of the rating."""
_STEADY = 3  # Answers in a row that must agree.
_QUIET_S = 1.0
_RUN_PREFIX = "conform-"
_ZERO = Gains()
_POWER_GAINS = [name for name in GAIN_FIELDS if not name.endswith(("_pu", "_kwh"))]


class CheckError(Exception):
    """The agent broke a rule. The message says which, and what it did."""


class Bench:
    """Takes every power, and gain of power, as for a battery of 1 kVA, and scales it to the rating.

    Set `voltage_pu`, `charge_kwh`, `home_kw`, `max_kvar` or `measuring` for the next tick.
    """

    def __init__(
        self, broker: Broker, feeder: str, battery: Battery, patience_s: float, relay: Relay | None
    ) -> None:
        self.battery = battery
        self.patience_s = patience_s
        self.relay = relay
        self.status: pb.Status | None = None
        self.powers: deque[tuple[float, pb.Power]] = deque(maxlen=1000)
        self.tick = 0
        self.run_id = ""
        self.start_s = 0.0
        self.voltage_pu, self.charge_kwh, self.measuring = 1.0, 0.0, False
        self.home_kw: float | None = 0.0
        self.max_kvar = math.inf
        self._address = (feeder, battery.id)
        self._ahead_s = 0.0
        self._plans = count(1)
        self._in_use = False
        self._lock = threading.RLock()
        self._stop = threading.Event()
        self._player = threading.Thread(target=self._play)

        link = self._connection = Connection(broker, "conform")
        link.subscribe(topics.STATUS, lambda m, _: setattr(self, "status", m), *self._address)
        link.subscribe(
            topics.POWER, lambda m, _: self.powers.append((time.monotonic(), m)), *self._address
        )
        link.subscribe(topics.MEASUREMENT, self._on_measurement, *self._address)
        link.subscribe(topics.GAINS, self._on_schedule, feeder)

    def __enter__(self) -> Self:
        """Connect, and make sure that no running system would be disturbed. Raises InputError."""
        link = self._connection
        link.start()
        if not link.wait_connected(max(self.patience_s, 5.0)):
            fault = f"no connection to {link.broker.url} ({link.fault})"
            problem = Problem("", "--broker", fault, "Start the broker, or correct the settings")
        elif self.wait(lambda: self._in_use, _QUIET_S):
            fault = f"{self._address[0]!r} is in use on this broker, and the test would steer it"
            problem = Problem("", "--feeder", fault, "Start the agent with another feeder's id")
        else:
            self.new_run()
            self._player.start()
            return self
        link.close()
        raise InputError(problem)

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._player.join()
        self._connection.clear(topics.CLOCK, self._address[0])
        self._connection.clear(topics.GAINS, *self._address)
        self._connection.clear(topics.GAINS_JSON, *self._address)
        self._connection.close()

    @property
    def dropped(self) -> int:
        """How many of the agent's messages could not be read."""
        return self._connection.dropped.total()

    def new_run(self) -> None:
        """Begin again at 1 pu and half full, years from today's date, as simulations may be."""
        with self._lock:
            self.run_id = _RUN_PREFIX + secrets.token_hex(4)
            self.start_s = step_start_s(time.time()) - 1000 * DAY_S
            self.voltage_pu, self.measuring = 1.0, True
            self.home_kw, self.max_kvar = 0.0, math.inf
            self.charge_kwh = (self.battery.min_kwh + self.battery.capacity_kwh) / 2
            self.jump(1.0)

    def jump(self, after_start_s: float) -> None:
        """Move scenario time to this long after the run's start."""
        with self._lock:
            self._ahead_s = self.start_s + after_start_s - time.monotonic()
            self._send_clock()

    def send(
        self,
        steps: Sequence[Gains],
        fallback: Gains = _ZERO,
        *,
        first: int = 0,
        run_id: str = "",
        age_s: float = 0.0,
        **fields: Any,
    ) -> str:
        """Publish a schedule that begins `first` steps into the run. Returns its plan id.

        `fields` are further fields of the message.
        """
        edges_s = [self.start_s + (first + index) * STEP_S for index in range(len(steps) + 1)]
        messages = map(convert.step_message, edges_s, edges_s[1:], map(self._scaled, steps))
        last = convert.gains_message(self._scaled(fallback))
        return self._publish(run_id, age_s, steps=messages, fallback=last, **fields)

    def send_stop(self, run_id: str = "", *, until_lifted: bool = False) -> str:
        """Publish a stop. Returns its plan id."""
        steps = [convert.step_message(0.0, time.time() + DAY_S, _ZERO)]
        return self._publish(run_id, 0.0, steps=steps, stop=True, until_lifted=until_lifted)

    def send_trim(self, p_kw: float, q_kvar: float, run_id: str = "", term: int = 0) -> None:
        """Publish a trim that answers the agent's latest Power."""
        trim = pb.Trim(run_id=run_id or self.run_id, term=term, tick=self.powers[-1][1].tick)
        trim.p_kw, trim.q_kvar = self._real(p_kw), self._real(q_kvar)
        self._connection.publish(topics.TRIM, trim, *self._address)

    def skip(self, ticks: int) -> None:
        """Leave out this many ticks, as a simulator does when it runs late."""
        with self._lock:
            self.tick += ticks

    def wait(self, condition: Callable[[], object], timeout_s: float | None = None) -> bool:
        deadline_s = time.monotonic() + (timeout_s or self.patience_s)
        while not condition():
            if time.monotonic() > deadline_s:
                return False
            time.sleep(0.02)
        return True

    def since(self, start_s: float) -> list[pb.Power]:
        """The answers that have come since this moment of the monotonic clock."""
        return [power for at_s, power in list(self.powers) if at_s >= start_s]

    def expect(self, p_kw: float, q_kvar: float, when: str) -> None:
        """Wait for the agent to settle at this power. Raises CheckError."""
        start_s, p_kw, q_kvar = time.monotonic(), self._real(p_kw), self._real(q_kvar)

        def settled() -> bool:
            last = self.since(start_s)[-_STEADY:]
            return len(last) == _STEADY and all(self._near(each, p_kw, q_kvar) for each in last)

        if self.wait(settled):
            return
        wanted = f"{when} it should answer {_words(p_kw, q_kvar)}"
        if not (answers := self.since(start_s)):
            raise CheckError(f"{wanted}, but it sent no Power")
        last = answers[-1]
        flips = {"p and q have": (-1, -1), "p has": (-1, 1), "q has": (1, -1)}
        hints = [
            f": {which} the wrong sign (positive is consumed)"
            for which, (p_sign, q_sign) in flips.items()
            if self._near(last, p_sign * p_kw, q_sign * q_kvar)
        ]
        hint = hints[-1] if hints else ""
        raise CheckError(f"{wanted}, but it answered {_words(last.p_kw, last.q_kvar)}{hint}")

    def expect_idle(self, when: str, after_s: float = 0.0) -> None:
        """Wait for a whole second of no power but zero, `after_s` from now. Raises CheckError."""
        start_s = time.monotonic() + after_s

        def busy() -> list[pb.Power]:
            return [p for p in self.since(time.monotonic() - _QUIET_S) if not self._near(p, 0, 0)]

        def idle() -> bool:
            return time.monotonic() - start_s >= _QUIET_S and not busy()

        if not self.wait(idle, after_s + _QUIET_S + self.patience_s) and (answers := busy()):
            found = _words(answers[-1].p_kw, answers[-1].q_kvar)
            raise CheckError(f"{when} it should idle, but it answered {found}")

    def expect_status(
        self, condition: Callable[[pb.Status], bool], wanted: str, timeout_s: float | None = None
    ) -> None:
        """Wait for a Status that meets the condition. Raises CheckError."""
        if self.wait(lambda: self.status is not None and condition(self.status), timeout_s):
            return
        if (status := self.status) is None:
            raise CheckError(f"{wanted}, but none came on {topics.STATUS.name(*self._address)}")
        found = (
            f"online={status.online}, mode={status.mode[:20]!r}, plan_id={status.plan_id[:64]!r}"
        )
        raise CheckError(f"{wanted}, but the last one has {found}")

    def _real(self, per_kva: float) -> float:
        return per_kva * self.battery.rating_kva

    def _scaled(self, gains: Gains) -> Gains:
        given = gains.present()
        return replace(gains, **{n: self._real(given[n]) for n in _POWER_GAINS if n in given})

    def _publish(self, run_id: str, age_s: float, **fields: Any) -> str:
        schedule = pb.GainSchedule(
            run_id=run_id or self.run_id,
            plan_id=f"{self.run_id}-{next(self._plans)}",
            issued=convert.timestamp(time.time() - age_s),
            **fields,
        )
        for topic in (topics.GAINS, topics.GAINS_JSON):
            self._connection.publish(topic, schedule, *self._address)
        return schedule.plan_id

    def _near(self, power: pb.Power, p_kw: float, q_kvar: float) -> bool:
        error_kva = abs(complex(power.p_kw - p_kw, power.q_kvar - q_kvar))
        return error_kva <= TOLERANCE * self.battery.rating_kva

    def _on_measurement(self, measurement: pb.Measurement, _: topics.Address) -> None:
        self._in_use |= not measurement.run_id.startswith(_RUN_PREFIX)

    def _on_schedule(self, schedule: pb.GainSchedule, _: topics.Address) -> None:
        on_wall_clock = bool(schedule.steps) and not schedule.run_id
        self._in_use |= on_wall_clock and convert.seconds(schedule.steps[-1].end) > time.time()

    def _send_clock(self) -> None:
        now = convert.timestamp(time.monotonic() + self._ahead_s)
        start = convert.timestamp(self.start_s)
        clock = pb.Clock(run_id=self.run_id, time=now, speed=1.0, start=start)
        self._connection.publish(topics.CLOCK, clock, self._address[0])

    def _play(self) -> None:
        ticker = Ticker()
        while not self._stop.is_set():
            ticker.wait()
            with self._lock:
                self.tick += 1
                if self.tick % 10 == 0:
                    self._send_clock()
                if self.measuring:
                    self._send_measurement()

    def _send_measurement(self) -> None:
        answer = self.powers[-1][1] if self.powers else pb.Power()
        battery = replace(self.battery, max_kvar=self._real(self.max_kvar))
        measurement = pb.Measurement(
            run_id=self.run_id,
            tick=self.tick,
            time=convert.timestamp(time.monotonic() + self._ahead_s),
            voltage_pu=self.voltage_pu,
            charge_kwh=self.charge_kwh,
            nameplate=convert.nameplate_message(battery),
            home_kw=None if self.home_kw is None else self._real(self.home_kw),
            p_kw=answer.p_kw,
            q_kvar=answer.q_kvar,
            hold_s=TICK_S,
        )
        self._connection.publish(topics.MEASUREMENT, measurement, *self._address)


def _words(p_kw: float, q_kvar: float) -> str:
    return f"p = {p_kw:z.2f} kW, q = {q_kvar:z.2f} kvar"
