import gc
import os
from functools import cache
from uuid import uuid4

import coverage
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

# Tracing doubles the time of these long tests, and other tests reach nearly all of their lines.
# Each entry is the beginning of a test's id.
UNTRACED = (
    "tests/core/io/networks/test_balanced_formats.py::test_pandapowers_networks",
    "tests/core/io/networks/test_balanced_formats.py::test_several_sources",
    "tests/core/io/networks/test_opendss.py::test_check_gives_opendss_own_volts",
    "tests/core/io/networks/test_opendss.py::test_init_then_study",
    "tests/core/io/scenario/test_random_feeders.py",
    "tests/core/planning/test_against_the_paper.py",
    "tests/release/",
    "tests/services/state/test_histories.py",
    "tests/simulator/study/test_results.py::test_a_week",
    "tests/system/agents/test_conform.py::test_the_c_example",
    "tests/system/agents/test_sunspec.py::test_the_loop_settles",
    "tests/system/cli/test_install.py",
    "tests/system/cli/test_up.py::test_an_external_battery",
    "tests/system/cli/test_up.py::test_no_process_outlives_it",
    "tests/system/cli/test_windows.py",
    "tests/system/release/",
    "tests/system/reports/test_capacity.py::test_a_seed",
    "tests/system/services/test_mixed_fleet.py",
    "tests/system/services/test_operation_page.py",
    "tests/system/services/test_owners_page.py",
    "tests/system/services/test_rest.py::test_schemathesis",
    "tests/system/test_benchmarks.py",
    "tests/system/test_closed_loop.py",
    "tests/system/test_european_feeder.py",
    "tests/system/test_helics.py::test_in_lockstep",
    "tests/system/test_lockstep.py::test_a_study",
    "tests/system/test_lockstep.py::test_late_and_lost",
    "tests/system/test_lockstep.py::test_two_runs",
    "tests/system/test_many_machines.py",
    "tests/system/test_owners.py",
    "tests/system/test_three_phase.py",
    "tests/system/test_trim.py::test_a_sudden",
    "tests/system/test_trim.py::test_every_battery",
    "tests/system/test_trim.py::test_pv_and_cars_give_way[12:00",
    "tests/system/test_trim.py::test_a_lockstep",
    "tests/system/test_tutorials.py",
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
    tracer = coverage.Coverage.current()
    if not (tracer and item.nodeid.startswith(UNTRACED)):
        return (yield)
    tracer.stop()
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.delenv("COVERAGE_PROCESS_CONFIG", raising=False)
            return (yield)
    finally:
        tracer.start()


@pytest.fixture(autouse=True, scope="session")
def _state_outside_the_home(tmp_path_factory):
    """Drivers save an owner's settings on disk, also those that a module's tests share."""
    os.environ["DROOPLINE_STATE_DIR"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(autouse=True)
def _state_of_its_own(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("DROOPLINE_STATE_DIR", str(tmp_path_factory.getbasetemp() / uuid4().hex))
