"""What programs can depend on, gathered as lines of text from the Droopline that is importable.

A line `OWNER requires NAME` is a demand on the caller: it may go, and a released OWNER gains none.
Every other line is an offer: it stays, and more may come.
"""

import pytest

from tests.release.records import RELEASED
from tests.release.surface import commands, outputs, python, service, topics

AREAS = {
    "commands": commands.gather,
    "outputs": outputs.gather,
    "python": python.gather,
    "service": service.gather,
    "topics": topics.gather,
}
_REQUIRES = " requires "


def breaks(released, today):
    """What would stop a program that was written against the released lines."""
    gone = [f"gone: {line}" for line in released - today if _REQUIRES not in line]
    demanded = [
        f"new demand: {line}"
        for line in today - released
        if _REQUIRES in line and line.partition(_REQUIRES)[0] in released
    ]
    return sorted(gone + demanded)


def assert_kept(area, folder):
    """Fail, naming what is gone, unless today's code offers all that was recorded of this area."""
    released = set((RELEASED / "surface" / f"{area}.txt").read_text().splitlines())
    assert released
    if broken := breaks(released, set(AREAS[area](folder))):
        pytest.fail("\n".join([f"This breaks the released {area}:", *broken]), pytrace=False)
