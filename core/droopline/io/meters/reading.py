"""Reading meter files of any layout, which is told from their content."""

import glob
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

from droopline.errors import InputError, Problem, some_names
from droopline.io.meters.combining import combine_all
from droopline.io.meters.green_button import read_green_button
from droopline.io.meters.header import timed_table
from droopline.io.meters.home_assistant import read_home_assistant
from droopline.io.meters.model import Channel, Meter, ReadRequest, TableUse
from droopline.io.meters.nem12 import is_nem, read_nem12
from droopline.io.meters.options import MeterFile
from droopline.io.meters.references import composed
from droopline.io.meters.tabular import read_tabular
from droopline.io.tables.files import read_source, unpacked
from droopline.io.tables.sheet import read_sheet


def read_meters(
    files: Sequence[MeterFile],
    folder: Path,
    zone: tzinfo,
    warnings: list[str],
    *,
    is_pv: bool = False,
    tables: list[TableUse] | None = None,
) -> dict[str, Meter]:
    """Every series in these files, by name. A series may be spread over several of them.

    What was assumed or mended is added to `warnings`, and how each table was read to `tables`.
    Raises InputError.
    """
    channels: dict[str, list[Channel]] = defaultdict(list)
    requests: dict[str, ReadRequest] = {}
    problems: list[Problem] = []
    uses = [] if tables is None else tables
    for keys in files:
        for path in _paths(folder, keys.file):
            try:
                for source in unpacked(replace(read_source(path), warnings=warnings)):
                    request = ReadRequest(source, keys, zone, is_pv, uses)
                    # Kept without the bytes, so that only one file is in memory at a time.
                    bare = replace(request, source=replace(source, data=b""))
                    for channel in _named(request, _channels(request)):
                        channels[channel.series].append(channel)
                        requests.setdefault(channel.series, bare)
            except InputError as error:
                problems += error.problems
    if problems or not channels:
        empty = Problem(files[0].file, "", "the archive is empty", "Export it again")
        raise InputError(*problems or [empty])
    return combine_all(requests, channels)


def _paths(folder: Path, pattern: str) -> list[Path]:
    path = folder / pattern.replace("\\", "/")
    if path.exists() or not glob.has_magic(pattern):
        return [path]
    found = glob.glob(pattern.replace("\\", "/"), root_dir=folder)  # noqa: PTH207 - may be absolute
    return [folder / name for name in sorted(found)] or [path]


def _channels(request: ReadRequest) -> Iterable[Channel]:
    source, told = request.source, request.keys.columns
    if source.is_parquet:
        return read_tabular(request, *timed_table(source))
    if source.is_markup:
        return read_green_button(request)
    sheet = read_sheet(source)
    if is_nem(sheet):
        return read_nem12(request, sheet)
    if (channels := read_home_assistant(request, sheet)) is not None:
        return channels
    time = (told.time[0] if told.time else told.end) if told else None
    return read_tabular(request, *timed_table(source, sheet, time or ""))


def _named(request: ReadRequest, channels: Iterable[Channel]) -> Iterator[Channel]:
    """The channels that hold readings, under the user's own name if one is given."""
    source, name = request.source, request.keys.name
    found = [channel for channel in channels if len(channel.power)]
    if not found:
        fault = "it holds no readings of power or energy at intervals of 1 to 60 minutes"
        raise source.refusal(fault, "Export the interval data")
    if name and len(series := dict.fromkeys(channel.series for channel in found)) > 1:
        fault = f"name is set, but the file holds several series: {some_names(series)}"
        raise source.refusal(fault, "Remove name, and use theirs")
    return (replace(channel, series=composed(name or channel.series)) for channel in found)
