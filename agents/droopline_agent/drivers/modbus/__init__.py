"""An inverter on Modbus TCP, by a profile of its registers. See docs/connecting/hardware.md."""

from collections.abc import Mapping

from droopline.errors import InputError, Problem, extra_cure
from droopline_agent.drivers.modbus.reader import read_profile, shipped_profiles
from droopline_agent.drivers.modbus.settings import with_options
from droopline_agent.drivers.options import host_and_port
from droopline_agent.drivers.setpoints import PacedDevice


def open_modbus(address: str, options: Mapping[str, str]) -> PacedDevice:
    """`address` is HOST or HOST:PORT. Nothing is sent yet. Raises InputError."""
    if not options.get("profile"):
        cure = f"Add --option profile=FILE.toml, or name one of: {', '.join(shipped_profiles())}"
        raise InputError(Problem("", "--option", "the modbus driver needs a profile", cure))
    profile = with_options(read_profile(options["profile"]), options)
    host, port = host_and_port(address, profile.port)
    try:
        from droopline_agent.drivers.modbus.device import ProfiledDevice
        from droopline_agent.drivers.modbus.link import RegisterLink
    except ModuleNotFoundError as error:
        fault = f"the modbus driver needs {error.name}"
        raise InputError(Problem("", "--driver", fault, extra_cure("modbus"))) from None
    link = RegisterLink(host, port, profile, float(options.get("timeout_s", 1)))
    return PacedDevice(ProfiledDevice(link, profile), profile.pacing)
