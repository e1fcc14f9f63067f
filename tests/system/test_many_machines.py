"""A real Dask scheduler and two worker processes, against serial runs."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import distributed
import pandas as pd
import psutil
import pytest

from droopline import design_gains
from droopline_simulator.study import run_study
from tests.support.brokers import EmbeddedBroker
from tests.support.optimizer import served
from tests.support.ports import free_port
from tests.support.scenarios import LV8
from tests.support.waiting import wait_until

pytestmark = pytest.mark.live

SCENARIOS = [LV8, replace(LV8, name="evening", start_s=LV8.start_s + 18 * 3600)]
METHODS = ["opf-pc", "opf-pc-anchored"]


def study(**options):
    return run_study(SCENARIOS, METHODS, days=0.125, **options)


@pytest.fixture(scope="module")
def serial():
    return study()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    port, dask = free_port(), Path(sys.executable).with_name("dask")
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    worker = [dask, "worker", address, *local, "--no-nanny", "--nthreads", "1"]
    with ExitStack() as stack:
        for command in ([dask, "scheduler", "--port", str(port), *local], worker, worker):
            process = subprocess.Popen(
                command, cwd=tmp_path_factory.mktemp("dask"), stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)
        client = stack.enter_context(distributed.Client(address, timeout=100, set_as_default=False))
        client.wait_for_workers(2, timeout=100)
        yield address, client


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
