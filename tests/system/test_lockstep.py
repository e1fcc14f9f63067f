import numpy as np
import pytest

from droopline.io.scenario.from_example import write_example
from droopline_proto import messages_pb2 as pb
from tests.support.brokers import Mosquitto
from tests.support.cli import document
from tests.support.observer import Observer
from tests.support.system import Up

# However loaded the machine, no agent is to be left behind.
LOCKSTEP = ("--lockstep", "--agent-timeout", 100)
EVENING = ("--hours", 1.5, "--agent-processes", 2)
GRID = "droopline/v1/lv8/grid"


def lv8_from(folder, start, **battery_columns):
    scenario = write_example("lv8", folder / "lv8")
    scenario.write_text(scenario.read_text().replace("2016-08-11T00:00:00", start))
    batteries = scenario.with_name("batteries.csv")
    header, *rows = batteries.read_text().splitlines()
    cells = [str(value) for value in battery_columns.values()]
    lines = [[header, *battery_columns], *([row, *cells] for row in rows)]
    batteries.write_text("\n".join(map(",".join, lines)))
    return scenario


def run(folder, scenario, *arguments):
    """The summary of a lockstep run, and the voltages at each of its ticks."""
    with (
        Mosquitto() as broker,
        Observer(broker.port, GRID) as observer,
        Up(folder, scenario, *LOCKSTEP, *arguments, broker=broker) as up,
    ):
        summary = up.summary(280)
        observer.wait_for("grid", pb.GridState, lambda grid: grid.tick == summary["ticks"])
        states = observer.messages("grid", pb.GridState)
        return summary, np.array([state.actual.voltage_pu for state in states])


@pytest.fixture(scope="module")
def evening(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lockstep")
    scenario = lv8_from(folder, "2016-08-11T17:30:00")
    return scenario, *run(folder, scenario, *EVENING)


def test_two_runs_are_identical_at_every_tick(evening):
    scenario, summary, voltage_pu = evening
    # The same folder, so that the second run also has the first one's store to ignore.
    again, again_pu = run(scenario.parents[1], scenario, *EVENING)
    assert (summary["ticks"], summary["missed_answers"]) == (900, 0)
    assert summary["battery_throughput_kwh"] > 1
    assert again == summary
    assert np.array_equal(again_pu, voltage_pu)


def test_a_study_of_the_same_hours_agrees_on_loss(evening):
    scenario, summary, _ = evening
    span = "--days", 1.5 / 24, "--workers", 1
    study = document("study", scenario, "--methods", "opf-pc", *span)["scenarios"]["lv8"]
    loss_kwh = study["opf-pc"]["line_loss_kwh"]
    assert summary["line_loss_kwh"] == pytest.approx(loss_kwh, rel=0.02)
    assert summary["idle"]["line_loss_kwh"] > 1.1 * loss_kwh


@pytest.mark.parametrize(("delay_s", "watched_s"), [(0, 20), (0.3, 40), (2, 150)])
def test_late_and_lost_measurements_still_settle(tmp_path, record_property, delay_s, watched_s):
    # At speed 1, loads and gains stay as they are for the whole run. `direct` uses all its margin.
    scenario = lv8_from(tmp_path, "2016-08-11T00:00:00", delay_s=delay_s)
    options = ("--speed", 1, "--method", "direct", "--agent-processes", 1)
    _, voltage_pu = run(
        tmp_path, scenario, *options, "--measurement-loss", 0.1, "--hours", watched_s / 3600
    )
    error_pu = np.abs(voltage_pu - voltage_pu[-1]).max(axis=1)
    settling_s = 0.1 * (np.flatnonzero(error_pu > 0.02 * error_pu[0])[-1] + 1)
    record_property("settling_s", float(settling_s))
    print(f"{delay_s * 1000:g} ms late, 10% lost: within 2% after {settling_s:.1f} s")
    assert error_pu[0] > 0.005
    assert delay_s < settling_s < 0.75 * watched_s
    assert "backed-off" not in (tmp_path / "data/logs/agent-1.log").read_text()


def test_a_stalled_agent_is_named_and_may_rejoin(tmp_path):
    with Up(tmp_path, "--lockstep", "--agent-timeout", 1) as up:
        up.wait_until_scheduled()
        with Observer(up.mqtt_port, GRID) as observer:
            agent = up.child("b3")
            agent.suspend()
            try:
                observer.wait_for(
                    "grid", pb.GridState, lambda g: "b3" in g.stalled and g.batteries[2].silent
                )
            finally:
                agent.resume()
            observer.clear()
            observer.wait_for(
                "grid", pb.GridState, lambda g: not g.stalled and not g.batteries[2].silent
            )
        log = (up.data_dir / "logs/simulator.log").read_text().splitlines()
    assert any("stalled" in line and '"b3"' in line for line in log)
    assert any("rejoined" in line and '"b3"' in line for line in log)
