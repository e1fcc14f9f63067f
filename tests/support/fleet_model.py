"""Two optimizers, three field agents and a broker, in one thread and on one clock.

The dispatchers, leases, orders, fleets and agents are the real classes. The broker, the links, the
store and the planner are models. The batteries share one bus, where the spectral radius is in
proportion to the sum of the gains, so a set of gains is certified if that sum is within BUDGET.
"""

import random
from collections import deque
from copy import copy
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

from droopline.law import Gains
from droopline_agent.agent import Agent, CycleInputs
from droopline_optimizer.settings import Patience
from droopline_optimizer.state.dispatch import Dispatcher
from droopline_optimizer.state.fleet import Fleet
from droopline_optimizer.state.lease import LeaseKeeper
from droopline_optimizer.state.orders import Orders
from droopline_optimizer.state.snapshot import reported_state
from droopline_optimizer.storage.records import PlanRecord, Step
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_proto.convert import news
from tests.support.agents import START_S, FakeDevice
from tests.support.scenarios import LV8

STREET = replace(LV8, batteries=LV8.batteries[:3], battery_node=LV8.battery_node[:3])
NAMES = [battery.id for battery in STREET.batteries]
BUDGET = 30.0
PATIENCE = Patience(acknowledge_s=4, hold_down_s=10, lease_s=5)
HEARTBEAT_S = 10
_CONTROL = STREET.control.changed(min_voltage_pu=0.9, max_voltage_pu=1.1).model_dump()
_KW_PER_GAIN = 1.05**2 - 1
_FAULTS = ("link", "link", "restart", "period", "stop", "resume", "device")
_LOSSES = ("full disk", "broker", "broker", "stop")


def plan_of(plan_id, time_s, alphas, held=(), method="opf-pc"):
    gains = {name: Gains(alpha_kw_per_pu2=alpha) for name, alpha in alphas.items()}
    start, end = (datetime.fromtimestamp(time_s + after_s, UTC) for after_s in (-60, 1800))
    return PlanRecord.model_construct(
        plan_id=plan_id,
        run_id="",
        method=method,
        start=start,
        steps=[Step.model_construct(start=start, end=end, batteries=gains)],
        fallback=gains,
        inputs=SimpleNamespace(control=_CONTROL, held=set(held), follows_trim=NAMES),
    )


class Client:
    """One end of a link, which keeps messages in order and loses those under way when it drops."""

    will = None

    def __init__(self, world):
        self.world, self.inbound, self.outbound = world, deque(), deque()
        self.delay_s = world.random.choice((0, 0, 1))
        self.back_s, self.connected = 0, False

    def send(self, topic, message, battery=""):
        if self.connected and topic is not topics.GAINS_JSON:
            self.outbound.append((self.world.now_s + self.delay_s, topic, message, battery))

    def drop(self, for_s):
        if self.connected and self.will:
            self.world.wills[self] = self.world.now_s + self.world.random.choice((0, 2, 30))
        self.inbound.clear()
        self.outbound.clear()
        self.connected, self.back_s = False, self.world.now_s + for_s

    def step(self):
        world = self.world
        if not self.connected and world.now_s >= self.back_s:
            if world.wills.pop(self, None) is not None:
                world.publish(*self.will)
            self.connected = True
            self.on_connect()
            for (topic, battery), message in list(world.retained.items()):
                if self.wants(topic, battery):  # They come with the answer to the subscription.
                    self.hear(message, battery, True)
        while self.inbound and self.inbound[0][0] <= world.now_s:
            self.hear(*self.inbound.popleft()[1:], False)
        self.act()
        while self.outbound and self.outbound[0][0] <= world.now_s:
            world.publish(*self.outbound.popleft()[1:])


class TrimmedDevice(FakeDevice):
    """The plans ask for no vars, so `trim_kvar` is what is left of a trim."""

    trim_kvar = 0.0

    def write(self, p_kw, q_kvar):
        super().write(p_kw, q_kvar)
        self.trim_kvar = q_kvar

    def release(self):
        super().release()
        self.trim_kvar = 0.0


