"""The power that OpenDSS asks of a load, generator or PV system at its rated voltage."""

import math

import numpy as np

from droopline.arrays import Complexes, Flags, Floats
from droopline.io.networks.parsed import Shape
from droopline.powerflow.opendss.context import Dss, array_of
from droopline.times import HOUR_S

_UNEVEN_STEP_S = 300.0
MODES = ("yearly", "daily", "duty")


def nominal_power(dss: Dss, name: str) -> tuple[complex, Shape | None]:
    """An element's power in a snapshot, and through its shape if it has one."""
    dss.Circuit.SetActiveElement(name)
    value, class_name = dss.Properties.Value, name.partition(".")[0]
    status = "" if class_name == "pvsystem" else value("status").lower()
    mode = "" if status == "fixed" else next(filter(value, MODES), "")
    shape_name = value(mode) if mode else ""
    if class_name == "pvsystem":
        return _pv_power(dss, name, shape_name, value(f"t{mode}") if mode else "")
    rated_kva = complex(float(value("kw")), float(value("kvar")))
    if class_name == "load":
        sign, scale = 1, (dss.Solution.LoadMult() if status == "variable" else 1.0) * _growth(dss)
    else:
        sign, scale = -1, -1.0 if status == "fixed" else -dss.Solution.GenMult()
    if not shape_name or not (multipliers := _multipliers(dss, shape_name)):
        return scale * rated_kva, None
    p, q = multipliers
    if dss.LoadShape.UseActual():  # No multiplier and no growth applies to these.
        lag = rated_kva.imag / rated_kva.real if rated_kva.real else 0.0
        values = sign * (p + 1j * (lag * p if q is None else q))
    else:
        values = scale * (rated_kva.real * p + 1j * rated_kva.imag * (p if q is None else q))
    return scale * rated_kva, _shape(dss, np.asarray(values))


def _growth(dss: Dss) -> float:
    """The active load's growth up to the year that the file sets."""
    if not (year := dss.Solution.Year()):
        return 1.0
    if not (name := dss.Properties.Value("growth")):
        dss.Text.Command("get %growth")
        return float((1 + float(dss.Text.Result()) / 100) ** (year - 1))
    dss.Text.Command(f'? "growthshape.{name}.year"')
    years, rates = array_of(dss, "year"), array_of(dss, "mult")
    # Each rate holds from its year on, and shows in the load of the year after.
    return math.prod(
        rates[int(np.searchsorted(years, each, side="right")) - 1]
        for each in range(round(years[0]), year)
    )


def _pv_power(
    dss: Dss, name: str, shape_name: str, temperature_name: str
) -> tuple[complex, Shape | None]:
    irradiance, celsius = map(float, map(dss.Properties.Value, ("irradiance", "temperature")))
    snapshot_kva = complex(_inverter_kva(dss, name, np.array([irradiance]), np.array([celsius]))[0])
    if not shape_name or not (multipliers := _multipliers(dss, shape_name)):
        return -snapshot_kva, None
    sun, through_celsius = multipliers[0], np.array([celsius])
    if temperature_name:
        dss.Text.Command(f'? "tshape.{temperature_name}.temp"')
        given, step_s = np.array(array_of(dss, "temp")), float(dss.Properties.Value("sinterval"))
        # OpenDSS puts a shape's first point at the end of its first interval.
        times_s = dss.LoadShape.SInterval() * (np.arange(len(sun)) + 1)
        if step_s > 0 and times_s[0] > 0:
            through_celsius = given[(np.rint(times_s / step_s).astype(int) - 1) % len(given)]
        elif len(given) == len(sun):
            through_celsius = given
    return -snapshot_kva, _shape(dss, -_inverter_kva(dss, name, irradiance * sun, through_celsius))


