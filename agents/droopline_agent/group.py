"""When agents act: on a 100 ms timer, or in lockstep as each message comes."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack

from droopline_agent.runner import Runner
from droopline_runtime.lifecycle import HealthFile, stop_on_signals
from droopline_runtime.mqtt.multiplexer import MqttMultiplexer
from droopline_runtime.ticker import TICK_S, Ticker

_GRACE_S = 0.06  # How long a tick waits for a measurement that is a little late.
_OUT_OF_PHASE_S = 0.02
# A tick reads a backlog for this long, or until it has read more than honest traffic would bring.
_CATCH_UP_S, _PACKETS_PER_TICK = 0.02, 5


class AgentGroup:
    """Runners that share a thread and a timer. A device that blocks needs a group of its own."""

    def __init__(self, runners: Sequence[Runner]) -> None:
        self._runners = runners
        self._multiplexer = MqttMultiplexer([runner.connection for runner in runners])
        self._ages_s: deque[float] = deque(maxlen=5)
        self._heard: dict[Runner, None] = {}
        for runner in runners:
            runner.on_message = self._heard.setdefault

    def run(self, stop: threading.Event) -> None:
        """Cycle until `stop` is set. However it ends, the batteries are left idle."""
        with self._multiplexer, ExitStack() as closing:
            for runner in self._runners:
                closing.callback(runner.close)
            ticker = Ticker(sleep=self._listen)
            while not stop.is_set():
                ticks = ticker.wait()
                self._catch_up(ticks)
                self._keep_in_phase(ticker)
                self._tick(ticks)

    def _listen(self, span_s: float) -> None:
        until_s = time.monotonic() + span_s
        while (left_s := until_s - time.monotonic()) > 0:
            self._poll(left_s)

    def _catch_up(self, ticks: int) -> None:
        """After a slow cycle the latest messages lie behind older ones."""
        until_s, packets = time.monotonic() + _CATCH_UP_S, 0
        while self._multiplexer.poll(0.0):
            packets += 1
            if packets >= _PACKETS_PER_TICK * ticks and time.monotonic() >= until_s:
                return

    def _keep_in_phase(self, ticker: Ticker) -> None:
        """A timer that fell just before the simulator's would answer every measurement too late."""
        now_s, ages_s = time.monotonic(), self._ages_s
        ages_s.append(now_s - min(runner.measured_s or now_s for runner in self._runners))
        if len(ages_s) == ages_s.maxlen and min(ages_s) > _OUT_OF_PHASE_S:
            ticker.shift(-min(*ages_s, TICK_S))
            ages_s.clear()

    def _tick(self, ticks: int) -> None:
        """Cycle each runner once: as soon as it has its measurement, or when the grace is up."""
        until_s = time.monotonic() + _GRACE_S
        waiting = dict.fromkeys(self._runners)
        candidates = list(waiting)
        while True:
            for runner in candidates:
                needs_none = runner.agent.in_field or runner.agent.lockstep
                if runner in waiting and (needs_none or runner.measured_s is not None):
                    del waiting[runner]
                    runner.cycle(ticks)
            left_s = until_s - time.monotonic()
            if not waiting or left_s <= 0:
                break
            candidates = self._poll(left_s)
        for runner in waiting:
            runner.cycle(ticks)

    def _poll(self, timeout_s: float) -> list[Runner]:
        """The runners that have heard something. Those in lockstep have answered it."""
        self._multiplexer.poll(timeout_s)
        heard = list(self._heard)
        self._heard.clear()
        for runner in heard:
            if runner.agent.lockstep:
                runner.cycle(1)
        return heard


def serve(runners: Sequence[Runner], health: HealthFile, simulated: bool) -> None:
    """Run the groups, each on its own thread, until a signal stops them."""
    # A device that does not answer must hold up no other. A simulated one never waits.
    groups = [runners] if simulated else [[runner] for runner in runners]
    stop = stop_on_signals()
    with ThreadPoolExecutor(len(groups)) as pool:
        try:
            runs = [pool.submit(AgentGroup(group).run, stop) for group in groups]
            while not wait(runs, timeout=0.5, return_when=FIRST_COMPLETED).done:
                if all(runner.healthy for runner in runners):
                    health.touch()
        finally:
            stop.set()  # One battery's crash ends the process, for its supervisor to restart.
    for run in runs:
        run.result()
