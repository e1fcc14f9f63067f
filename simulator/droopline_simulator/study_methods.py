"""The names of what a study can compare. Importing this loads no numerical library."""

from droopline.methods import METHODS

BASELINES = ("self-consumption", "ieee1547", "as4777", "static-export", "flexible-export", "bound")
"""What only a study runs: today's practice, and the yardstick."""

STUDY_METHODS = (*METHODS, *BASELINES)
DEFAULT_METHODS = ("none", "direct", "opt-bench", "opf-pc")
"""The paper's comparison."""

OWNER_BASELINES = ("none", "self-consumption")
"""What owners' bills are judged against. A study runs both wherever there is a tariff."""

DEFAULT_SPAN_DAYS = 14
DEFAULT_BAND_PU = (0.90, 1.10)
"""The band of EN 50160 for 10-minute mean voltages."""

LIMIT_KEYS = ("min_voltage_pu", "max_voltage_pu", "substation_kva", "max_line_loading")
"""The feeder's limits, by their keys in `[control]`."""
