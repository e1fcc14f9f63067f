"""The manual against the product."""

import re
import tomllib

import pytest

from droopline.io.scenario.document import BatteryKeys, CustomerKeys, EvKeys, FeederKeys, TariffKeys
from droopline.model.control import Control
from droopline_proto import topics
from tests.support.needs import ROOT

STUDYING = ROOT / "docs/studying"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
TABLES = {
    "feeder": FeederKeys,
    "customers": CustomerKeys,
    "batteries": BatteryKeys,
    "ev": EvKeys,
    "tariff": TariffKeys,
    "control": Control,
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (STUDYING / page).read_text(), re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_index_lists_every_page():
    linked = set(re.findall(r"\]\(([^)#]*)", (ROOT / "docs/index.md").read_text()))
    pages = {page.relative_to(ROOT / "docs").as_posix() for page in ROOT.glob("docs/**/*.md")}
    assert pages - linked == {"index.md"}


def test_the_changelog_begins_with_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert re.search(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.M)[1] == version


def test_the_python_examples_run(capsys):
    for code in blocks("python.md", "python"):
        exec(code, {})
    printed = capsys.readouterr().out
    assert printed.startswith("(23, 7) 0.8")
    assert "direct" in printed
    assert re.search(r"lv8-owners +self-consumption +0\.7", printed)


def test_every_scenario_key_is_described_and_the_examples_use_no_other():
    pages = "scenario.md", "meter-files.md", "tariffs.md"
    text = "".join((STUDYING / page).read_text() for page in pages)
    keys = [key for model in TABLES.values() for key in model.model_fields]
    assert [key for key in keys if f"`{key}`" not in text] == []
    for example in (each for page in pages for each in blocks(page, "toml")):
        for name, table in tomllib.loads(example).items():
            if isinstance(table, dict):
                TABLES[name].model_validate(table)


def test_the_protocol_page_has_every_topic_as_it_is_sent():
    text = (ROOT / "docs/connecting/protocol.md").read_text()
    for topic in topics.ALL:
        (line,) = re.findall(rf"^\| `{topic.path.format(battery='<id>')}` \|.*", text, re.M)
        assert f"QoS {topic.qos}" in line
        assert ("retained" in line) == topic.retained
