"""A plan in the terminal: its horizon, and the gains of its first step; or all of them as CSV."""

from collections.abc import Sequence

from rich.box import SIMPLE
from rich.table import Column, Table

from droopline import Plan, Scenario
from droopline.io.tables import csv_text
from droopline.law import GAIN_FIELDS
from droopline.times import iso
from droopline_cli.terminal import PlainConsole

_BATTERIES_SHOWN = 50
_SOLVERS = {"tree": " by the tree solver", "cvxpy": " by CVXPY", "none": ""}
_BAND_FIELDS = (
    "meter_low_kw", "meter_high_kw", "deadband_below_pu", "reference_pu", "deadband_above_pu",
)  # fmt: skip


def plan_csv(scenario: Scenario, made: Plan) -> str:
    """A row for each step and battery. An absent edge of the meter band is an empty cell."""
    times = [iso(edge_s, scenario.timezone) for edge_s in made.edges_s]
    rows = (
        [*times[step : step + 2], battery, *(getattr(gains, name) for name in GAIN_FIELDS)]
        for step in range(len(times) - 1)
        for battery, gains in zip(made.battery_ids, made.gains.step(step), strict=True)
    )
    return csv_text(["start", "end", "battery", *GAIN_FIELDS], rows)


def show_plan(scenario: Scenario, made: Plan) -> None:
    steps = _table(
        "The horizon (power is positive when consumed)",
        "Start", "Fleet kW", "Fleet kvar", "Charge kWh", "Source kVA", "Linear radius", "AC radius",
    )  # fmt: skip
    for step, start_s in enumerate(made.edges_s[:-1]):
        totals = (values[step].sum() for values in (made.p_kw, made.q_kvar, made.charge_kwh))
        steps.add_row(
            iso(start_s, scenario.timezone)[5:16].replace("T", " "),
            *(f"{total:z,.1f}" for total in (*totals, abs(made.planned_substation_kva[step]))),
            f"{made.spectral_radius[step]:.3f}",
            f"{made.ac_spectral_radius[step]:.3f}",
        )
    first = made.gains.step(0)
    used = [
        name
        for name, field in GAIN_FIELDS.items()
        if any(getattr(gains, name) != field.default for gains in first)
    ]
    tables = {"Gains": used}
    if set(used) & set(_BAND_FIELDS) - {"reference_pu"}:
        tables = {"Gains": [n for n in used if n not in _BAND_FIELDS], "Bands": list(_BAND_FIELDS)}

    console = PlainConsole()
    console.print(steps, *(_gain_table(kind, names, made) for kind, names in tables.items()))
    console.print(
        f"{scenario.name}, {made.method}, from {iso(made.edges_s[0], scenario.timezone)}: "
        f"{made.objective_kwh:,.2f} kWh of line loss, designed in {made.design_seconds:.2f} s"
        f"{_SOLVERS[made.solver]}."
    )
    for note in made.notes:
        console.print(f"Note: {note}.")


def _gain_table(kind: str, names: Sequence[str], made: Plan) -> Table:
    shown = {name: GAIN_FIELDS[name].metadata for name in names}
    headings = (f"{each['label']} {each['unit']}" for each in shown.values())
    table = _table(f"{kind} in the first step", "Battery", *headings)
    batteries = made.battery_ids[:_BATTERIES_SHOWN]
    for battery, gains in zip(batteries, made.gains.step(0), strict=False):
        values = gains.present()
        cells = (
            f"{values[name]:z,.{each['decimals']}f}" if name in values else "none"
            for name, each in shown.items()
        )
        table.add_row(battery, *cells)
    if (more := len(made.battery_ids) - _BATTERIES_SHOWN) > 0:
        table.caption = f"and {more} more: see --json or --csv"
    return table


def _table(title: str, first: str, *rest: str) -> Table:
    columns = (Column(header, justify="right") for header in rest)
    return Table(Column(first, no_wrap=True), *columns, title=title, box=SIMPLE)
