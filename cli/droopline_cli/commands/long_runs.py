"""What the commands that run for long share: their workers, and the folders that they write."""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from droopline.errors import InputError, Problem


def flag(metavar: str, text: str, panel: str | None = None) -> object:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


OutOption = Annotated[
    Path | None, flag("DIR", "Write the report and the CSV tables to this folder.")
]
WorkersOption = Annotated[
    int | None,
    typer.Option(min=1, help="Run this many local processes. The default is one for each core."),
]
SchedulerOption = Annotated[
    str | None,
    flag("ADDRESS", "Run on the Dask cluster at this address instead of on this machine."),
]


def use_one_thread() -> None:
    """Call before numpy loads. Workers fill the cores, and their matrices are small."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


@contextmanager
def parts_folder(out: Path | None) -> Iterator[Path | None]:
    """Beside the results for good; otherwise in the user's cache, until the study has finished."""
    if out:
        with writing_to(out):
            _make_writable(out)
        yield out / "parts"
        return
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser())
    command = hashlib.sha256(repr((Path.cwd(), sys.argv[1:])).encode()).hexdigest()[:16]
    studies = cache / "droopline" / "studies"
    try:
        _make_writable(studies)
    except OSError:
        yield None
        return
    yield studies / command
    shutil.rmtree(studies / command, ignore_errors=True)


def _make_writable(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()


@contextmanager
def writing_to(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        fault, cure = f"cannot write there: {error.strerror}", "Name a folder that you can write in"
        raise InputError(Problem(str(out), "--out", fault, cure)) from None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
