"""Arguments, timing and tables for the benchmark scripts."""

import argparse
import multiprocessing
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

SAMPLES = Path(__file__).resolve().parents[3] / "shared" / "data"


def arguments(description, **more):
    """`--quick` is a run of seconds, which only shows that the script works."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a tiny run; its figures mean nothing")
    for name, default in more.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    return parser.parse_args()


def timed(work, repeats=1):
    """The median seconds that `work()` takes, and its last result."""
    spans_s = []
    for _ in range(repeats):
        began_s = time.perf_counter()
        result = work()
        spans_s.append(time.perf_counter() - began_s)
    return statistics.median(spans_s), result


def cpu_timed(work):
    """The seconds of CPU that `work()` takes in this process, and its result."""
    began_s = time.process_time()
    result = work()
    return time.process_time() - began_s, result


def peak_mib():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_fresh_process(function, *values):
    """So that the peak memory is that of this call alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *values).result()


def require(condition, fault):
    """A figure stands only if the two sides gave the same answer."""
    if not condition:
        raise SystemExit(f"the answers disagree: {fault}")


def heading(*cells):
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
