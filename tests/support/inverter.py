"""SunSpec inverters, each a pymodbus server, with EPRI's OpenDER behind its registers."""

import time
from functools import cached_property

from opender import DER, DER_BESS, DER_PV, DERCommonFileFormat, DERCommonFileFormatBESS
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2.device import Model

from tests.support.ports import free_port
from tests.support.server_thread import ServerThread

BASE = 40000
_STEP_S = 0.1
POINTS = {
    1: {"Mn": "Test bench", "Md": "OpenDER", "SN": "1"},
    701: {
        "St": 1,
        "ConnSt": 1,
        "ACType": 0,
        "W": 0,
        "Var": 0,
        "LNV": 2300,
        "W_SF": 0,
        "Var_SF": 0,
        "V_SF": -1,
    },
    702: {"WMaxRtg": 5000, "VAMaxRtg": 5000, "VNomRtg": 230, "W_SF": 0, "VA_SF": 0, "V_SF": 0},
    704: {
        f"{kind}Set{name}": 0
        for kind in ("W", "Var")
        for name in ("", "Ena", "Mod", "RvrtTms", "_SF")
    },
    713: {"WHRtg": 10000, "SoC": 500, "Sta": 0, "WH_SF": 0, "Pct_SF": -1},
}
OLDER_POINTS = {  # A three-phase hybrid, laid out as the Fronius GEN24 is described.
    1: POINTS[1],
    103: {"St": 4, "W": 0, "W_SF": 0, "VAr": 0, "VAr_SF": 0, "V_SF": -1}
    | {f"PhVph{phase}": 2346 for phase in "ABC"},
    120: {"WRtg": 600, "WRtg_SF": 1, "WHRtg": 10000, "WHRtg_SF": 0},
    121: {"VRef": 230, "VRef_SF": 0},
    124: {"WChaMax": 5000, "WChaMax_SF": 0, "StorCtl_Mod": 0, "ChaState": 5000, "ChaState_SF": -2}
    | {"InWRte": 10000, "OutWRte": 10000, "InOutWRte_SF": -2}
    | {"InOutWRte_RvrtTms": 0, "ChaGriSet": 0},
    160: {
        "DCW_SF": 0,
        "module": [{"IDStr": name, "DCW": 0} for name in ("MPPT 1", "StCha 2", "StDisCha 3")],
    },
}
PV_POINTS = {number: POINTS[number] for number in (1, 701, 702)} | {
    704: {name: value for name, value in POINTS[704].items() if name.startswith("Var")}
    | {f"WMaxLimPct{name}": 0 for name in ("Ena", "Rvrt", "EnaRvrt", "RvrtTms")}
    | {"WMaxLimPct": 1000, "WMaxLimPct_SF": -1}
}
OLDER_PV_POINTS = {number: OLDER_POINTS[number] for number in (1, 103)} | {
    120: {"WRtg": 600, "WRtg_SF": 1},
    121: OLDER_POINTS[121] | {"WMax": 5000, "WMax_SF": 0},
    123: {"WMaxLimPct": 10000, "WMaxLimPct_SF": -2, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 0},
}
_TIMERS = {  # Each timer, and the switch that it turns off.
    (704, "WSetRvrtTms"): (704, "WSetEna"),
    (704, "VarSetRvrtTms"): (704, "VarSetEna"),
    (124, "InOutWRte_RvrtTms"): (124, "StorCtl_Mod"),
    (704, "WMaxLimPctRvrtTms"): (704, "WMaxLimPctEna"),
    (123, "WMaxLimPct_RvrtTms"): (123, "WMaxLim_Ena"),
}


def changed(points, changes):
    """`points` with some models' points changed. None takes out a point, or a whole model."""
    merged = {n: points.get(n, {}) | (new or {}) for n, new in (points | changes).items()}
    return {n: values for n, values in merged.items() if changes.get(n, True) is not None}


def register_map(models):
    """The registers from BASE on, and where each point is. A model may be given as raw hex."""
    registers, points = [0x5375, 0x6E53], {}
    for number, values in models.items():
        if isinstance(values, str):
            words = _words(bytes.fromhex(values))
            registers += [number, len(words), *words]
            continue
        model, start = Model(number, data=values), len(registers)
        model.points["L"].value = len(model.get_mb()) // 2 - 2
        registers += _words(model.get_mb())
        points |= {(number, name): (start + p.offset, p) for name, p in model.points.items()}
        for index, module in enumerate(model.groups.get("module", [])):
            points[number, f"DCW{index}"] = start + module.DCW.offset, module.DCW
    return [*registers, 0xFFFF, 0], points


