"""The times in a table of events, such as charging sessions."""

from datetime import tzinfo

import numpy as np

from droopline.arrays import Floats
from droopline.io.meters import timestamps
from droopline.io.meters.options import DateOrder
from droopline.io.tables import Table


def event_times(table: Table, names: list[str], zone: tzinfo, order: DateOrder | None) -> Floats:
    """The POSIX times in these columns, in any order: (rows, columns). Raises InputError."""
    columns = [table.keys.index(name) for name in names]
    parts = [timestamps.split_clock(text) for at in columns for text in table.labels(at)[0]]
    if all(clock is None and timestamps.is_time(day) for day, clock in parts):
        cure = "Write them like 2024-03-31 18:00"
        raise table.source.refusal("its dates have no time of day", cure, f"column {names[0]!r}")
    order = timestamps.day_order(table, columns[0], {day for day, _ in parts}, order)
    found = []
    for at in columns:
        stamps = timestamps.read_timestamps(table, at, None, order)
        stamps = timestamps.in_headers_zone(stamps, table, at, zone)
        found.append(timestamps.in_meant_zone(stamps, table, at, zone).posix_s(zone))
    return np.column_stack(found)
