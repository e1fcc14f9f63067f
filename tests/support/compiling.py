"""A short study that calls the compiled functions. As a script, it prints its summary as CSV.

The Makefile runs it first, so that parallel tests find numba's cache on disk already filled.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

from droopline import load_scenario
from droopline.io.scenario.from_example import write_example
from droopline_simulator.study import run_study

METHODS = ("as4777", "flexible-export", "opf-feedback")
_FLAT = "import_price = 0.30"
_BY_TIME = 'import_price = [{ from = "19:00", to = "21:00", price = 0.6 }, { price = 0.2 }]'


def summary():
    """Of ten minutes at a sunny noon, and ten in an evening with cars."""
    with tempfile.TemporaryDirectory() as folder:
        path = write_example("suburb", Path(folder))
        text = path.read_text()
        assert _FLAT in text
        path.write_text(text.replace(_FLAT, _BY_TIME))
        noon = load_scenario(path)
    evening = replace(noon, name="evening", start_s=noon.start_s + 6.5 * 3600)
    return run_study([noon, evening], METHODS, days=10 / 1440).summary


if __name__ == "__main__":
    print(summary().to_csv())
