"""What `up` shows: where to look, the live status, and the summary."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote

from rich.box import SIMPLE
from rich.console import Group
from rich.live import Live
from rich.table import Column, Table

from droopline.methods import DESIGNS
from droopline.model.tariff import share_of_saving
from droopline.model.voltage_base import base_voltage_v
from droopline.times import iso
from droopline_cli.supervisor.broker import LOOPBACK
from droopline_cli.supervisor.launch import Launch
from droopline_cli.supervisor.watch import Watch
from droopline_cli.terminal import PlainConsole
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_proto.convert import seconds

_TERMINAL_PERIOD_S = 0.5
_LOG_PERIOD_S = 5.0
_BATTERIES_SHOWN = 10
_NAMES_SHOWN = 5
_MODES = ("scheduled", "fallback", "backed-off", "idle", "stopped")
_INDICES = {
    "owner_bill": ("Owners' bills", "z,.2f"),
    "unmet_limit_minutes": ("In violation, min", ",.1f"),
    "line_loss_kwh": ("Line loss, kWh", ",.2f"),
    "peak_substation_kva": ("Substation peak, kVA", ",.1f"),
    "min_voltage_pu": ("Lowest voltage", None),
    "max_voltage_pu": ("Highest voltage", None),
    "battery_throughput_kwh": ("Battery throughput, kWh", ",.1f"),
    "battery_loss_kwh": ("Battery loss, kWh", ",.2f"),
    "final_charge_kwh": ("Final charge, kWh", ",.1f"),
    "curtailed_kwh": ("PV curtailed, kWh", "z,.1f"),
    "ev_unserved_kwh": ("Cars went without, kWh", ",.1f"),
}


class Display:
    """A terminal gets a table that redraws in place; a pipe or file, a line every few seconds."""

    def __init__(self, launch: Launch, *, stderr: bool) -> None:
        self._launch = launch
        self._console = PlainConsole(stderr=stderr)
        self._base_v = base_voltage_v(launch.scenario.feeder)
        # The status says when the broker is away; a log line would tear the table.
        logging.getLogger("droopline_proto").addHandler(logging.NullHandler())

    def note(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    def starting(self) -> None:
        scenario, settings = self._launch.scenario, self._launch.simulator
        for warning in scenario.warnings:
            self.note(f"warning: {warning}")
        pace = f"speed {settings.speed:g}{' in lockstep' if settings.lockstep else ''}"
        fleet = f"{len(scenario.batteries)} batteries"
        if others := len(self._launch.agent_ids) - len(scenario.batteries):
            fleet += f", {others} PV inverters and chargers"
        self.note(f"Starting {scenario.name}: {fleet}, {scenario.control.method}, {pace}")
        if DESIGNS[scenario.control.method].uses_trim:
            self.note("The first run after an install compiles for a minute or so before it plans.")

    def ready(self, token: str) -> None:
        launch, feeder = self._launch, self._launch.scenario.name
        url = f"http://{LOOPBACK}:{launch.http_port}"
        places = {
            "Dashboard": f"{url}/#token={quote(token, safe='')}",
            "Gains": f"{url}/v1/feeders/{quote(feeder, safe='')}/gains",
            "REST": f"{url}/docs",
            "MQTT": f"{launch.broker.url}  {topics.PREFIX}/{feeder}/#",
            "Logs": launch.log_dir,
        }
        if not launch.own_optimizer:
            places = {name: places[name] for name in ("MQTT", "Logs")}
        if launch.external:
            places["External"] = f"start your own agent for {', '.join(launch.external)}"
        lines = "\n".join(f"  {name:<10} {place}" for name, place in places.items())
        self.note(f"\n{lines}\n\nPress Ctrl-C to stop.")

    @contextmanager
    def status(self, watch: Watch) -> Iterator[Callable[[], None]]:
        """Give a function to call often, which shows the status when that is due."""
        terminal = self._console.is_terminal and not self._console.is_dumb_terminal
        due_s = time.monotonic()

        def refresh() -> None:
            nonlocal due_s
            if time.monotonic() < due_s:
                return
            due_s = time.monotonic() + (_TERMINAL_PERIOD_S if terminal else _LOG_PERIOD_S)
            lines = self._headlines(watch)
            if terminal:
                live.update(Group("", *lines, _battery_table(watch, self._voltages)), refresh=True)
            else:
                self.note(" | ".join(lines))

        with Live(console=self._console, auto_refresh=False, transient=True) as live:
            yield refresh

    def summary(self, result: dict[str, Any]) -> None:
        twins = {
            "Self-consumption": result.get("self_consumption"),
            "Idle batteries": result.get("idle"),
        }
        columns = {"This run": result} | {title: twin for title, twin in twins.items() if twin}
        table = _table("", *columns)
        for key, (label, form) in _INDICES.items():
            if key in result:
                values = [each[key] for each in columns.values() if key in each]
                cells = (format(each, form) if form else self._voltages(each) for each in values)
                table.add_row(label, *cells)
        self.note(f"\n{result['scenario']}, from {result['start']} to {result['end']}")
        self._console.print(table)
        if federate := result.get("ended_by_federate"):
            self.note(f"The run ended when {federate!r} left the federation.")
        if (share := result.get("saving_kept_share")) is not None:
            self.note(f"Owners kept {share:z.1%} of what self-consumption would have saved them.")
        if rating_kva := result.get("substation_kva"):
            share = result["peak_substation_kva"] / rating_kva
            self.note(f"The worst peak was {share:.1%} of the {rating_kva:,g} kVA rating.")
        self.note(
            f"{result['ticks']:,} ticks, {result['missed_ticks']:,} missed; "
            f"{result['missed_answers']:,} late answers. Saved in {self._launch.summary_file}"
        )

    def _voltages(self, *voltages_pu: float) -> str:
        """One voltage or a range, in volts where the customers share one low voltage."""
        if self._base_v:
            return " to ".join(f"{each * self._base_v:.1f}" for each in voltages_pu) + " V"
        return " to ".join(f"{each:.3f}" for each in voltages_pu) + " pu"

    def _headlines(self, watch: Watch) -> list[str]:
        clock, grid, scenario = watch.clock, watch.grid, self._launch.scenario
        if not watch.connection.connected:
            return ["Waiting for the broker"]
        if not clock.HasField("time") or grid.run_id != clock.run_id:
            awaited = "the federation" if self._launch.federation else "the first tick"
            return [f"Waiting for {awaited}", _fleet_line(watch)]
        when = iso(int(seconds(grid.time)), scenario.timezone)
        if grid.time == clock.start:
            # Until time passes, the peak is only that of this instant, often with idle batteries.
            planned = any(_mode(status) == "scheduled" for status in watch.statuses.values())
            awaited = "the clock to start" if planned else "the first plan"
            return [f"{when}  waiting for {awaited}", _fleet_line(watch)]
        lines = [f"{when}  {'paused' if clock.paused else f'speed {clock.speed:g}'}"]
        for label, flow in (("Now", grid.actual), ("Idle", grid.idle)):
            if voltage_pu := list(flow.voltage_pu):
                watched_pu = [voltage_pu[node] for node in scenario.feeder.watched]
                lines.append(
                    f"{label:<4}  {self._voltages(min(watched_pu), max(watched_pu))}, "
                    f"source {flow.substation_kw:z,.1f} kW, loss {flow.line_loss_kw:,.2f} kW"
                )
        comparison = _comparison(grid, scenario.control.substation_kva)
        return [*lines, *comparison, _fleet_line(watch)]


def _comparison(grid: pb.GridState, rating_kva: float | None) -> Iterator[str]:
    """The run so far beside self-consumption, where the simulator has a tariff."""
    if not grid.HasField("self_consumption"):
        return
    for label, flow in (("This run", grid.actual), ("Self-consumption", grid.self_consumption)):
        now_kva = math.hypot(flow.substation_kw, flow.substation_kvar)
        rating = f" of {rating_kva:,g}" if rating_kva else ""
        parts = [f"now {now_kva:,.1f} kVA", f"peak {flow.peak_substation_kva:,.1f}{rating}"]
        if flow.HasField("unmet_limit_minutes"):
            parts.append(f"{flow.unmet_limit_minutes:,.0f} min in violation")
        yield f"{label:<16}  {', '.join(parts)}, bills {flow.owner_bill:z,.2f}"
    bills = (flow.owner_bill for flow in (grid.actual, grid.self_consumption, grid.idle))
    if grid.HasField("idle") and (share := share_of_saving(*bills)) is not None:
        yield f"Owners have kept {share:z.0%} of self-consumption's saving so far"


def _mode(status: pb.Status) -> str:
    # An outside agent may send anything, and a terminal would obey its control characters.
    return "offline" if not status.online else status.mode if status.mode in _MODES else "unknown"


def _fleet_line(watch: Watch) -> str:
    modes = {name: _mode(status) for name, status in watch.statuses.items()}
    counts = ", ".join(f"{count} {mode}" for mode, count in Counter(modes.values()).most_common())
    offline = [name for name, mode in modes.items() if mode == "offline"]
    return f"Agents: {counts}{_named('offline', offline)}{_named('stalled', watch.grid.stalled)}"


def _named(label: str, names: Sequence[str]) -> str:
    more = ", ..." if len(names) > _NAMES_SHOWN else ""
    return f"; {label}: {', '.join(names[:_NAMES_SHOWN])}{more}" if names else ""


def _battery_table(watch: Watch, voltage: Callable[[float], str]) -> Table:
    table = _table("Battery", "Mode", "Voltage", "kW taken", "kvar taken", "Charge kWh")
    states = [state for state in watch.grid.batteries if state.battery in watch.statuses]
    for state in states[:_BATTERIES_SHOWN]:
        amounts = (f"{value:z,.2f}" for value in (state.p_kw, state.q_kvar, state.charge_kwh))
        mode = _mode(watch.statuses[state.battery])
        table.add_row(state.battery, mode, voltage(state.voltage_pu), *amounts)
    if (more := len(states) - _BATTERIES_SHOWN) > 0:
        table.caption = f"and {more} more on the dashboard"
    return table


def _table(first: str, *headers: str) -> Table:
    return Table(first, *(Column(header, justify="right") for header in headers), box=SIMPLE)
