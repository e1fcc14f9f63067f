"""What a run tells of itself: the state of the grid at each tick, and a summary at the end."""

import math
from typing import Any

from droopline.model.network import PowerFlow
from droopline.model.tariff import share_of_saving
from droopline.times import iso
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import timestamp
from droopline_simulator.live.costs import RunningCosts
from droopline_simulator.live.simulated_feeder import SimulatedFeeder
from droopline_simulator.live.twins import Twin
from droopline_simulator.plant import EnergyTotals, Plant

SUMMARY_VERSION = 1


def grid_state(simulated: SimulatedFeeder) -> pb.GridState:
    """The interval that has just ended."""
    outcome, totals = simulated.outcome, simulated.plant.totals
    state = pb.GridState(
        run_id=simulated.run_id,
        tick=simulated.tick,
        time=timestamp(simulated.timeline.now_s),
        actual=_flow(outcome.flow, totals, simulated.costs),
        idle=_twin_flow(simulated.idle),
        self_consumption=_twin_flow(simulated.self_consumption),
        taps=outcome.flow.taps,
        source_pu=simulated.source_pu,
        missed_ticks=simulated.missed_ticks,
        missed_answers=simulated.requests.missed_answers,
        disturbances=simulated.disturbances.messages(),
        battery_throughput_kwh=totals.battery_throughput_kwh,
        battery_loss_kwh=totals.battery_loss_kwh,
    )
    for battery, power_kva, charge_kwh, voltage_pu, silent in zip(
        simulated.scenario.batteries,
        outcome.battery_kva.tolist(),
        outcome.charge_kwh.tolist(),
        outcome.flow.voltage_pu[simulated.scenario.battery_node].tolist(),
        simulated.requests.silent[: len(outcome.charge_kwh)].tolist(),
        strict=True,
    ):
        state.batteries.add(
            battery=battery.id,
            p_kw=power_kva.real,
            q_kvar=power_kva.imag,
            charge_kwh=charge_kwh,
            voltage_pu=voltage_pu,
            silent=silent,
        )
    return state


def summary(simulated: SimulatedFeeder) -> dict[str, Any]:
    """The run so far. It holds no wall time and no run id, so two equal runs give equal files."""
    scenario, timeline, totals = simulated.scenario, simulated.timeline, simulated.plant.totals
    return {
        "version": SUMMARY_VERSION,
        "scenario": scenario.name,
        "start": iso(timeline.start_s, scenario.timezone),
        "end": iso(timeline.now_s, scenario.timezone),
        "complete": timeline.finished,
        "ticks": simulated.tick,
        "missed_ticks": simulated.missed_ticks,
        "missed_answers": simulated.requests.missed_answers,
        **_indices(totals, simulated.costs),
        **_battery_indices(simulated.plant),
        **_site_indices(simulated),
        "idle": _indices(simulated.idle.plant.totals, simulated.idle.costs),
        **_comparison(simulated),
    }


def _comparison(simulated: SimulatedFeeder) -> dict[str, Any]:
    """What a rating and a tariff each add to the summary."""
    rating_kva, twin = simulated.scenario.control.substation_kva, simulated.self_consumption
    added: dict[str, Any] = {"substation_kva": rating_kva} if rating_kva else {}
    if twin:
        bills = (each.costs.owner_bill or 0.0 for each in (simulated, twin, simulated.idle))
        added["saving_kept_share"] = share_of_saving(*bills)
        indices = _indices(twin.plant.totals, twin.costs)
        added["self_consumption"] = indices | _battery_indices(twin.plant)
    return added


def _site_indices(simulated: SimulatedFeeder) -> dict[str, float]:
    scenario, sites, indices = simulated.scenario, simulated.sites, {}
    if any(site.pv_controlled or site.export_limit_kw < math.inf for site in scenario.sites):
        indices["curtailed_kwh"] = sites.curtailed_kwh
    if scenario.sessions:
        indices["ev_unserved_kwh"] = sites.cars.unserved_kwh(simulated.timeline.now_s)
    return indices


def _battery_indices(plant: Plant) -> dict[str, float]:
    return {
        "battery_throughput_kwh": plant.totals.battery_throughput_kwh,
        "battery_loss_kwh": plant.totals.battery_loss_kwh,
        "final_charge_kwh": float(plant.charge_kwh.sum()),
    }


def _indices(totals: EnergyTotals, costs: RunningCosts) -> dict[str, float]:
    optional = {"owner_bill": costs.owner_bill, "unmet_limit_minutes": costs.unmet_limit_minutes}
    return {
        "line_loss_kwh": totals.line_loss_kwh,
        "peak_substation_kva": totals.peak_substation_kva,
        "min_voltage_pu": totals.min_voltage_pu,
        "max_voltage_pu": totals.max_voltage_pu,
    } | {key: value for key, value in optional.items() if value is not None}


def _twin_flow(twin: Twin | None) -> pb.Flow | None:
    return _flow(twin.flow, twin.plant.totals, twin.costs) if twin and twin.flow else None


def _flow(flow: PowerFlow, totals: EnergyTotals, costs: RunningCosts) -> pb.Flow:
    return pb.Flow(
        voltage_pu=flow.voltage_pu.tolist(),
        line_loss_kw=flow.loss_kw,
        substation_kw=flow.source_kva.real,
        substation_kvar=flow.source_kva.imag,
        **_indices(totals, costs),
    )
