"""The times of a table that has one row for each: of prices, or of the source's voltage."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from droopline.arrays import Flags, Floats
from droopline.io.meters import timing
from droopline.io.meters.columns import Layout
from droopline.io.meters.options import DateOrder
from droopline.io.meters.timestamps import (
    day_order,
    in_headers_zone,
    is_time,
    read_timestamps,
    split_clock,
)
from droopline.io.meters.zones import row_zones
from droopline.io.tables import Table


class ListedTimes(NamedTuple):
    """POSIX times, which of them do not fit their clock, and the times as written: each (rows,)."""

    times_s: Floats
    placeless: Flags
    written_s: Floats


def listed_times(
    table: Table, layout: Layout, order: DateOrder | None, zone: tzinfo, *, is_zone_told: bool
) -> ListedTimes:
    """By the zone in the header or in a column, or else by `zone`. Raises InputError."""
    when, source = layout.when, table.source
    stamps = read_timestamps(table, when.column, when.clock, order)
    stamps = in_headers_zone(stamps, table, when.column, zone, clock=when.clock)
    if not (is_zone_told or stamps.absolute.all()):
        found, doubted = row_zones(table, layout, stamps, order)
        if found and found.is_clear:
            times_s, placeless = found.posix_s(stamps, np.arange(len(table)), source)
            if found.differ_from(zone, stamps.seconds):
                source.warn(f"its times are read by the zone in {table.header[found.column]!r}")
            return ListedTimes(times_s, placeless, stamps.seconds)
        if found and found.differ_from(zone, stamps.seconds):
            doubted = found.column
        if doubted is not None:
            source.warn(
                f"{table.header[doubted]!r} may give another zone, but the times are read as "
                f"{zone}. If that is wrong, end the times' header with their offset, like (UTC+10)"
            )
    return ListedTimes(*timing.posix_s(stamps, zone, source), stamps.seconds)


def event_times(table: Table, names: list[str], zone: tzinfo, order: DateOrder | None) -> Floats:
    """The POSIX times in these columns, in any order: (rows, columns). Raises InputError."""
    columns = [table.keys.index(name) for name in names]
    parts = [split_clock(text) for at in columns for text in table.labels(at)[0]]
    if all(clock is None and is_time(day) for day, clock in parts):
        cure = "Write them like 2024-03-31 18:00"
        raise table.source.refusal("its dates have no time of day", cure, f"column {names[0]!r}")
    order = day_order(table, columns[0], {day for day, _ in parts}, order)
    stamps = {at: read_timestamps(table, at, None, order) for at in columns}
    return np.column_stack(
        [in_headers_zone(stamps[at], table, at, zone).posix_s(zone) for at in columns]
    )
