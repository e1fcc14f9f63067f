"""The files of a first scenario for one source of a network file."""

import json
import math
import re
import textwrap
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from droopline.arrays import Floats
from droopline.errors import counted, some_names
from droopline.ids import MAX_ID_LENGTH
from droopline.io.meters.column_keys import columns_line
from droopline.io.networks.parsed import ParsedNetwork
from droopline.io.scenario.devices import MIN_POWER_FACTOR, VAR_COLUMNS
from droopline.io.scenario.example_homes import Homes, power_factor_of
from droopline.io.tables import csv_text
from droopline.model.feeder import Feeder
from droopline.model.supply_standards import usual_band_v
from droopline.model.voltage_base import base_voltage_v

_LOAD_FILE, _PV_FILE = "load_kw.csv", "pv_kw.csv"
_HOME_PEAK_KW = 50
_HOME_BATTERY = {"rating_kva": 5, "capacity_kwh": 10, "initial_kwh": 3}
_SCENARIO = (files(__package__) / "draft.toml.in").read_text(encoding="utf-8")


class Draft:
    """The scenario that is written at `path`. `remarks` are what the user should know of it.

    `customer_ids` has an id for each device of the reading. `storage_ids` has one for each of its
    storage units if they are the fleet, and else none.
    """

    def __init__(self, reading: ParsedNetwork, path: Path, *, own_storage: bool) -> None:
        self.reading, self.path, self.homes = reading, path, Homes(reading.devices)
        self.remarks = [*reading.warnings, *reading.notes]
        self.customer_ids = unique_names([safe_id(device.name) for device in reading.devices])
        storage = reading.storage if own_storage else ()
        self.storage_ids = unique_names([safe_id(unit.name) for unit in storage])

    @property
    def fleet_note(self) -> str:
        storage = self.reading.storage
        if self.storage_ids:
            note = f"The batteries are the file's {counted(len(storage), 'storage unit')}."
            units = zip(self.storage_ids, storage, strict=True)
            if unsized := [own for own, unit in units if not unit.rating_kva * unit.capacity_kwh]:
                note += (
                    f" The file gives no rating or no capacity for {some_names(unsized)}, "
                    "so add them to batteries.csv."
                )
            return note
        note = "The batteries are an assumption: one at every second load."
        if storage:
            names = some_names(safe_id(unit.name) for unit in storage)
            note += f" The file's storage ({names}) is left out."
        return note

    def files(
        self, name: str, feeder_file: str, nominal_v: float | None, notes: Sequence[str]
    ) -> dict[str, str]:
        """The text of each file, by its name. `notes` go in the scenario's `about`."""
        reading, homes = self.reading, self.homes
        total_kva = sum(d.power_kva for d in reading.devices if not d.is_generator)
        usual = power_factor_of(total_kva) if total_kva else 0.95
        notes = [f"Written from a network in the {reading.format} format.", *notes]
        lines = [line for note in notes for line in textwrap.wrap(note.replace("'''", "'"), 96)]
        profiles = homes.profiles
        load_kw = {name: each.load_kw for name, each in profiles.items()}
        pv_kw = {name: each.pv_kw for name, each in profiles.items()}
        kvar = {name: each.kvar for name, each in profiles.items() if each.kvar is not None}
        is_own = any(device.shape for device in reading.devices)
        load_csv, load = _meter_file(_LOAD_FILE, homes.edges_s, load_kw, kvar, is_own=is_own)
        pv_csv, pv = _meter_file(_PV_FILE, homes.edges_s, pv_kw, {}, is_own=is_own)
        scenario = _SCENARIO.format(
            notes="\n".join(lines),
            name=json.dumps(name, ensure_ascii=False),
            start=datetime.fromtimestamp(homes.start_s, UTC),
            file=json.dumps(feeder_file, ensure_ascii=False),
            nominal_v=f"nominal_v = {nominal_v:.10g}\n" if nominal_v else "",
            source_bus=json.dumps(reading.source_name, ensure_ascii=False),
            source_pu=reading.source_pu,
            load=load,
            pv=pv,
            power_factor=math.copysign(max(abs(usual), MIN_POWER_FACTOR), usual),
        )
        return {
            "scenario.toml": scenario,
            "customers.csv": self._customers(),
            "batteries.csv": self._own_fleet() if self.storage_ids else self._assumed_fleet(),
            _LOAD_FILE: load_csv,
            _PV_FILE: pv_csv,
        }

    def limits(self) -> str:
        """The usual limits for this network, as further lines of `[control]`."""
        network = self.reading.network
        served = [network.node(device.bus, device.phase) for device in self.reading.devices]
        band = "min_voltage_pu = 0.95\nmax_voltage_pu = 1.05\n"
        if base_v := base_voltage_v(Feeder.of(network, served)):
            band = "min_voltage_v = {}\nmax_voltage_v = {}\n".format(*usual_band_v(base_v))
        loading = "max_line_loading = 1.0\n"
        if not network.ratings:
            loading = f"# {loading}# The line above needs ratings, which the feeder file lacks.\n"
        return f"# These limits are the usual ones. Put in your own.\n{band}{loading}"

    def _customers(self) -> str:
        rows = []
        for own, device, customer in zip(
            self.customer_ids, self.reading.devices, self.homes.customers, strict=True
        ):
            cells: list[object] = ["", "", ""]
            if rule := customer.rule:
                is_pv = self.homes.profiles[customer.profile].is_generator
                cells[is_pv] = rule.pv_power_factor if is_pv else rule.power_factor
                cells[2] = _short(rule.fixed_kvar) or ""
            count = _short(customer.count)
            rows.append((own, device.bus, customer.profile, count, device.phase, *cells))
        return csv_text(("customer", "bus", "profile", "count", "phase", *VAR_COLUMNS), rows)

    def _assumed_fleet(self) -> str:
        devices = self.reading.devices
        loads = [at for at, device in enumerate(devices) if not device.is_generator]
        rows = []
        for at in loads[::2]:
            # A load of many homes has a battery in every second one of them, too.
            units = math.ceil(self.homes.customers[at].homes / 2) or 1
            sizes = (units * size for size in _HOME_BATTERY.values())
            rows.append((self.customer_ids[at], devices[at].bus, *sizes, devices[at].phase))
        return csv_text(("battery", "bus", *_HOME_BATTERY, "phase"), rows)

    def _own_fleet(self) -> str:
        columns = (*_HOME_BATTERY, "min_kwh", "efficiency")
        rows = [
            (own, unit.bus, *(_short(getattr(unit, column)) for column in columns), unit.phase)
            for own, unit in zip(self.storage_ids, self.reading.storage, strict=True)
        ]
        return csv_text(("battery", "bus", *columns, "phase"), rows)


