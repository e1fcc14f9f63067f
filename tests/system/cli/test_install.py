"""The product as it is installed, away from the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.images import run
from tests.support.needs import ROOT, lack
from tests.support.ports import free_port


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
    assert not loaded & {"numpy", "scipy", "pandas", "cvxpy", "pyarrow"}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_plan_and_up_work_from_an_installed_copy(tmp_path, source):
    uv = shutil.which("uv", path=f"{ROOT}/.tools/bin{os.pathsep}{os.environ['PATH']}") or lack("uv")
    if not (ROOT / ".git").exists():
        lack("a git checkout")
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(uv, "build", "--wheel", "--out-dir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    run(uv, "venv", "--python", sys.executable, tmp_path / "env")
    run(uv, "pip", "install", "--python", tmp_path / "env", "--no-deps", requirement)
    # The dependencies are borrowed. Their folder's own .pth files, which lead here, are not read.
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    Path(packages, "borrowed.pth").write_text(site.getsitepackages()[0])
    options = {"cwd": tmp_path, "env": {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}}
    command = tmp_path / "env/bin/droopline"
    assert str(packages) in run(
        tmp_path / "env/bin/python", "-c", "import droopline; print(droopline)", **options
    )
    assert len(json.loads(run(command, "plan", "sce42", "--json", **options))["steps"]) == 23
    ports = "--http-port", free_port(), "--mqtt-port", free_port(), "--agent-processes", 1
    summary = json.loads(
        run(command, "up", *ports, "--hours", 0.25, "--speed", 600, "--json", **options)
    )
    assert summary["line_loss_kwh"] < summary["idle"]["line_loss_kwh"]
    assert (packages / "droopline_optimizer/dashboard/static/main.js").exists()
    assert (packages / "droopline_agent/drivers/modbus/profiles/sungrow-sh.toml").exists()
