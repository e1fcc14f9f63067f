"""A Modbus TCP connection in a profile's names and plain units, that reconnects by itself."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from droopline_agent.device import DeviceError
from droopline_agent.drivers.modbus.profile import ASKED, DeviceProfile, RegisterWrite
from droopline_agent.drivers.modbus.registers import Register, Words, blocks

# It would log every failed try; each fault reaches the agent's own log as a DeviceError.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

_RETRY_S = 1.0
_SCALE_FACTORS = range(-10, 11)
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
    10: "no such unit",
    11: "the unit does not answer",
}

Encoded = list[tuple[RegisterWrite, Words]]


class RefusedError(DeviceError):
    """The device answered with a Modbus exception. The connection is still good."""


class RegisterLink:
    """Every method but `close` may raise DeviceError."""

    def __init__(self, host: str, port: int, profile: DeviceProfile, timeout_s: float) -> None:
        self.address = f"{host}:{port}"
        self.name = f"Modbus device {self.address}"
        self._client = ModbusTcpClient(host, port=port, timeout=timeout_s, retries=0)
        self._profile = profile
        self._interval_s = profile.given.get("request_interval_s", 0)
        self._next_request_s = -math.inf
        self._fault, self._retry_s = "", -math.inf

    def words(self, registers: Iterable[Register]) -> dict[Register, Words]:
        found = {}
        for block in blocks(registers, self._profile.max_gap):
            first = block[0]
            words = self._read(first, max(one.end for one in block) - first.address)
            for one in block:
                found[one] = tuple(words[one.address - first.address : one.end - first.address])
        return found

    def values(self, names: Iterable[str], scales: Iterable[Register] = ()) -> dict[str, float]:
        """These registers, scaled, and whatever scales `scales`. A missing value is NaN."""
        known = self._profile.registers
        wanted = {known[name] for name in names}
        wanted |= {known[one.percent_of] for one in (*wanted, *scales) if one.percent_of}
        wanted |= {known[one.scale_factor] for one in (*wanted, *scales) if one.scale_factor}
        words, values = self.words(wanted), dict[str, float]()
        for one in sorted(wanted, key=lambda one: (bool(one.percent_of), bool(one.scale_factor))):
            values[one.name] = one.decode(words[one]) * worth(one, values)
        return values

    def encoded(
        self, writes: Sequence[RegisterWrite], asked: Mapping[str, float] | None = None
    ) -> Encoded:
        """Scale factors are read here, as late as can be."""
        formulas = [(write, write.value) for write in writes if write.value]
        names = [name for _, formula in formulas for name in formula.names if name not in ASKED]
        values = self.values(names, [write.register for write in writes]) | dict(asked or {})
        return [
            (write, write.register.encode(formula.of(values) / worth(write.register, values)))
            for write, formula in formulas
        ]

    def changes(self, encoded: Encoded, spare_all: bool = False) -> Encoded:
        """Leaves out each write to flash, or to any register, of what it holds already."""
        spared = [write.register for write, _ in encoded if spare_all or write.register.flash]
        held = self.words(one for one in spared if not one.write_only)
        return [(write, words) for write, words in encoded if held.get(write.register) != words]

    def put(self, encoded: Encoded) -> None:
        remaining = iter(words for _, words in encoded)
        for run in runs([write for write, _ in encoded]):
            self.write(run[0].register, [word for _ in run for word in next(remaining)])
            if run[-1].wait_s:
                time.sleep(run[-1].wait_s)

    def difference(self, wanted: Mapping[Register, Words]) -> str:
        """The first readable register that does not hold what is wanted, or ""."""
        for one, words in self.words(one for one in wanted if not one.write_only).items():
            if words != wanted[one]:
                holds, sent = one.decode(words), one.decode(wanted[one])
                return f"{self.name}: {one} holds {holds:g}, not the {sent:g} that was written"
        return ""

    def write(self, first: Register, words: Sequence[int]) -> None:
        """One request, from the register `first` on."""
        client, unit, what = self._client, self._profile.units[first.unit], f"write {first}"
        if first.function == 6:
            self._ask(what, lambda: client.write_register(first.address, words[0], device_id=unit))
        else:
            self._ask(what, lambda: client.write_registers(first.address, [*words], device_id=unit))

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _read(self, first: Register, count: int) -> Sequence[int]:
        client, unit = self._client, self._profile.units[first.unit]
        inputs = first.table == "input"
        read = client.read_input_registers if inputs else client.read_holding_registers
        what, cure = f"read {first} of unit {unit}", self._profile.cure_if_refused(first)
        answer = self._ask(what, lambda: read(first.address, count=count, device_id=unit), cure)
        if (given := len(answer.registers)) != count:
            raise DeviceError(f"{self.name}: asked to {what}, it gave {given} of {count} words")
        return answer.registers

    def _ask(self, what: str, request: Callable[[], ModbusPDU], cure: str = "") -> ModbusPDU:
        if not self._client.connected:
            if time.monotonic() < self._retry_s:
                raise DeviceError(self._fault)
            connected = self._client.connect()  # type: ignore[no-untyped-call]
            self._retry_s = time.monotonic() + _RETRY_S
            if not connected:
                self._fault = f"{self.name}: it cannot be reached"
                raise DeviceError(self._fault)
        if (wait_s := self._next_request_s - time.monotonic()) > 0:
            time.sleep(wait_s)
        try:
            answer = request()
        except (ModbusException, OSError) as error:
            self.close()
            self._fault = f"{self.name}: no answer when asked to {what}"
            raise DeviceError(self._fault) from error
        finally:
            self._next_request_s = time.monotonic() + self._interval_s
        if answer.isError():
            why = _EXCEPTIONS.get(answer.exception_code, f"exception {answer.exception_code}")
            raise RefusedError(f"{self.name}: it refused to {what}: {why}" + (cure and f". {cure}"))
        return answer


def worth(register: Register, values: dict[str, float]) -> float:
    """What one count of a register stands for; NaN if the device does not say."""
    scale = register.scale
    if register.scale_factor:
        exponent = values[register.scale_factor]
        scale *= 10.0**exponent if exponent in _SCALE_FACTORS else math.nan
    if register.percent_of:
        whole = values[register.percent_of]
        scale *= whole / 100 if whole > 0 else math.nan
    return scale


def by_register(encoded: Encoded) -> dict[Register, Words]:
    return {write.register: words for write, words in encoded}


def runs(writes: Sequence[RegisterWrite]) -> list[list[RegisterWrite]]:
    """Writes to neighbouring addresses share a request, so the device sees them change at once."""
    found: list[list[RegisterWrite]] = []
    for write in writes:
        one, before = write.register, found[-1][-1] if found else None
        if (
            before
            and not before.wait_s
            and (before.register.unit, before.register.end) == (one.unit, one.address)
            and before.register.function == one.function == 16
        ):
            found[-1].append(write)
        else:
            found.append([write])
    return found
