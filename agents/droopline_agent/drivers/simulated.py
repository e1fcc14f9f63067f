"""The simulator's battery, and real hardware standing in its place."""

import math
from dataclasses import replace

from droopline.model.device_limits import POWER_LIMITS
from droopline_agent.device import Device, Reading
from droopline_proto import messages_pb2 as pb
from droopline_runtime.ticker import TICK_S

# With no nameplate given, the limits are left to the simulator, which enforces them anyway.
_UNLIMITED = pb.Nameplate(rating_kva=math.inf, capacity_kwh=math.inf)


class SimulatedBattery:
    """Reads this tick's Measurement. The agent's Power message is what drives it."""

    def __init__(self) -> None:
        self.measurement: pb.Measurement | None = None

    def read(self) -> Reading | None:
        measurement = self.measurement
        if measurement is None:
            return None
        nameplate = measurement.nameplate if measurement.HasField("nameplate") else _UNLIMITED
        limits = {
            name: getattr(nameplate, name) for name in POWER_LIMITS if nameplate.HasField(name)
        }
        return Reading(
            voltage_pu=measurement.voltage_pu,
            charge_kwh=measurement.charge_kwh,
            rating_kva=nameplate.rating_kva,
            capacity_kwh=nameplate.capacity_kwh,
            min_kwh=nameplate.min_kwh,
            efficiency=nameplate.efficiency or 1.0,
            hold_s=measurement.hold_s if measurement.HasField("hold_s") else TICK_S,
            home_kw=measurement.home_kw if measurement.HasField("home_kw") else None,
            p_kw=measurement.p_kw if measurement.HasField("p_kw") else None,
            q_kvar=measurement.q_kvar if measurement.HasField("q_kvar") else None,
            max_kvar=limits.get("max_kvar", math.inf),
            max_charge_kw=limits.get("max_charge_kw", math.inf),
            max_discharge_kw=limits.get("max_discharge_kw", math.inf),
            response_s=nameplate.response_s,
            write_interval_s=nameplate.write_interval_s,
        )

    def write(self, p_kw: float, q_kvar: float) -> None:
        pass

    def close(self) -> None:
        pass


class InTheLoop:
    """Hardware that sees the simulator's voltage and meter, and stands for `scale` such units."""

    def __init__(self, hardware: Device, simulated: SimulatedBattery, scale: float) -> None:
        self._hardware = hardware
        self._simulated = simulated
        self._scale = scale

    def read(self) -> Reading | None:
        own = self._hardware.read()
        if own is None:
            return None
        grid, scale = self._simulated.read(), self._scale
        return replace(
            own,
            voltage_pu=grid.voltage_pu if grid else None,
            charge_kwh=own.charge_kwh * scale,
            rating_kva=own.rating_kva * scale,
            capacity_kwh=own.capacity_kwh * scale,
            p_kw=None if own.p_kw is None else own.p_kw * scale,
            q_kvar=None if own.q_kvar is None else own.q_kvar * scale,
            min_kwh=own.min_kwh * scale,
            max_charge_kw=own.max_charge_kw * scale,
            max_discharge_kw=own.max_discharge_kw * scale,
            max_kvar=own.max_kvar * scale,
            home_kw=grid.home_kw if grid else None,
        )

    def write(self, p_kw: float, q_kvar: float) -> None:
        self._hardware.write(p_kw / self._scale, q_kvar / self._scale)

    def close(self) -> None:
        self._hardware.close()
