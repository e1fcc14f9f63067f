"""When a schedule is sent again, and by whom: the real dispatcher and lease on a test's clock."""

import random
from collections import deque

import pytest

from droopline_agent.agent import Agent
from droopline_optimizer.state.lease import LeaseKeeper
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from tests.support.clocks import StillClock
from tests.support.fleet_model import HEARTBEAT_S, World


def run(world, seconds):
    for _ in range(seconds):
        world.step()


@pytest.mark.parametrize(("error_s", "copies"), [(0, 0), (20, 0), (600, 1), (-600, 1)])
def test_an_agent_that_starts_with_a_wrong_clock_gets_one_live_copy(error_s, copies):
    world = World(0)
    site, home = world.sites[0], world.homes["b1"]
    world.sites[1].restart(1000)
    site.skew_s = 0
    home.restart(1000)
    home.agent = Agent("b1", home.device, wall_clock=lambda: world.time() + error_s)
    run(world, 20)
    sent = [world.retained[topics.GAINS, "b1"]]

    home.back_s = 0
    for _ in range(5 * HEARTBEAT_S):
        world.step()
        if (latest := world.retained[topics.GAINS, "b1"]) is not sent[-1]:
            sent.append(latest)
    assert [one.plan_id for one in sent] == [home.agent.status().plan_id] * (1 + copies)


def test_a_stop_that_a_device_cannot_take_is_sent_ever_more_seldom_and_confirmed_at_once():
    world = World(0)
    site, home = world.sites[0], world.homes["b1"]
    world.sites[1].restart(10_000)
    run(world, 20)
    home.device.failing = {"release"}
    site.dispatcher.stop()
    copies = set()
    for _ in range(1000):
        world.step()
        copies.add(world.retained[topics.GAINS, "b1"].issued.ToNanoseconds())
    assert 5 < len(copies) < 20
    home.device.failing = set()
    run(world, 4)
    assert site.dispatcher.confirmations()[1] == []


@pytest.mark.parametrize("seed", range(20))
def test_two_leaders_whose_leases_cross_on_a_slow_link_never_outbid_each_other_for_ever(seed):
    chance, clock = random.Random(seed), StillClock()
    keepers = [LeaseKeeper(name, name, 15, clock) for name in "ab"]
    under_way = deque([()] * chance.randrange(2, 20))
    for keeper in keepers:
        keeper.connect()
    for tick in range(200):
        clock.skipped_s = tick / 20
        arrived = under_way.popleft()
        for keeper in keepers:
            for lease in arrived:
                keeper.hear(lease)
            if tick < 20 and chance.random() < 0.7:  # As when both are given stops.
                keeper.skip_terms()
        under_way.append([lease for keeper in keepers if (lease := keeper.poll())])
    assert sum(keeper.leading for keeper in keepers) == 1


def test_a_leader_sends_again_what_an_earlier_leader_has_overwritten():
    world = World(0)
    world.sites[1].restart(1000)
    world.sites[0].dispatcher.stop()
    run(world, 10)
    world.publish(topics.LEASE, pb.Lease(holder="old", instance="old", term=1, duration_s=5), "")
    world.publish(topics.GAINS, pb.GainSchedule(plan_id="old", term=1), "b1")
    run(world, 4)
    assert world.retained[topics.GAINS, "b1"].stop
    assert world.retained[topics.LEASE, ""].holder == "A"


def test_a_former_leader_whose_plan_crossed_a_stop_puts_the_stop_back():
    world = World(0)
    world.sites[1].restart(1000)
    site = world.sites[0]
    run(world, 10)
    site.period_over = True
    run(world, 2)
    assert not world.retained[topics.GAINS, "b1"].stop  # As if it had overwritten the other's stop.
    site.dispatcher.hear(pb.Lease(holder="B", instance="b", term=1000, duration_s=600))
    site.dispatcher.hear(pb.OperatorOrders(stops=["stop-1"]))
    run(world, 2)
    assert (site.dispatcher.lease.leading, world.retained[topics.GAINS, "b1"].stop) == (False, True)
