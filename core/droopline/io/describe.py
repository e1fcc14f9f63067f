"""What a scenario, a feeder or a meter file was understood to be, as JSON."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from droopline import examples
from droopline.arrays import Floats
from droopline.errors import InputError
from droopline.io.meters.model import Meter, TableUse
from droopline.io.meters.options import MeterFile
from droopline.io.meters.reading import read_meters
from droopline.io.networks.formats import is_model, read_networks
from droopline.io.networks.line_table import is_line_table
from droopline.io.networks.parsed import ParsedNetwork, Solution
from droopline.io.scenario import load_scenario
from droopline.io.scenario.agreement import Closeness
from droopline.model.balanced import BalancedNetwork
from droopline.model.control import validation_problems
from droopline.model.network import Network, Node
from droopline.model.resource import Kind
from droopline.model.scenario import Scenario
from droopline.model.span import gap_fault
from droopline.model.tariff import ListedPrice, Price, Tariff, WeeklyPrice, without_fee
from droopline.model.topology import Graph
from droopline.model.voltage_base import base_voltage_v
from droopline.powerflow.loading import NO_RATINGS, rated_branches
from droopline.series import Series
from droopline.times import HOUR_S, STEP_S, iso

_PLAUSIBLE_PU = (0.8, 1.2)
_LIMITS = ("min_voltage_pu", "max_voltage_pu", "substation_kva", "max_line_loading")


def understand(
    file: str, timezone: str | None, nominal_v: float | None, meter_keys: Mapping[str, object]
) -> tuple[dict[str, Any], list[Meter]]:
    """The document that `droopline check --json` prints, and any meter data. Raises InputError."""
    path = Path(file)
    if file in examples.NAMES or path.suffix.lower() == ".toml" or path.is_dir():
        scenario = load_scenario(file)
        meters = list(_as_meters(scenario))
        return _scenario(scenario, meters), meters
    if is_model(path) or nominal_v:
        return _feeder(read_networks(path, nominal_v=nominal_v)), []
    try:
        keys = MeterFile.model_validate({"file": file, "timezone": timezone, **meter_keys})
    except ValidationError as error:
        raise InputError(*validation_problems(error, file="")) from None
    try:
        return _meters(keys.model_copy(update={"timezone": None}), keys.timezone)
    except InputError:
        if is_line_table(path):
            read_networks(path)  # Which asks for the voltage.
        raise


def _as_meters(scenario: Scenario) -> Iterator[Meter]:
    """Each profile as the scenario uses it."""
    profiles, data = scenario.profiles, scenario.profiles.load_kw
    for name, demand_kw, pv_kw in zip(
        profiles.names, data.values.T, profiles.pv_kw.values.T, strict=True
    ):
        net_kwh = (demand_kw - pv_kw) * data.step_s / HOUR_S
        yield Meter(
            name,
            scenario.name,
            scenario.timezone,
            data.start_s,
            data.step_s,
            {"demand": demand_kw, "pv": pv_kw},
            import_kwh=float(np.maximum(net_kwh, 0).sum()),
            export_kwh=float(np.maximum(-net_kwh, 0).sum()),
            gaps=[(gap.start_s, gap.end_s) for gap in scenario.gaps if gap.series == name],
        )


def _meters(keys: MeterFile, zone: tzinfo | None) -> tuple[dict[str, Any], list[Meter]]:
    warnings: list[str] = []
    tables: list[TableUse] = []
    found = read_meters([keys], Path(), zone or UTC, warnings, tables=tables)
    meters = [replace(meter, zone=zone or meter.zone) for meter in found.values()]
    series = {
        name: {
            "start": iso(meter.start_s, meter.zone),
            "end": iso(meter.end_s, meter.zone),
            "import_kwh": meter.import_kwh,
            "export_kwh": meter.export_kwh,
            "interval_minutes": meter.step_s / 60,
            "channels": list(meter.power),
            "filled_minutes": meter.filled_s / 60,
            "gaps": [
                {"start": iso(a, meter.zone), "end": iso(b, meter.zone)} for a, b in meter.gaps
            ],
        }
        for name, meter in zip(found, meters, strict=True)
    }
    used = [asdict(table) for table in tables]
    return {"kind": "meters", "series": series, "tables": used, "warnings": warnings}, meters


def _feeder(readings: list[ParsedNetwork]) -> dict[str, Any]:
    devices = [device for reading in readings for device in reading.devices]
    loads = [device.power_kva for device in devices if not device.is_generator]
    solutions = [reading.solution for reading in readings if reading.solution]
    served = {node: both for reading in readings for node, both in _served(reading).items()}
    served_pu = {node: pu for node, (_, pu) in served.items()}
    phases = {node: both for reading in readings for node, both in _by_phase(reading).items()}
    picks = {"lowest": min, "highest": max} if served else {}
    # A pair of conductors is listed under its first phase, which voltage_pu has.
    extremes = {end: pick(served_pu, key=served_pu.__getitem__) for end, pick in picks.items()}
    extremes = {end: n if n in phases else n.rpartition("-")[0] for end, n in extremes.items()}
    loading = {name: share for each in solutions for name, share in each.loading.items()}
    return {
        "kind": "feeder",
        "format": readings[0].format,
        "phases": _phases(readings[0].network),
        "sources": [reading.source_name for reading in readings],
        "buses": sum(len(reading.network.buses) for reading in readings),
        "nodes": sum(len(reading.network.nodes) for reading in readings),
        "loads": len(loads),
        "load_kw": sum(loads, 0j).real,
        "load_kvar": sum(loads, 0j).imag,
        "generators": len(devices) - len(loads),
        "generation_kw": -sum(each.power_kva.real for each in devices if each.is_generator),
        "transformers": [text for reading in readings for text in reading.transformers],
        "voltage_v": {node: volts for node, (volts, _) in phases.items()},
        "voltage_pu": {node: pu for node, (_, pu) in phases.items()},
        "customer_voltage_v": {node: volts for node, (volts, _) in served.items()},
        "customer_voltage_pu": served_pu,
        "extreme_nodes": extremes,
        "rated_branches": sum(len(rated_branches(reading.network)) for reading in readings),
        "loading": loading,
        "max_line_loading": max(loading.values(), default=None),
        "most_loaded_branch": max(loading, key=loading.__getitem__, default=None),
        "line_loss_kw": sum(solution.loss_kw for solution in solutions),
        "warnings": list(dict.fromkeys(text for each in readings for text in _remarks(each))),
    }


def _phases(network: Network) -> str:
    return "balanced" if isinstance(network, BalancedNetwork) else "each phase modelled"


def _by_phase(reading: ParsedNetwork) -> Mapping[str, tuple[float, float]]:
    """The volts and per unit at each bus of a balanced network, or from each phase to ground."""
    to_ground = reading.solution and reading.solution.to_ground
    return to_ground or _voltages(reading, reading.network.nodes)


def _served(reading: ParsedNetwork) -> dict[str, tuple[float, float]]:
    """The volts and per unit that the file's devices have; with none, those of every node."""
    places = dict.fromkeys((one.bus, one.phase) for one in reading.powered)
    nodes = [part for place in places for part in reading.network.node(*place).each_port]
    return _voltages(reading, nodes) or _voltages(reading, reading.network.nodes)


