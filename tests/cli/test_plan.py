import csv
import io
from functools import cache

import pytest

from droopline import load_scenario
from tests.support.cli import document, droopline, refusal
from tests.support.scenarios import FILES, small_scenario

GAINS = ["alpha_kw_per_pu2", "beta_kvar_per_pu2", "p0_kw", "q0_kvar", "reference_pu"]
loaded_once = cache(load_scenario)


@pytest.fixture(autouse=True)
def _each_scenario_is_read_once(monkeypatch):
    monkeypatch.setattr("droopline.load_scenario", loaded_once)


@pytest.mark.parametrize("name", ["lv8", "sce42"])
def test_the_document_has_every_step_of_the_horizon_with_stable_gains(name):
    plan = document("plan", name, "--at", "2016-08-14T21:02+02:00")
    steps = plan["steps"]
    assert (plan["method"], len(steps), steps[0]["start"]) == (
        "opf-pc",
        23,
        "2016-08-14T19:00:00+00:00",
    )
    assert all(list(gains)[:5] == GAINS for step in steps for gains in step["batteries"].values())
    assert 0 < max(step["ac_spectral_radius"] for step in steps) < 1


def test_init_writes_an_example_that_check_and_plan_take(tmp_path):
    assert droopline("init", tmp_path / "mine", "--example", "sce42")[0] == 0
    assert "Batteries  25" in droopline("check", tmp_path / "mine")[1]
    assert (
        "Gains in the first step" in droopline("plan", tmp_path / "mine", "--method", "direct")[1]
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["plan", "lv9"], "Did you mean 'lv8'"),
        (["plan", "--at", "2030-01-01"], "outside the data"),
        (["plan", "--at", "soon"], "Write it like"),
        (["plan", "--forecast", "oracle"], "history, perfect"),
        (["init", "unused", "--example", "x"], "lv8, lv8-owners, sce42"),
        (["check", "no-such.csv"], "there is no such file"),
        (["check", "x.csv", "--timezone", "Mars/Olympus"], "no time zone"),
    ],
)
def test_bad_input_exits_2_with_the_cure(arguments, words):
    assert words in refusal(*arguments)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["1,Mühle,0.5,0.25", "0,1,0.25,0.125"], "the source is taken to be bus 1"),
        (["0,1,0.25,0.125", "1,Mühle,0.5,0.25", "Mühle,1,0.5,0.25"], "parallel lines: 1 to Mühle"),
    ],
)
def test_check_shows_the_source_and_doubts_a_sorted_or_doubled_table(tmp_path, rows, words):
    keys = FILES["scenario.toml"].replace('source_bus = "0"\n', "")
    shown = droopline("check", small_scenario(tmp_path, scenario_toml=keys))[1]
    assert "Source     at bus 0, 400 V line to line, 1 pu" in shown
    assert "warning" not in shown
    lines = "\n".join(["from,to,r_ohm,x_ohm", *rows])
    path = small_scenario(tmp_path, scenario_toml=keys, lines_csv=lines)
    assert words in droopline("check", path)[1]


def test_check_shows_a_meter_files_span_energy_and_gaps(tmp_path):
    rows = [f"2024-01-13 {hour:02}:00,2" for hour in (0, 1, 2, 3, 9, 10, 11, 12)]
    (tmp_path / "m.csv").write_text("\n".join(["time,h1 (kW)", *rows]))
    shown = droopline("check", tmp_path / "m.csv")[1]
    assert "import 16.0 kWh, export 0.0 kWh, 0 minutes filled, 1 long gap\n" in shown
    assert "no readings from 2024-01-13T04:00:00+00:00 to 2024-01-13T09:00:00+00:00" in shown


def test_the_owners_bands_are_the_same_in_the_table_the_document_and_the_csv():
    steps = document("plan", "lv8-owners")["steps"]
    rows = list(csv.DictReader(io.StringIO(droopline("plan", "lv8-owners", "--csv")[1])))
    assert len(rows) == 7 * len(steps)
    by_start = {step["start"]: step["batteries"] for step in steps}
    for row in rows:
        given = {name: float(cell) for name, cell in list(row.items())[3:] if cell}
        assert given == pytest.approx(by_start[row["start"]][row["battery"]])
    gains = steps[0]["batteries"]["b7"]
    bands = droopline("plan", "lv8-owners")[1].partition("Bands in the first step")[2]
    [cells] = [line.split()[1:] for line in bands.splitlines() if line.split()[:1] == ["b7"]]
    names = "meter_low_kw meter_high_kw deadband_below_pu reference_pu deadband_above_pu"
    assert list(map(float, cells)) == pytest.approx([gains[n] for n in names.split()], abs=0.006)


def test_a_plan_without_a_meter_band_leaves_its_cells_empty():
    rows = list(csv.DictReader(io.StringIO(droopline("plan", "--method", "direct", "--csv")[1])))
    assert {row["meter_low_kw"] + row["meter_high_kw"] for row in rows} == {""}
    assert "Choose one" in refusal("plan", "--csv", "--json")
