"""Methods and limits in words that a reader with no knowledge of Droopline can follow."""

from collections.abc import Iterable
from typing import NamedTuple

from droopline.model.scenario import Scenario
from droopline.model.voltage_base import base_voltage_v
from droopline.times import STEPS_PER_DAY
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.measures import most_loaded, peak_kva
from droopline_simulator.study.places import loaded_conductor, node_kva
from droopline_simulator.study.trace import Trace

METHOD_NAMES = {
    "none": "Idle batteries",
    "self-consumption": "Today's practice",
    "static-export": "Fixed export limits",
    "flexible-export": "Flexible export limits",
    "ieee1547": "IEEE 1547 inverters",
    "as4777": "AS/NZS 4777 inverters",
    "direct": "Fixed droop",
    "opt-bench": "Voltage-flattening droop",
    "opf-pc": "Least-loss droop",
    "opf-pc-exact": "Exact least-loss droop",
    "opf-pc-anchored": "Scheduled batteries",
    "opf-pc-owner": "Forecast control",
    "opf-feedback": "Feedback control",
    "bound": "Perfect foresight",
}


class VoltageUnit(NamedTuple):
    """Volts where the customers share one low voltage, and otherwise pu."""

    name: str
    per_pu: float

    @classmethod
    def of(cls, scenario: Scenario) -> "VoltageUnit":
        base_v = base_voltage_v(scenario.feeder)
        return cls("V", base_v) if base_v else cls("pu", 1.0)

    def text(self, *voltages_pu: float) -> str:
        """One voltage, or a range."""
        return " to ".join(f"{each * self.per_pu:.4g}" for each in voltages_pu) + f" {self.name}"


def in_sentence(method: str) -> str:
    """A method's plain name, as it stands after the first word."""
    name = METHOD_NAMES[method]
    return name if name[1].isupper() else name[0].lower() + name[1:]


def listed(words: Iterable[str], last: str = "and") -> str:
    *others, final = words
    return f"{', '.join(others)} {last} {final}" if others else final


def length_in_words(case: StudyCase) -> str:
    days = case.steps / STEPS_PER_DAY
    length, unit = (days, "day") if days >= 1 else (24 * days, "hour")
    return f"{round(length, 2):,g} {unit}{'' if length == 1 else 's'}"


def minutes_in_words(minutes: float) -> str:
    return f"{minutes:,.0f} minutes" if minutes >= 2 else f"{60 * minutes:.0f} seconds"


def worst_in_words(case: StudyCase, trace: Trace, key: str) -> str:
    """The worst value of what this limit bounds."""
    unit = VoltageUnit.of(case.scenario)
    if key == "min_voltage_pu":
        return f"the voltage falls to {unit.text(trace.min_voltage_pu.min())}"
    if key == "max_voltage_pu":
        return f"the voltage rises to {unit.text(trace.max_voltage_pu.max())}"
    if key == "substation_kva":
        return f"the substation carries {peak_kva(trace):,.1f} kVA"
    text = f"{most_loaded(case, trace)} carries {trace.max_loading.max():.1%} of its rating"
    feeder, step = case.scenario.feeder, int(trace.max_loading.argmax())
    phase = loaded_conductor(feeder, node_kva(case, trace, step), trace.worst_branch[step])
    return f"{text} on {phase}" if phase else text


def limits_in_words(scenario: Scenario) -> dict[str, str]:
    """Each limit that is set, by its key. Voltages are in volts where there is one low voltage."""
    control, unit = scenario.control, VoltageUnit.of(scenario)
    wording = {
        "min_voltage_pu": "the lower voltage limit of {1}",
        "max_voltage_pu": "the upper voltage limit of {1}",
        "substation_kva": "the substation's rating of {:,g} kVA",
        "max_line_loading": "the limit of {:.0%} on the loading of lines and transformers",
    }
    return {
        key: words.format(limit, unit.text(limit))
        for key, words in wording.items()
        if (limit := getattr(control, key))
    }