def _voltages(reading: ParsedNetwork, nodes: Iterable[Node]) -> dict[str, tuple[float, float]]:
    pu = reading.solution.voltage_pu if reading.solution else {}
    return {n.name: (pu[n.name] * n.base_v, pu[n.name]) for n in nodes if n.name in pu}


def _remarks(reading: ParsedNetwork) -> list[str]:
    network, remarks = reading.network, [*reading.warnings, *reading.notes]
    loops = Graph.of(network, network.circuit()).loop_problems("")
    remarks += [f"{loop.fault}; gains are designed for radial feeders only" for loop in loops]
    if reading.solution:
        found_pu = [pu for _, pu in _served(reading).values()]
        if min(found_pu) < _PLAUSIBLE_PU[0] or max(found_pu) > _PLAUSIBLE_PU[1]:
            span = f"{min(found_pu):.2f} to {max(found_pu):.2f} pu"
            remarks.append(f"voltages run from {span}; check the units of the lines and loads")
        if isinstance(reading.in_engine, Solution):
            # The figures shown are Droopline's, so say if the format's own engine has others.
            found = Closeness(reading.solution, reading.in_engine)
            if not found.is_within_tolerance:
                remarks.append(
                    f"{reading.format} itself finds a loss of {found.reference_loss_kw:,.3f} kW, "
                    f"and {found.reference_pu:.4f} pu at {found.node}, where Droopline finds "
                    f"{found.loss_kw:,.3f} kW and {found.voltage_pu:.4f} pu"
                )
    elif reading.devices:
        remarks.append(
            f"the power flow from bus {reading.source_name} has no solution at the file's own "
            "loads; check the units of the lines and loads"
        )
    return remarks


