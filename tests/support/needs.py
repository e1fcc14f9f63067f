"""Skipping for what a user's machine may lack. CI lacks nothing, so there a lack is a failure."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def lack(what):
    """Skip the test for want of `what`; in CI, fail it."""
    if os.environ.get("CI"):
        pytest.fail(f"CI must provide {what}")
    pytest.skip(f"needs {what}")


def need(*programs):
    """The path of the first of these programs that is installed."""
    search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    for program in programs:
        if path := shutil.which(program, path=search):
            return path
    return lack(programs[0])


def shared_data(relative):
    """A third party's sample file, which is kept beside the checkout and not in it."""
    path = ROOT.parent / "shared" / "data" / relative
    if not path.exists():
        pytest.skip(f"needs the sample {relative} in ../shared/data")
    return path
