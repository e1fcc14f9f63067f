from rich.table import Table

from droopline import InputError, load_scenario
from droopline.errors import DesignError, Problem
from droopline_cli.terminal import PlainConsole
from tests.support.scenarios import FILES, small_scenario

NAME, SHOWN = "[red]é\x1b[2J\x9b\u202e", r"[red]é\x1b[2J\x9b\u202e"


def test_a_name_stays_text_in_tables_and_notes(capsys):
    table = Table(NAME, title=NAME)
    table.add_row(NAME)
    PlainConsole().print(table, NAME)
    assert capsys.readouterr().out.count(SHOWN) == 4


def test_a_name_stays_text_in_errors():
    assert str(InputError(Problem(NAME, "", NAME, NAME))).count(SHOWN) == 3
    assert str(DesignError(NAME)) == SHOWN


def test_a_name_stays_text_in_a_scenarios_warnings(tmp_path):
    lines = FILES["lines.csv"] + f"1,{NAME},900,1\n"
    assert SHOWN in load_scenario(small_scenario(tmp_path, lines_csv=lines)).warnings[0]
