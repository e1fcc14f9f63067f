"""Methods and limits in words that a reader with no knowledge of Droopline can follow."""

from droopline.model.scenario import Scenario
from droopline.model.voltage_base import base_voltage_v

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


def limits_in_words(scenario: Scenario) -> dict[str, str]:
    """Each limit that is set, by its key. Voltages are in volts where there is one low voltage."""
    control, base_v = scenario.control, base_voltage_v(scenario.feeder)
    voltage = "{1:.0f} V" if base_v else "{0:g} pu"
    wording = {
        "min_voltage_pu": f"the lower voltage limit of {voltage}",
        "max_voltage_pu": f"the upper voltage limit of {voltage}",
        "substation_kva": "the substation's rating of {:,g} kVA",
        "max_line_loading": "the limit of {:.0%} on the loading of lines and transformers",
    }
    return {
        key: words.format(limit, limit * (base_v or 0))
        for key, words in wording.items()
        if (limit := getattr(control, key))
    }
