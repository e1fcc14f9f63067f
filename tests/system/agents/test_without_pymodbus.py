"""The Modbus driver, where its library is not installed."""

import subprocess
import sys


def test_without_pymodbus_it_names_the_extra():
    code = """
import sys
sys.modules["pymodbus"] = sys.modules["numpy"] = sys.modules["pydantic"] = None
from droopline_agent.drivers import open_device
open_device("modbus", "127.0.0.1", {"profile": "sungrow-sh"})
"""
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install '.[modbus]'" in ran.stderr
