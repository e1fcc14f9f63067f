"""Each tutorial's commands print what its page shows."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.needs import ROOT, need
from tests.support.tutorial import Reader, find

PAGES = sorted(ROOT.glob("docs/tutorials/*.md"))


@pytest.fixture(scope="module")
def readers(tmp_path_factory):
    """The tutorials spend much of their time waiting, so all are followed at once."""
    need("make")
    need("curl")
    with ThreadPoolExecutor() as pool:
        yield {
            page.stem: pool.submit(Reader(tmp_path_factory.mktemp(page.stem)).follow, page)
            for page in PAGES
        }


def test_the_live_demo_holds_the_rating_that_idle_batteries_pass(readers):
    printed = readers["live-demo"].result().printed("1")
    loads = re.findall(r"Idle .*? source ([\d.]+) kW.*? now ([\d.]+) kVA.*7 scheduled", printed)
    assert any(float(actual_kva) < 35 < float(idle_kw) for idle_kw, actual_kva in loads)


def test_the_design_takes_more_load_than_todays_practice_on_your_feeder(readers):
    table = (readers["your-feeder"].result().folder / "mine/capacity/capacity.csv").read_text()
    usual, design = (float(row.split(",")[2]) for row in table.splitlines()[1:])
    assert design > usual + 0.05


def test_the_bench_ends_with_the_inverter_released_and_no_traceback(readers):
    reader = readers["first-device"].result()
    assert reader.printed("1").splitlines()[-1] == "Under its own control"
    assert [terminal for terminal in "1345" if "Traceback" in reader.printed(terminal)] == []


@pytest.mark.parametrize(
    ("printed", "note", "matches"),
    [
        ("peak  30.3 kVA\nmore\nAgents: 7", "", True),
        ("peak 41.0 kVA\nAgents: 7", "", False),
        ("peak 41.0 kVA\nAgents: 7", "figures vary, except in: Agents", True),
        ("peak 41.0 kVA\nAgents: 6", "figures vary, except in: Agents", False),
        ("peak 30.2 kW\nAgents: 7", "figures vary", False),
        ("Agents: 7\npeak 30.2 kVA", "", False),
    ],
)
def test_output_must_have_the_pages_words_and_figures_in_order(printed, note, matches):
    assert bool(find("peak 30.2 kVA\n...\nAgents: 7", printed, note=note)) == matches


def test_every_picture_is_small():
    sizes = {picture.name: picture.stat().st_size for picture in ROOT.glob("docs/images/*.png")}
    assert max(sizes.values()) < 200_000, sizes