class Home(Client):
    def __init__(self, world, name):
        super().__init__(world)
        self.name, self.device = name, TrimmedDevice()
        self.will = topics.STATUS, pb.Status(online=False), name
        self.restart(0)

    @property
    def gain(self):
        return (self.device.power_kw or 0.0) / _KW_PER_GAIN

    def restart(self, after_s):
        self.drop(after_s)
        error_s = self.world.random.choice((0, 0, -600, 7200, -START_S))
        self.agent = Agent(self.name, self.device, wall_clock=lambda: self.world.time() + error_s)
        self.device.power_kw, self.schedules, self.trims = None, [], []
        self.device.trim_kvar = 0.0
        self.confirmed_under = set()

    def wants(self, topic, battery):
        return topic in (topics.GAINS, topics.TRIM) and battery == self.name

    def on_connect(self):
        self.told = None, -HEARTBEAT_S

    def hear(self, message, _battery, retained):
        if isinstance(message, pb.Trim):
            self.trims.append(message)
        else:
            message = copy(message)
            message.until_lifted &= self.world.loses_records  # Released agents do not know it.
            self.schedules.append((message, retained))

    def act(self):
        inputs = CycleInputs(earlier=tuple(self.schedules), trims=tuple(self.trims))
        power, self.schedules, self.trims = self.agent.cycle(inputs, 1.0), [], []
        if self.world.has_trims:
            self.send(topics.POWER, power, self.name)
        if self.connected:
            status = self.agent.status()
            if (news(status), status.term) != self.told[0] or (
                self.world.now_s - self.told[1] >= HEARTBEAT_S
            ):
                status.heartbeat_s = HEARTBEAT_S
                self.told = (news(status), status.term), self.world.now_s
                self.send(topics.STATUS, status, self.name)


class Site(Client):
    """An optimizer. Its store may fail to keep an order, and keeps nothing while it is full."""

    def __init__(self, world, name):
        super().__init__(world)
        self.name, self.skew_s = name, world.random.choice((0, 0, -2, 2))
        self.stored_orders, self.stored_fleet, self.stored_plan = pb.OperatorOrders(), {}, None
        self.disk_is_full = False
        self.restart(0)

    def restart(self, after_s):
        self.drop(after_s)
        world, orders = self.world, Orders()
        orders.merge(self.stored_orders)
        self.fleet = Fleet(STREET, self, PATIENCE)
        lease = LeaseKeeper(self.name, f"{world.random.getrandbits(32):x}", PATIENCE.lease_s, self)
        self.dispatcher = Dispatcher(self.fleet, lease, orders, self.send, 86400)
        self.fleet.begin("", self.stored_fleet)
        self.solving, self.period_over, self.ticks = None, False, {}
        if self.stored_plan:
            self.fleet.count_in(self.stored_plan)
            if not orders.stop_id:
                self.dispatcher.publish(self.stored_plan)

    def monotonic(self):
        return self.world.now_s

    def time(self):
        return self.world.time() + self.skew_s

    def send(self, topic, message, battery=""):
        if topic is topics.TRIM:
            assert self.dispatcher.lease.leading, "a standby trims"
            assert not self.dispatcher.orders.stop_id, "a stopped fleet is trimmed"
            self.world.trimmed_s[battery] = self.world.now_s
        super().send(topic, message, battery)

    def store_orders(self):
        if not self.disk_is_full and self.world.random.random() < 0.7:
            self.stored_orders = self.dispatcher.orders.message()

    def wants(self, topic, _battery):
        return topic not in (topics.GAINS, topics.TRIM)

    def on_connect(self):
        self.dispatcher.connect()

    def hear(self, message, battery, retained):
        if battery:
            self.fleet.hear(battery, message, retained)
            if isinstance(message, pb.Status):
                self.dispatcher.hear_status(message)
        else:
            self.dispatcher.hear(message)

    def act(self):
        dispatcher, fleet = self.dispatcher, self.fleet
        if dispatcher.connected and not self.connected:
            dispatcher.disconnect()
        dispatcher.poll()
        cut_off = fleet.cut_off()
        if self.world.has_trims:  # A round that began before the latest news ends now.
            dispatcher.send_trims(dict.fromkeys(NAMES, pb.Trim(q_kvar=0.5)), self.ticks)
            self.ticks = fleet.sample_ticks()
        if self.solving:
            (plan, revision), self.solving = self.solving, None
            if revision == dispatcher.revision:
                if not self.disk_is_full:
                    self.stored_plan, self.stored_fleet = plan, fleet.saved()
                dispatcher.publish(plan)
        elif self.connected and dispatcher.may_plan:
            outdated = not fleet.plan or fleet.plan.inputs.held != cut_off
            if self.period_over or outdated:
                self.solving, self.period_over = (self._solve(), dispatcher.revision), False

    def _solve(self):
        """It gives all the room that the held gains leave to one battery."""
        held, chance = reported_state(STREET, self.fleet, self.time(), {}).held, self.world.random
        room = max(BUDGET - sum(gains.alpha_kw_per_pu2 for gains in held.values()), 0.0)
        favoured = chance.choice([name for name in NAMES if name not in held] or [None])
        alphas = {name: room * (name == favoured) for name in NAMES}
        method = "opf-feedback" if self.world.has_trims else "opf-pc"
        return plan_of(f"{chance.getrandbits(32):x}", self.time(), alphas, held, method)