class Inverter(ServerThread):
    """5 kVA and 10 kWh, half full. Its set-points lapse `RvrtTms` after that was last written.

    `self[model, point]` is a point's raw value. Watts are positive when discharging, as in SunSpec.
    A write to a point in `ignored` is acknowledged and has no effect; one in `refused` gets an
    exception. `writes` has each write's function, point and words. The battery gives `gain` times
    what is asked. With `live=False` the registers change only when written. A meter model, or a
    float meter on `meter_unit`, measures `home_w` and the inverter together.
    """

    def __init__(self, points=POINTS, live=True, meter_unit=None, port=None):
        self.port = port or free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._registers, self._points = register_map(points)
        self._keys = {offset: key for key, (offset, _) in self._points.items()}
        self._live, self._meter_unit = live, meter_unit
        self.refused, self.writes, self.requests = set(), [], 0
        self.gain, self.reverts = 1.0, True
        self.home_w = self.solar_w = 0.0
        self._renewed_s = {timer: 0.0 for timer in _TIMERS if timer in self._points}
        self.watts = self.vars = 0.0
        self.ignored = set()

    @cached_property
    def _der(self):
        DER.t_s = _STEP_S
        sizes = (
            "VA_MAX",
            "P_MAX",
            "P_MAX_CHARGE",
            "APPARENT_POWER_CHARGE_MAX",
            "Q_MAX_INJ",
            "Q_MAX_ABS",
        )
        return DER_BESS(
            DERCommonFileFormatBESS(
                **{f"NP_{name}": 5000 for name in sizes},
                NP_P_MAX_OVER_PF=4500,
                NP_P_MAX_UNDER_PF=4500,
                NP_BESS_CAPACITY=10_000,
                NP_MODE_TRANSITION_TIME=0,
                CONST_Q_MODE_ENABLE=True,
                CONST_Q=0,
            )
        )

    def __getitem__(self, key):
        at, point = self._points[key]
        raw = b"".join(word.to_bytes(2) for word in self._registers[at : at + point.len])
        return int.from_bytes(raw, signed=point.pdef["type"] in ("int16", "int32", "sunssf"))

    def __setitem__(self, key, value):
        at, point = self._points[key]
        self._registers[at : at + point.len] = _words(
            round(value).to_bytes(2 * point.len, signed=round(value) < 0)
        )

    def asked(self, kind):
        """The set-point in force, in watts or vars."""
        if (704, "ID") not in self._points:
            return self._forced_w() if kind == "W" else 0.0
        if self[704, f"{kind}SetEna"] != 1:
            return 0.0
        if self[704, f"{kind}SetMod"] == {"W": 1, "Var": 4}[kind]:
            return self[704, f"{kind}Set"] * 10.0 ** self[704, f"{kind}Set_SF"]
        return self[704, f"{kind}SetPct"] * 10.0 ** self[704, f"{kind}SetPct_SF"] / 100 * 5000

    def skip(self, seconds):
        """Let this long pass for its timers."""
        for timer in self._renewed_s:
            self._renewed_s[timer] -= seconds

    def _forced_w(self):
        """The power nearest to zero that the limits of model 124 allow."""
        mode, watts = self[124, "StorCtl_Mod"], 0.0
        if mode & 1:
            watts = max(watts, -self[124, "InWRte"] / 2)
        if mode & 2:
            watts = min(watts, self[124, "OutWRte"] / 2)
        return watts if watts > 0 or self[124, "ChaGriSet"] else 0.0

    async def _serve(self):
        block = SimData(BASE, values=list(self._registers), datatype=DataType.REGISTERS)
        units = [SimDevice(1, [block], action=self._access)]
        if self._meter_unit:
            meter, _ = register_map({1: POINTS[1], 213: {}})
            block = SimData(BASE, values=meter, datatype=DataType.REGISTERS)
            units.append(SimDevice(self._meter_unit, [block], action=self._access_meter))
        server = ModbusTcpServer(units, address=("127.0.0.1", self.port))
        await server.serve_forever(background=True)
        if self._live:
            self._step()
        while await self._serving(_STEP_S):
            if self._live:
                self._step()
        await server.shutdown()

    async def _access(self, function, start, address, count, registers, written):
        self.requests += 1
        if written and (refusal := self.write(function, address, written)):
            return refusal
        registers[address - start : address - start + count] = self.read(address, count)
        return None

    def read(self, address, count):
        return self._registers[address - BASE : address - BASE + count]

    def write(self, function, address, words):
        at = address - BASE
        key = self._keys[at]
        self.writes.append((function, key, list(words)))
        if key in self.refused or self._crosses(key, words[0]):
            return ExcCodes.ILLEGAL_VALUE
        if key not in self.ignored:
            self._registers[at : at + len(words)] = words
            self._written(key)
        return None

    def _written(self, key):
        if key in self._renewed_s:
            self._renewed_s[key] = time.monotonic()

    def _crosses(self, key, word):
        other = {(124, "InWRte"): "OutWRte", (124, "OutWRte"): "InWRte"}.get(key)
        return other and int.from_bytes(word.to_bytes(2), signed=True) + self[124, other] < 0

    async def _access_meter(self, _function, start, _address, _count, registers, _written):
        meter, _ = register_map({1: POINTS[1], 213: {"W": self._grid_w()}})
        registers[BASE - start : BASE - start + len(meter)] = meter

    def _grid_w(self):
        return self.home_w - self.solar_w - self.watts

    def _step(self):
        for timer, renewed_s in self._renewed_s.items():
            if self.reverts and 0 < self[timer] < time.monotonic() - renewed_s:
                self[_TIMERS[timer]] = 0
        self.watts, self.vars = self._run()
        soc = getattr(self._der, "bess_soc", 0)
        measured = {
            (701, "W"): self.watts + self.solar_w,
            (701, "Var"): self.vars,
            (713, "SoC"): 1000 * soc,
            (103, "W"): self.watts + self.solar_w,
            (124, "ChaState"): 10000 * soc,
            (160, "DCW0"): self.solar_w,
            (160, "DCW1"): max(-self.watts, 0),
            (160, "DCW2"): max(self.watts, 0),
            (203, "W"): self._grid_w(),
        }
        for key in measured.keys() & self._points.keys():
            self[key] = measured[key]

    def _run(self):
        self._der.der_file.CONST_Q = self.asked("Var") / 5000
        self._der.update_der_input(v_pu=1.0, f=60, p_dem_w=self.gain * self.asked("W"))
        return self._der.run()


