"""`python -m droopline_agent`."""

import subprocess
import sys

from tests.support.cli import refusal


def test_the_module_refuses_as_the_command_does_and_loads_nothing_numerical():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "droopline_agent", "--feeder=f"],
        capture_output=True,
        text=True,
    )
    lines = ran.stderr.splitlines(keepends=True)
    said = "".join(line for line in lines if not line.startswith("import time:"))
    assert (ran.returncode, said) == (2, refusal("agent", "--feeder=f"))
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
    assert "paho" in loaded
    assert not loaded & {"droopline_cli", "numpy", "scipy", "pandas", "cvxpy", "rich"}