def _meter_file(
    file: str, edges_s: Floats, kw: dict[str, Floats], kvar: dict[str, Floats], *, is_own: bool
) -> tuple[str, str]:
    """A wide table of these profiles, by name, and the TOML value that refers to it.

    A network file's own shape may look like a price, or like the sum of two others. So the entry
    names such columns, since the cure for that doubt would drop a real load.
    """
    headers = {name: f"{name} (kW)" if kvar else name for name in kw}
    columns = {headers[name]: values for name, values in kw.items()}
    columns |= {f"{name} (kvar)": values for name, values in kvar.items()}
    text, keys = _wide(edges_s, columns), []
    # A series that is too large for a home would be taken for watts, or for a spike.
    peak_kw = max(np.abs(each).max() for each in columns.values())
    if peak_kw > _HOME_PEAK_KW:
        keys.append(f"max_kw = {math.ceil(2 * peak_kw)}")
    if is_own:
        roles: dict[str, Any] = {"time": "time", "homes": list(headers.values())}
        if kvar:
            roles["var_import"] = [{"column": f"{name} (kvar)", "series": name} for name in kvar]
        keys.append(columns_line(roles))
    return text, f'{{ file = "{file}", {", ".join(keys)} }}' if keys else f'"{file}"'


def _wide(edges_s: Floats, columns: dict[str, Floats]) -> str:
    times = np.datetime_as_string(edges_s[:-1].astype("datetime64[s]"), unit="m").tolist()
    # Watts are enough, but for a series so small that they would change its energy.
    rounded = [each.round(3 if np.abs(each).mean() > 0.5 else 5) for each in columns.values()]
    # Spelling a number is slow, and millions of cells hold only some thousands of them.
    distinct, index = np.unique(np.ravel(rounded) + 0.0, return_inverse=True)
    cells = np.array([*map(repr, distinct.tolist())], dtype=object)[index].reshape(len(columns), -1)
    rows = (",".join(row) + "\n" for row in zip(times, *cells.tolist(), strict=True))
    return csv_text(("time", *columns), []) + "".join(rows)


def safe_id(name: str) -> str:
    """The name as an id, with room for a suffix."""
    return re.sub(r"[^\w.-]", "_", name)[: MAX_ID_LENGTH - 8] or "feeder"


def unique_names(names: list[str]) -> list[str]:
    """With a suffix on each repeat. Letter case does not tell files apart on every system."""
    first = {name.casefold(): at for at, name in reversed(list(enumerate(names)))}
    return [own if first[own.casefold()] == at else f"{own}~{at}" for at, own in enumerate(names)]


def _short(number: float) -> float:
    return float(f"{number:.6g}")
