"""What a plan is made from: the fleet at one moment, and notes on what had to be assumed."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from droopline.arrays import Flags
from droopline.errors import some_names
from droopline.law import Gains
from droopline.model.network import Taps
from droopline.model.owners import NO_OWNER
from droopline.model.plan import FleetState
from droopline.model.scenario import Scenario
from droopline_optimizer.state.agent import NO_LIMITS, AgentState, Sample
from droopline_optimizer.state.capabilities import follows_trim
from droopline_optimizer.state.fleet import Fleet
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import has_bands

FRESH_S = 1.0
"""The age up to which a plan uses a sample. In wall time: ten ticks."""
_LOWEST_PU, _HIGHEST_PU = 0.4, 1.6
_MAX_RATINGS = 2
_MAX_CHARGE_NOTES = 10


def placed_removed(scenario: Scenario, fleet: Fleet) -> dict[str, int]:
    """The node's index for each removed battery that may still run, if the feeder has that node."""
    if not (names := fleet.still_running()):
        return {}
    index = {node.name: at for at, node in enumerate(scenario.feeder.nodes)}
    return {name: index[node] for name in names if (node := fleet.removed[name].node) in index}


def with_removed(scenario: Scenario, fleet: Fleet) -> Scenario:
    """The scenario to certify: it also has the removed batteries that may still run."""
    if not (placed := placed_removed(scenario, fleet)):
        return scenario
    owners = scenario.battery_owner
    return replace(
        scenario,
        batteries=(*scenario.batteries, *(fleet.removed[name].battery for name in placed)),
        battery_node=np.append(scenario.battery_node, list(placed.values())),
        battery_owner=owners and owners + (NO_OWNER,) * len(placed),
        responses=(),
    )


def reported_state(scenario: Scenario, fleet: Fleet, time_s: float, taps: Taps) -> FleetState:
    """The state of the scenario's batteries, which may include removed ones, by their reports."""
    cut_off, with_bands = fleet.cut_off() | fleet.removed.keys(), fleet.with_bands()
    agents = {
        one.id: fleet.agents.get(one.id) or fleet.removed[one.id] for one in scenario.batteries
    }
    fallback = fleet.plan.fallback if fleet.plan else {}
    held = {
        name: agents[name].held(time_s, fallback.get(name, Gains()))
        for name in sorted(cut_off & agents.keys())
    }
    since_s, report_s = fleet.clock.monotonic() - FRESH_S, fleet.patience.report_s
    samples = [one.sample(since_s - report_s * one.presence.in_field) for one in agents.values()]
    return replace(
        _measured_state(agents, samples),
        available_kva=np.array([agent.offered_kva for agent in agents.values()]),
        held=held,
        taps=taps or None,
        has_bands=np.array([name in with_bands for name in agents], dtype=bool),
        follows_trim=np.isin(list(agents), list(fleet.with_trim())),
    )


def requested_state(fleet: Fleet, request: pb.PlanRequest) -> FleetState:
    """What to plan from in lockstep. A battery that the request leaves out is idle."""
    for name, charge_kwh in request.charge_kwh.items():
        if name in fleet.agents:
            fleet.agents[name].take_charge(charge_kwh)
    present = np.array([name in request.charge_kwh for name in fleet.agents])
    ratings_kva = np.array([agent.battery.rating_kva for agent in fleet.agents.values()])
    return replace(
        _measured_state(fleet.agents, _requested_samples(fleet, request)),
        available_kva=None if present.all() else ratings_kva * present,
        taps=dict(sorted(request.taps.items())) or None,
        has_bands=_claimed(fleet, request, has_bands),
        follows_trim=_claimed(fleet, request, follows_trim),
    )


def fleet_notes(scenario: Scenario, fleet: Fleet) -> list[str]:
    """What a plan's reader should know of the agents, with their names."""
    agents, placed = fleet.agents.items(), placed_removed(scenario, fleet)
    set_aside = {name: one.charge_note for name, one in agents if one.charge_note}
    named = {
        "initial_kwh stands in for the unreported charge of {}": [
            name for name, one in agents if one.charge_kwh is None
        ],
        "the reported charges of {} were also set aside": list(set_aside)[_MAX_CHARGE_NOTES:],
        "held down until their links are steady: {}": [
            name for name, one in agents if one.presence.held_down
        ],
        "the clock is wrong at {}": [name for name, one in agents if one.has_wrong_clock],
        "more than one agent uses the id of {}": [
            name for name, one in agents if one.presence.duplicate
        ],
        "removed from the scenario, and in the certificate until handed back: {}": list(placed),
        "removed and not yet handed back, but outside the certificate for want of a node: {}": [
            name for name in fleet.still_running() if name not in placed
        ],
    }
    notes = [note.format(some_names(names)) for note, names in named.items() if names]
    notes += [one.limits_note for _, one in agents if one.limits_note][:_MAX_CHARGE_NOTES]
    return notes + list(set_aside.values())[:_MAX_CHARGE_NOTES]


def _measured_state(agents: dict[str, AgentState], samples: list[Sample]) -> FleetState:
    """The charges, limits and samples that can be believed: no absurd report may fail a plan."""
    charge_kwh, voltage_pu = np.full((2, len(agents)), math.nan)
    power_kva = np.full(len(agents), math.nan, dtype=complex)
    for at, (agent, (pu, kva)) in enumerate(zip(agents.values(), samples, strict=True)):
        battery = agent.battery
        charge_kwh[at] = battery.initial_kwh if agent.charge_kwh is None else agent.charge_kwh
        if pu is not None and _LOWEST_PU <= pu <= _HIGHEST_PU:
            voltage_pu[at] = pu
        if kva is not None and math.hypot(kva.real, kva.imag) <= _MAX_RATINGS * battery.rating_kva:
            power_kva[at] = kva
    limits = {name: one.reported for name, one in agents.items() if one.reported != NO_LIMITS}
    return FleetState(charge_kwh, voltage_pu=voltage_pu, power_kva=power_kva, limits=limits)


def _claimed(
    fleet: Fleet, request: pb.PlanRequest, is_able: Callable[[pb.Capabilities], bool]
) -> Flags:
    """An older simulator passes on no capabilities, and then the agents' own word stands."""
    told = request.capabilities or {
        name: one.capabilities.said for name, one in fleet.agents.items()
    }
    return np.array([is_able(told.get(name) or pb.Capabilities()) for name in fleet.agents], bool)


def _requested_samples(fleet: Fleet, request: pb.PlanRequest) -> list[Sample]:
    if not request.batteries:  # Time stands still meanwhile, so what was heard has not aged.
        return [agent.sample(-math.inf) for agent in fleet.agents.values()]
    told: dict[str, Sample] = {
        one.battery: (one.voltage_pu, complex(one.p_kw, one.q_kvar)) for one in request.batteries
    }
    return [told.get(name, (None, None)) for name in fleet.agents]
