"""Prometheus metrics. Those that describe the present are read from the feeders at each scrape."""

from collections import Counter as Tally
from collections.abc import Callable, Iterator, Mapping
from operator import attrgetter

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from droopline_optimizer.state.feeder import ServedFeeder
from droopline_optimizer.state.trim import RoundRecord
from droopline_optimizer.storage.store import Store
from droopline_runtime.mqtt.connection import Connection

_SOLVE_BUCKETS_S = (0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 900)


def _plan_age_s(feeder: ServedFeeder) -> float | None:
    plan = feeder.fleet.plan
    return feeder.clock.now_s - plan.time.timestamp() if plan else None


def _radius(name: str) -> Callable[[ServedFeeder], float | None]:
    return lambda feeder: getattr(
        feeder.plan and feeder.plan.step_at(feeder.clock.now_s), name, None
    )


def _agents(flag: str) -> Callable[[ServedFeeder], int]:
    return lambda feeder: sum(map(bool, map(attrgetter(flag), feeder.fleet.resources.values())))


def _round(read: Callable[[RoundRecord], float | None]) -> Callable[[ServedFeeder], float | None]:
    """Of the trim's latest round. It is zero where the trim does not run."""
    return lambda feeder: read(feeder.latest_round) if feeder.latest_round else 0


def _clock_error_s(feeder: ServedFeeder) -> float:
    agents = feeder.fleet.resources.values()
    return max((abs(agent.clock_error_s or 0.0) for agent in agents), default=0.0)


def _agents_missed_ticks(feeder: ServedFeeder) -> int:
    return sum(agent.status.missed_ticks for agent in feeder.fleet.agents.values() if agent.status)


_GAUGES: dict[str, tuple[str, Callable[[ServedFeeder], float | None]]] = {
    "plan_age_seconds": ("Scenario time since the latest plan was called for.", _plan_age_s),
    "spectral_radius": ("Of the step in force, on the linear model.", _radius("spectral_radius")),
    "ac_spectral_radius": ("Of the step in force, on AC.", _radius("ac_spectral_radius")),
    "batteries": ("Batteries in the scenario.", lambda feeder: len(feeder.fleet.agents)),
    "agents_online": ("Agents that are online.", _agents("online")),
    "agents_cut_off": ("Agents that plans do not reach.", _agents("cut_off")),
    "agents_held_down": ("Agents whose links flap.", _agents("presence.held_down")),
    "duplicate_ids": ("Ids that several agents use.", _agents("presence.duplicate")),
    "charges_set_aside": ("Agents whose last charge was implausible.", _agents("charge_note")),
    "agent_clock_error_seconds": ("The largest error of an agent's clock.", _clock_error_s),
    "limit_near": ("1 while the trim finds a limit near.", _round(lambda one: one.is_near)),
    "trims": ("Resources that hold a trim.", lambda feeder: len(feeder.fleet.trims())),
    "trim_kw": ("Power that trims add to the load.", _round(lambda one: one.moved_kva.real)),
    "trim_followers": ("Agents that apply trims.", _agents("capabilities.follows_trim")),
    "trim_notes": ("Notes of the trim, as in the status.", _round(lambda one: len(one.notes))),
    "trim_fault": ("1 while the trim cannot run.", lambda feeder: bool(feeder.trim.fault)),
    "phases_doubted": ("Recorded phases that look wrong.", _round(lambda one: len(one.doubted))),
    "sensors_ignored": ("Sensors that the trim ignores.", _round(lambda one: len(one.ignored))),
    "monitor_silent": (
        "1 while a substation monitor that was heard is silent.",
        lambda feeder: feeder.trim.monitor_is_silent,
    ),
    "substation_kva": (
        "The load that the monitor measured for the trim.",
        lambda feeder: feeder.latest_round.substation_kva if feeder.latest_round else None,
    ),
    "leader": ("1 while this optimizer leads the feeder.", lambda feeder: feeder.lease.leading),
    "stopped": ("1 while the fleet is stopped.", lambda feeder: feeder.stop_id is not None),
    "stop_unconfirmed": (
        "Batteries that were stopped or removed, and have not confirmed it.",
        lambda feeder: len(feeder.dispatcher.confirmations()[1]),
    ),
    "agent_missed_ticks": (
        "Ticks that the agents have missed since each began.",
        _agents_missed_ticks,
    ),
    "simulator_missed_ticks": (
        "Ticks that the simulator has missed in this run.",
        lambda feeder: feeder.grid.missed_ticks if feeder.grid else None,
    ),
}


class Metrics(Collector):
    """`registry` has them all."""

    def __init__(
        self,
        feeders: Mapping[str, ServedFeeder],
        main: Connection,
        meters: Connection,
        store: Store,
    ) -> None:
        self._feeders, self._store = feeders, store
        self._main, self._meters = main, meters
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self._solve_seconds = Histogram(
            "droopline_solve_seconds",
            "Wall time from the call for a plan to its outcome, queueing included.",
            ["feeder"],
            buckets=_SOLVE_BUCKETS_S,
            registry=self.registry,
        )
        self._solves = Counter(
            "droopline_solves",
            "Solves by outcome: published, failed or timeout.",
            ["feeder", "outcome"],
            registry=self.registry,
        )

    def solved(self, feeder: str, outcome: str, wall_s: float) -> None:
        self._solve_seconds.labels(feeder).observe(wall_s)
        self._solves.labels(feeder, outcome).inc()

    def collect(self) -> Iterator[Metric]:
        for name, (meaning, read) in _GAUGES.items():
            gauge = GaugeMetricFamily(f"droopline_{name}", meaning, labels=["feeder"])
            for feeder in self._feeders.values():
                if (value := read(feeder)) is not None:
                    gauge.add_metric([feeder.name], value)
            yield gauge
        yield GaugeMetricFamily(
            "droopline_broker_connected", "1 while connected.", int(self._main.connected)
        )
        for name, meaning, number in (
            ("fault", "1 while the store cannot be written.", int(bool(self._store.fault))),
            ("writes_waiting", "Writes that are being retried.", self._store.writes_waiting),
            ("damaged_records", "Records that were skipped.", len(self._store.damaged)),
        ):
            yield GaugeMetricFamily(f"droopline_store_{name}", meaning, number)
        set_aside = CounterMetricFamily(
            "droopline_readings_set_aside", "Implausible meter readings.", labels=["feeder"]
        )
        for feeder in self._feeders.values():
            set_aside.add_metric([feeder.name], feeder.dropped["implausible-reading"])
        yield set_aside
        tally: Tally[str] = Tally()
        for connection in {self._main, self._meters}:  # They may be one.
            tally.update(dict(connection.dropped))  # Copied at once: its thread may add to it.
        for feeder in self._feeders.values():
            tally.update(feeder.dropped)
        dropped = CounterMetricFamily(
            "droopline_dropped_messages", "MQTT messages that were not used.", labels=["reason"]
        )
        for reason, count in tally.items():
            dropped.add_metric([reason], count)
        yield dropped
