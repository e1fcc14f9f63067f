"""What an optimizer sends for one feeder, and when: its lease, orders, plans, stops and trims.

It has no socket, store or solver, and its clocks are the fleet's. Nothing is queued: `poll` sends
what should be in force now, so an old plan can never follow a reconnection.
"""

import json
import logging
import math
import zlib
from collections.abc import Callable, Mapping
from typing import Any

from droopline.law import Gains
from droopline_optimizer.state.agent import confirmed_stop
from droopline_optimizer.state.fleet import REMOVAL_ID, Fleet
from droopline_optimizer.state.lease import LeaseKeeper
from droopline_optimizer.state.orders import Orders
from droopline_optimizer.storage.records import STOP_END_S, PlanRecord
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_proto.convert import seconds, step_message, timestamp

log = logging.getLogger(__name__)

Send = Callable[[topics.Topic[Any], Any, str], object]
"""Publishes a message on a topic of the feeder, or of the battery with this id."""
FromOptimizer = pb.Lease | pb.OperatorOrders | pb.Handover

_RESENDS_PER_PATIENCE = 3
_MAX_DOUBLINGS = 7
_LARGEST_HANDOVER_BYTES = 256 * 2**20
_ISSUED_APART_S = 0.001
_LARGEST_SKEW_S = 60.0
"""How far `issued` may run ahead of this clock, in order to follow another optimizer's."""


