"""IEEE's European low-voltage feeder, from its own files to a live run."""

from tests.core.io.networks.test_opendss import master
from tests.support.cli import droopline
from tests.support.system import Up


def test_the_european_feeder_runs_live(tmp_path):
    droopline("init", tmp_path / "eu", "--feeder", master("ieee_european_lv"))
    with Up(tmp_path, tmp_path / "eu", "--hours", 0.1, "--agent-processes", 2) as up:
        summary = up.summary()
    assert summary["complete"]
    assert summary["line_loss_kwh"] < summary["idle"]["line_loss_kwh"]
