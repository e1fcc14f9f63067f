"""The names of docs/studying/python.md, with their parameters and attributes."""

import dataclasses
import inspect
from importlib import import_module
from operator import attrgetter

import droopline
from tests.release.runs import EVENING

_ATTRIBUTES = {
    "Scenario": "name timezone start_s batteries control warnings with_control",
    "Plan": "battery_ids edges_s gains.alpha_kw_per_pu2 gains.beta_kvar_per_pu2 gains.p0_kw "
    "gains.floor_kwh gains.ceiling_kwh gains.approach_kw "
    "gains.q0_kvar gains.reference_pu gains.step p_kw q_kvar charge_kwh spectral_radius "
    "gains.deadband_below_pu gains.deadband_above_pu gains.meter_low_kw gains.meter_high_kw "
    "ac_spectral_radius method solver objective_kwh design_seconds notes to_json",
    "Study": "summary feeder batteries owners nodes branches forecast_errors notes save to_json "
    "pv ev",
    "Capacity": "summary owners failed save to_json",
    "Battery": "limits",
    "InputError": "problems",
    "Device": "read write close",
}
_MADE_BY_DROOPLINE = ("Plan", "Scenario", "Device")


def gather(_folder):
    exported = {
        f"{module}.{name}": getattr(import_module(module), name, None)
        for module in ("droopline", "droopline_agent")
        for name in import_module(module).__all__
    }
    run_study = import_module("droopline_simulator.study").run_study
    run_capacity = import_module("droopline_simulator.capacity").run_capacity
    exported["droopline_simulator.study.run_study"] = run_study
    exported["droopline_simulator.capacity.run_capacity"] = run_capacity
    for name, value in exported.items():
        if value is not None:
            yield from _exported(name, value)

    scenario = droopline.load_scenario("lv8")
    examples = {
        "Scenario": scenario,
        "Plan": droopline.design_gains(scenario, at=EVENING, method="direct"),
        "Study": run_study("lv8", ["direct"], days=1 / 48),
        "Capacity": run_capacity("lv8-owners", "load", "none", days=1 / 48),
        "Battery": scenario.batteries[0],
        "InputError": droopline.InputError(),
        "Device": exported.get("droopline_agent.Device"),
    }
    for kind, example in examples.items():
        for name in _ATTRIBUTES[kind].split():
            yield from _attribute(kind, example, name)
    yield from (f"Scenario.control.{key}" for key in vars(scenario.control))


def _exported(name, value):
    yield name
    if isinstance(value, type) and issubclass(value, Exception):
        yield from (f"{name} extends {base.__name__}" for base in value.__mro__[1:-2])
    elif name.rpartition(".")[2] not in _MADE_BY_DROOPLINE and callable(value):
        yield from _parameters(name, value)
        if dataclasses.is_dataclass(value):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))


def _attribute(kind, example, name):
    try:
        value = attrgetter(name)(example)
    except AttributeError:
        return
    yield f"{kind}.{name}"
    if callable(value):
        yield from _parameters(f"{kind}.{name}", value)
    elif hasattr(value, "columns"):
        yield from (f"{kind}.{name} index {level}" for level in value.index.names if level)
        yield from (f"{kind}.{name} column {column}" for column in value.columns)
    elif hasattr(value, "shape") and value.shape:
        yield f"{kind}.{name} of lv8 has shape {value.shape}"


def _parameters(name, function):
    for position, each in enumerate(inspect.signature(function).parameters.values(), 1):
        if each.kind is each.VAR_KEYWORD:
            yield f"{name}(**keys)"
            continue
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{name}({each.name} at {position})"
        if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{name}({each.name}=)"
        if each.default is each.empty and each.kind is not each.VAR_POSITIONAL:
            yield f"{name} requires {each.name}"
