"""Field agents on mock devices: `python -m benchmarks.support.field_agents URL FEEDER COUNT`.

A single agent uses only what the first release has too, so it can run on that release's code.
"""

import random
import sys
import threading
import time

from droopline_agent.agent import Agent
from droopline_agent.device import Reading
from droopline_agent.runner import Broker, Runner


class MockDevice:
    """One of `street`'s batteries. It does as it is told, at a voltage with a meter's noise."""

    def __init__(self, share, **meter):
        self._share, self._meter = share, meter
        self._p_kw = self._q_kvar = 0.0

    def read(self):
        return Reading(
            voltage_pu=random.gauss(0.98, 0.0002),
            charge_kwh=3 * self._share,
            rating_kva=5 * self._share,
            capacity_kwh=10 * self._share,
            p_kw=self._p_kw,
            q_kvar=self._q_kvar,
            **self._meter,
        )

    def write(self, p_kw, q_kvar):
        self._p_kw, self._q_kvar = p_kw, q_kvar

    def release(self):
        self.write(0.0, 0.0)

    def close(self):
        pass


def main(url, feeder, count):
    share = 7 / max(count, 7)
    meter = {"home_kw": share} if count > 1 else {}
    agents = (Agent(f"b{number}", MockDevice(share, **meter)) for number in range(count))
    runners = [Runner(agent, Broker.parse(url), feeder) for agent in agents]
    if count > 1:
        from droopline_agent.group import AgentGroup

        AgentGroup(runners).run(threading.Event())
    with runners[0].connection:
        while True:
            runners[0].cycle(1)
            time.sleep(0.1 - time.monotonic() % 0.1)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
