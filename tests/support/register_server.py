"""A pymodbus server with EPRI's OpenDER behind registers that a subclass writes out."""

import struct
import time
from functools import cache, cached_property

from opender import DER, DER_BESS, DERCommonFileFormatBESS
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.support.ports import free_port
from tests.support.server_thread import ServerThread

_STEP_S = 0.1
_SIZES = ("VA_MAX", "P_MAX", "P_MAX_CHARGE", "APPARENT_POWER_CHARGE_MAX", "Q_MAX_INJ", "Q_MAX_ABS")


def words(code, value, swapped=False):
    """A number as registers, by its `struct` code."""
    data = struct.pack(f">{code}", value if code == "f" else round(value))
    return list(struct.unpack(f">{len(data) // 2}H", data))[:: -1 if swapped else 1]


def number(code, registers, swapped=False):
    data = struct.pack(f">{len(registers)}H", *registers[:: -1 if swapped else 1])
    return struct.unpack(f">{code}", data)[0]


@cache
def _nameplate():
    return DERCommonFileFormatBESS(
        **{f"NP_{name}": 5000 for name in _SIZES},
        NP_P_MAX_OVER_PF=4500,
        NP_P_MAX_UNDER_PF=4500,
        NP_BESS_CAPACITY=10_000,
        NP_MODE_TRANSITION_TIME=0,
    )


class RegisterServer(ServerThread):
    """5 kVA and 10 kWh, half full, in a home that draws `home_w`. Left alone, it serves the home.

    A subclass gives the `SPAN` of its addresses, its writable `SETTINGS`, and `measurements`.
    Any other address is illegal. `charge_w` is OpenDER's power. Its owner keeps a reserve of
    `min_pct`, and charges up to `max_pct`.
    The watchdog's clock runs at `speed`, which is 0 until a test wants it to expire.
    Writes that touch an address in `refused` or `ignored` have no effect; `writes` lists them all.
    """

    UNITS = (1,)
    READS = (3, 4)

    def __init__(self):
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.settings = dict(self.SETTINGS)
        self.volts, self.home_w, self.charge_w, self.soc_pct = 230.0, 700.0, 0.0, 50.0
        self.speed, self.left_s = 0.0, None
        self.refused, self.ignored, self.writes = set(), set(), []
        self.meter, self.min_pct, self.max_pct = True, 0, 100

    @cached_property
    def _der(self):
        DER.t_s = _STEP_S
        return DER_BESS(_nameplate())

    @property
    def grid_w(self):
        return self.home_w + self.charge_w

    def setting(self, code, address, swapped=False):
        count = struct.calcsize(f">{code}") // 2
        return number(code, [self.settings[address + at] for at in range(count)], swapped)

    def measurements(self, unit, function):
        """Lists of words, by their first address."""
        raise NotImplementedError

    def asked_w(self):
        """The charging power that it is told to hold, or None under its own control."""
        raise NotImplementedError

    def may_write(self, unit, function, values):
        return unit == self.UNITS[0]

    def written(self, addresses):
        """Restart the watchdog by setting `left_s`, if these addresses do that."""

    def lapse(self):
        """What it does when the watchdog expires."""

    def shown(self, unit, function):
        """The settings that this request can read."""
        return self.settings if (unit, function) == (self.UNITS[0], 3) else {}

    async def _serve(self):
        block = SimData(self.SPAN.start, count=len(self.SPAN), datatype=DataType.REGISTERS)
        devices = [SimDevice(unit, [block], action=self._action(unit)) for unit in self.UNITS]
        server = ModbusTcpServer(devices, address=("127.0.0.1", self.port))
        self._step(0.0)
        await server.serve_forever(background=True)
        began_s = time.monotonic()
        while await self._serving(_STEP_S / 2):
            self._step(time.monotonic() - began_s)
            began_s = time.monotonic()
        await server.shutdown()

    def _action(self, unit):
        async def access(function, start, address, count, registers, values):
            span = range(address, address + count)
            if values:
                return self.write(unit, function, dict(zip(span, values, strict=True)))
            if function not in (3, 4):  # pymodbus reads a single write back, to echo it.
                return None
            if (found := self.read(unit, function, span)) is None:
                return ExcCodes.ILLEGAL_ADDRESS
            registers[address - start : address - start + count] = found
            return None

        return access

    def read(self, unit, function, span):
        """The words at these addresses, or None if any is illegal."""
        known = {}
        for first, block in self.measurements(unit, function).items():
            at = max(first, span.start)
            known.update(enumerate(block[at - first : max(span.stop - first, 0)], at))
        known |= self.shown(unit, function)
        if unit in self.UNITS and function in self.READS and all(at in known for at in span):
            return [known[at] for at in span]
        return None

    def write(self, unit, function, values):
        self.writes.append(values)
        if not values.keys() <= self.settings.keys():
            return ExcCodes.ILLEGAL_ADDRESS
        if self.refused & values.keys() or not self.may_write(unit, function, values):
            return ExcCodes.ILLEGAL_VALUE
        if not self.ignored & values.keys():
            self.settings |= values
            self.written(values.keys())
        return None

    def _step(self, elapsed_s):
        if self.left_s is not None:
            self.left_s -= elapsed_s * self.speed
            if self.left_s <= 0:
                self.left_s = None
                self.lapse()
        asked_w = self.asked_w()
        demand_w = self.home_w if asked_w is None else -asked_w
        self._der.update_der_input(v_pu=self.volts / 230, f=60, p_dem_w=demand_w)
        self.charge_w = -self._der.run()[0]
        self.soc_pct = 100 * self._der.bess_soc
