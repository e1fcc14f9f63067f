"""A driver joined to a mock device by calls in place of a socket, on the driven clock."""

import struct
from types import SimpleNamespace

from sunspec2.modbus.modbus import ModbusClientException

from droopline_agent.drivers.modbus import open_modbus
from droopline_agent.drivers.sunspec.driver import open_sunspec
from tests.support.driver_clock import CLOCK


class Killed(BaseException):
    """The agent's process has ended, so no handler of its own may run."""


class DirectLink:
    """Stands for both drivers' Modbus clients. `times_s` has the time of each request.

    Request number `cut_at` and all later ones raise `cut`; `arrives` lets the device act on it.
    """

    connected = True

    def __init__(self, mock, driver, options):
        self.mock, self.times_s = mock, []
        self.cut_at, self.cut, self.arrives = None, OSError, False
        self.device = device = {"modbus": open_modbus, "sunspec": open_sunspec}[driver](
            mock.address, options
        )
        if driver == "modbus":
            device.raw._link._client = self
        else:
            client = device.raw._link._connection
            client.connect = client.disconnect = self.close
            client._read, client._write = self._read_sunspec, self._write_sunspec
            client.read = self._read_sunspec

    def tick(self, p_kw, after_s=10.0):
        CLOCK.sleep(after_s)
        self.device.read()
        self.device.write(p_kw, 0.5)

    def close(self, *_):
        pass

    def read_holding_registers(self, address, count, device_id, function=3):
        span = range(address, address + count)
        words = self._request(lambda: self.mock.read(device_id, function, span))
        return SimpleNamespace(registers=words, isError=lambda: not words, exception_code=2)

    def read_input_registers(self, address, count, device_id):
        return self.read_holding_registers(address, count, device_id, function=4)

    def write_registers(self, address, words, device_id, function=16):
        values = dict(enumerate(words, address))
        code = self._request(lambda: self.mock.write(device_id, function, values))
        return SimpleNamespace(isError=lambda: bool(code), exception_code=code)

    def write_register(self, address, word, device_id):
        return self.write_registers(address, [word], device_id, function=6)

    def _read_sunspec(self, address, count, *_):
        words = self._request(lambda: self.mock.read(address, count))
        return struct.pack(f">{len(words)}H", *words)

    def _write_sunspec(self, address, data):
        words = struct.unpack(f">{len(data) // 2}H", data)
        if self._request(lambda: self.mock.write(16, address, words)):
            raise ModbusClientException("Modbus exception 3")

    def _request(self, act):
        number = len(self.times_s)
        self.times_s.append(CLOCK.now_s)
        if self.cut_at is None or number < self.cut_at:
            return act()
        if number == self.cut_at and self.arrives:
            act()
        raise self.cut
