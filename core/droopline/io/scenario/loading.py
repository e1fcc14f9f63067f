"""From a scenario file to a Scenario, gathering every error on the way."""

from pathlib import Path

from droopline import examples
from droopline.errors import InputError, Problem, printable, suggest
from droopline.io.networks.formats import read_network
from droopline.io.scenario import devices
from droopline.io.scenario.document import ScenarioDocument
from droopline.io.scenario.profiles import read_profiles
from droopline.io.scenario.sessions import read_sessions
from droopline.io.scenario.source import read_source_profile
from droopline.io.scenario.tariff import check_tariff, read_tariff
from droopline.model.control import Control
from droopline.model.feeder import Feeder
from droopline.model.scenario import Customers, Scenario
from droopline.model.span import posix_s, span_problems
from droopline.model.supply_standards import unusual_limits
from droopline.model.voltage_base import low_voltage_bases_v
from droopline.times import DAY_S


def load_scenario(path_or_example: str | Path) -> Scenario:
    """Load a scenario file, a folder that holds scenario.toml, or an example by its name.

    Each part that can be read is read, and InputError is raised with every error that was found.
    """
    document = ScenarioDocument(_path(path_or_example))
    top, zone, keys = document.top, document.top.timezone, document.feeder
    reading = source_profile = homes = fleet = data = tariff = None
    if keys:
        with document.gathering():
            path = document.beside(keys.file)
            reading = read_network(path, source_bus=keys.source_bus, nominal_v=keys.nominal_v)
    if document.customers:
        with document.gathering():
            homes = devices.read_customer_table(document.beside(document.customers.file))
        with document.gathering():
            data = read_profiles(document, document.customers, homes)
    if keys and keys.source_profile:
        with document.gathering():
            order = document.customers.date_order if document.customers else None
            path = document.beside(keys.source_profile)
            source_profile = read_source_profile(path, zone, order, document.warnings)
    if document.batteries:
        with document.gathering():
            fleet = devices.read_battery_table(document.beside(document.batteries.file))

    network = reading.network if reading else None
    if homes:
        ids = devices.unique_ids(homes, "customer")
        count = homes.numbers("count", 1, at_least=0, at_most=1e7)
        home_nodes, sites = devices.nodes(homes, network), devices.sites(homes)
    batteries = devices.batteries(fleet) if fleet else ()
    responses = devices.responses(fleet) if fleet else ()
    battery_nodes = devices.nodes(fleet, network) if fleet else ()
    owner: tuple[int, ...] = ()
    if fleet and homes:
        billed = document.tariff is not None
        owner = devices.owners(fleet, battery_nodes, ids, home_nodes, billed=billed)
    for table in filter(None, (homes, fleet)):
        document.warnings += table.warnings
        with document.gathering():
            table.check()
    with document.gathering():
        tariff = read_tariff(document)
    if data:
        load_kw = data.profiles.load_kw
        with document.gathering():
            sessions = read_sessions(document, ids, load_kw)
        start_s = posix_s(top.start, zone) if top.start else data.usual_start_s
        # The first plan looks a day ahead, so gaps matter that far; the data's end does not.
        span_s = start_s, max(min(start_s + DAY_S, load_kw.end_s), start_s + 1)
        document.problems += span_problems(load_kw, data.gaps, span_s, zone, document.file, "start")
        if tariff:
            check_tariff(document, tariff, load_kw, start_s)
    if document.problems or not (keys and reading and data and document.control):
        raise InputError(*document.problems)

    source_pu = keys.source_pu or reading.source_pu
    feeder = Feeder.of(reading.network, [*home_nodes, *battery_nodes], source_pu)
    control = _control_on(feeder, document, document.control)
    return Scenario(
        name=document.name,
        file=document.file,
        timezone=zone,
        start_s=start_s,
        feeder=feeder,
        customers=Customers(ids, feeder.indices(home_nodes), data.profile, count),
        profiles=data.profiles,
        batteries=batteries,
        battery_node=feeder.indices(battery_nodes),
        control=control,
        source_profile=source_profile,
        warnings=tuple(map(printable, (*reading.warnings, *document.warnings))),
        responses=responses,
        gaps=data.gaps,
        about=" ".join(top.about.split()),
        battery_owner=owner,
        tariff=tariff,
        sites=sites,
        sessions=sessions,
    )


def scenario_name(path_or_example: str | Path) -> str:
    """A scenario's name, without reading its tables. Raises InputError."""
    return ScenarioDocument(_path(path_or_example)).name


def _path(path_or_example: str | Path) -> Path:
    """The file that is meant. An example's name means the example; `./lv8` means a folder."""
    if isinstance(path_or_example, str) and path_or_example in examples.NAMES:
        return examples.scenario_file(path_or_example)
    path = Path(path_or_example)
    if not path.suffix and len(path.parts) == 1 and not path.exists():
        fault = "there is no such file or example"
        raise InputError(Problem(str(path), "", fault, suggest(str(path), examples.NAMES)))
    return path / "scenario.toml" if path.is_dir() else path


def _control_on(feeder: Feeder, document: ScenarioDocument, given: Control) -> Control:
    with document.gathering():
        control = given.on(feeder)
    if document.problems:
        raise InputError(*document.problems)
    for base_v in low_voltage_bases_v(feeder):
        document.warnings += [f"{document.file}: {w}" for w in unusual_limits(control, base_v)]
    return control
