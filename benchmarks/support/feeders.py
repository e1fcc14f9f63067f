"""Scenarios on third parties' feeders, as `droopline init --feeder` writes them."""

from pathlib import Path

from droopline.io.scenario.from_feeder import write_from_feeder

EUROPEAN = "feeders/ieee_european_lv/Master.dss"
IEEE8500 = "feeders/ieee8500/Master.dss"


def initialised(samples, feeder, folder):
    master = Path(samples, feeder)
    if not master.exists():
        raise SystemExit(f"{master} is missing. Give --samples the folder that holds {feeder}.")
    return write_from_feeder(master, Path(folder, master.parent.name), with_limits=False)[0].path
