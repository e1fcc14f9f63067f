"""Telling a network file's format, and reading it. Each reader's library loads only when needed."""

import json
import re
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from droopline.errors import InputError, Problem, suggest
from droopline.io.networks.line_table import read_line_table
from droopline.io.networks.parsed import ParsedNetwork
from droopline.io.tables import read_text
from droopline.io.tables.files import MIB
from droopline.model.topology import listing, require_radial

_SCRIPT = re.compile(r"^\s*(new\s+\S*circuit\.|redirect\s|compile\s)", re.I | re.M)
_BINARY_CURES = {
    ".mat": "In MATPOWER, write the case to a .m file with savecase",
    ".p": "If you trust it, load it in pandapower and save it with to_json",
}
# No real line is so weak that one kilowatt pulls its far end down by this share.
_WEAKEST_PU_PER_KW = 0.05


def is_model(path: Path) -> bool:
    """Whether this is another program's network, as opposed to a table."""
    suffix = path.suffix.lower()
    if suffix == ".txt":
        return bool(_SCRIPT.search(read_text(path)))
    if suffix == ".xlsx":
        return _is_pandapower_workbook(path)
    return suffix in (".dss", ".m", ".json", *_BINARY_CURES)


def _is_pandapower_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as book, book.open("xl/workbook.xml") as listed:
            sheets = set(re.findall(rb'sheet [^<>]*?name="(\w+)"', listed.read(MIB)))
    except Exception:  # Whatever is wrong with it, the reader of tables will say.
        return False
    return {b"bus", b"parameters"} <= sheets


def read_networks(
    path: Path, *, source_bus: str | None = None, nominal_v: float | None = None
) -> list[ParsedNetwork]:
    """The network of each source in a file. The keywords are for a table. Raises InputError."""
    if is_model(path):
        readings = _read_model(path)
    elif nominal_v is None:
        fault = "a table of lines does not say its voltage"
        cure = "Set nominal_v under [feeder], or give check or init --nominal-v"
        raise InputError(Problem(str(path), "", fault, cure))
    else:
        readings = [read_line_table(path, source_bus, nominal_v)]
    return [replace(each, warnings=(*each.warnings, *_unit_warnings(each))) for each in readings]


def read_network(
    path: Path, *, source_bus: str | None = None, nominal_v: float | None = None
) -> ParsedNetwork:
    """The network that one source feeds. Raises InputError."""
    readings = read_networks(path, source_bus=source_bus, nominal_v=nominal_v)
    if not is_model(path):
        require_radial(readings[0].network, readings[0].network.circuit())
    sources = {each.source_name.lower(): each for each in readings}
    if source_bus is None and len(readings) > 1:
        fault = f"it has {len(readings)} sources, at buses {listing(sources)}"
        raise InputError(Problem(str(path), "", fault, "Set source_bus under [feeder] to one"))
    if source_bus is not None and source_bus.lower() not in sources:
        fault = f"there is no source at bus {source_bus!r}"
        raise InputError(Problem(str(path), "", fault, suggest(source_bus, sources)))
    return sources[source_bus.lower()] if source_bus else readings[0]


def _read_model(path: Path) -> list[ParsedNetwork]:
    suffix = path.suffix.lower()
    if cure := _BINARY_CURES.get(suffix):
        raise InputError(Problem(str(path), "", f"a {path.suffix} file is not read", cure))
    if suffix == ".m":
        from droopline.io.networks.matpower import read_matpower

        return read_matpower(path)
    if suffix not in (".json", ".xlsx"):
        from droopline.io.networks.opendss.reader import read_opendss

        return read_opendss(path)
    text = _json_text(path) if suffix == ".json" else None
    if text is None or "pandapowerNet" in text:
        from droopline.io.networks.pandapower.reader import read_pandapower

        return read_pandapower(path, text)
    from droopline.io.networks.grid_model_json import read_grid_model

    return read_grid_model(path, text)


def _json_text(path: Path) -> str:
    """Python parses it first, since power-grid-model's parser has no limit on depth."""
    try:
        json.loads(text := read_text(path))
        return text
    except RecursionError:
        fault = "its brackets are nested far deeper than a network's"
    except ValueError as error:
        fault = f"this is not valid JSON: {error}"
    raise InputError(Problem(str(path), "", fault, "Export it again"))


def _unit_warnings(reading: ParsedNetwork) -> list[str]:
    network = reading.network
    base_v = np.zeros(len(network.buses))
    base_v[[node.bus for node in network.nodes]] = [node.base_v for node in network.nodes]
    weak = [
        element.name
        for element in network.circuit().elements
        if element.kind == "branch" and element.name.startswith(("line", "branch"))
        for level_v in [base_v[network.conductor_bus[element.conductors]].max()]
        if 0 < np.abs(element.admittance_s).max() * level_v**2 < 1e3 / _WEAKEST_PU_PER_KW
    ]
    if not weak:
        return []
    return [
        f"one kilowatt would drop over {_WEAKEST_PU_PER_KW:.0%} of the voltage along "
        f"{listing(weak, 5)}; check the units of length and of impedance"
    ]