def _tariff(tariff: Tariff, data: Series, zone: tzinfo) -> dict[str, Any]:
    first_s, last_s = tariff.known_s
    edges_s = np.arange(max(data.start_s, first_s), min(data.end_s, last_s) + 1, STEP_S)
    charge = tariff.demand_charge
    return {
        "import_price": _price(tariff.import_price, edges_s, zone),
        "export_price": _price(tariff.export_price, edges_s, zone),
        "demand_charge_per_kw": charge and charge.price_per_kw,
    }


def _price(price: Price, edges_s: Floats, zone: tzinfo) -> dict[str, Any]:
    """A file's own prices, or one week's. With fees or months, those between the edges."""
    if isinstance(price, ListedPrice):
        values = price.series.values
    elif isinstance(price, WeeklyPrice) and price.by_minute.ndim == 1:
        values = price.by_minute
    else:
        values = price.mean(edges_s)
    figures = {"lowest": values.min(), "mean": values.mean(), "highest": values.max()}
    found = {name: float(f"{value:.10g}") for name, value in figures.items()}
    if isinstance(listed := without_fee(price), ListedPrice):
        span = {"start": iso(listed.series.start_s, zone), "end": iso(listed.series.end_s, zone)}
        return {"kind": "file", **found, **span}
    return {"kind": "flat" if found["lowest"] == found["highest"] else "periods", **found}


def _sites(scenario: Scenario) -> dict[str, Any]:
    """The PV, the cars and the limits of the customers' connections."""
    ids, sessions = scenario.customers.ids, scenario.sessions
    inverters = [each for each in scenario.all_resources if each.kind is Kind.PV]
    return {
        "pv": {
            "customers": len(inverters),
            "controlled": sum(each.controlled for each in inverters),
            "rating_kva": sum(each.rating_kva for each in inverters),
        },
        "ev": {
            "customers": len(set(sessions.customer)),
            "sessions": len(sessions),
            "controlled": int(sessions.controlled.sum()),
            "energy_kwh": float(sessions.energy_kwh.sum()),
        },
        "site_limits": {
            key: {
                name: limit_kw
                for name, site in zip(ids, scenario.sites, strict=False)
                if np.isfinite(limit_kw := getattr(site, key))
            }
            for key in ("export_limit_kw", "import_limit_kw")
        },
    }


def _scenario(scenario: Scenario, meters: list[Meter]) -> dict[str, Any]:
    zone, data, network = scenario.timezone, scenario.profiles.load_kw, scenario.feeder.network
    span = {"start": iso(data.start_s, zone), "end": iso(data.end_s, zone)}
    loops = Graph.of(network, network.circuit()).loop_problems(network.file)
    customers_served = scenario.owners.shares.tolil().rows
    return {
        "kind": "scenario",
        "name": scenario.name,
        "start": iso(scenario.start_s, zone),
        "method": scenario.control.method,
        "phases": _phases(network),
        "source_bus": network.buses[network.source_bus],
        "source_v": next(node.base_v for node in network.nodes if node.bus == network.source_bus),
        "source_pu": scenario.feeder.source_pu,
        "buses": len(network.buses),
        "nodes": len(network.nodes),
        "customers": len(scenario.customers.ids),
        "batteries": len(scenario.batteries),
        "rating_kva": sum(battery.rating_kva for battery in scenario.batteries),
        "capacity_kwh": sum(battery.capacity_kwh for battery in scenario.batteries),
        "owners": {
            battery.id: [scenario.customers.ids[at] for at in customers]
            for battery, customers in zip(scenario.batteries, customers_served, strict=True)
        },
        **_sites(scenario),
        "tariff": scenario.tariff and _tariff(scenario.tariff, data, zone),
        "base_voltage_v": base_voltage_v(scenario.feeder),
        "rated_branches": len(rated_branches(network)),
        "limits": {key: getattr(scenario.control, key) for key in _LIMITS},
        "max_kvar": {b.id: b.max_kvar for b in scenario.batteries if np.isfinite(b.max_kvar)},
        "data_start": span["start"],
        "data_end": span["end"],
        "interval_minutes": data.step_s / 60,
        "series": {
            each.name: span | {"import_kwh": each.import_kwh, "export_kwh": each.export_kwh}
            for each in meters
        },
        "warnings": [
            *scenario.warnings,
            *(f"{gap.file}: {gap_fault(gap, zone)}" for gap in scenario.gaps),
            *map(str, loops),
            *([NO_RATINGS] if scenario.control.max_line_loading and not network.ratings else []),
        ],
    }
