"""What `check` understood, for the terminal."""

from collections.abc import Iterator
from typing import Any

from droopline.errors import counted, printable, some_names
from droopline_cli.views.meter_columns import column_lines

_LINES_SHOWN = 60


def show(file: str, document: dict[str, Any]) -> None:
    """Print a document of `droopline.io.describe`."""
    describe = {"meters": _meter_lines, "feeder": _feeder_lines, "scenario": _scenario_lines}
    first, *rest = describe[document["kind"]](document)
    warnings = [f"warning: {warning}" for warning in document["warnings"]]
    columns = column_lines(document.get("tables", []))
    for line in (f"{file}: {first}", *_shortened(rest), *columns, *_shortened(warnings)):
        print(printable(line).replace("\n", r"\n"))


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
            f"{each['filled_minutes']:,.0f} minutes filled, "
            + counted(len(each["gaps"]), "long gap"),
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
    if served_pu := found["customer_voltage_pu"]:
        lines += [
            f"{label:14}{served_pu[node]:.4f} pu, "
            f"{found['customer_voltage_v'][node]:,.1f} V, at {node}"
            for label, pick in (("Lowest", min), ("Highest", max))
            for node in [pick(served_pu, key=served_pu.__getitem__)]
        ]
        lines.append(f"Loss          {found['line_loss_kw']:,.3f} kW")
    return [*lines, f"Loading       {_loading(found)}"]


def _loading(found: dict[str, Any]) -> str:
    if not (rated := found["rated_branches"]):
        return "unknown: the file rates no line or transformer"
    if found["max_line_loading"] is None:
        return f"unknown, with {rated:,} rated"
    over = sum(share > 1 for share in found["loading"].values())
    return (
        f"at most {found['max_line_loading']:.1%}, in {found['most_loaded_branch']}; "
        f"{over:,} of {rated:,} rated over 100%"
    )


def _scenario_lines(found: dict[str, Any]) -> list[str]:
    across = "line to line" if found["phases"] == "balanced" else "phase to ground"
    base_v = found["base_voltage_v"]
    return [
        f"scenario {found['name']}, {found['method']} from {found['start']}",
        f"Source     at bus {found['source_bus']}, {found['source_v']:,.0f} V {across}, "
        f"{found['source_pu']:g} pu",
        f"Buses      {found['buses']:,}, with {found['nodes']:,} nodes",
        f"Customers  {found['customers']:,}, on {counted(len(found['series']), 'profile')}"
        + (f", for whom 1 pu is {base_v:.1f} V" if base_v else ""),
        f"Batteries  {found['batteries']:,}: {found['rating_kva']:,.1f} kVA, "
        f"{found['capacity_kwh']:,.1f} kWh",
        *_site_lines(found),
        f"Data       {found['data_start']} to {found['data_end']}, "
        f"every {found['interval_minutes']:g} minutes",
        f"Owners     {_owners(found['owners'])}",
        *_tariff_lines(found["tariff"]),
        f"Limits     {_limits(found['limits'], found['max_kvar'], base_v)}",
    ]


def _site_lines(found: dict[str, Any]) -> Iterator[str]:
    if (pv := found["pv"])["customers"]:
        yield (
            f"PV         {pv['rating_kva']:,.1f} kVA at {counted(pv['customers'], 'customer')}, "
            f"{pv['controlled']:,} controlled"
        )
    if (ev := found["ev"])["sessions"]:
        yield (
            f"Cars       {ev['energy_kwh']:,.0f} kWh at {counted(ev['customers'], 'customer')}, "
            f"in {counted(ev['sessions'], 'session')}, {ev['controlled']:,} controlled"
        )
    for key, limits_kw in found["site_limits"].items():
        if limits_kw:
            ends_kw = sorted({min(limits_kw.values()), max(limits_kw.values())})
            span = " to ".join(f"{kw:g}" for kw in ends_kw)
            yield f"Sites      {key} of {span} at {counted(len(limits_kw), 'customer')}"


def _owners(served: dict[str, list[str]]) -> str:
    pairs = [
        f"{battery} serves {ids[0] if len(ids) == 1 else counted(len(ids), 'customer')}"
        for battery, ids in served.items()
    ]
    return some_names(pairs, most=4) or "none"


def _tariff_lines(tariff: dict[str, Any] | None) -> list[str]:
    if tariff is None:
        return ["Tariff     none"]
    charge = tariff["demand_charge_per_kw"]
    return [
        f"Tariff     import costs {_price(tariff['import_price'])}",
        f"           export earns {_price(tariff['export_price'])}",
        *([f"           demand costs {charge:g} a kW each month"] if charge else []),
    ]


def _price(price: dict[str, Any]) -> str:
    if price["kind"] == "flat":
        return f"{price['mean']:g} a kWh"
    when = f"from {price['start']} to {price['end']}" if "start" in price else "by time of day"
    return f"{price['lowest']:g} to {price['highest']:g} a kWh, mean {price['mean']:g}, {when}"


def _limits(
    limits: dict[str, float | None], max_kvar: dict[str, float], base_v: float | None
) -> str:
    voltage = "{1:.1f} V ({0:.4g} pu)" if base_v else "{0:g} pu"
    wording = {
        "min_voltage_pu": f"at least {voltage}",
        "max_voltage_pu": f"at most {voltage}",
        "substation_kva": "{:,g} kVA at the substation",
        "max_line_loading": "{:.0%} of each line's and transformer's rating",
    }
    said = [wording[key].format(to, to * (base_v or 0)) for key, to in limits.items() if to]
    if max_kvar:
        said.append(f"max_kvar for {some_names(max_kvar, most=3)}")
    return ", ".join(said) or "none"
