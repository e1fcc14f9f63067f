"""What `check` understood, for the terminal."""

from typing import Any

_LINES_SHOWN = 60


def show(file: str, document: dict[str, Any]) -> None:
    """Print a document of `droopline.understanding`."""
    describe = {"meters": _meter_lines, "feeder": _feeder_lines, "scenario": _scenario_lines}
    first, *rest = describe[document["kind"]](document)
    warnings = [f"warning: {warning}" for warning in document["warnings"]]
    for line in (f"{file}: {first}", *_shortened(rest), *_shortened(warnings)):
        print("".join(each if each.isprintable() else "?" for each in line))


def _shortened(lines: list[str]) -> list[str]:
    more = len(lines) - _LINES_SHOWN
    return lines[:_LINES_SHOWN] + [f"and {more} more lines: see --json"] * (more > 0)


def _meter_lines(found: dict[str, Any]) -> list[str]:
    lines = [f"meter data, {len(found['series']):,} series"]
    for name, each in found["series"].items():
        lines += [
            f"{name} ({', '.join(each['channels'])})",
            f"  {each['start']} to {each['end']}, every {each['interval_minutes']:g} minutes",
            f"  import {each['import_kwh']:,.1f} kWh, export {each['export_kwh']:,.1f} kWh, "
            f"{each['filled_minutes']:,.0f} minutes filled, {len(each['gaps'])} long gaps",
            *(f"  no readings from {gap['start']} to {gap['end']}" for gap in each["gaps"]),
        ]
    return lines


def _feeder_lines(found: dict[str, Any]) -> list[str]:
    transformers = found["transformers"]
    lines = [
        f"{found['format']}, {found['phases']}",
        f"Sources       at {', '.join(found['sources'])}",
        f"Buses         {found['buses']:,}, with {found['nodes']:,} nodes",
        f"Loads         {found['loads']:,}: {found['load_kw']:,.1f} kW, "
        f"{found['load_kvar']:,.1f} kvar",
        f"Generators    {found['generators']:,}: {found['generation_kw']:z,.1f} kW",
        f"Transformers  {len(transformers):,}",
        *(f"              {each}" for each in transformers[:10]),
    ]
    if live := {node: pu for node, pu in found["voltage_pu"].items() if pu > 0.3}:
        low, high = (pick(live, key=live.__getitem__) for pick in (min, max))
        lines += [
            f"{label:14}{live[node]:.4f} pu, {found['voltage_v'][node]:,.1f} V, at {node}"
            for label, node in (("Lowest", low), ("Highest", high))
        ]
        lines.append(f"Loss          {found['line_loss_kw']:,.3f} kW")
    return lines


def _scenario_lines(found: dict[str, Any]) -> list[str]:
    return [
        f"scenario {found['name']}, {found['method']} from {found['start']}",
        f"Buses      {found['buses']:,}, with {found['nodes']:,} nodes",
        f"Customers  {found['customers']:,}, on {len(found['series']):,} profiles",
        f"Batteries  {found['batteries']:,}: {found['rating_kva']:,.1f} kVA, "
        f"{found['capacity_kwh']:,.1f} kWh",
        f"Data       {found['data_start']} to {found['data_end']}, "
        f"every {found['interval_minutes']:g} minutes",
    ]
