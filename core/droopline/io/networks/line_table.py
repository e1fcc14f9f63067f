"""Reading a balanced feeder from a table with a row for each line."""

from collections import Counter
from pathlib import Path

import numpy as np

from droopline.errors import InputError, some_names, suggest
from droopline.io.networks.balanced_file import solved
from droopline.io.networks.line_columns import LineColumns
from droopline.io.networks.parsed import LoadOrGenerator, ParsedNetwork
from droopline.model.balanced import BalancedNetwork
from droopline.model.topology import Graph


def is_line_table(path: Path) -> bool:
    """Whether it has two ends and some impedance. Meter files have a from and a to as well."""
    try:
        quantities = LineColumns(path).quantities
    except InputError:
        return False
    return {"from", "to"} <= quantities and bool({"r", "x"} & quantities)


def read_line_table(path: Path, source_bus: str | None, nominal_v: float) -> ParsedNetwork:
    """The feeder, whose source is by default the first line's `from`. It may have loops."""
    columns = LineColumns(path)
    table, (starts, ends) = columns.table, columns.ends()
    impedance_ohm, rated_a = columns.impedance_ohm(), columns.rated_a(nominal_v)
    coordinates = columns.coordinates("from", starts) | columns.coordinates("to", ends)
    load_kva: dict[str, complex] = {}
    for bus, power_kva in zip(ends, columns.load_kva().tolist(), strict=True):
        load_kva[bus] = load_kva.get(bus, 0) + power_kva
    closed = columns.closed()
    columns.warn_of_unused()
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if start and start == end:
            table.refuse(row, "to", f"the line joins bus {end} to itself", "Correct one end")
    table.check()

    buses = list(dict.fromkeys(bus for pair in zip(starts, ends, strict=True) for bus in pair))
    if not closed.all():
        opened = [table.place(row) for row in np.flatnonzero(~closed)]
        table.source.warn(f"open lines are left out: {some_names(opened)}")
    rows = np.flatnonzero(closed)
    starts, ends = [starts[row] for row in rows], [ends[row] for row in rows]
    impedance_ohm, rated_a = impedance_ohm[rows], rated_a[rows]
    # A normally open point often leads to another feeder, of which the table has only that bus.
    kept = {*starts, *ends, source_bus or buses[0], *(b for b, kva in load_kva.items() if kva)}
    cut_off = [bus for bus in buses if bus not in kept] if len(rows) else []
    buses = [bus for bus in buses if bus not in cut_off]
    index = {bus: position for position, bus in enumerate(buses)}
    if source_bus is None and buses[0] in ends:
        table.source.warn(
            f"the source is taken to be bus {buses[0]}, the first `from`, though a line runs to "
            "it. Set source_bus under [feeder]"
        )
    source_bus = source_bus or buses[0]
    lines = zip(map(sorted, zip(starts, ends, strict=True)), impedance_ohm.tolist(), strict=True)
    counts = Counter((f"{one} to {other}", ohm) for (one, other), ohm in lines)
    if doubled := [name for (name, _), count in counts.items() if count > 1]:
        table.source.warn(f"repeated rows are taken as parallel lines: {some_names(doubled)}")
    if source_bus not in index:
        fault = f"no line touches the source bus {source_bus!r}"
        raise table.source.refusal(fault, suggest(source_bus, buses))
    from_bus, to_bus = (np.array([index[bus] for bus in side], int) for side in (starts, ends))
    names = [table.place(row) for row in rows]
    graph = Graph(buses, from_bus, to_bus, names)
    if islands := graph.island_problems(table.file, index[source_bus]):
        raise InputError(*graph.loop_problems(table.file), *islands)
    network = BalancedNetwork(
        buses,
        from_bus,
        to_bus,
        impedance_ohm,
        nominal_v,
        source_bus=index[source_bus],
        branch_names=[f"{n} ({a} to {b})" for n, a, b in zip(names, starts, ends, strict=True)],
        cut_off=cut_off,
        file=table.file,
        rated_a=rated_a[:, None],
        coordinates={bus: xy for bus, xy in coordinates.items() if bus in index},
    )
    loads = tuple(
        LoadOrGenerator(f"load{bus}", bus, "", power) for bus, power in load_kva.items() if power
    )
    if loads:
        table.source.warn("each row's load is taken to be at its `to` bus")
    reading = ParsedNetwork("line table", network, devices=loads, warnings=tuple(table.warnings))
    return solved(reading, {}) if loads else reading
