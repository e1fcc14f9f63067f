"""A real Dask scheduler and two worker processes, against serial runs."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import distributed
import pandas as pd
import psutil
import pytest

from droopline import DesignError, design_gains
from droopline.model.plan import FleetState
from droopline.planning.forecasts import forecast
from droopline_optimizer.solving.cluster import ClusterSolver
from droopline_optimizer.solving.jobs import PickledScenario, SolveJob
from droopline_runtime.dask_client import code_version, version_fault
from droopline_simulator.study import run_study
from tests.support.brokers import EmbeddedBroker
from tests.support.optimizer import served
from tests.support.ports import free_port
from tests.support.scenarios import LV8
from tests.support.waiting import wait_until

SCENARIOS = [LV8, replace(LV8, name="evening", start_s=LV8.start_s + 18 * 3600)]
METHODS = ["opf-pc", "opf-pc-anchored"]


def study(**options):
    return run_study(SCENARIOS, METHODS, days=0.125, **options)


@pytest.fixture(scope="module")
def serial():
    return study()


@contextmanager
def dask_cluster(folder, port, workers):
    dask = Path(sys.executable).with_name("dask")
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    worker = [dask, "worker", address, *local, "--no-nanny", "--nthreads", "1"]
    with ExitStack() as stack:
        for command in ([dask, "scheduler", "--port", str(port), *local], *[worker] * workers):
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
        client = stack.enter_context(distributed.Client(address, timeout=100, set_as_default=False))
        client.wait_for_workers(workers, timeout=100)
        yield address, client


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask"), free_port(), 2) as running:
        yield running


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.batteries, expected.batteries, check_exact=True)
    pd.testing.assert_frame_equal(found.feeder, expected.feeder, check_exact=True)


def test_local_cores_give_the_serial_results_and_a_second_run_resumes(serial, tmp_path):
    assert_same(study(workers=2, parts=tmp_path), serial)
    lost, *kept = sorted(tmp_path.iterdir())
    lost.write_bytes(b"half a file")
    written_ns = [part.stat().st_mtime_ns for part in kept]
    assert_same(study(parts=tmp_path), serial)
    assert [part.stat().st_mtime_ns for part in kept] == written_ns


def test_the_optimizer_solves_on_the_cluster(cluster, tmp_path):
    with EmbeddedBroker() as broker, served(broker, tmp_path, scheduler=cluster[0]) as service:
        service.tell_time()
        assert service.plan()["objective_kwh"] == pytest.approx(
            design_gains(LV8).objective_kwh, rel=1e-5
        )
        assert (
            service.http.put("/v1/feeders/lv8/control", json={"solve_timeout_s": 1e-4}).status_code
            == 409
        )


def job_of(scenario):
    state = FleetState.initial(scenario.batteries)
    return SolveJob(scenario.control, forecast(scenario, scenario.start_s), state)


def test_a_solver_ends_what_it_has_abandoned_and_finds_a_restarted_scheduler(tmp_path):
    port, model, never = free_port(), PickledScenario.of(LV8), threading.Event()
    endless = job_of(LV8.with_control(norm="2", horizon=((288, 5),) * 8))

    def solved():
        with suppress(DesignError):
            return solver.solve(model, job_of(LV8), never)

    with ExitStack() as stack:
        with dask_cluster(tmp_path, port, 1) as (address, client):
            solver = stack.enter_context(closing(ClusterSolver(address)))
            first = solved()
            [worker] = map(psutil.Process, client.run(lambda: __import__("os").getpid()).values())
            [solving] = [each for child in worker.children() for each in child.children()]
            idle_s, abandoned = solving.cpu_times().user, threading.Event()
            with ThreadPoolExecutor(1) as threads:
                threads.submit(solver.solve, model, endless, abandoned)
                wait_until(lambda: solving.cpu_times().user > idle_s + 0.2, "the solve to begin")
                abandoned.set()
            assert solved()
            wait_until(lambda: not solving.is_running(), "the abandoned solve to end", 20)
        wait_until(lambda: solver._client.status == "closed", "Dask to give up")
        with pytest.raises(DesignError, match="no Dask scheduler answers"):
            solver.solve(model, job_of(LV8), never)
        with dask_cluster(tmp_path, port, 1):
            assert solved().objective_kwh == first.objective_kwh


def test_a_worker_with_other_code_takes_no_work():
    ours = code_version("droopline_optimizer")
    assert version_fault("droopline_optimizer", ours) is None
    assert "same versions" in str(version_fault("droopline_simulator", ours))


def test_a_study_survives_a_worker_that_is_killed_midway(cluster, serial):
    address, client = cluster
    pids = client.run(lambda: __import__("os").getpid())

    def busy():
        return [
            worker
            for worker, tasks in client.processing().items()
            if any("_run_remotely" in t for t in tasks)
        ]

    with ThreadPoolExecutor(1) as threads:
        running = threads.submit(study, scheduler=address)
        psutil.Process(pids[wait_until(busy, "a worker to have a part")[0]]).kill()
        assert_same(running.result(), serial)
    assert len(client.nthreads()) == 1
