import gc
import os
from functools import cache
from uuid import uuid4

import pytest
import typer.main
from hypothesis import HealthCheck, settings

# Tests run many small processes side by side, where BLAS threads only get in the way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# With every library loaded, frequent collections would take a tenth of the tests' time.
gc.set_threshold(50_000)
# Typer builds every command on each call, which takes longer than reading a small file.
typer.main.get_command = cache(typer.main.get_command)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Measuring coverage slows the start of each process. These tests start many, and other tests reach
# nearly all of their lines. Each entry is the beginning of a test's id.
UNMEASURED = (
    "tests/system/agents/test_sunspec.py::test_the_loop_settles",
    "tests/system/cli/test_install",
    "tests/system/cli/test_up.py::test_no_process_outlives_it",
    "tests/system/cli/test_windows",
    "tests/system/release/",
    "tests/system/reports/test_capacity",
    "tests/system/services/test_operation_page",
    "tests/system/services/test_owners_page",
    "tests/system/services/test_rest.py::test_schemathesis",
    "tests/system/test_benchmarks",
    "tests/system/test_closed_loop",
    "tests/system/test_european_feeder",
    "tests/system/test_helics.py::test_in_lockstep",
    "tests/system/test_lockstep.py::test_late_and_lost",
    "tests/system/test_lockstep.py::test_two_runs",
    "tests/system/test_many_machines",
    "tests/system/test_owners",
    "tests/system/test_trim.py::test_a_",
    "tests/system/test_tutorials",
    "tests/system/test_up",  # It also weighs the agents.
)

# Each runs several systems at once, in real time. Two of these together would starve both.
ONE_AT_A_TIME = (
    "tests/system/agents/test_conform",
    "tests/system/test_trim",
    "tests/system/test_tutorials",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share something started go to one worker, and each other test to any."""
    for item in items:
        fixtures = item._fixtureinfo.name2fixturedefs.values()
        if any(definitions[-1].scope == "module" for definitions in fixtures):
            module = item.nodeid.partition(".py")[0]
            item.add_marker(
                pytest.mark.xdist_group("real_time" if module in ONE_AT_A_TIME else module)
            )


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    with pytest.MonkeyPatch.context() as patch:
        if item.nodeid.startswith(UNMEASURED):
            patch.delenv("COVERAGE_PROCESS_CONFIG", raising=False)
        return (yield)


@pytest.fixture(autouse=True, scope="session")
def _state_outside_the_home(tmp_path_factory):
    """Drivers save an owner's settings on disk, also those that a module's tests share."""
    os.environ["DROOPLINE_STATE_DIR"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(autouse=True)
def _state_of_its_own(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("DROOPLINE_STATE_DIR", str(tmp_path_factory.getbasetemp() / uuid4().hex))
