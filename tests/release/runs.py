"""The runs whose numbers are recorded.

They ask for CVXPY, whose optimum does not move with the tree solver's tuning.
"""

import os
from functools import cache
from unittest import mock

from droopline import load_scenario
from tests.support.cli import document
from tests.support.system import Up

DESIGNS = ("none", "direct", "opt-bench", "opf-pc", "opf-pc-exact", "opf-pc-anchored")
BASELINES = ("self-consumption", "ieee1547", "as4777", "bound")
ON_SUBURB = ("static-export", "flexible-export", "opf-feedback")
METHODS = (*DESIGNS, *BASELINES, "opf-pc-owner", *ON_SUBURB)
EVENING = "2016-08-11T18:00"
# On lv8-owners: limits that bind, limits that cannot be held, and a surplus of PV.
OWNER_TIMES = {"peak": "2016-08-14T17:00", "winter": "2017-01-10T18:00", "sun": "2017-04-20T11:00"}


_loaded = cache(load_scenario)


def on_example(*arguments):
    """What a command prints with --json. It reads each example's year of data only once."""
    with mock.patch("droopline.load_scenario", _loaded):
        return document(*arguments)


@cache
def plan(method):
    return on_example("plan", "lv8", "--at", EVENING, "--method", method, "--solver", "cvxpy")


def study(method, *flags):
    span = ("--start", EVENING, "--days", 1 / 24, "--set", "solver=cvxpy")
    return on_example("study", "lv8", "--methods", method, *span, "--workers", 1, *flags)


def numbers(method, folder):
    """What `study --json` and, for a design, `plan --json` print."""
    with mock.patch.dict(os.environ, XDG_CACHE_HOME=str(folder)):
        if method == "opf-pc-owner":
            return _owner_numbers()
        if method in ON_SUBURB:
            studied = on_example("study", "suburb", "--methods", method, "--workers", 1)
            return {"study": _without(studied["scenarios"]["suburb"][method], "notes")}
        studied = {"study": study(method)["scenarios"]["lv8"][method]}
    return studied | ({"plan": plan(method)} if method in DESIGNS else {})


def _owner_numbers():
    span = ("--start", OWNER_TIMES["peak"], "--days", 0.25, "--workers", 1)
    studied = on_example("study", "lv8-owners", "--methods", "opf-pc-owner", *span)
    found = {name: on_example("plan", "lv8-owners", "--at", at) for name, at in OWNER_TIMES.items()}
    found["study"] = studied["scenarios"]["lv8-owners"]["opf-pc-owner"]
    return {
        name: _without(each, "notes", "variables", "constraints") for name, each in found.items()
    }


def _without(document, *keys):
    return {key: value for key, value in document.items() if key not in keys}


def understood(scenario):
    """What `check --json` and `plan --json` make of a scenario file."""
    planned = document("plan", scenario, "--solver", "cvxpy")
    return {
        "check": document("check", scenario),
        "plan": {
            "objective_kwh": planned["objective_kwh"],
            "steps": [{key: planned["steps"][0][key] for key in ("start", "end", "batteries")}],
        },
    }


def summary(folder):
    """The file that a short lockstep run saves."""
    flags = ("--lockstep", "--hours", 0.25, "--speed", 300, "--method", "direct")
    with Up(folder, "lv8", *flags, "--agent-processes", 1, "--agent-timeout", 60) as up:
        up.summary()
    return up.data_dir / "summary.json"