class Dispatcher:
    """Tell it of the connection and of messages, and `poll` it often.

    `revision` grows whenever a plan that is being made has become unsafe to send.
    """

    def __init__(
        self, fleet: Fleet, lease: LeaseKeeper, orders: Orders, send: Send, fallback_s: float
    ) -> None:
        self.fleet, self.lease, self.orders = fleet, lease, orders
        self.revision = 0
        self.connected = False
        self._send, self._fallback_s = send, fallback_s
        self._shared = pb.OperatorOrders()
        self._heard_stops: set[str] = set()
        self._handovers: dict[str, pb.Handover] = {}
        self._handed_plan_id: str | None = None
        self._owes_stop = False
        self._sent: tuple[object, ...] = ()
        self._sent_s: dict[str, float] = {}
        self._resends: dict[str, int] = {}
        self._issued_s = self._plan_sent_s = -math.inf
        self._follow_orders()

    @property
    def may_plan(self) -> bool:
        """With no broker, the last leader still plans. It listens again before it sends."""
        listening = self.connected and not self.lease.informed
        return not (self.orders.stop_id or self.lease.rival or listening or self._handover_due)

    @property
    def may_trim(self) -> bool:
        plan = self.fleet.plan
        return bool(plan and plan.watch and self.lease.leading and not self.orders.stop_id)

    @property
    def stop_is_sent(self) -> bool:
        """A dead link goes unnoticed for seconds, so the broker or an agent must show it."""
        if not (self.orders.stop_id and self.lease.informed) or self._owes_stop:
            return False
        return self.orders.stops <= self._heard_stops or bool(self.fleet.confirmed())

    def connect(self) -> None:
        self.disconnect()
        self.connected = True
        self.lease.connect()

    def disconnect(self) -> None:
        self.connected, self._shared = False, pb.OperatorOrders()
        self._owes_stop, self._heard_stops = bool(self.orders.stop_id), set()
        self.lease.disconnect()
        self.fleet.lose_touch()

    def resign(self) -> None:
        if lease := self.lease.resign():
            self._send(topics.LEASE, lease, "")

    def hear(self, message: FromOptimizer) -> None:
        if isinstance(message, pb.OperatorOrders):
            self._shared, self._heard_stops = message, set(message.stops)
            self.orders.merge(message)
            self._follow_heard_orders()
        elif isinstance(message, pb.Lease):
            self.lease.hear(message)
            if self.lease.rival:
                self._drop_plan()
        elif message.instance not in ("", self.lease.instance):
            self._issued_s = max(self._issued_s, seconds(message.issued))
            # The run may not be known yet, and then the message waits for it.
            self._handovers = {message.run_id: message}
            self._take_handover()

    def hear_status(self, status: pb.Status) -> bool:
        """Learn an agent's term and stop. True if that is a stop which the optimizers had lost.

        A full disk and a restart of the broker can leave the agents as a stop's only record.
        """
        self.lease.hear_term(status.term)
        held_id = status.stop_id or confirmed_stop(status)
        if recovered := status.online and self.orders.recover(held_id):
            self._follow_heard_orders()
        return recovered

    def stop(self) -> None:
        """A leader repeats the stop that it has. Any other's may have been lifted unheard."""
        if not (self.orders.stop_id and self.lease.leading):
            self.orders.stop()
            self._owes_stop = True
        self._follow_orders()
        self.poll()

    def resume(self) -> None:
        """Lift the stop. Agents stay at rest until the next plan."""
        self.orders.resume()
        self._follow_orders()
        self.poll()

    def publish(self, plan: PlanRecord) -> None:
        """Put a plan in force. It must have been begun at the present `revision`."""
        self.fleet.expect(plan)
        self._take_handover()
        self.poll()

    def address_trims(
        self, wanted: Mapping[str, pb.Trim], ticks: Mapping[str, int]
    ) -> dict[str, pb.Trim]:
        """What to send to the agents that have just reported these ticks. The rest get nothing.

        An agent that is not in `wanted` gets zeros if it may hold a trim, and otherwise nothing.
        """
        fleet, now_s, trims = self.fleet, self.fleet.clock.monotonic(), {}
        for name, tick in ticks.items() if self.may_trim else ():
            agent, trim = fleet.resources[name], wanted.get(name)
            if trim is not None or agent.trim_held(now_s) is not None:
                trims[name] = pb.Trim(run_id=fleet.run_id, term=self.lease.term, tick=tick)
                trims[name].MergeFrom(trim or pb.Trim())
                agent.trim, agent.trim_s = trim, now_s
        return trims

    def send_trims(self, wanted: Mapping[str, pb.Trim], ticks: Mapping[str, int]) -> None:
        """Send or renew trims. That of an agent with no fresh sample is left to fade."""
        for name, trim in self.address_trims(wanted, ticks).items():
            self._send(topics.TRIM, trim, name)

    def request_samples(self, for_s: float) -> None:
        """Have field agents send a sample each second, which on a quiet feeder they do not."""
        if self.may_trim:
            self._send(topics.REPORT, pb.ReportRequest(stream_s=for_s), "")

    def write_off(self, battery: str) -> None:
        """Stop counting a removed battery, and see that the next leader does too."""
        self.fleet.write_off(battery)
        self._sent = ()

    def confirmations(self) -> tuple[list[str], list[str]]:
        """The batteries that are known to rest under the stop, and all others that may run."""
        self.fleet.review()
        at_rest = self.fleet.confirmed() if self.lease.informed else set()
        names = self.fleet.resources if self.orders.stop_id else {}
        others = [name for name in names if name not in at_rest]
        return [name for name in names if name in at_rest], others + self.fleet.still_running()

    def request_reports(self) -> Callable[[], bool]:
        """Ask field agents for a Status. The answer tells whether all in touch have sent one."""
        asked_s = self.fleet.clock.monotonic()
        field = [one.presence for one in self.fleet.agents.values() if one.presence.in_field]
        if not (field and self.lease.leading):
            return lambda: True
        self._send(topics.REPORT, pb.ReportRequest(), "")
        return lambda: all(one.status_s > asked_s or one.cut_off for one in field)

    def poll(self) -> None:
        self._take_handover()
        if self._owes_stop and self.orders.stop_id and self.lease.informed:
            # Agents then refuse the plans of any optimizer that has yet to hear of the stop.
            self.lease.skip_terms()
        lease = self.lease.poll()
        if not self.lease.informed:
            return
        if not self.orders.agrees_with(self._shared):
            self._shared = self.orders.message()
            self._send(topics.ORDERS, self._shared, "")
        if lease:
            self._send(topics.LEASE, lease, "")
        if self.lease.leading:
            self._lead()
        elif self._owes_stop and self.orders.stop_id:  # The leader may be dead.
            self._send_all(self.lease.next_term())
        self._owes_stop = False

    @property
    def _wanted_id(self) -> str | None:
        return self.fleet.plan.plan_id if self.fleet.plan else self.fleet.stop_id

    @property
    def _handover_due(self) -> bool:
        return self.fleet.run_id in self._handovers

    def _follow_heard_orders(self) -> None:
        if self.orders.stop_id not in (None, self.fleet.stop_id):
            # A recent plan may have crossed this stop, and replaced it on the broker.
            since_s = self.fleet.clock.monotonic() - self._plan_sent_s
            self._owes_stop |= since_s < self.fleet.patience.lease_s
        self._follow_orders()

    def _follow_orders(self) -> None:
        if self.fleet.stop_id != self.orders.stop_id:
            self._drop_plan()
            self.fleet.stop_id = self.orders.stop_id
            for agent in self.fleet.resources.values():
                agent.trim = None

    def _drop_plan(self) -> None:
        self.fleet.plan = None
        self.revision += 1

    def _take_handover(self) -> None:
        if not self._handover_due:
            return
        _, handover = self._handovers.popitem()
        try:
            text = zlib.decompressobj().decompress(handover.fleet, _LARGEST_HANDOVER_BYTES)
            self.fleet.restore(json.loads(text), self._handed_plan_id)
        except Exception as error:  # Damaged JSON can have any shape and any depth.
            log.error("another optimizer's handover cannot be read", extra={"fault": repr(error)})
        self._handed_plan_id = handover.plan_id
        if handover.plan_id != self._wanted_id:  # Agents may hold what this plan did not allow for.
            self._drop_plan()

    def _lead(self) -> None:
        fleet, term = self.fleet, self.lease.term
        due = term, self.lease.contests, self._wanted_id, fleet.run_id
        if due != self._sent or not fleet.removed.keys() <= self._sent_s.keys():
            self._sent = due
            if self._wanted_id and fleet.run_id is not None:
                self._hand_over()
            self._send_all(term)
        elif self._wanted_id:
            self._send_again(term)

    def _hand_over(self) -> None:
        handover = pb.Handover(
            instance=self.lease.instance,
            run_id=self.fleet.run_id,
            plan_id=self._wanted_id,
            fleet=zlib.compress(json.dumps(self.fleet.saved()).encode(), 1),
            issued=timestamp(self._issue()),
        )
        self._handed_plan_id = None
        self._send(topics.HANDOVER, handover, "")

    def _send_all(self, term: int) -> None:
        issued_s, self._resends = self._issue(), {}
        for battery in (*self.fleet.removed, *(self.fleet.resources if self._wanted_id else ())):
            self._send_one(battery, term, issued_s)

    def _send_again(self, term: int) -> None:
        """A field agent with a wrong clock needs a schedule that reaches it live.

        It refuses the broker's retained copy, or else runs that at the wrong step. The wait
        doubles while the agent stays online and behind, as with a device that refuses a stop:
        each copy and its answer cost data.
        """
        first_gap_s = self.fleet.patience.acknowledge_s / _RESENDS_PER_PATIENCE
        now_s, wanted_id = self.fleet.clock.monotonic(), self._wanted_id
        for name, agent in self.fleet.resources.items():
            status, presence = agent.status, agent.presence
            if not (status and (status.in_field or status.stop_id) and agent.online):
                continue
            sent_s = self._sent_s[name]
            behind = status.plan_id != wanted_id and presence.status_s > sent_s
            mistimed = agent.has_wrong_clock and presence.arrived_s > sent_s
            resends = 0 if presence.arrived_s > sent_s else self._resends.get(name, 0)
            gap_s = first_gap_s * 2 ** min(resends, _MAX_DOUBLINGS)
            if (behind or (mistimed and not presence.duplicate)) and now_s - sent_s >= gap_s:
                self._resends[name] = resends + 1
                self._send_one(name, term, self._issue())

    def _send_one(self, battery: str, term: int, issued_s: float) -> None:
        if battery in self.fleet.removed:
            schedule = self._stop(REMOVAL_ID)
        elif self.fleet.plan:
            schedule = self.fleet.plan.schedule(battery)
            schedule.fallback_s, self._plan_sent_s = self._fallback_s, self.fleet.clock.monotonic()
            status = self.fleet.resources[battery].status
            schedule.lifted.extend(self.orders.lifted_for(status.stop_id if status else ""))
        else:
            schedule = self._stop(self.fleet.stop_id)
            schedule.until_lifted = True
        schedule.term = term
        schedule.issued.CopyFrom(timestamp(issued_s))
        self._send(topics.GAINS, schedule, battery)
        self._send(topics.GAINS_JSON, schedule, battery)
        self._sent_s[battery] = self.fleet.clock.monotonic()

    def _stop(self, stop_id: str | None) -> pb.GainSchedule:
        return pb.GainSchedule(
            run_id=self.fleet.run_id,
            plan_id=stop_id,
            method="none",
            stop=True,
            steps=[step_message(0.0, STOP_END_S, Gains())],
        )

    def _issue(self) -> float:
        now_s = self.fleet.clock.time()
        self._issued_s = min(max(now_s, self._issued_s + _ISSUED_APART_S), now_s + _LARGEST_SKEW_S)
        return self._issued_s
