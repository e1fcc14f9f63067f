"""Six makers' register maps, written out from the sources that their profiles list.

Nothing here reads a profile. `POWER` is the address that takes the set-point for charging.
"""

from functools import cache
from types import MappingProxyType

from sunspec2.device import Model

from tests.support.register_server import RegisterServer, words


@cache
def _points(model):
    return Model(model).points


@cache
def _length(model):
    return sum(point.len for point in _points(model).values())


def _settings(pairs):
    return MappingProxyType(pairs)


class VictronServer(RegisterServer):
    """A MultiPlus on unit 227, with 300 W on its AC output, and the GX device on unit 100.

    In mode 3 it ignores the reserve, and the discharge limit of its 50 V battery on unit 225.
    """

    UNITS = (227, 100, 225)
    SETTINGS = _settings({37: 0, 2902: 2})
    SPAN, POWER = range(3000), 37
    output_w, phases, discharge_limit_a = 300, 1, 150

    def measurements(self, unit, function):
        if unit == 100:
            grid = [words("h", watts)[0] for watts in (self.grid_w - 150, 100, 50)]
            return {820: grid, 843: words("H", self.soc_pct), 2901: [self.min_pct * 10]}
        if unit == 225:
            return {259: [5000], 307: [1500, self.discharge_limit_a * 10]}
        return {
            3: words("H", self.volts * 10),
            12: words("h", (self.charge_w + self.output_w) * 0.1),
            23: words("h", self.output_w * 0.1),
            28: [self.phases],
        }

    def shown(self, unit, function):
        address = 2902 if unit == 100 else 37
        return {} if unit == 225 else {address: self.settings[address]}

    def may_write(self, unit, function, values):
        return list(values) == [2902 if unit == 100 else 37]

    def written(self, addresses):
        if self.settings[2902] != 3:
            self.settings[37] = 0  # The GX device's own loop writes it too.
        elif 37 in addresses:
            self.left_s = 10  # As owners report; Victron documents 60.

    def asked_w(self):
        if self.settings[2902] != 3:
            return None
        passing_through = self.left_s is None
        return 0 if passing_through else self.setting("h", 37) - self.output_w


class FroniusServer(RegisterServer):
    """Its addresses come from laying SunSpec's own models end to end, as a GEN24 does."""

    UNITS = (1, 200)
    READS = (3,)
    SETTINGS = _settings({40348: 0, 40355: 10000, 40356: 10000, 40358: 0, 40360: 0})
    SPAN, POWER = range(40000, 40400), 40355
    floats = False

    def _block(self, key, **values):
        points = _points(key)
        block = [0] * _length(key)
        for name, value in {"ID": key, **values}.items():
            block[points[name].offset] = round(value) & 0xFFFF
        return block

    def measurements(self, unit, function):
        common = [0x5375, 0x6E53, 1, 65] + [0] * 65
        if unit == 200:
            return (
                {40000: common + self._block(203, W=self.grid_w / 10, W_SF=1)} if self.meter else {}
            )
        exponent = -1 if abs(self.charge_w) < 3000 else 0  # Its scale factors move.
        inputs_w = (0, 0, max(self.charge_w, 0), max(-self.charge_w, 0))
        modules = [[0] * 11 + words("H", watts / 10**exponent) + [0] * 8 for watts in inputs_w]
        blocks = [
            common,
            self._block(113) if self.floats else self._block(103, PhVphA=self.volts * 100, V_SF=-2),
            self._block(120, VARtg=500, VARtg_SF=1, WHRtg=10000),
            *map(self._block, (121, 122, 123)),
            self._block(160, DCW_SF=exponent, N=4),
            *modules,
            self._block(
                124,
                MinRsvPct=self.min_pct * 100,
                MinRsvPct_SF=-2,
                WChaMax=5120,
                ChaState=self.soc_pct * 100,
                ChaState_SF=-2,
                InOutWRte_SF=-2,
            ),
        ]
        return {40000: [word for block in blocks for word in block]}

    def may_write(self, unit, function, values):
        after = self.settings | values
        out_rate, in_rate = ((after[at] ^ 0x8000) - 0x8000 for at in (40355, 40356))
        return unit == 1 and -out_rate <= in_rate and max(out_rate, in_rate) <= 10000

    def written(self, addresses):
        self.left_s = self.settings[40358] or None

    def lapse(self):
        self.settings[40348] = 0

    def asked_w(self):
        if not (mode := self.settings[40348]):
            return None
        most_w = self.setting("h", 40356) * 0.512 if mode & 1 else 5120
        least_w = -self.setting("h", 40355) * 0.512 if mode & 2 else -5120
        watts = min(max(-self.home_w, least_w), most_w)
        if self.soc_pct <= self.min_pct:
            watts = max(watts, 0)
        return watts if self.settings[40360] else min(watts, 0)


