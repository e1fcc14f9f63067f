"""One feeder as the service holds it. Use it only on the event loop."""

import asyncio
import hashlib
import logging
import secrets
import socket
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import partial
from typing import Any

from droopline.errors import InputError, Problem, some_names, suggest
from droopline.model.scenario import Scenario
from droopline.model.voltage_base import base_voltage_v
from droopline.times import HOUR_S
from droopline_optimizer.settings import OptimizerSettings
from droopline_optimizer.state.clock import WALL_RUN, FeederClock, HostClock
from droopline_optimizer.state.dispatch import Dispatcher, FromOptimizer
from droopline_optimizer.state.fleet import Fleet
from droopline_optimizer.state.intake import LoadIntake
from droopline_optimizer.state.lease import LeaseKeeper
from droopline_optimizer.state.orders import STOP_PREFIX
from droopline_optimizer.state.overrides import IN_FIELD, Overrides
from droopline_optimizer.state.trim import RoundRecord, TrimState
from droopline_optimizer.storage.records import PlanRecord, Reason
from droopline_optimizer.storage.store import EVERY_RUN, Store
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_runtime.mqtt.connection import Connection

log = logging.getLogger(__name__)

Heard = pb.Clock | pb.GridState | pb.Status | pb.Measurement | pb.Power
ForTrim = pb.Substation | pb.TrimRound
News = Heard | pb.MeterReadings | PlanRecord
"""Observers get each message heard and each plan published, with the battery's id or ""."""


class PlanCall:
    """A user's call for a plan. Once `done` is set, it has the `plan` or the `fault`."""

    def __init__(self, reason: Reason) -> None:
        self.reason: Reason = reason
        self.begun = False
        self.done = asyncio.Event()
        self.plan: PlanRecord | None = None
        self.fault = ""
        self.stored = True