class World:
    """`resumed` has the ids of all stops that an operator knew of when resuming.

    `has_lost_records` says that a full disk or a restart of the broker has cost some.
    """

    def __init__(self, seed):
        self.random, self.now_s = random.Random(seed), 0
        self.retained, self.wills, self.resumed = {}, {}, set()
        self.loses_records, self.has_lost_records = seed % 3 == 0, False
        self.has_trims, self.trimmed_s = seed % 5 == 0, dict.fromkeys(NAMES, 0)
        self.sites = [Site(self, name) for name in "AB"]
        self.homes = {name: Home(self, name) for name in NAMES}
        self.clients = [*self.sites, *self.homes.values()]

    def time(self):
        return START_S + self.now_s

    def publish(self, topic, message, battery):
        if topic.retained:
            self.retained[topic, battery] = message
        for client in self.clients:
            if client.connected and client.wants(topic, battery):
                client.inbound.append((self.now_s + client.delay_s, message, battery))

    def step(self):
        self.now_s += 1
        for client in [client for client, due_s in self.wills.items() if due_s <= self.now_s]:
            del self.wills[client]
            self.publish(*client.will)
        for client in self.clients:
            client.step()

    def restart_broker(self):
        """It loses all that it had retained, and each client finds it again in its own time."""
        for client in self.clients:
            client.drop(max(client.back_s - self.now_s, self.random.choice((1, 2, 7))))
        self.retained, self.wills, self.has_lost_records = {}, {}, True

    def disturb(self):
        """Do one thing at random."""
        chance = self.random
        site, home = chance.choice(self.sites), self.homes[chance.choice(NAMES)]
        for_s = chance.choice((1, 2, 7, 1000))
        match chance.choice(_FAULTS + _LOSSES * self.loses_records):
            case "full disk":
                site.disk_is_full = self.has_lost_records = True
            case "broker":
                self.restart_broker()
                for each in chance.choice(([], [site], self.sites, self.sites)):
                    each.restart(chance.choice((1, 2)))
            case "link":
                chance.choice((site, home, home)).drop(for_s)
            case "restart":
                chance.choice((site, site, home)).restart(for_s)
            case "period":
                for each in self.sites:
                    each.period_over = True
            case "device":
                home.device.failing ^= {"release"}
            case "stop":
                site.dispatcher.stop()
                site.store_orders()
            case "resume" if not site.dispatcher.lease.rival:
                known = site.dispatcher.orders.message()
                self.resumed.update(known.stops, known.lifted)
                site.dispatcher.resume()
                site.store_orders()