class PvInverter(Inverter):
    """5 kW, with `sun_w` on its panels. By model 123, a limit acts only when it is next enabled."""

    sun_w, _enabled_share = 4000.0, 1.0

    @cached_property
    def _der(self):
        DER.t_s = _STEP_S
        sizes = {f"NP_{name}": 5000 for name in ("VA_MAX", "P_MAX", "Q_MAX_INJ", "Q_MAX_ABS")}
        more = {"NP_P_MAX_OVER_PF": 4500, "NP_P_MAX_UNDER_PF": 4500, "NP_MODE_TRANSITION_TIME": 0}
        modes = {"CONST_Q_MODE_ENABLE": True, "CONST_Q": 0, "CONST_Q_RT": 0, "AP_RT": 0}
        return DER_PV(DERCommonFileFormat(**sizes, **more, **modes, AP_LIMIT_ENABLE=True))

    def limit_share(self):
        if (704, "ID") in self._points:
            return self[704, "WMaxLimPct"] / 1000 if self[704, "WMaxLimPctEna"] else 1.0
        return self._enabled_share if self[123, "WMaxLim_Ena"] else 1.0

    def _written(self, key):
        super()._written(key)
        if key == (123, "WMaxLim_Ena"):
            self._enabled_share = self[123, "WMaxLimPct"] / 10000

    def _run(self):
        self._der.der_file.AP_LIMIT = self.limit_share()
        self._der.der_file.CONST_Q = self.asked("Var") / 5000
        self._der.update_der_input(v_pu=1.0, f=60, p_dc_w=self.sun_w)
        return self._der.run()


def _words(data):
    return [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)]
