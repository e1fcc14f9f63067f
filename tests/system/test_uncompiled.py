"""The compiled functions as plain Python, which checks their indices and lets coverage see them."""

import io
import os
import sys

import pandas as pd
import pytest

from tests.support import compiling
from tests.support.images import run
from tests.support.needs import ROOT

INDICES = ["line_loss_kwh", "peak_substation_kva", "max_voltage_pu", "curtailed_kwh", "owner_bill"]


def test_plain_python_gives_the_results_of_the_compiled_code():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = run(sys.executable, "-m", compiling.__name__, cwd=ROOT, env=environment)
    plain, compiled = pd.read_csv(io.StringIO(printed))[INDICES], compiling.summary()[INDICES]
    assert compiled.curtailed_kwh.max() > 0
    assert plain.to_numpy() == pytest.approx(compiled.to_numpy(), rel=1e-4, abs=1e-6)
