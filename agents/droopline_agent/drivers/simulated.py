"""The simulator's battery, and real hardware standing in its place."""

import math
from dataclasses import replace

from droopline.model.device_limits import LIMIT_FIELDS, POWER_LIMITS
from droopline_agent.device import Device, Reading
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import present

# With no nameplate given, the limits are left to the simulator, which enforces them anyway.
_UNLIMITED = pb.Nameplate(rating_kva=math.inf, capacity_kwh=math.inf)
_GROWING_WITH_SCALE = ("charge_kwh", "rating_kva", "capacity_kwh", "min_kwh", "p_kw", "q_kvar")


class SimulatedBattery:
    """Reads this tick's Measurement. The agent's Power message is what drives it."""

    def __init__(self) -> None:
        self.measurement: pb.Measurement | None = None

    def read(self) -> Reading | None:
        measurement = self.measurement
        if measurement is None:
            return None
        nameplate = measurement.nameplate if measurement.HasField("nameplate") else _UNLIMITED
        return Reading(
            voltage_pu=measurement.voltage_pu,
            charge_kwh=measurement.charge_kwh,
            rating_kva=nameplate.rating_kva,
            capacity_kwh=nameplate.capacity_kwh,
            min_kwh=nameplate.min_kwh,
            efficiency=nameplate.efficiency or 1.0,
            **present(measurement, ("hold_s", "home_kw", "p_kw", "q_kvar")),
            **present(nameplate, LIMIT_FIELDS),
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
        scaled = {
            name: value * self._scale
            for name in (*_GROWING_WITH_SCALE, *POWER_LIMITS)
            if (value := getattr(own, name)) is not None
        }
        grid = self._simulated.read()
        voltage_pu, home_kw = (grid.voltage_pu, grid.home_kw) if grid else (None, None)
        return replace(own, voltage_pu=voltage_pu, home_kw=home_kw, **scaled)

    def write(self, p_kw: float, q_kvar: float) -> None:
        self._hardware.write(p_kw / self._scale, q_kvar / self._scale)

    def close(self) -> None:
        self._hardware.close()
