"""The files of a first scenario for one source of a network file."""

import json
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from typing import Self

from droopline.errors import counted, some_names
from droopline.ids import MAX_ID_LENGTH
from droopline.io.networks.parsed import ParsedNetwork
from droopline.io.scenario.devices import LEAST_POWER_FACTOR, VAR_COLUMNS
from droopline.io.scenario.example_homes import Homes, homes_for, power_factor_of
from droopline.io.scenario.meter_files import LOAD_FILE, PV_FILE, meter_file
from droopline.io.tables import csv_text
from droopline.model.feeder import Feeder
from droopline.model.supply_standards import usual_band_v
from droopline.model.voltage_base import base_voltage_v

_HOME_BATTERY = {"rating_kva": 5, "capacity_kwh": 10, "initial_kwh": 3}
_SCENARIO = (files(__package__) / "draft.toml.in").read_text(encoding="utf-8")


@dataclass(frozen=True, eq=False)
class Draft:
    """`customer_ids` has an id for each device of the reading.

    `storage_ids` has one for each of its storage units if they are the fleet, and else none.
    """

    reading: ParsedNetwork
    homes: Homes
    customer_ids: list[str]
    storage_ids: list[str]

    @classmethod
    def of(cls, reading: ParsedNetwork, *, own_storage: bool) -> Self:
        storage = reading.storage if own_storage else ()
        customer_ids = unique_names([safe_id(device.name) for device in reading.devices])
        storage_ids = unique_names([safe_id(unit.name) for unit in storage])
        return cls(reading, homes_for(reading.devices), customer_ids, storage_ids)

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
            note += f" The file's storage ({some_names(self._storage_names)}) is left out."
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
        load = meter_file(LOAD_FILE, homes.edges_s, load_kw, kvar, has_own_shapes=is_own)
        pv = meter_file(PV_FILE, homes.edges_s, pv_kw, {}, has_own_shapes=is_own)
        scenario = _SCENARIO.format(
            notes="\n".join(lines),
            name=json.dumps(name, ensure_ascii=False),
            start=datetime.fromtimestamp(homes.start_s, UTC),
            file=json.dumps(feeder_file, ensure_ascii=False),
            nominal_v=f"nominal_v = {nominal_v:.10g}\n" if nominal_v else "",
            source_bus=json.dumps(reading.source_name, ensure_ascii=False),
            source_pu=reading.source_pu,
            load=load.entry,
            pv=pv.entry,
            power_factor=math.copysign(max(abs(usual), LEAST_POWER_FACTOR), usual),
        )
        return {
            "scenario.toml": scenario,
            "customers.csv": self._customers(),
            "batteries.csv": self._own_fleet() if self.storage_ids else self._assumed_fleet(),
            LOAD_FILE: load.text,
            PV_FILE: pv.text,
        }

    @property
    def _storage_names(self) -> list[str]:
        return [safe_id(unit.name) for unit in self.reading.storage]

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


def safe_id(name: str) -> str:
    """The name as an id, with room for a suffix."""
    return re.sub(r"[^\w.-]", "_", name)[: MAX_ID_LENGTH - 8] or "feeder"


def unique_names(names: list[str]) -> list[str]:
    """With a suffix on each repeat. Letter case does not tell files apart on every system."""
    seen: dict[str, int] = {}
    for at, name in enumerate(names):
        seen.setdefault(name.casefold(), at)
    return [
        name if seen[name.casefold()] == at else f"{name}~{at}" for at, name in enumerate(names)
    ]


def _short(number: float) -> float:
    return float(f"{number:.6g}")
