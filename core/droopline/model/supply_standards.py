"""The voltage bands that supply standards allow, in volts to neutral."""

from droopline.model.control import VOLTAGE_KEYS, Control

# Such a base serves 220 V or 230 V customers, from a transformer that may be wound higher.
_SERVES_230_V = 215.0, 260.0
# As shares of the nominal supply. EN 50160 goes down to 0.85, and AS/NZS 4777.2 up to 1.12.
_USUAL_LIMITS = {"min_voltage_pu": (0.85, 1.02), "max_voltage_pu": (0.98, 1.13)}


def usual_band_v(base_v: float) -> tuple[int, int]:
    """10% either way at 220 V and 230 V, as in IEC 60038. Otherwise 5%, as in ANSI C84.1."""
    nominal_v = _nominal_v(base_v)
    share = 0.1 if _SERVES_230_V[0] <= base_v <= _SERVES_230_V[1] else 0.05
    return round(nominal_v * (1 - share)), round(nominal_v * (1 + share))


def unusual_limits(control: Control, base_v: float) -> list[str]:
    """A warning for each limit in pu that comes to volts far from any standard's."""
    warnings = []
    for (in_v, in_pu), usual_v in zip(VOLTAGE_KEYS.items(), usual_band_v(base_v), strict=True):
        (low, high), limit_pu = _USUAL_LIMITS[in_pu], getattr(control, in_pu)
        if not limit_pu or getattr(control, in_v):
            continue
        if not low <= round(limit_pu * base_v / _nominal_v(base_v), 3) <= high:
            warnings.append(
                f"{in_pu} = {limit_pu:g} is {limit_pu * base_v:.0f} V, since 1 pu is "
                f"{base_v:.0f} V here. That is far from any supply standard: "
                f"write {in_v} = {usual_v} in its place, or your own limit"
            )
    return warnings


def _nominal_v(base_v: float) -> int:
    return round(min(base_v, 230) if _SERVES_230_V[0] <= base_v <= _SERVES_230_V[1] else base_v)
