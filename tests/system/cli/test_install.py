"""The product as it is installed, away from the checkout."""

import csv
import json
import os
import shutil
import site
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from droopline_proto import messages_pb2 as pb
from tests.support.brands import BRANDS
from tests.support.brokers import EmbeddedBroker
from tests.support.images import run
from tests.support.inverter import POINTS, Inverter
from tests.support.needs import ROOT, lack
from tests.support.observer import Observer
from tests.support.ports import free_port
from tests.support.system import Command

NUMERICAL = {"numpy", "scipy", "pandas", "cvxpy", "pyarrow", "numba"}


def declared(folder):
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    return project["dependencies"], project.get("optional-dependencies")


@pytest.fixture
def uv(tmp_path, monkeypatch):
    """Gives uv's path. The test runs in an empty folder, with no path that leads to the source."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # Or each command compiles anew.
    return shutil.which("uv", path=f"{ROOT}/.tools/bin{os.pathsep}{os.environ['PATH']}") or lack(
        "uv"
    )


def installed(uv):
    listed = json.loads(run(uv, "pip", "list", "--python", "env", "--format", "json"))
    return {each["name"]: Version(each["version"]) for each in listed}


def do_the_main_job():
    """Write a scenario, and then check it, plan it, study it and run it live."""
    command = Path("env/bin/droopline").resolve()

    def document(*arguments):
        return json.loads(run(command, *arguments, "--json"))

    home = Path(run("env/bin/python", "-c", "import droopline; print(droopline.__file__)"))
    assert home.is_relative_to(Path.cwd())
    assert "Usage" in run(command, "study", "--help")
    run(command, "init", "mine")
    assert document("check", "mine")["warnings"] == []
    assert len(document("plan", "sce42")["steps"]) == 23
    span = "--start", "2016-08-11T18:00", "--days", 1 / 24, "--workers", 1
    run(command, "study", "mine", "--methods", "none,opf-pc", *span, "--out", "results")
    with Path("results/summary.csv").open() as file:
        loss_kwh = {row["method"]: float(row["line_loss_kwh"]) for row in csv.DictReader(file)}
    assert loss_kwh["opf-pc"] < loss_kwh["none"]
    assert "Line loss" in Path("results/report.html").read_text()
    ports = "--http-port", free_port(), "--mqtt-port", free_port(), "--agent-processes", 1
    summary = document("up", *ports, "--hours", 0.25, "--speed", 600)
    assert summary["line_loss_kwh"] < summary["idle"]["line_loss_kwh"]
    assert (home.parents[1] / "droopline_optimizer/dashboard/static/main.js").exists()


def test_help_loads_no_numerical_library():
    trace = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "droopline_cli", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {
        line.rpartition("|")[2].strip().partition(".")[0] for line in trace.stderr.splitlines()
    }
    assert "typer" in loaded
    assert not loaded & NUMERICAL


@pytest.mark.timeout(600)
def test_a_wheel_does_the_main_job_on_the_lowest_versions_that_it_declares(uv):
    run(uv, "build", "--wheel", "--out-dir", ".", ROOT)
    run(uv, "venv", "--python", "3.11", "env")
    lowest = "--resolution=lowest-direct", "--only-binary=:all:", "-r", ROOT / "pyproject.toml"
    run(uv, "pip", "install", "--python", "env", *lowest, *Path().glob("*.whl"))
    bounds = {
        each.name: max(Version(one.version) for one in each.specifier if one.operator == ">=")
        for each in map(Requirement, declared(ROOT)[0])
    }
    assert {name: version for name, version in installed(uv).items() if name in bounds} == bounds
    do_the_main_job()


def test_an_install_from_git_does_the_main_job(uv, monkeypatch):
    if not (ROOT / ".git").exists():
        lack("a git checkout")
    run(uv, "venv", "--python", sys.executable, "env")
    run(uv, "pip", "install", "--python", "env", "--no-deps", f"git+{ROOT.as_uri()}")
    # The dependencies are borrowed. Their folder's own .pth files, which lead here, are not read.
    (packages,) = Path().glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(site.getsitepackages()[0])
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # The wheel's test compiles in a fresh install.
    do_the_main_job()


def test_the_light_agent_asks_for_the_versions_that_the_whole_product_does():
    whole, extras = declared(ROOT)
    assert set(declared(ROOT / "agents")[0]) <= {*whole, *extras["modbus"]}


def test_the_light_agent_has_wheels_for_a_32_bit_raspberry_pi(uv):
    machine = "--platform=manylinux2014_armv7l", "--python-version=3.11", "--only-binary=:all:"
    run(uv, "tool", "run", "pip", "download", *machine, *declared(ROOT / "agents")[0])
    wheels = [path.name for path in Path().glob("*.whl")]
    assert any(name.startswith("pymodbus") for name in wheels)
    assert [name for name in wheels if not name.endswith(("any.whl", "armv7l.whl"))] == []


def test_the_light_agent_runs_both_drivers_with_no_numerical_library(uv):
    run(uv, "venv", "--python", "3.11", "env")
    run(uv, "pip", "install", "--python", "env", "-c", ROOT / "constraints.txt", ROOT / "agents")
    assert not NUMERICAL & set(installed(uv))
    command = "env/bin/droopline"
    assert run(command, "--version") == f"droopline {installed(uv)['droopline-agent']}\n"
    with Inverter(POINTS, live=False) as inverter:
        found = json.loads(run(command, "probe", "--device", inverter.address, "--json"))
    assert found["controls"]["watts"]

    kind, options = BRANDS["sungrow-sh"]
    with EmbeddedBroker() as broker, Observer(broker.port) as observer, kind() as device:
        flags = [f"--option={key}={value}" for key, value in options.items()]
        flags += ["--option=profile=sungrow-sh", "--driver=modbus", "--device", device.address]
        flags += ["--feeder=f", "--battery=b", "--broker", broker.url]
        with Command("agent.log", "agent", *flags, program=command):
            status = observer.wait_for("b/status", pb.Status, lambda said: said.charge_kwh)
    assert (status.online, status.in_field, status.available_kva > 0) == (True, True, True)

    refused = subprocess.run([command, "plan", "lv8"], capture_output=True, text=True)
    assert (refused.returncode, len(refused.stderr.splitlines())) == (1, 1)
    assert "Install the whole of Droopline" in refused.stderr
