"""Real solver processes: their deadline, their death, and solves that nobody wants any more."""

import multiprocessing
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import psutil
import pytest

from droopline import DesignError
from droopline.model.plan import FleetState
from droopline.planning.forecasts import forecast
from droopline.planning.planner import make_plan
from droopline_optimizer.solving import processes
from droopline_optimizer.solving.jobs import OverdueError, PickledScenario, SolveJob
from droopline_optimizer.solving.processes import LocalSolver, ProcessPool
from tests.support.scenarios import LV8
from tests.support.waiting import TIMEOUT_S, wait_until

MODEL = PickledScenario.of(LV8)
JOB = SolveJob(LV8.control, forecast(LV8, LV8.start_s), FleetState.initial(LV8.batteries))


@pytest.fixture
def workers():
    """Gives the living processes that this test has started."""
    others = set(multiprocessing.active_children())
    return lambda: [psutil.Process(p.pid) for p in set(multiprocessing.active_children()) - others]


@pytest.fixture
def pool(workers):
    pool = ProcessPool(keep_idle=1)
    pool.warm_up()
    yield pool
    pool.close()


def solve(pool, job=JOB, model=MODEL, abandoned=None, on_slow=lambda: None):
    return pool.solve(model, job, abandoned or threading.Event(), on_slow)


@pytest.fixture
def stuck(pool, workers, monkeypatch):
    """The pool's one process, stopped so that it never answers. Every solve is slow at once."""
    monkeypatch.setattr(processes, "SLOW_S", 0)
    solve(pool)
    [worker] = workers()
    worker.suspend()
    return worker


def test_one_process_gives_plan_after_plan_as_they_would_be_made_here(pool, workers):
    before = workers()
    for method in ("opf-pc", "direct"):
        scenario = LV8.with_control(method=method)
        there = solve(pool, replace(JOB, control=scenario.control))
        here = make_plan(scenario, JOB.forecast, JOB.state)
        assert there.gains.alpha_kw_per_pu2 == pytest.approx(here.gains.alpha_kw_per_pu2, abs=1e-3)
    assert workers() == before


def test_a_fault_in_the_planner_is_reported_and_costs_no_process(pool, workers):
    before = workers()
    with pytest.raises(DesignError, match="the planner failed with"):
        solve(pool, replace(JOB, state=None))
    assert solve(pool).method == "opf-pc"
    assert workers() == before


def test_a_solve_past_its_deadline_is_ended_with_its_process(pool, stuck):
    with pytest.raises(OverdueError, match=r"after 0\.1 s"):
        solve(pool, replace(JOB, control=JOB.control.changed(solve_timeout_s=0.1)))
    assert not stuck.is_running()
    assert solve(pool).method == "opf-pc"


def test_an_abandoned_solve_is_ended_with_its_process(pool, stuck):
    abandoned = threading.Event()
    with pytest.raises(DesignError, match="no longer wanted"):
        solve(pool, abandoned=abandoned, on_slow=abandoned.set)
    assert not stuck.is_running()


def test_a_process_that_dies_in_a_solve_fails_only_that_solve(pool, stuck):
    with pytest.raises(DesignError, match="process died"):
        solve(pool, on_slow=lambda: stuck.is_running() and stuck.kill())
    assert solve(pool).method == "opf-pc"


def test_a_process_that_dies_while_idle_fails_no_solve(pool, workers):
    workers()[0].kill()
    wait_until(lambda: not workers(), "the process to die")
    assert solve(pool).method == "opf-pc"


def test_ctrl_c_is_left_to_the_parent(pool, workers):
    solve(pool)
    [worker] = workers()
    worker.send_signal(signal.SIGINT)
    solve(pool)
    assert workers() == [worker]


def test_a_process_is_replaced_after_its_share_of_solves(pool, workers, monkeypatch):
    monkeypatch.setattr(processes, "_SOLVES_PER_PROCESS", 2)
    [worker] = workers()
    solve(pool)
    assert worker.is_running()
    solve(pool)
    assert not worker.is_running()


def test_an_idle_process_leaves_by_itself_on_closing(pool, workers, monkeypatch):
    monkeypatch.setattr(processes, "_LEAVE_S", TIMEOUT_S)
    monkeypatch.setattr("multiprocessing.process.BaseProcess.close", lambda process: None)
    [worker] = workers()
    [process] = (each for each in multiprocessing.active_children() if each.pid == worker.pid)
    pool.close()
    assert process.exitcode == 0


def test_closing_ends_even_a_stuck_process_and_keeps_no_later_one(pool, stuck, workers):
    pool.close()
    assert not stuck.is_running()
    solve(pool)
    assert not workers()


def test_a_slow_solve_gives_up_its_place_and_an_abandoned_one_never_starts(workers, monkeypatch):
    monkeypatch.setattr(processes, "SLOW_S", 0)
    solver, abandoned = LocalSolver(workers=1), threading.Event()
    [worker] = wait_until(workers, "the first process")
    solver.solve(MODEL, JOB, abandoned)
    worker.suspend()
    with ThreadPoolExecutor(2) as threads:
        try:
            solves = [threads.submit(solver.solve, MODEL, JOB, abandoned) for _ in range(2)]
            [quick] = wait_until(lambda: [s for s in solves if s.done()], "one solve to pass")
            assert quick.result().method == "opf-pc"
        finally:
            abandoned.set()
    idle = workers()
    with pytest.raises(DesignError, match="no longer wanted"):
        solver.solve(MODEL, JOB, abandoned)
    assert (len(idle), workers()) == (1, idle)
    solver.close()


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="needs Linux's limit on memory")
def test_a_solve_with_too_little_memory_says_so_and_the_next_succeeds(pool, workers):
    solve(pool)
    [worker] = workers()
    worker.rlimit(psutil.RLIMIT_AS, (worker.memory_info().vms, psutil.RLIM_INFINITY))
    large = replace(JOB.state, taps={"padding": bytes(2**26)})
    with pytest.raises(DesignError, match="memory"):
        solve(pool, replace(JOB, state=large))
    assert solve(pool).method == "opf-pc"
    greedy = SimpleNamespace(plan=lambda _: bytearray(2**60))
    assert "too little memory" in str(processes._answer(LV8, greedy))
