"""The planning engineer's commands, with Python cut down to what it has on Windows."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.images import run
from tests.support.needs import ROOT
from tests.support.system import DROOPLINE
from tests.support.three_phase import STREET
from tests.support.windows_names import refused_on_windows

FOLDER = "Łódź 北"  # Code page 1252 has neither Ł nor 北.


@pytest.fixture(autouse=True)
def _as_on_windows(tmp_path, monkeypatch):
    (tmp_path / "python").mkdir()
    shutil.copy(ROOT / "tests/support/not_posix.py", tmp_path / "python/sitecustomize.py")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "python"), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    monkeypatch.setenv("PYTHONWARNDEFAULTENCODING", "1")
    monkeypatch.chdir(tmp_path)


def droopline(*arguments):
    return run(DROOPLINE, *arguments, encoding="utf-8")


@pytest.mark.parametrize(
    ("code", "error"),
    [
        ("import fcntl", "ModuleNotFoundError"),
        ("import os; os.killpg", "AttributeError"),
        ("open(__import__('os').devnull)", "EncodingWarning"),
    ],
)
def test_the_stand_in_refuses_what_windows_lacks(code, error):
    command = [sys.executable, "-c", f"exec({code!r}, {{'__name__': 'droopline.any'}})"]
    assert error in subprocess.run(command, capture_output=True, text=True).stderr


def test_the_planning_commands_run_and_write_only_names_that_windows_allows():
    assert FOLDER in droopline("init", FOLDER, "--feeder", STREET)
    assert "Łódź" in droopline("check", FOLDER)
    assert "opf-pc" in droopline("plan", FOLDER)
    span = "--days", 1 / 48, "--workers", 2, "--out", f"{FOLDER}/results"
    study = json.loads(droopline("study", FOLDER, "--methods", "none,direct", *span, "--json"))
    (methods,) = study["scenarios"].values()
    assert methods["direct"]["line_loss_kwh"] > 0
    span = "--days", 1 / 48, "--workers", 2, "--out", f"{FOLDER}/capacity"
    found = json.loads(droopline("capacity", FOLDER, "--methods", "none,as4777", *span, "--json"))
    (methods,) = found["scenarios"].values()
    assert methods["none"]["capacity"] > 0
    written = [path.as_posix() for path in Path(FOLDER).rglob("*")]
    assert f"{FOLDER}/results/report.html" in written
    assert refused_on_windows(written) == []


def test_the_repository_can_be_checked_out_on_windows():
    assert refused_on_windows(["a/Nul.txt", "b:c", "d.", "E", "e", "f"]) == [
        *("a/Nul.txt", "b:c", "d.", "E", "e")
    ]
    assert refused_on_windows(run("git", "ls-files", "-z", cwd=ROOT).split("\0")[:-1]) == []
