"""The status of `droopline up` gives no figures of a run until its time has begun."""

import re
from types import SimpleNamespace

import pytest

from droopline import load_scenario
from droopline_cli.supervisor.display import Display
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import timestamp
from droopline_simulator.live.reports import grid_state
from droopline_simulator.live.simulated_feeder import SimulatedFeeder
from droopline_simulator.live.timeline import timeline_for


@pytest.fixture(scope="module")
def scenario():
    return load_scenario("lv8-owners")


@pytest.fixture
def simulated(scenario):
    return SimulatedFeeder(scenario, timeline_for(scenario, 120, 1))


@pytest.fixture
def status(simulated, capsys, monkeypatch):
    """The line that a pipe gets while every agent is in this mode."""
    for variable in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(variable, raising=False)

    def line(mode):
        scenario, timeline = simulated.scenario, simulated.timeline
        watch = SimpleNamespace(
            connection=SimpleNamespace(connected=True),
            clock=pb.Clock(
                run_id=simulated.run_id,
                start=timestamp(timeline.start_s),
                # Clocks are sent less often than the grid's state, so this one is old.
                time=timestamp(timeline.start_s),
                speed=timeline.speed,
                paused=timeline.paused,
            ),
            grid=grid_state(simulated),
            statuses={each.id: pb.Status(online=True, mode=mode) for each in scenario.batteries},
        )
        display = Display(SimpleNamespace(scenario=scenario, federation=()), stderr=False)
        with display.status(watch) as refresh:
            refresh()
        return capsys.readouterr().out.strip()

    return line


@pytest.mark.parametrize(
    ("mode", "awaited"), [("idle", "the first plan"), ("scheduled", "the clock to start")]
)
def test_before_time_starts_it_says_what_the_run_waits_for(simulated, status, mode, awaited):
    simulated.timeline.paused = True
    simulated.advance({})
    assert status(mode) == f"2016-08-14T17:00:00+00:00  waiting for {awaited} | Agents: 7 {mode}"


def test_time_that_passes_with_idle_batteries_counts_towards_the_peak(simulated, status):
    simulated.advance({})
    simulated.timeline.paused = True
    line = status("idle")
    assert line.startswith("2016-08-14T17:00:12+00:00  paused | Now")
    assert re.search(r"Now   19\d\.\d to 22\d\.\d V, ", line)  # The street's base is 230 V.
    assert "This run          now 44.0 kVA, peak 44.0 of 35" in line
