"""Record what the importable Droopline offers, in tests/release/released.

Names and numbers are rewritten. A stored file is written once for each release.
"""

import argparse
import shutil
import sys
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import droopline  # noqa: E402
from tests.release import runs, stored  # noqa: E402
from tests.release.records import RELEASED, write_columns  # noqa: E402
from tests.release.surface import AREAS  # noqa: E402

METHODS = runs.METHODS


def record_surface(area: str) -> None:
    with TemporaryDirectory() as folder:
        lines = sorted(set(AREAS[area](Path(folder))))
    (RELEASED / "surface").mkdir(exist_ok=True)
    (RELEASED / "surface" / f"{area}.txt").write_text("".join(f"{line}\n" for line in lines))


def record_numbers(method: str) -> None:
    with TemporaryDirectory() as folder:
        write_columns(RELEASED / "numbers" / f"{method}.json", runs.numbers(method, folder))


def record_stored_files() -> None:
    for name, write in stored.WRITERS.items():
        if not (record := RELEASED / name.format(version("droopline"))).exists():
            with TemporaryDirectory() as folder:
                shutil.move(write(Path(folder)), record)
    for file in RELEASED.glob("scenarios/*/scenario.toml"):
        if not (meaning := Path(f"{file.parent}.json")).exists():
            write_columns(meaning, runs.understood(file))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--numbers", nargs="+", choices=METHODS, metavar="METHOD", help="record only these numbers"
    )
    chosen = parser.parse_args().numbers
    print(f"Recording {Path(droopline.__file__).parent}")
    for method in chosen or METHODS:
        record_numbers(method)
    if not chosen:
        record_stored_files()
        for area in AREAS:
            record_surface(area)