def _inverter_kva(dss: Dss, name: str, irradiance: Floats, celsius: Floats) -> Complexes:
    """A PV system's output: the array's power through the inverter's efficiency and limits."""
    dss.Circuit.SetActiveElement(name)
    value = dss.Properties.Value
    pmpp_kw, rating_kva, factor = (float(value(key)) for key in ("pmpp", "kva", "pf"))
    panel_kw = pmpp_kw * irradiance * _curve(dss, value("p-tcurve"), celsius)
    dss.Circuit.SetActiveElement(name)
    kw = panel_kw * _curve(dss, value("effcurve"), panel_kw / rating_kva)
    dss.Circuit.SetActiveElement(name)
    cut_in, cut_out = (float(value(key)) for key in ("%cutin", "%cutout"))
    is_on = _is_running(100 * panel_kw / rating_kva, cut_in, cut_out)
    kw = np.where(is_on, np.minimum(kw, pmpp_kw * float(value("%pmpp")) / 100), 0.0)
    if factor == 1:  # Which is also what OpenDSS keeps when the vars are given in kvar.
        dss.PVsystems.Name(name.partition(".")[2])
        kvar = np.full_like(kw, dss.PVsystems.kvar())
    else:
        kvar = kw * math.tan(math.acos(factor))
    kvar[~is_on & _is_yes(value("varfollowinverter"))] = 0
    kvar[100 * kw < pmpp_kw * float(value("%pminnovars"))] = 0
    if _is_yes(value("pfpriority")) and factor != 1:
        share = rating_kva / np.maximum(np.hypot(kw, kvar), rating_kva)
        kw, kvar = share * kw, share * kvar
    full_vars_kw = pmpp_kw * float(value("%pminkvarmax")) / 100
    ramp = np.minimum(kw / full_vars_kw, 1) if full_vars_kw > 0 else 1
    kvar = np.clip(kvar, -ramp * float(value("kvarmaxabs")), ramp * float(value("kvarmax")))
    if _is_yes(value("wattpriority")):
        kw = np.minimum(kw, rating_kva)
        room_kvar = np.sqrt(rating_kva**2 - kw**2)
        return np.asarray(kw + 1j * np.clip(kvar, -room_kvar, room_kvar))
    kvar = np.clip(kvar, -rating_kva, rating_kva)
    return np.asarray(np.minimum(kw, np.sqrt(rating_kva**2 - kvar**2)) + 1j * kvar)


def _is_running(percent: Floats, cut_in: float, cut_out: float) -> Flags:
    """Between its two thresholds an inverter stays as it was. It starts by running."""
    is_settled = (percent >= cut_in) | (percent < cut_out)
    last = np.maximum.accumulate(np.where(is_settled, np.arange(len(percent)), 0))
    return np.asarray(percent[last] >= cut_out)


def _is_yes(word: str) -> bool:
    return word.lower().startswith(("y", "t"))


def _curve(dss: Dss, name: str, at: Floats) -> Floats:
    """An XYCurve at these points, carried on straight past its ends; 1 if there is none."""
    if not name:
        return np.ones_like(at)
    dss.XYCurves.Name(name)
    x, y = np.array(dss.XYCurves.XArray()), np.array(dss.XYCurves.YArray())
    if len(x) < 2:
        return np.full_like(at, y[0])
    left = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
    slope = np.diff(y)[left] / np.maximum(np.diff(x)[left], 1e-12)
    return np.asarray(y[left] + slope * (at - x[left]))


def _multipliers(dss: Dss, name: str) -> tuple[Floats, Floats | None] | None:
    """Make a load shape the active one, and give its multipliers of power and of vars."""
    dss.LoadShape.Name(name)
    p, q = np.array(dss.LoadShape.PMult()), np.array(dss.LoadShape.QMult())
    return (p, q if len(q) == len(p) else None) if len(p) > 1 else None


def _shape(dss: Dss, power_kva: Complexes) -> Shape | None:
    """This power at the times of the active load shape."""
    if (step_s := dss.LoadShape.SInterval()) > 0:
        return Shape(step_s, power_kva)
    times_s = HOUR_S * np.array(dss.LoadShape.TimeArray())
    if len(times_s) != len(power_kva) or times_s[-1] <= 0:
        return None
    middles_s = _UNEVEN_STEP_S * (np.arange(math.ceil(times_s[-1] / _UNEVEN_STEP_S)) + 0.5)
    return Shape(_UNEVEN_STEP_S, np.interp(middles_s, times_s, power_kva))
