"""The driver: it joins the measurements, the meter and a control model into one device."""

import logging
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from droopline.law import Limits, clip
from droopline_agent.device import DeviceError, Reading
from droopline_agent.drivers.options import host_and_port, overridden, parse_options, rules_of
from droopline_agent.drivers.owner_settings import OwnerSettings
from droopline_agent.drivers.setpoints import PACING_RULES, PacedDevice, Pacing
from droopline_agent.drivers.sunspec import measurements as measured
from droopline_agent.drivers.sunspec.controls import ControlModel
from droopline_agent.drivers.sunspec.link import COMMON, Link
from droopline_agent.drivers.sunspec.model_124 import StorageControls
from droopline_agent.drivers.sunspec.model_704 import VAR_MODE_MODELS, AcControls
from droopline_agent.drivers.sunspec.pv_limit import Limit123, Limit704
from droopline_agent.drivers.sunspec.settings import SunSpecSettings

log = logging.getLogger(__name__)

_SETTINGS_S = 1.0
_RESCAN_S = 30.0
_IDENTITY = {"maker": "Mn", "model": "Md", "firmware": "Vr", "serial": "SN"}
_NO_BATTERY = "it gives no state of charge: for a PV inverter, set --option kind=pv"
_NO_CAPACITY = "it gives no capacity: set --option capacity_kwh=KWH"


def open_sunspec(address: str, options: Mapping[str, str]) -> PacedDevice:
    """`address` is HOST or HOST:PORT. Nothing is sent yet. Raises InputError."""
    values = parse_options(options, rules_of(SunSpecSettings) | PACING_RULES)
    settings, pacing = overridden(SunSpecSettings(), values), overridden(Pacing(), values)
    return PacedDevice(SunSpecRegisters(address, settings, not pacing.allow_no_watchdog), pacing)


