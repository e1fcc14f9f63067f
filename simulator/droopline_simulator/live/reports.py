"""What a run tells of itself: the state of the grid at each tick, and a summary at the end."""

import math
from typing import Any

from droopline.arrays import Floats
from droopline.model.tariff import share_of_saving
from droopline.times import iso
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import timestamp
from droopline_simulator.live.live_plant import LivePlant
from droopline_simulator.live.simulated_feeder import SimulatedFeeder
from droopline_simulator.live.twins import Twin
from droopline_simulator.plant import Batteries

SUMMARY_VERSION = 1


def fleet_state(plant: LivePlant, voltage_pu: Floats) -> pb.GridState:
    """The part of the grid's state that any plant knows, with the batteries at these voltages."""
    return pb.GridState(
        run_id=plant.run_id,
        tick=plant.tick,
        time=timestamp(plant.timeline.now_s),
        batteries=plant.battery_states(voltage_pu),
        missed_ticks=plant.missed_ticks,
        missed_answers=plant.requests.missed_answers,
        battery_throughput_kwh=plant.batteries.throughput_kwh,
    )


def grid_state(simulated: SimulatedFeeder) -> pb.GridState:
    """The interval that has just ended."""
    state = pb.GridState(
        actual=_flow(simulated),
        idle=_flow(simulated.idle),
        self_consumption=_flow(simulated.self_consumption),
        taps=simulated.flow.taps,
        source_pu=simulated.settled.interval.source_pu,
        disturbances=simulated.disturbances.messages(),
        battery_loss_kwh=simulated.batteries.loss_kwh,
    )
    voltage_pu = simulated.flow.voltage_pu[simulated.scenario.battery_node]
    state.MergeFrom(fleet_state(simulated, voltage_pu))
    return state


def progress(plant: LivePlant) -> dict[str, Any]:
    """How any summary begins. With no wall time and no run id, equal runs give equal files."""
    scenario, timeline = plant.scenario, plant.timeline
    return {
        "version": SUMMARY_VERSION,
        "scenario": scenario.name,
        "start": iso(timeline.start_s, scenario.timezone),
        "end": iso(timeline.now_s, scenario.timezone),
        "complete": timeline.finished,
        "ticks": plant.tick,
        "missed_ticks": plant.missed_ticks,
        "missed_answers": plant.requests.missed_answers,
    }


def summary(simulated: SimulatedFeeder) -> dict[str, Any]:
    """The run so far, with what the scenario's sites, cars, rating and tariff each add."""
    scenario, sites = simulated.scenario, simulated.sites
    found = progress(simulated) | simulated.totals.figures | _battery_figures(simulated.batteries)
    if any(site.pv_controlled or site.export_limit_kw < math.inf for site in scenario.sites):
        found["curtailed_kwh"] = sites.curtailed_kwh
    if scenario.sessions:
        found["ev_unserved_kwh"] = sites.cars.unserved_kwh(simulated.timeline.now_s)
    found["idle"] = dict(simulated.idle.totals.figures)
    if rating_kva := scenario.control.substation_kva:
        found["substation_kva"] = rating_kva
    if twin := simulated.self_consumption:
        bills = (each.totals.figures["owner_bill"] for each in (simulated, twin, simulated.idle))
        found["saving_kept_share"] = share_of_saving(*bills)
        found["self_consumption"] = twin.totals.figures | _battery_figures(twin.batteries)
    return found


def _battery_figures(batteries: Batteries) -> dict[str, float]:
    return {
        "battery_throughput_kwh": batteries.throughput_kwh,
        "battery_loss_kwh": batteries.loss_kwh,
        "final_charge_kwh": float(batteries.charge_kwh.sum()),
    }


def _flow(feeder: SimulatedFeeder | Twin | None) -> pb.Flow | None:
    if not (feeder and feeder.flow):
        return None
    return pb.Flow(
        voltage_pu=feeder.flow.voltage_pu.tolist(),
        line_loss_kw=feeder.flow.loss_kw,
        substation_kw=feeder.flow.source_kva.real,
        substation_kvar=feeder.flow.source_kva.imag,
        **feeder.totals.figures,
    )
