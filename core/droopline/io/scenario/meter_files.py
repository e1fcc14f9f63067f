"""A first scenario's meter files, each with the keys under which it is read back as written."""

import math
from typing import Any, NamedTuple

import numpy as np

from droopline.arrays import Floats
from droopline.io.meters.column_keys import columns_line
from droopline.io.tables import csv_text

LOAD_FILE, PV_FILE = "load_kw.csv", "pv_kw.csv"
_HOME_PEAK_KW = 50


class DraftMeterFile(NamedTuple):
    """`entry` is the TOML value that refers to the file."""

    text: str
    entry: str


def meter_file(
    file: str,
    edges_s: Floats,
    kw: dict[str, Floats],
    kvar: dict[str, Floats],
    *,
    has_own_shapes: bool,
) -> DraftMeterFile:
    """A wide table of these profiles, by name.

    A network file's own shape may look like a price, or like the sum of two others. So the entry
    names such columns, since the cure for that doubt would drop a real load.
    """
    headers = {name: f"{name} (kW)" if kvar else name for name in kw}
    columns = {headers[name]: values for name, values in kw.items()}
    columns |= {f"{name} (kvar)": values for name, values in kvar.items()}
    text, keys = _wide(edges_s, columns), []
    # A series that is too large for a home would be taken for watts, or for a spike.
    peak_kw = max(np.abs(each).max() for each in columns.values())
    max_kw = math.ceil(2 * peak_kw) if peak_kw > _HOME_PEAK_KW else None
    if max_kw:
        keys.append(f"max_kw = {max_kw}")
    if has_own_shapes:
        roles: dict[str, Any] = {"time": "time", "homes": list(headers.values())}
        if kvar:
            roles["var_import"] = [{"column": f"{name} (kvar)", "series": name} for name in kvar]
        keys.append(columns_line(roles))
    return DraftMeterFile(
        text, f'{{ file = "{file}", {", ".join(keys)} }}' if keys else f'"{file}"'
    )


def _wide(edges_s: Floats, columns: dict[str, Floats]) -> str:
    times = np.datetime_as_string(edges_s[:-1].astype("datetime64[s]"), unit="m").tolist()
    # Watts are enough, but for a series so small that they would change its energy.
    rounded = [each.round(3 if np.abs(each).mean() > 0.5 else 5) for each in columns.values()]
    rows = zip(times, (np.column_stack(rounded) + 0.0).tolist(), strict=True)
    return csv_text(("time", *columns), ((time, *values) for time, values in rows))
