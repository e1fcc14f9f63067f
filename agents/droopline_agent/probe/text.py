"""A probe's findings, for a terminal."""

from droopline_agent.probe.survey import Survey
from droopline_agent.result import Result

_READINGS = {  # Each field's label, its unit, and what None means.
    "voltage_pu": ("voltage", "pu", "unknown"),
    "p_kw": ("real power", "kW", "unknown"),
    "q_kvar": ("reactive power", "kvar", "unknown"),
    "home_kw": ("home's load", "kW", "unknown"),
    "charge_kwh": ("charge", "kWh", "unknown"),
    "capacity_kwh": ("capacity", "kWh", "unknown"),
    "min_kwh": ("reserve", "kWh", "unknown"),
    "rating_kva": ("rating", "kVA", "unknown"),
    "max_charge_kw": ("charge limit", "kW", "the rating"),
    "max_discharge_kw": ("discharge limit", "kW", "the rating"),
    "max_kvar": ("var limit", "kvar", "the rating"),
}


def survey_text(found: Survey) -> str:
    readings = {
        label: absent if (value := found.reading[name]) is None else f"{value:.5g} {unit}"
        for name, (label, unit, absent) in _READINGS.items()
        if found.reading
    }
    controls = {
        name.replace("_", " "): "yes" if can else "no" for name, can in found.controls.items()
    }
    sections = {
        "Device": found.device,
        "Readings (power is positive when consumed)": readings,
        "Droopline could control": {"nothing": found.obstacle} if found.obstacle else controls,
    }
    return "\n\n".join(
        "\n".join([title, *(_printable(f"  {name:20}{text}") for name, text in rows.items())])
        for title, rows in sections.items()
        if rows
    )


def result_text(result: Result) -> str:
    return _printable(f"{result.outcome.upper():4}  {result.check:10}  {result.reason}")


def _printable(line: str) -> str:
    """A device's strings must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in line)
