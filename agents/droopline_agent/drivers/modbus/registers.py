"""One value in a device's registers, and its 16-bit words."""

import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from droopline_agent.device import DeviceError
from droopline_agent.drivers.options import NumberRange

TYPES = {
    "uint16": "H",
    "int16": "h",
    "uint32": "I",
    "int32": "i",
    "uint64": "Q",
    "int64": "q",
    "float32": "f",
    "float64": "d",
}
MAX_WORDS = 120
"""In one request. Modbus allows 125 in a read and 123 in a write."""

Words = tuple[int, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Register:
    """The keys of one entry of `[registers]`. `unit` is a name in the profile's `units`."""

    name: str
    address: Annotated[int, NumberRange(0, 65535, whole=True)]
    type: Annotated[str, tuple(TYPES)] = "uint16"
    table: Literal["holding", "input"] = "holding"
    unit: str = "unit"
    word_order: Literal["high-first", "low-first"] = "high-first"
    scale: Annotated[float, NumberRange(-1e9, 1e9)] = 1.0
    scale_factor: str = ""
    percent_of: str = ""
    missing: Annotated[int | None, NumberRange(-(2**63), 2**64, whole=True)] = None
    function: Annotated[int, NumberRange(6, 16, whole=True)] = 16
    flash: bool = False
    write_only: bool = False
    slow: bool = False

    def __str__(self) -> str:
        return f"{self.name} (register {self.address})"

    @property
    def size(self) -> int:
        return struct.calcsize(f">{TYPES[self.type]}") // 2

    @property
    def end(self) -> int:
        return self.address + self.size

    def decode(self, words: Sequence[int]) -> float:
        """The unscaled number; NaN if the device marks it as missing."""
        data = b"".join(word.to_bytes(2) for word in self._ordered(words))
        (raw,) = struct.unpack(f">{TYPES[self.type]}", data)
        absent = self.missing in (raw, int.from_bytes(data)) or not math.isfinite(raw)
        return math.nan if absent else float(raw)

    def encode(self, raw: float) -> Words:
        """A whole number is rounded towards zero, so it cannot exceed a limit."""
        if not math.isfinite(raw):
            raise DeviceError(f"the device gives no value or no scale with which to write {self}")
        try:
            number = raw + 0.0 if self.type.startswith("float") else math.trunc(round(raw, 6))
            data = struct.pack(f">{TYPES[self.type]}", number)
        except (struct.error, OverflowError):
            raise DeviceError(f"{raw:g} does not fit {self}, which is {self.type}") from None
        return self._ordered(struct.unpack(f">{self.size}H", data))

    def _ordered(self, words: Sequence[int]) -> Words:
        return tuple(words if self.word_order == "high-first" else reversed(words))


def blocks(registers: Iterable[Register], max_gap: int) -> list[list[Register]]:
    """Groups that one request can read, each in order of address."""
    groups: list[list[Register]] = []
    for one in sorted(set(registers), key=lambda one: (one.unit, one.table, one.address)):
        group = groups[-1] if groups else []
        if (
            group
            and (group[0].unit, group[0].table) == (one.unit, one.table)
            and one.address - max(other.end for other in group) <= (0 if one.slow else max_gap)
            and one.end - group[0].address <= MAX_WORDS
        ):
            group.append(one)
        else:
            groups.append([one])
    return groups
