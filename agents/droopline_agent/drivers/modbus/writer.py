"""Turning a profile's writes into requests, and reading them back."""

from collections.abc import Callable, Mapping, Sequence

from droopline_agent.drivers.modbus.link import RegisterLink, worth
from droopline_agent.drivers.modbus.profile import ASKED, RegisterWrite
from droopline_agent.drivers.modbus.registers import Register, Words

Encoded = list[tuple[RegisterWrite, Words]]


class RegisterWriter:
    """Every method may raise DeviceError."""

    def __init__(self, link: RegisterLink, sleep: Callable[[float], object]) -> None:
        self._link, self._sleep = link, sleep

    def encoded(
        self, writes: Sequence[RegisterWrite], asked: Mapping[str, float] | None = None
    ) -> Encoded:
        """Scale factors are read here, as late as can be."""
        formulas = [(write, write.value) for write in writes if write.value]
        names = [name for _, formula in formulas for name in formula.names if name not in ASKED]
        values = self._link.values(names, [write.register for write in writes]) | dict(asked or {})
        return [
            (write, write.register.encode(formula.of(values) / worth(write.register, values)))
            for write, formula in formulas
        ]

    def changes(self, encoded: Encoded, spare_all: bool = False) -> Encoded:
        """Leaves out each write to flash, or to any register, of what it holds already."""
        spared = [write.register for write, _ in encoded if spare_all or write.register.flash]
        held = self._link.words(one for one in spared if not one.write_only)
        return [(write, words) for write, words in encoded if held.get(write.register) != words]

    def put(self, encoded: Encoded) -> None:
        remaining = iter(words for _, words in encoded)
        for run in runs([write for write, _ in encoded]):
            self._link.write(run[0].register, [word for _ in run for word in next(remaining)])
            if run[-1].wait_s:
                self._sleep(run[-1].wait_s)

    def difference(self, wanted: Mapping[Register, Words]) -> str:
        """The first readable register that does not hold what is wanted, or ""."""
        for one, words in self._link.words(one for one in wanted if not one.write_only).items():
            if words != wanted[one]:
                holds, sent = one.decode(words), one.decode(wanted[one])
                return (
                    f"{self._link.name}: {one} holds {holds:g}, not the {sent:g} that was written"
                )
        return ""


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
