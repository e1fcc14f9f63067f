"""What Windows lacks is not needed. Windows itself is not tried."""

import subprocess
import sys

PROGRAM = """
import multiprocessing, pathlib, sys, threading
sys.modules["fcntl"] = None
multiprocessing.get_all_start_methods = lambda: ["spawn"]
import droopline_optimizer.server
from droopline_optimizer.solving.processes import LocalSolver
from tests.system.services.test_processes import JOB, MODEL
solver = LocalSolver(1)
print(solver.solve(MODEL, JOB, threading.Event()).method)
solver.close()
"""


def test_the_optimizer_loads_without_fcntl_and_solves_in_a_spawned_process(pytestconfig):
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert done.stdout == "opf-pc\n", done.stderr
