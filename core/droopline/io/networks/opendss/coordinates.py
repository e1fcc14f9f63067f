"""Where an OpenDSS model puts its buses. Only drawings use this, so a bad row is passed over."""

import math
from collections.abc import Iterable, Iterator, Sequence

from droopline.powerflow.opendss.syntax import Argument, complete, statements

_KEYS = ("bus", "x", "y")
_SEMICOLONS = str.maketrans(";,", ",.")


def listed_places(text: str, *, is_lat_long: bool) -> dict[str, tuple[float, float]]:
    """The rows of a file that `BusCoords` or `LatLongCoords` names."""
    # Where semicolons part the cells, a comma is the decimal mark.
    lines = (line.translate(_SEMICOLONS) if ";" in line else line for line in text.splitlines())
    rows = ([each.value for each in row] for _, row in statements("\n".join(lines)))
    places = dict(_places(rows))
    if not (is_lat_long and places):
        return places
    narrowing = math.cos(math.radians(next(iter(places.values()))[0]))
    return {bus: (east * narrowing, north) for bus, (north, east) in places.items()}


def set_place(arguments: Sequence[Argument]) -> dict[str, tuple[float, float]]:
    """The one bus that `SetBusXY` places."""
    given = {
        complete(each.name, _KEYS) or key: each.value
        for key, each in zip(_KEYS, arguments, strict=False)
    }
    return dict(_places([[given.get(key, "") for key in _KEYS]]))


def _places(rows: Iterable[list[str]]) -> Iterator[tuple[str, tuple[float, float]]]:
    for bus, *numbers in rows:
        try:
            x, y = map(float, numbers[:2])
        except ValueError:
            continue
        if math.isfinite(x + y):
            yield bus.lower().partition(".")[0], (x, y)
