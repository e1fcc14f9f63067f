"""The example scenarios that ship in the wheel. All use the year of data in homes/."""

from pathlib import Path

from droopline.errors import InputError, Problem, suggest

NAMES = ("lv8", "lv8-owners", "sce42", "suburb")
_FOLDER = Path(__file__).parent
HOMES = _FOLDER / "homes"


def scenario_file(name: str) -> Path:
    """Where an example's scenario file is."""
    if name not in NAMES:
        raise InputError(Problem("", "", f"there is no example {name!r}", suggest(name, NAMES)))
    return _FOLDER / name / "scenario.toml"
