"""A Modbus TCP connection to a SunSpec device, in plain units, that reconnects by itself."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP
from sunspec2.modbus.modbus import ModbusClientException

from droopline_agent.device import DeviceError

COMMON = 1

_RETRY_S = 1.0
_MAX_MODELS = 200
_SCALE_FACTORS = range(-10, 11)


class ModbusUnit:
    """The models of one unit id. Use it inside `Link.session()`.

    It applies scale factors itself: pysunspec2 keeps the first that it saw for some points.
    """

    def __init__(self, connection: Any, unit: int) -> None:
        self._connection, self._unit = connection, unit
        self._device = SunSpecModbusClientDeviceTCP(unit)
        self._device.client = connection  # Many devices take only one connection.
        self.models: dict[int, Any] = {}

    def scan(self) -> None:
        self._connection.slave_id, seen = self._unit, count()
        self._device.scan(lambda _: next(seen) < _MAX_MODELS, connect=False, full_model_read=False)
        found = self._device.models
        self.models = {number: found[number][0] for number in found if isinstance(number, int)}

    def first(self, models: Iterable[int]) -> int | None:
        return next((model for model in models if model in self.models), None)

    def refresh(self, *models: int) -> None:
        """Read those of the models that the device has."""
        self._connection.slave_id = self._unit
        for model in models:
            if model in self.models:
                self.models[model].read()

    def get(self, model: int, name: str, group: Any = None) -> float | None:
        """A point as of the last `refresh`; None if the device does not implement it."""
        point = self._point(model, name, group)
        if point is None or point.value is None or not math.isfinite(point.value):
            return None
        exponent = self._exponent(model, point)
        return None if exponent is None else float(point.value * 10.0**exponent)

    def text(self, model: int, name: str, group: Any = None) -> str:
        point = self._point(model, name, group)
        return "" if point is None else str(point.value or "").strip()

    def groups(self, model: int, name: str) -> list[Any]:
        """A model's repeating blocks, to pass to `get` and `text`."""
        return list(self.models[model].groups.get(name, [])) if model in self.models else []

    def put(self, model: int, name: str, value: float) -> float:
        """Write one point, and return it as rounded: towards zero, so it exceeds no limit."""
        block = self.models[model]
        point = block.points[name]
        exponent = self._exponent(model, point)
        if exponent is None:
            raise DeviceError(f"it gives no scale factor for {name}")
        raw = math.trunc(round(value / 10.0**exponent, 6))
        try:
            data = raw.to_bytes(2 * point.len, signed=point.pdef["type"].startswith("int"))
        except OverflowError:
            raise DeviceError(f"{value:g} does not fit its {name}") from None
        self._connection.slave_id = self._unit
        try:
            # Function 16. The public `write` sends one register by function 6, which some ignore.
            self._connection._write(block.model_addr + point.offset, data)
        except ModbusClientException as error:
            raise DeviceError(f"it refuses {name} = {value:zg} ({error})") from error
        return float(raw * 10.0**exponent)

    def _point(self, model: int, name: str, group: Any) -> Any:
        block = self.models.get(model) if group is None else group
        return None if block is None else block.points.get(name)

    def _exponent(self, model: int, point: Any) -> int | None:
        exponent = self.models[model].points[point.sf].value if point.sf else 0
        return exponent if exponent in _SCALE_FACTORS else None


class Link:
    """`device` is the inverter's unit. `connects` counts the connections that have been made."""

    def __init__(self, host: str, port: int, unit: int, timeout_s: float) -> None:
        self.name = f"{host}:{port}"
        self._connection = SunSpecModbusClientDeviceTCP(unit, host, port, timeout_s).client
        self.device = self.unit(unit)
        self.connects = 0
        self._open = False
        self._fault = ""
        self._retry_s = -math.inf

    def unit(self, unit: int) -> ModbusUnit:
        return ModbusUnit(self._connection, unit)

    @contextmanager
    def session(self) -> Iterator[None]:
        """Connect if need be. Any failure is a DeviceError, and only a broken link is closed."""
        if not self._open and time.monotonic() < self._retry_s:
            raise DeviceError(self._fault)
        try:
            if not self._open:
                self._connect()
            yield
        except Exception as error:  # pysunspec2's errors have no common base, and include struct's.
            if not (self._open and isinstance(error, DeviceError | ModbusClientException)):
                # Its requests carry no id, so after a timeout a late reply would answer the next.
                self.close()
            self._fault = f"SunSpec device {self.name}: {' '.join(str(error).split())}"
            raise DeviceError(self._fault) from error

    def close(self) -> None:
        self._connection.disconnect()
        self._open = False

    def forgo_wait(self) -> None:
        """If the connection is closed, let the next session open it at once."""
        self._retry_s = -math.inf

    def scan(self) -> None:
        """List the device's models, inside a session. Any failure closes the connection."""
        self._open = False
        self.device.scan()
        if not self.device.models:  # Also how a scan ends if a late reply has put it out of step.
            raise DeviceError("it lists no models")
        self.device.refresh(COMMON)
        self._open = True

    def _connect(self) -> None:
        self._retry_s = time.monotonic() + _RETRY_S
        self._connection.connect()
        self.scan()
        self.connects += 1
