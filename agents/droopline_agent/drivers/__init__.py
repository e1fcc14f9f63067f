"""Device drivers. Another package adds one by an entry point in the group `droopline.drivers`."""

from collections.abc import Callable, Mapping

from droopline.errors import InputError, Problem, suggest
from droopline_agent.device import Device

SIMULATED = "simulated"
_GROUP = "droopline.drivers"
_BUILT_IN = {
    "sunspec": "droopline_agent.drivers.sunspec.driver:open_sunspec",
    "modbus": "droopline_agent.drivers.modbus:open_modbus",
}

Driver = Callable[[str, Mapping[str, str]], Device]
"""Takes `--device` and the `--option` pairs. Raises ValueError or InputError for bad ones."""


def open_device(driver: str, address: str, options: Mapping[str, str]) -> Device:
    """The device of a hardware driver, by the driver's name. Raises InputError."""
    # Imported here: an agent of a simulated battery is spared its megabytes.
    from importlib.metadata import EntryPoint, entry_points

    known = {point.name: point for point in entry_points(group=_GROUP)}
    known |= {name: EntryPoint(name, target, _GROUP) for name, target in _BUILT_IN.items()}
    if driver not in known:
        cure = suggest(driver, [SIMULATED, *known])
        raise InputError(Problem("", "--driver", f"there is no driver {driver!r}", cure))
    try:
        make: Driver = known[driver].load()
    except (ImportError, AttributeError) as error:
        fault = f"the driver {driver!r} cannot be loaded ({error})"
        raise InputError(Problem("", "--driver", fault, "Install what it needs")) from None
    try:
        return make(address, options)
    except ValueError as error:
        cure = "Correct --device or --option"
        raise InputError(Problem("", f"--driver {driver}", str(error), cure)) from None