class SmaServer(RegisterServer):
    """Its set-point cannot be read, and is ignored unless external control was on already."""

    UNITS = (3,)
    SETTINGS = _settings({40149: 0, 40150: 0, 40151: 0, 40152: 803})
    SPAN, POWER = range(30200, 41200), 40149
    at_timeout = 2507
    _external, _output_w = False, 0

    def measurements(self, unit, function):
        meter = words("i", max(self.grid_w, 0)) + words("i", max(-self.grid_w, 0))
        return {
            30231: words("I", 5000),
            30775: words("i", -self.charge_w),
            30783: words("I", self.volts * 100),
            30845: words("I", self.soc_pct),
            30865: meter if self.meter else [0x8000, 0] * 2,
            31009: words("I", self.min_pct),
            41193: words("I", self.at_timeout),
            40189: words("I", 4600) + words("I", 5000),
        }

    def shown(self, unit, function):
        return {}

    def may_write(self, unit, function, values):
        return function == 16 and len(values) % 2 == 0

    def written(self, addresses):
        if self._external and 40149 in addresses:
            self._output_w = self.setting("i", 40149)
        self._external, self.left_s = self.setting("I", 40151) == 802, 1800

    def lapse(self):
        self._external &= self.at_timeout == 2506

    def asked_w(self):
        return -self._output_w if self._external else None


class SungrowServer(RegisterServer):
    """Its heartbeat counts down, and at zero it returns to self-consumption."""

    SETTINGS = _settings({13049: 0, 13050: 0xCC, 13051: 0, 13079: 0})
    SPAN, POWER = range(5000, 33100), 13051
    limit_w, backup_pct = 5000, 0

    def measurements(self, unit, function):
        inputs = {
            5000: [50],
            5018: words("H", self.volts * 10),
            5213: words("i", -self.charge_w, swapped=True),
            5627: [50],
            5638: [1000],
            13009: words("i", -self.grid_w if self.meter else 0x7FFFFFFF, swapped=True),
            13022: words("H", 1000 * (self.soc_pct - self.min_pct) / (self.max_pct - self.min_pct)),
        }
        owners = {
            13057: [self.max_pct * 10, self.min_pct * 10],
            13099: [self.backup_pct],
            33046: [self.limit_w // 10] * 2,
        }
        return inputs if function == 4 else owners

    def shown(self, unit, function):
        return self.settings | {13079: round(self.left_s or 0)} if function == 3 else {}

    def may_write(self, unit, function, values):
        return function == 6 and values.get(13051, 0) <= 5000

    def written(self, addresses):
        if 13079 in addresses:
            self.left_s = self.settings[13079]

    def lapse(self):
        if self.settings[13049] == 3:
            self.settings[13049] = 0

    def asked_w(self):
        sign = {0xAA: 1, 0xBB: -1, 0xCC: 0}[self.settings[13050]]
        return sign * self.settings[13051] if self.settings[13049] in (2, 3) else None


class SigenergyServer(RegisterServer):
    """The plant on unit 247 and its inverter on unit 1. It has no watchdog.

    Its two limits act in every mode, are refused outside remote EMS, and count as not set at 0.
    """

    UNITS = (247, 1)
    SETTINGS = _settings({40029: 0, 40031: 0, 40032: 0, 40033: 4600, 40034: 0, 40035: 5000})
    SPAN, POWER = range(30000, 40100), 40032

    def measurements(self, unit, function):
        if unit == 1:
            return {31011: words("I", self.volts * 100)}
        if function == 3:
            return {40030: [0], 40046: [self.min_pct * 10, self.max_pct * 10, 0]}
        return {
            30000: [0] * 73,
            30005: words("i", self.grid_w),
            30010: words("I", 5000) * 2 + words("H", self.soc_pct * 10),
            30037: words("i", self.charge_w),
            30068: words("I", 4600) + words("I", 5000),
            30083: words("I", 10 * 100),
        }

    def may_write(self, unit, function, values):
        return unit == 247 and (self.settings[40029] or max(values) < 40032)

    def asked_w(self):
        mode = self.settings[40031]
        if not self.settings[40029] or mode == 2:
            return None
        if mode in (3, 4):
            return self.setting("I", 40032) or 4600
        return -(self.setting("I", 40034) or 5000) if mode in (5, 6) else 0


class KostalServer(RegisterServer):
    """Any write of the set-point takes control, and only silence gives it back."""

    UNITS = (71,)
    READS = (3,)
    SETTINGS = _settings({1034: 0, 1035: 0})
    SPAN, POWER = range(1100), 1034
    management = 2

    def measurements(self, unit, function):
        floats = {158: self.volts, 210: self.soc_pct, 252: self.grid_w}
        floats |= {1038: 4600, 1040: 5000, 1042: self.min_pct, 1044: self.max_pct, 1068: 10_000}
        return {at: words("f", value, swapped=True) for at, value in floats.items()} | {
            531: [5000],
            582: words("h", -self.charge_w),
            1080: [self.management],
        }

    def may_write(self, unit, function, values):
        return len(values) == 2

    def written(self, addresses):
        self.left_s = 30

    def asked_w(self):
        external = self.management == 2 and self.left_s is not None
        return -self.setting("f", 1034, swapped=True) if external else None


BRANDS = {
    "fronius-gen24": (FroniusServer, {}),
    "kostal-plenticore": (KostalServer, {}),
    "sigenergy-sigenstor": (SigenergyServer, {"allow_no_watchdog": "yes"}),
    "sma-sunny-island": (SmaServer, {"capacity_kwh": "10"}),
    "sungrow-sh": (SungrowServer, {}),
    "victron-multiplus": (VictronServer, {"capacity_kwh": "10", "rating_kva": "5"}),
}
"""Each shipped profile's server, and the options that its user must give."""
