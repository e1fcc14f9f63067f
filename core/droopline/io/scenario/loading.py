"""From a scenario file to a Scenario, gathering every problem on the way."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import ParamSpec, TypeVar

from droopline import examples
from droopline.errors import InputError, Problem, printable, suggest
from droopline.ids import ID_CURE, id_fault
from droopline.io.networks.formats import read_network
from droopline.io.scenario import devices
from droopline.io.scenario.document import ScenarioDocument, TopKeys
from droopline.io.scenario.profiles import read_profiles
from droopline.io.scenario.sessions import read_sessions
from droopline.io.scenario.source import read_source_profile
from droopline.io.scenario.tariff import check_tariff, read_tariff
from droopline.io.tables import Table
from droopline.model.feeder import Feeder
from droopline.model.scenario import Customers, Scenario
from droopline.model.sessions import Sessions
from droopline.model.span import posix_s, span_problems
from droopline.model.supply_standards import unusual_limits
from droopline.model.voltage_base import low_voltage_bases_v
from droopline.series import Series
from droopline.times import DAY_S

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def load_scenario(path_or_example: str | Path) -> Scenario:
    """Load a scenario file, a folder that holds scenario.toml, or an example by its name.

    Raises InputError with every problem that was found.
    """
    return _Loader(ScenarioDocument(scenario_path(path_or_example))).scenario()


def scenario_name(path_or_example: str | Path) -> str:
    """A scenario's name, without reading its tables. Raises InputError."""
    return _Loader(ScenarioDocument(scenario_path(path_or_example))).name()


def scenario_path(path_or_example: str | Path) -> Path:
    """The file that is meant. An example's name means the example; `./lv8` means a folder."""
    if isinstance(path_or_example, str) and path_or_example in examples.NAMES:
        return examples.scenario_file(path_or_example)
    path = Path(path_or_example)
    if not path.suffix and len(path.parts) == 1 and not path.exists():
        fault = "there is no such file or example"
        raise InputError(Problem(str(path), "", fault, suggest(str(path), examples.NAMES)))
    return path / "scenario.toml" if path.is_dir() else path


class _Loader:
    """Reads each part that can be read, so that one run reports all that is wrong."""

    def __init__(self, document: ScenarioDocument) -> None:
        self.document = document
        self.top = document.top or TopKeys()

    def scenario(self) -> Scenario:
        document, zone = self.document, self.top.timezone
        name = self.name()
        reading = source_profile = homes = fleet = data = None
        if keys := document.feeder:
            path = document.beside(keys.file)
            reading = self._attempt(
                read_network, path, source_bus=keys.source_bus, nominal_v=keys.nominal_v
            )
        if document.customers:
            homes = self._attempt(
                devices.read_customer_table, document.beside(document.customers.file)
            )
            data = self._attempt(read_profiles, document, document.customers, homes, zone)
        if keys and keys.source_profile:
            order = document.customers.date_order if document.customers else None
            path = document.beside(keys.source_profile)
            source_profile = self._attempt(
                read_source_profile, path, zone, order, document.warnings
            )
        if document.batteries:
            fleet = self._attempt(
                devices.read_battery_table, document.beside(document.batteries.file)
            )

        network = reading.network if reading else None
        if homes:
            ids, count = (
                devices.unique_ids(homes, "customer"),
                homes.numbers("count", 1, at_least=0, at_most=1e7),
            )
            home_nodes = devices.nodes(homes, network)
        sites = devices.sites(homes) if homes else ()
        batteries = devices.batteries(fleet) if fleet else ()
        responses = devices.responses(fleet) if fleet else ()
        battery_nodes = devices.nodes(fleet, network) if fleet else ()
        owner: tuple[int, ...] = ()
        if fleet and homes:
            billed = document.tariff is not None
            owner = devices.owners(fleet, battery_nodes, ids, home_nodes, billed=billed)
        self._gather(homes, fleet)
        tariff = self._attempt(read_tariff, document, zone)
        sessions = None
        if data:
            sessions = self._attempt(self._sessions, ids, data.profiles.load_kw)
            start_s = posix_s(self.top.start, zone) if self.top.start else data.usual_start_s
            # The first plan looks a day ahead, so gaps matter that far; the data's end does not.
            end_s = max(min(start_s + DAY_S, data.profiles.load_kw.end_s), start_s + 1)
            document.problems += span_problems(
                data.profiles.load_kw, data.gaps, (start_s, end_s), zone, document.file, "start"
            )
            if tariff:
                check_tariff(document, tariff, data.profiles.load_kw, start_s, zone)
        if document.problems or not (keys and reading and data and document.control):
            raise InputError(*document.problems)

        source_pu = keys.source_pu or reading.source_pu
        feeder = Feeder.of(reading.network, [*home_nodes, *battery_nodes], source_pu)
        if not (control := self._attempt(document.control.on, feeder)):
            raise InputError(*document.problems)
        for base_v in low_voltage_bases_v(feeder):
            document.warnings += [f"{document.file}: {w}" for w in unusual_limits(control, base_v)]
        return Scenario(
            name=name,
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
            about=" ".join(self.top.about.split()),
            battery_owner=owner,
            tariff=tariff,
            sites=sites,
            sessions=sessions or Sessions.none(),
        )

    def name(self) -> str:
        path = Path(self.document.file).resolve()
        name = self.top.name
        if name is None:
            name = path.parent.name if path.stem.lower() == "scenario" else path.stem
        if fault := id_fault(name):
            self.document.refuse("name", fault, ID_CURE)
        return name

    def _sessions(self, customer_ids: tuple[str, ...], data: Series) -> Sessions | None:
        document = self.document
        if not (keys := document.ev):
            return None
        zone, path = keys.timezone or self.top.timezone, document.beside(keys.file)
        sessions, warnings = read_sessions(path, customer_ids, data, zone, keys.date_order)
        document.warnings += warnings
        return sessions

    def _gather(self, *tables: Table | None) -> None:
        for table in filter(None, tables):
            self._attempt(table.check)
            self.document.warnings += table.warnings

    def _attempt(
        self, read: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result | None:
        try:
            return read(*args, **kwargs)
        except InputError as error:
            file = self.document.file
            self.document.problems += [replace(p, file=p.file or file) for p in error.problems]
            return None
