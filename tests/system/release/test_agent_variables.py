"""The agent's released DROOPLINE_* variables, and a driver written against the release."""

import json
import os
import subprocess
import sys

import pytest

from tests.support.observer import Observer
from tests.support.ports import free_port
from tests.support.system import Command
from tests.support.waiting import wait_until

DRIVER = """
import json, pathlib
from droopline_agent import Reading

class Acme:
    def __init__(self, address, options):
        pathlib.Path(__file__).with_name(address).write_text(json.dumps(dict(options)))
    def read(self):
        return Reading(voltage_pu=1.0, charge_kwh=3.0, rating_kva=5.0, capacity_kwh=10.0)
    def write(self, p_kw, q_kvar): ...
    def close(self): ...
"""


def prefixed(variables):
    return {f"DROOPLINE_{name}": str(value) for name, value in variables.items()}


def install_driver(folder):
    (folder / "acme.py").write_text(DRIVER)
    info = folder / "acme-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[droopline.drivers]\nacme = acme:Acme\n")
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.getenv("PYTHONPATH")]))}


def test_variables_alone_run_two_devices_and_repeated_flags_take_commas(broker, tmp_path):
    variables = {
        "FEEDER": "lab",
        "BATTERY": "b1, b2",
        "DRIVER": "acme",
        "DEVICE": "left,right",
        "OPTION": "unit=3,mode=fast",
        "LOG_FORMAT": "json",
        "HEALTH_FILE": tmp_path / "healthy",
        "BROKER": broker.url,
    }
    environment = prefixed(variables) | install_driver(tmp_path)
    with (
        Observer(broker.port) as observer,
        Command(tmp_path / "log", "agent", environment=environment) as agent,
    ):

        def running():
            assert agent.process.poll() is None, agent.output
            heard = all(observer.seen(f"lab/battery/{name}/power") for name in ("b1", "b2"))
            return heard and (tmp_path / "healthy").exists()

        wait_until(running, "both batteries' power, and the health file")
    for device in ("left", "right"):
        assert json.loads((tmp_path / device).read_text()) == {"unit": "3", "mode": "fast"}
    assert json.loads(agent.output.splitlines()[0])


@pytest.mark.parametrize(
    ("variables", "named"),
    [
        ({"PASSWORD": "secret"}, "--username"),
        ({"PASSWORD": "secret", "USERNAME": "me"}, "no-such-driver"),
        ({"PASSWORD_FILE": "lost.password", "USERNAME": "me"}, "lost.password"),
        ({"CA_FILE": "lost.crt"}, "lost.crt"),
        ({"SCALE": "2"}, "--in-loop"),
        ({"SCALE": "2", "IN_LOOP": "true"}, "no-such-driver"),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict) else "",
)
def test_a_variable_decides_what_is_refused(variables, named, tmp_path):
    """The driver is refused last, and so is named only when the variables have been accepted."""
    flags = ["--feeder=lab", "--battery=b1", f"--broker=mqtts://127.0.0.1:{free_port()}"]
    ended = subprocess.run(
        [sys.executable, "-m", "droopline_agent", *flags, "--driver=no-such-driver"],
        env=os.environ | prefixed(variables),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=60,
        check=False,
    )
    assert ended.returncode == 2
    assert named in ended.stderr
