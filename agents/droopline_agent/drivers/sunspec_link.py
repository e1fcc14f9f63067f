"""A Modbus TCP connection to a SunSpec device, in plain units, that reconnects by itself."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from droopline_agent.device import DeviceError

log = logging.getLogger(__name__)

COMMON, MEASURED, NAMEPLATE, CONTROLS, STORAGE = _MODELS = (1, 701, 702, 704, 713)
_RETRY_S = 1.0
_MOST_MODELS = 200
_SCALE_FACTORS = range(-10, 11)


class Link:
    """Use it inside `session()`.

    It applies scale factors itself: pysunspec2 keeps the first that it saw for some points.
    """

    def __init__(self, host: str, port: int, unit: int, timeout_s: float) -> None:
        self._name = f"{host}:{port}"
        self._client = SunSpecModbusClientDeviceTCP(unit, host, port, timeout_s)
        self._models: dict[int, Any] = {}
        self._identity: dict[str, str] = {}
        self._fault = ""
        self._retry_s = -math.inf

    @contextmanager
    def session(self) -> Iterator[None]:
        """Connect if need be. Any failure is a DeviceError."""
        fresh = not self._models
        if fresh and time.monotonic() < self._retry_s:
            raise DeviceError(self._fault)
        try:
            if fresh:
                self._connect()
            yield
        except Exception as error:  # pysunspec2's errors have no common base, and include struct's.
            # Its requests carry no id, so after a timeout a late reply would answer the next.
            self.close()
            self._fault = f"SunSpec device {self._name}: {' '.join(str(error).split())}"
            raise DeviceError(self._fault) from error

    def close(self) -> None:
        self._client.disconnect()
        self._models = {}

    def refresh(self, *models: int) -> None:
        for model in models:
            self._models[model].read()

    def get(self, model: int, name: str) -> float | None:
        """A point as of the last `refresh`; None if the device does not implement it."""
        raw, exponent = self._models[model].points[name].value, self._exponent(model, name)
        return None if raw is None or exponent is None else float(raw * 10.0**exponent)

    def need(self, model: int, name: str) -> float:
        value = self.get(model, name)
        if value is None:
            raise DeviceError(f"it gives no {name} in model {model}")
        return value

    def put(self, model: int, name: str, value: float) -> None:
        """Write one point. It is rounded towards zero, so it cannot pass a limit."""
        point, exponent = self._models[model].points[name], self._exponent(model, name)
        if exponent is None:
            raise DeviceError(f"it gives no scale factor for {name}")
        point.value = math.trunc(round(value / 10.0**exponent, 6))
        point.write()

    def _exponent(self, model: int, name: str) -> int | None:
        points = self._models[model].points
        exponent = points[points[name].sf].value if points[name].sf else 0
        return exponent if exponent in _SCALE_FACTORS else None

    def _connect(self) -> None:
        self._retry_s = time.monotonic() + _RETRY_S
        client, seen = self._client, count()
        client.connect()
        client.scan(lambda _: next(seen) < _MOST_MODELS, connect=False, full_model_read=False)
        if missing := [str(model) for model in _MODELS if model not in client.models]:
            raise DeviceError(f"it has no model {', '.join(missing)}")
        self._models = {model: client.models[model][0] for model in _MODELS}
        self.refresh(*_MODELS)
        common = self._models[COMMON]
        identity = {"maker": common.Mn.value, "model": common.Md.value, "serial": common.SN.value}
        if identity != self._identity:
            log.info("device found", extra={"device": self._name} | identity)
        self._identity = identity
