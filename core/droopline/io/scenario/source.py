"""The source's voltage as it varies with time."""

from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from droopline.io.meters import timing
from droopline.io.meters.combining import MAX_SLOTS
from droopline.io.meters.header import timed_table
from droopline.io.meters.intervals import RowTimes
from droopline.io.meters.known_layouts import KnownLayout
from droopline.io.meters.options import DateOrder, MeterFile
from droopline.io.tables.files import read_source
from droopline.io.tables.numbers import Notation
from droopline.series import Series


def read_source_profile(
    path: Path, zone: tzinfo, order: DateOrder | None, warnings: list[str]
) -> Series:
    """A table of `time` and `source_pu`. Each value holds until the next. Raises InputError."""
    source = replace(read_source(path), warnings=warnings)
    keys = MeterFile(file=source.file, date_order=order)
    times = RowTimes(timed_table(source)[0], keys, zone, KnownLayout())
    table, layout = times.table, times.layout
    if times.zone_doubt:
        source.warn(times.zone_doubt[1])
    others = sorted({*range(len(table.header))} - {*layout.times, layout.end_clock})
    if not table.has("source_pu") and len(others) != 1:
        raise source.refusal("there is no column source_pu", "It needs time, source_pu", "header")
    column = table.keys.index("source_pu") if table.has("source_pu") else others[0]
    # No voltage in per unit reaches a thousand, so the mark in 1.017 or 1,017 is for decimals.
    has_comma = any("," in text for text in table.labels(column)[0])
    table = replace(table, notation=Notation("," if has_comma else "."))
    voltage_pu = table.numbers(column, at_least=0.5, at_most=1.5)
    table.check()
    times_s, _ = times.posix_s(np.arange(len(table)))
    in_order = np.argsort(times_s, kind="stable")
    since_s = times_s[in_order] - times_s.min()
    step_s = float(np.gcd.reduce(since_s.astype(np.int64))) or timing.MINUTE_S
    if since_s[-1] / step_s > MAX_SLOTS:
        raise source.refusal(f"it spans over {MAX_SLOTS:,} intervals", "Correct the stray time")
    row = np.searchsorted(since_s, np.arange(0, since_s[-1] + 1, step_s), side="right") - 1
    return Series(float(times_s.min()), step_s, voltage_pu[in_order][row, None])
