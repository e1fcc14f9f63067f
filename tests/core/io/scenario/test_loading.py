import csv
import io
import re

import numpy as np
import openpyxl
import pytest

from droopline import InputError, load_scenario
from droopline.io.scenario.from_example import write_example
from tests.support.scenarios import FILES, LV8, small_scenario

TOML = FILES["scenario.toml"]
TABLES = ["lines.csv", "customers.csv", "batteries.csv", "load_kw.csv"]


def content(scenario):
    edges_s = scenario.start_s + 3600 * np.arange(25.0)
    network = scenario.feeder.network
    return (
        (scenario.name, scenario.batteries, network.buses, network.impedance_ohm.tolist()),
        scenario.load_kva(edges_s).tolist(),
    )


def workbook(text):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in csv.reader(text.splitlines()):
        book.active.append([float(c) if re.fullmatch(r"[\d.]+", c) else c for c in row])
    book.save(saved)
    return saved.getvalue()


def in_header(change):
    return lambda text: "\n".join([change(text.partition("\n")[0]), text.partition("\n")[2]])


ENCODINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n"),
}
HABITS = ENCODINGS | {
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "capitals": in_header(str.upper),
    "spaces": lambda text: text.replace(",", " , ").replace("\n", " \n"),
    "title": lambda text: f"Survey of March 2024,,\n,,\n{text}",
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "xlsx": workbook,
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return content(load_scenario(small_scenario(tmp_path_factory.mktemp("clean"))))


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("table", TABLES)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, clean, table, habit):
    changed = {table.replace(".", "_"): HABITS[habit](FILES[table])}
    assert content(load_scenario(small_scenario(tmp_path, **changed))) == clean


@pytest.mark.parametrize("habit", [*ENCODINGS.values(), lambda t: t.replace("file", " FILE")])
def test_so_does_the_scenario_file(tmp_path, clean, habit):
    assert content(load_scenario(small_scenario(tmp_path, scenario_toml=habit(TOML)))) == clean


def test_the_loads_are_the_profiles_times_the_counts_at_the_power_factor(clean):
    lag = 1 + 1j * np.tan(np.arccos(0.95))
    assert clean[1][0] == pytest.approx([0, 1.5 * 5.25 * lag, 2 * 3.5 * lag])


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("lines.csv", "0.25\n", "0.25\nMühle,0,1,1\n", r"lines.csv: buses .* form a loop"),
        ("lines.csv", "0.25\n", "0.25\n8,9,1,1\n", r"island .* buses 8, 9"),
        ("lines.csv", "0.5,", "abc,", r"lines.csv, line 3, r_ohm: 'abc' is not a number"),
        (
            "customers.csv",
            "c2,Mühle",
            "c2,Muhle",
            r"line 3: unknown bus 'Muhle'. Did you mean 'Mühle'",
        ),
        ("customers.csv", ",b,", ",z,", r"line 3, profile: no load file has a series 'z'"),
        ("batteries.csv", "4.5", "-4.5", r"line 2, rating_kva: -4.5 is out of range"),
        ("batteries.csv", "b1", "b/1", r"line 2, battery: .* unsafe in an MQTT topic"),
        ("scenario.toml", "2024-03-14", "2025-03-14", r"start: 2025-03-14\S+ is outside the data"),
        ("scenario.toml", "nominal_v", "nominal", r"feeder.nominal: .* Did you mean 'nominal_v'"),
        ("scenario.toml", "name", "version = 2\nname", r"up to version 1, not 2. Upgrade"),
        ("scenario.toml", '"lines.csv"', '"gone.csv"', r"gone.csv: there is no such file"),
        ("scenario.toml", "= 400", "= 4,0", r"not valid TOML.*line 6"),
    ],
)
def test_bad_input_names_the_file_the_place_and_the_cure(tmp_path, file, old, new, words):
    path = small_scenario(tmp_path, **{file.replace(".", "_"): FILES[file].replace(old, new)})
    with pytest.raises(InputError, match=words):
        load_scenario(path)


def test_buses_saved_as_decimals_are_the_same_and_a_defaulted_word_is_noted(tmp_path, clean):
    lines = FILES["lines.csv"].replace("\n0,1,", "\n0.0,1.0,")
    assert content(load_scenario(small_scenario(tmp_path, lines_csv=lines))) == clean
    customers = FILES["customers.csv"].replace("1.5", "n/a")
    (warning,) = load_scenario(small_scenario(tmp_path, customers_csv=customers)).warnings
    assert warning.endswith("line 2, count holds no number, so 1 stands in")


def test_every_error_is_gathered_in_one_run(tmp_path):
    path = small_scenario(
        tmp_path,
        scenario_toml=f'{TOML}[control]\nmethod = "opf"\n',
        customers_csv=FILES["customers.csv"].replace("c1,1,a", "c1,77,z"),
        batteries_csv=FILES["batteries.csv"].replace("4.5", "-1"),
    )
    with pytest.raises(InputError) as refused:
        load_scenario(path)
    places = {problem.place for problem in refused.value.problems}
    assert places == {"control.method", "line 2", "line 2, profile", "line 2, rating_kva"}


def test_a_triangle_and_a_detached_pair_are_both_named(tmp_path):
    lines = "from,to,r_ohm,x_ohm\n0,1,1,1\n1,Mühle,1,1\nMühle,0,1,1\n8,9,1,1\n"
    with pytest.raises(InputError, match=r"(?s)form a loop.*island .* buses 8, 9"):
        load_scenario(small_scenario(tmp_path, lines_csv=lines))


def test_a_source_voltage_that_varies_holds_until_the_next_value(tmp_path):
    path = small_scenario(
        tmp_path,
        scenario_toml=TOML.replace("[customers]", 'source_profile = "source.csv"\n[customers]'),
        source_csv="time,source_pu\n2024-03-14 00:00,1.02\n"
        "2024-03-14 00:10,0.99\n2024-03-14 00:35,1.01\n",
    )
    scenario = load_scenario(path)
    minutes = (0, 9, 10, 34, 35, 99)
    found_pu = [scenario.source_pu(scenario.start_s + 60 * minute) for minute in minutes]
    assert found_pu == [1.02, 1.02, 0.99, 0.99, 1.01, 1.01]


def test_a_written_example_is_the_example_and_is_never_overwritten(tmp_path):
    assert content(load_scenario(write_example("lv8", tmp_path))) == content(LV8)
    with pytest.raises(InputError, match="already holds"):
        write_example("sce42", tmp_path)