class SunSpecRegisters:
    """A `RawDevice`."""

    send_renews = False

    def __init__(self, address: str, settings: SunSpecSettings, needs_timer: bool) -> None:
        self._settings = settings
        self._link = link = Link(*host_and_port(address), settings.unit, settings.timeout_s)
        self._unit = link.device
        self._is_pv = settings.kind == "pv"
        owner = OwnerSettings(f"sunspec-{settings.kind}", link.name, settings.unit)
        models = (Limit704, Limit123) if self._is_pv else (AcControls, StorageControls)
        self._candidates = [model(self._unit, settings, needs_timer, owner) for model in models]
        self._controls: ControlModel | None = None
        self._meter = None
        if settings.meter_unit is not None:
            self._meter = measured.GridMeter(link, settings.meter_unit, settings.positive_meter)
        self._connects, self._settings_s = 0, -math.inf
        self._obstructed, self._scanned_s = False, -math.inf
        self._identity: dict[str, str] = {}
        self._facts: dict[str, str] = {}
        self.watchdog_s: float | None = None

    def read(self) -> Reading:
        unit = self._unit
        with self._session():
            # A device that is still starting may have listed only some of its models.
            if self._obstructed and time.monotonic() - self._scanned_s >= _RESCAN_S:
                self._link.scan()
                self._identify()
            if (model := unit.first(measured.AC_MODELS)) is None:
                self._obstructed = True
                raise DeviceError("it has no inverter model (701, 101 to 103, or 111 to 113)")
            unit.refresh(model, *measured.MEASURED_MODELS)
            if time.monotonic() - self._settings_s >= _SETTINGS_S:
                self._read_settings()
            reading = self._reading(model)
            self._facts, self._obstructed = self._gather_facts(model), bool(reading.unavailable)
        grid_kw = self._meter.import_kw() if self._meter else None
        if grid_kw is None or reading.p_kw is None:
            return reading
        return replace(reading, home_kw=grid_kw - reading.p_kw)

    def send(self, p_kw: float, q_kvar: float, take_control: bool) -> complex:
        with self._controlling() as controls:
            self._unit.refresh(controls.number)  # For the scale factors, as late as can be.
            rated = measured.ratings(self._unit, self._is_pv)
            q_kvar = min(max(q_kvar, -rated.injecting_kvar), rated.absorbing_kvar)
            kva = rated.charge_kva if p_kw > 0 else rated.discharge_kva
            if not self._is_pv:  # A limit is no power, so it takes no share of the rating.
                p_kw, q_kvar = clip(p_kw, q_kvar, Limits(kva, rated.charge_kw, rated.discharge_kw))
            if take_control:
                if busy := controls.why_busy():
                    raise DeviceError(busy)
                controls.save_owners()
            controls.send(p_kw, q_kvar, take_control)
            return complex(p_kw, q_kvar)

    def mismatch(self) -> str:
        with self._controlling() as controls:
            return self._named(controls.mismatch())

    def renew(self) -> None:
        with self._controlling() as controls:
            controls.renew()

    def release(self) -> None:
        """It fails without a control model, since nothing then shows that the device is free."""
        with self._controlling() as controls:
            self._unit.refresh(controls.number)
            controls.hand_back()

    def still_held(self) -> str:
        with self._controlling() as controls:
            self._unit.refresh(controls.number)
            return self._named(controls.still_held())

    def describe(self) -> Mapping[str, str]:
        models = self._unit.models
        facts = self._identity | {"models": ", ".join(map(str, sorted(models)))} | self._facts
        if self._meter:
            facts["meter"] = self._meter.state
        elif model := self._unit.first(measured.METER_MODELS):
            cure = f"if it is at the grid connection, set --option meter_unit={self._settings.unit}"
            facts["meter"] = f"model {model} is not used; {cure}"
        return {name: fact for name, fact in facts.items() if fact}

    def close(self) -> None:
        self._link.close()

    @contextmanager
    def _session(self) -> Iterator[None]:
        with self._link.session():
            if self._connects != self._link.connects:
                self._identify()
                self._connects = self._link.connects
            yield

    @contextmanager
    def _controlling(self) -> Iterator[ControlModel]:
        with self._session():
            if self._controls is None:
                raise DeviceError(self._why_no_controls())
            yield self._controls

    def _named(self, fault: str) -> str:
        return fault and f"SunSpec device {self._link.name}: {fault}"

    def _identify(self) -> None:
        identity = {fact: self._unit.text(COMMON, name) for fact, name in _IDENTITY.items()}
        if identity != self._identity:
            log.info("device found", extra={"device": self._link.name} | identity)
        self._identity, self._scanned_s = identity, time.monotonic()
        self._read_settings()

    def _read_settings(self) -> None:
        """What seldom changes. A control model, once chosen, is kept for the hand-back."""
        self._unit.refresh(*measured.RATING_MODELS, *VAR_MODE_MODELS)
        self._unit.refresh(*(candidate.number for candidate in self._candidates))
        if self._controls is None or self._controls.number not in self._unit.models:
            self._controls = next((c for c in self._candidates if not c.why_no_watts()), None)
        timed = self._controls is not None and self._controls.has_timer()
        self.watchdog_s = self._settings.reversion_s if timed else None
        self._settings_s = time.monotonic()

    def _why_no_controls(self) -> str:
        if self._controls:
            return self._controls.why_no_watts() or self._controls.why_busy()
        present = [c.why_no_watts() for c in self._candidates if c.number in self._unit.models]
        numbers = " or ".join(str(candidate.number) for candidate in self._candidates)
        return "; ".join(filter(None, present)) or f"it has no control model ({numbers})"

    def _reading(self, model: int) -> Reading:
        """NaN marks what cannot be true; the agent counts it and bridges the gap."""
        unit, settings, controls = self._unit, self._settings, self._controls
        rated = measured.ratings(unit, self._is_pv)
        nominal_v = settings.nominal_v or measured.nominal_phase_v(unit, model)
        capacity_kwh = 0.0 if self._is_pv else settings.capacity_kwh or measured.capacity_kwh(unit)
        soc_pct = measured.charge_pct(unit)
        share = math.nan if soc_pct is None or soc_pct > 100 else soc_pct / 100
        p_kw, _ = measured.battery_power(unit, model, settings)
        vars_ = unit.get(model, "Var" if model == 701 else "VAr")
        q_kvar = None if vars_ is None else settings.var_sign * vars_ / 1e3
        if math.hypot(p_kw or 0.0, q_kvar or 0.0) > 2 * rated.total_kva > 0:
            p_kw = math.nan
        takes_vars = controls is not None and not controls.why_no_vars()
        if q_kvar is None:
            q_kvar = math.nan if takes_vars else 0.0
        obstacles = [measured.why_stopped(unit), self._why_no_controls()]
        if not nominal_v:
            obstacles.append("it gives no nominal voltage: set --option nominal_v=VOLTS")
        if not (capacity_kwh or self._is_pv):
            obstacles.append(_NO_BATTERY if soc_pct is None else _NO_CAPACITY)
        if not 0 < rated.total_kva < math.inf:
            obstacles.append("it gives no rating above zero")
        return Reading(
            voltage_pu=measured.phase_voltage_v(unit, model) / nominal_v if nominal_v else None,
            charge_kwh=share * capacity_kwh if capacity_kwh else 0.0,
            rating_kva=rated.total_kva if math.isfinite(rated.total_kva) else 0.0,
            capacity_kwh=capacity_kwh,
            p_kw=p_kw,
            q_kvar=q_kvar,
            min_kwh=max(settings.min_soc, measured.reserve_share(unit)) * capacity_kwh,
            efficiency=settings.efficiency,
            max_charge_kw=rated.charge_kw,
            max_discharge_kw=rated.discharge_kw,
            max_kvar=min(rated.injecting_kvar, rated.absorbing_kvar) if takes_vars else 0.0,
            unavailable=self._named("; ".join(filter(None, obstacles))),
            kind=settings.kind,
        )

    def _gather_facts(self, model: int) -> dict[str, str]:
        unit, controls = self._unit, self._controls
        volts = measured.phase_voltage_v(unit, model)
        watts, soc_pct = unit.get(model, "W"), measured.charge_pct(unit)
        _, power_source = measured.battery_power(unit, model, self._settings)
        return {
            "phases": ("one", "split", "three")[measured.phases(unit, model) - 1],
            "phase voltage": "" if math.isnan(volts) else f"{volts:.1f} V",
            "AC output": "" if watts is None else f"{watts:zg} W",
            "state of charge": "" if soc_pct is None else f"{soc_pct:g}%",
            f"{self._settings.kind} power from": power_source,
            "controlled by": f"model {controls.number}" if controls else "",
            "no vars because": controls.why_no_vars() if controls else "",
        }