class ServedFeeder:
    """What has been heard of a feeder. Its Scheduler makes the plans, and `dispatcher` sends them.

    `fault` says why the last solve failed, until one succeeds. `dropped` counts unusable messages
    by reason. `orders_stored` and `plan_stored` say whether the latest of each is on the disk.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: OptimizerSettings,
        store: Store,
        connection: Connection,
        host: HostClock,
    ) -> None:
        self.name = scenario.name
        self.clock = FeederClock(settings.clock, host)
        self.store = store
        self.connection = connection
        self.overrides = Overrides(scenario, store)
        self.scenario = self.overrides.applied()
        self.base_voltage_v = base_voltage_v(scenario.feeder)
        patience = settings.patience
        self.fleet = Fleet(scenario, host, patience)
        self.lease = LeaseKeeper(_holder(store), secrets.token_hex(6), patience.lease_s, host)
        orders, fallback_s = self.overrides.orders, settings.fallback_hours * HOUR_S
        self.dispatcher = Dispatcher(self.fleet, self.lease, orders, self._send, fallback_s)
        self.trim = TrimState(host)
        self.grid: pb.GridState | None = None
        self.fault = ""
        self.plan_stored = True
        self.requests: list[PlanCall] = []
        self.dropped: Counter[str] = Counter()
        self.observers: list[Callable[[News, str], object]] = []
        self.wake = asyncio.Event()
        self.intake = LoadIntake(scenario, self.clock, store, self.dropped, self.wake, self.follow)
        self.in_field = bool(store.saved(self.name, EVERY_RUN).get(IN_FIELD))
        if self.in_field:
            self.clock.keep_to_wall()
        newest = store.plans(self.name, limit=1)
        self._number = newest[0].number if newest else 0
        self._stop_record: PlanRecord | None = None
        self._stored_stop: PlanRecord | None = None
        self._stored_orders: pb.OperatorOrders | None = None if orders.stop_id else orders.message()
        self._writes_due: list[Callable[[], bool]] = []
        self._changes = 0
        self._connects: int | None = None
        self._role: tuple[bool, ...] = ()
        self._turning, self._storing = asyncio.Lock(), asyncio.Lock()
        self._note_stop()

    @property
    def plan(self) -> PlanRecord | None:
        """What agents should hold: the latest plan of the run that is followed, or the stop."""
        return self.fleet.plan or self._stop_record

    @property
    def latest_round(self) -> RoundRecord | None:
        """That of the trim, while it runs here."""
        return self.trim.rounds[-1] if self.trim.rounds and self.dispatcher.may_trim else None

    @property
    def stop_id(self) -> str | None:
        return self.overrides.orders.stop_id

    @property
    def revision(self) -> int:
        """It grows whenever a solve that is under way has become pointless."""
        return self._changes + self.dispatcher.revision

    @property
    def orders_stored(self) -> bool:
        return self._stored_orders == self.overrides.orders.message()

    @property
    def following(self) -> bool:
        """Whether the run is known, and what was stored of it has been read."""
        return self.fleet.run_id is not None and self.fleet.run_id == self.clock.run_id

    def local(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(time_s, self.scenario.timezone)

    def next_number(self) -> int:
        self._number += 1
        return self._number

    def poll(self) -> None:
        """Keep the lease, and send what is due. It waits for nothing."""
        self._check_connection()
        self.dispatcher.poll()
        role = self.lease.leading, bool(self.lease.rival), self.dispatcher.may_plan
        if role != self._role:
            if role[:2] != self._role[:2] and any(role[:2]):
                context = {"feeder": self.name, "term": (self.lease.rival or self.lease).term}
                log.info("leading" if self.lease.leading else "standing by", extra=context)
            self._role = role
            self.wake.set()

    def hear(
        self, message: Heard | FromOptimizer | ForTrim, battery: str, retained: bool = False
    ) -> None:
        """Take in a message from the broker."""
        self._check_connection()
        if isinstance(message, FromOptimizer):
            self.dispatcher.hear(message)
            if isinstance(message, pb.OperatorOrders):
                self.apply_orders()
            return
        if isinstance(message, ForTrim):
            if not retained and message.run_id in ("", self.clock.run_id):
                self.trim.hear(message)
            return
        if isinstance(message, pb.Clock):
            self.clock.hear(message)
            self.wake.set()
        elif isinstance(message, pb.GridState):
            self.grid = message
        elif not self.fleet.hear(battery, message, retained):
            self.dropped["unknown-battery"] += 1
            return
        elif battery not in self.fleet.resources:
            return
        elif isinstance(message, pb.Status):
            self._hear_status(message, battery)
        self._tell(message, battery)

    def hear_readings(self, readings: pb.MeterReadings, acknowledge: Callable[[], None]) -> None:
        self.intake.hear(readings, acknowledge)
        self._tell(readings, "")

    def ask(self, reason: Reason) -> PlanCall:
        """Call for a plan. Calls that come before it is begun share it."""
        if not self.requests or self.requests[-1].begun:
            self.requests.append(PlanCall(reason))
        self.wake.set()
        return self.requests[-1]

    def command(self, command: pb.SimulatorCommand) -> None:
        """Send a command to the run that is being followed."""
        command.run_id = self.clock.run_id or ""
        self.connection.publish(topics.COMMAND, command, self.name)

    def apply_orders(self) -> None:
        """Bring the scenario and the stop's record into line with the orders."""
        if (scenario := self.overrides.applied()).control != self.scenario.control:
            self.scenario = scenario
            self._changes += 1
        self._note_stop()
        self.wake.set()

    async def store_orders(self) -> bool:
        """Whether the orders are on the disk once this returns."""
        async with self._storing:
            orders = self.overrides.orders.message()
            if orders != self._stored_orders:
                stored = await asyncio.to_thread(self.overrides.save, orders)
                self._stored_orders = orders if stored else None
            return orders == self._stored_orders

    async def store_news(self) -> None:
        """Store what has come by the broker, or what the store could not take before."""
        await self.store_orders()
        while self._writes_due:
            await asyncio.to_thread(self._writes_due.pop(0))
        stop = self._stop_record
        if stop and stop is not self._stored_stop and self.following:
            self._stored_stop = stop
            if not await asyncio.to_thread(self.store.plan, self.name, stop.plan_id):
                await asyncio.to_thread(self.store.add_plan, self.name, stop, self.fleet.saved())

    def check_customers(self, names: Iterable[str]) -> None:
        """Raise InputError for any name that is not a customer's."""
        known = self.scenario.customers.ids
        if unknown := sorted(set(names).difference(known)):
            fault = f"{self.name} has no customer {some_names(map(repr, unknown))}"
            raise InputError(Problem("", "customers", fault, suggest(unknown[0], known)))

    async def store_fleet(self) -> bool:
        """Keep the fleet's state for when this run is taken up again. False if left to a retry."""
        saving = self.name, self.fleet.run_id or WALL_RUN, "fleet", self.fleet.saved()
        return await asyncio.to_thread(self.store.save_eventually, *saving)

    async def adopt(self, plan: PlanRecord, revision: int) -> bool:
        """Store a plan and only then publish it, so that a restart knows all that agents hold.

        False if another run has begun, or the revision has grown, since the plan was begun.
        """

        def is_wanted() -> bool:
            return (plan.run_id, revision) == (self.fleet.run_id, self.revision)

        if is_wanted():
            saving = self.name, plan, self.fleet.saved()
            self.plan_stored = await asyncio.to_thread(self.store.add_plan, *saving)
        if wanted := is_wanted():
            self._publish(plan)
        return wanted

    async def follow(self) -> None:
        """If the clock has turned to another run, take that up from the store or begin it."""
        async with self._turning:
            if self.following or (run_id := self.clock.run_id) is None:
                return
            saved = await asyncio.to_thread(self.store.saved, self.name, run_id)
            plan = await asyncio.to_thread(self.store.last_plan, self.name, run_id)
            await self.intake.begin(run_id, saved.get("forecast"))
            with self.store.decoding(self.name, "fleet"):
                self.fleet.begin(run_id, saved.get("fleet", {}))
            self.fault = ""
            if self.grid and self.grid.run_id != run_id:
                self.grid = None
            context = {"feeder": self.name, "run_id": run_id, "resumed": plan is not None}
            log.info("following a run" if run_id else "following the wall clock", extra=context)
            self._note_stop()
            if plan and not plan.plan_id.startswith(STOP_PREFIX):
                self.fleet.count_in(plan)
                fits = plan.fallback.keys() == self.fleet.agents.keys()
                if fits and not (self.stop_id or self.lease.rival):
                    self._publish(plan)

    def _hear_status(self, status: pb.Status, battery: str) -> None:
        if self.dispatcher.hear_status(status):
            context = {"feeder": self.name, "battery": battery, "stop_id": self.stop_id}
            log.warning("keeping a stop that an agent holds, and nobody lifted", extra=context)
            entry = "stop-recovered", None, {"stop_id": self.stop_id, "held_by": battery}
            self._writes_due.append(partial(self.store.add_audit, self.name, "", *entry))
            self.apply_orders()
        if status.in_field and not self.in_field:
            self.in_field = True
            flag = self.name, EVERY_RUN, IN_FIELD, True
            self._writes_due.append(partial(self.store.save_eventually, *flag))
            self.clock.keep_to_wall()
            self.wake.set()

    def _check_connection(self) -> None:
        connects = self.connection.connects if self.connection.connected else None
        if connects != self._connects:
            self._connects = connects
            if connects is None:
                self.dispatcher.disconnect()
            else:
                self.dispatcher.connect()
                self.clock.listen_again()

    def _note_stop(self) -> None:
        """After a stop is lifted its record stays, as agents hold it until the next plan."""
        old, run_id = self._stop_record, self.fleet.run_id or WALL_RUN
        if self.stop_id and not (old and (old.plan_id, old.run_id) == (self.stop_id, run_id)):
            head = {"plan_id": self.stop_id, "number": self.next_number(), "run_id": run_id}
            now = self.local(self.clock.now_s)
            self._stop_record, self.fault = PlanRecord.of_stop(self.scenario, now, **head), ""
            self._tell(self._stop_record, "")
        elif self.lease.rival and not self.stop_id:
            self._stop_record = None

    def _publish(self, plan: PlanRecord) -> None:
        self._stop_record = None
        self._check_connection()
        self.dispatcher.publish(plan)
        self._tell(plan, "")

    def _send(self, topic: topics.Topic[Any], message: Any, battery: str) -> None:
        # On a connection newer than the dispatcher knows of, another optimizer may be the leader.
        if self.connection.connects == self._connects:
            self.connection.publish(topic, message, self.name, battery)

    def _tell(self, news: News, battery: str) -> None:
        for observer in self.observers:
            observer(news, battery)


def _holder(store: Store) -> str:
    """The same after a restart, and different for an optimizer with another store."""
    place = f"{socket.gethostname()} {store.path.resolve()}"
    return hashlib.sha256(place.encode(errors="replace")).hexdigest()[:12]
