"""The agent's process: its batteries' threads, until a signal stops them."""

from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

from droopline_agent.group import AgentGroup
from droopline_agent.runner import Runner
from droopline_runtime.lifecycle import HealthFile, stop_on_signals


def serve(runners: Sequence[Runner], health: HealthFile, simulated: bool) -> None:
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
