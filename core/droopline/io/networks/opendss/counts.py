"""Limits on the counts by which OpenDSS sizes an array or a loop, since it checks none itself."""

import opendssdirect

from droopline.powerflow.opendss.syntax import Argument

MAX_COUNTS = {
    **dict.fromkeys(("phases", "nphases", "nconds"), 50),
    "windings": 10,
    **dict.fromkeys(("seasons", "numsteps", "shots", "numfast", "nvariables"), 1000),
    **dict.fromkeys(("miniterations", "numallociterations"), 1000),
    **dict.fromkeys(("numharm", "year", "avgwindowlen", "dynreacavgwindowlen"), 100_000),
    "npts": 32_000_000,  # A year of seconds.
}
MIN_COUNTS = {"windings": 2}
MAX_TOTAL_POINTS = 200_000_000
# These only bound a loop, so a larger value is cut and not refused.
MAX_ITERATIONS = {"maxiterations": 10_000, "maxcontroliter": 10_000}


def count_of(argument: Argument) -> float:
    """The value as OpenDSS reads it, sums in brackets included; 0 if OpenDSS will refuse it."""
    parser = opendssdirect.Parser
    try:
        parser.CmdString(argument.word)
        parser.NextParam()
        return float(parser.DblValue())
    except opendssdirect.DSSException:
        return 0.0
