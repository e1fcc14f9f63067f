"""A study's files are spelt exactly as Python's csv module spells the same tables."""

import numpy as np
import pandas as pd

from droopline.io.tables import csv_text
from droopline_simulator.study import results, run_study
from droopline_simulator.study.csv_files import write_table


def plainly(table):
    cells = table.round(6).astype(object).where(table.notna(), "")
    return csv_text(list(table.columns), cells.itertuples(index=False)).encode()


def test_numbers_of_every_size_and_awkward_names_are_spelt_as_the_csv_module_does(tmp_path):
    random, rows = np.random.default_rng(0), 5000
    names = ["=1+1", "a,b", 'say "hi"', "two\nlines", "-x", "Mühle", "007", " "]
    table = pd.DataFrame(
        {
            "same": "@all",
            "name": random.choice(names, rows),
            "any": random.normal(size=rows) * 10.0 ** random.integers(-8, 20, rows),
            "edge": random.choice([0.0, -0.0, np.nan, np.inf, -np.inf, 1e-4, 1e10, 3.0], rows),
            "count": random.integers(-5, 5, rows),
            "flag": random.random(rows) < 0.5,
            "blank": np.nan,
        }
    )
    write_table(tmp_path / "t.csv", [table[:0], table[:1], table[1:]], str)
    assert (tmp_path / "t.csv").read_bytes() == plainly(table)


def test_tables_written_in_pieces_are_whole_and_have_volts(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "_ROWS_AT_ONCE", 350)
    study = run_study("suburb", "static-export", start="2017-03-06T13:00", days=5 / 24)
    study.save(tmp_path)
    for name in ("feeder", "batteries", "pv", "ev"):
        table = getattr(study, name)
        assert len(table) > 0
        table["time"] = table["time"].map(pd.Timestamp.isoformat)
        assert (tmp_path / f"{name}.csv").read_bytes() == plainly(table)
    for table, column in (study.nodes, "max_voltage"), (study.batteries, "voltage"):
        assert np.allclose(table[f"{column}_v"], table[f"{column}_pu"] * 400 / 3**0.5, atol=0.006)
