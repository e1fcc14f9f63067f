"""Each shipped profile in a real agent's process, between Mosquitto and its maker's registers.

The six run side by side through one story, so that they share the waiting.
"""

import time
from contextlib import ExitStack

import pytest

from droopline import Gains
from droopline.times import STEP_S
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import timestamp
from tests.support.agents import schedule, stop
from tests.support.brands import BRANDS
from tests.support.brokers import Mosquitto
from tests.support.observer import Observer
from tests.support.system import Command
from tests.support.waiting import wait_until

ALPHA_KW_PER_PU2 = 30
LINE_PU_PER_KW = 0.002


def droop():
    now_s, gains = time.time(), Gains(ALPHA_KW_PER_PU2)
    start_s = now_s // STEP_S * STEP_S
    return schedule(*[gains] * 4, start_s=start_s, run_id="", issued=timestamp(now_s))


def settle_behind_a_line(servers, source_pu):
    """Let each battery's power move its own voltage, until all are at the loop's fixed point."""

    def voltage_pu(p_kw):
        return source_pu - LINE_PU_PER_KW * p_kw

    fixed_kw = open_loop_kw = ALPHA_KW_PER_PU2 * (source_pu**2 - 1)
    for _ in range(20):
        fixed_kw = ALPHA_KW_PER_PU2 * (voltage_pu(fixed_kw) ** 2 - 1)
    assert abs(fixed_kw - open_loop_kw) > 0.2

    def settled():
        for server in servers:
            server.volts = 230 * voltage_pu(server.charge_w / 1e3)
        # Kostal's dead band is 50 W, and a step of 0.1 V is worth 25 W.
        return all(abs(server.charge_w / 1e3 - fixed_kw) < 0.08 for server in servers)

    wait_until(settled, "every loop to settle")


def agent(name, server, broker, folder):
    options = {"profile": name, "timeout_s": 20, "follow_s": 600} | BRANDS[name][1]
    # Each profile's own pace is tested on a driven clock.
    options |= {"request_interval_s": 0, "read_interval_s": 0.3, "write_interval_s": 0.3}
    return Command(
        folder / name,
        *("agent", "--feeder=f", f"--battery={name}", "--driver=modbus", "--stream"),
        *("--broker", broker.url, "--device", server.address),
        *(f"--option={key}={value}" for key, value in options.items()),
    )


def test_every_profile_follows_the_voltage_and_gives_its_device_back(tmp_path):
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto())
        observer = stack.enter_context(Observer(broker.port))
        servers = {name: stack.enter_context(kind()) for name, (kind, _) in BRANDS.items()}
        agents = {
            name: stack.enter_context(agent(name, server, broker, tmp_path))
            for name, server in servers.items()
        }

        def publish(message):
            for name in servers:
                observer.publish(f"droopline/v1/f/battery/{name}/gains", message, retain=True)

        def reach(watts, names=servers):
            for name in names:
                wait_until(lambda: abs(servers[name].charge_w - watts) < 25, f"{name}: {watts} W")  # noqa: B023

        def follow(voltage_pu):
            for server in servers.values():
                server.volts = 230 * voltage_pu
            reach(watts := 1e3 * ALPHA_KW_PER_PU2 * (voltage_pu**2 - 1))
            return watts / 1e3

        def report(ending, kind, condition):
            return [observer.wait_for(f"{name}/{ending}", kind, condition) for name in servers]

        report("status", pb.Status, lambda one: one.online)
        publish(droop())
        settle_behind_a_line(servers.values(), 0.96)
        p_kw = follow(1.05)
        report(
            "power",
            pb.Power,
            lambda one: (
                (one.p_kw, one.voltage_pu, one.home_kw)
                == pytest.approx((p_kw, 1.05, 0.7), abs=0.03)
            ),
        )

        # A stop. Kostal's has no command for it, and rests at zero until its watchdog expires.
        publish(stop(time.time()))
        report("status", pb.Status, lambda one: one.mode == "stopped")
        reach(0, ["kostal-plenticore"])
        servers["kostal-plenticore"].left_s = 0
        reach(-700)

        # SIGKILL, with each watchdog's clock stopped until the agent is dead.
        publish(droop())
        follow(1.05)
        for name, running in agents.items():
            running.process.kill()
            running.wait()
            assert servers[name].asked_w() > 3000
            servers[name].speed = 10_000
        stranded = ["victron-multiplus", "sigenergy-sigenstor"]
        reach(-700, [name for name in servers if name not in stranded])
        reach(0, ["victron-multiplus"])  # It passes the grid through, and stays in mode 3.
        assert servers["sigenergy-sigenstor"].asked_w() > 3000  # It has no watchdog.

        # The next agent hands those two back, though it never took them, as their owners had them.
        publish(stop(time.time()))
        for name in stranded:
            stack.enter_context(agent(name, servers[name], broker, tmp_path))
        reach(-700)
        sigenergy = servers["sigenergy-sigenstor"]
        wait_until(lambda: sigenergy.settings == sigenergy.SETTINGS, "the owner's limits")
        assert servers["victron-multiplus"].settings[2902] == 2
