"""A scenario's feeder in OpenDSS, read from its own file, with a load on each used node."""

import numpy as np
import opendssdirect

from droopline.model.resource import Kind

_CONSTANT_POWER = "vminpu=0.5 vmaxpu=1.5"
_AS4777 = {
    "volt_var": ([100, 207, 220, 240, 258, 400], [0.44, 0.44, 0, 0, -0.6, -0.6]),
    "volt_watt": ([100, 253, 260, 400], [1, 1, 0.2, 0.2]),
}


def compiled_circuit(master):
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    dss.Text.Command(f'redirect "{master}"')
    return dss


class Twin:
    """Arrays of power are by the scenario's nodes, and positive when consumed."""

    def __init__(self, master, scenario):
        self.dss, self._scenario = compiled_circuit(master), scenario
        self.run = self.dss.Text.Command
        for kind in ("load", "pvsystem", "invcontrol", "monitor", "energymeter"):
            self.run(f"batchedit {kind}..* enabled=no")
        self.run(f"edit vsource.source pu={scenario.feeder.source_pu}")
        self._names = self.dss.Circuit.AllNodeNames()
        for node in scenario.occupied:
            self.run(f"new load.n{node} {self._place(node)} kw=1 kvar=1")

    def _conductors(self, node):
        """The phase, and the neutral beside it if there is one."""
        name = self._scenario.feeder.nodes[node].name
        return name, f"{name[:-1]}4" if f"{name[:-1]}4" in self._names else None

    def _bus(self, node):
        name, neutral = self._conductors(node)
        return f"{name}.4" if neutral else name

    def _place(self, node):
        return f"phases=1 bus1={self._bus(node)} kv=0.23 {_CONSTANT_POWER}"

    def solve(self, power_kva):
        for node in self._scenario.occupied:
            self.run(f"edit load.n{node} kw={power_kva[node].real} kvar={power_kva[node].imag}")
        self.dss.Solution.Solve()

    def follow(self, power_kva, step_s):
        """Give the loads these yearly shapes, (steps, nodes)."""
        for node in self._scenario.occupied:
            self._shape(f"n{node}", power_kva[:, node], step_s)
            self.run(f"edit load.n{node} yearly=n{node}")

    def _shape(self, name, values, step_s):
        self.run(f"new loadshape.{name} npts={len(values)} sinterval={step_s}")
        self.dss.LoadShape.PMult(values.real.copy())
        if np.iscomplexobj(values):
            self.dss.LoadShape.QMult(values.imag.copy())

    def add_as4777(self, generation_kw, step_s, settings=""):
        """Every inverter under InvControl. PV follows (steps, customers); batteries give vars."""
        for name, (volts, shares) in _AS4777.items():
            x = [each / 230 for each in volts]
            self.run(f"new xycurve.{name} npts={len(x)} xarray={x} yarray={shares}")
        control = (
            "combimode=vv_vw vvc_curve1=volt_var voltwatt_curve=volt_watt "
            f"refreactivepower=varmax voltwattyaxis=kvaratingpu {settings}"
        )
        to_earth = []
        for at, each in enumerate(self._scenario.all_resources):
            if each.kind == Kind.EV:
                continue
            source = "irradiance=0 %cutin=0 %cutout=0"
            if each.kind == Kind.PV:
                self._shape(f"pv{at}", generation_kw[:, each.customer] / each.rating_kva, step_s)
                source = f"yearly=pv{at} %cutin=1e-6 %cutout=1e-6 varfollowinverter=yes"
            size = " ".join(f"{key}={each.rating_kva}" for key in ("kva", "pmpp", "kvarmax"))
            self.run(f"new pvsystem.i{at} {self._place(each.node)} {size} {source}")
            if self._conductors(each.node)[1]:
                sensor = f"monbus=[{self._bus(each.node)}] monbusesvbase=[230]"
                self.run(f"new invcontrol.i{at} derlist=[pvsystem.i{at}] {control} {sensor}")
            else:
                to_earth.append(f"pvsystem.i{at}")
        if to_earth:
            self.run(f"new invcontrol.all derlist=[{' '.join(to_earth)}] {control}")
        self.run("set maxcontroliter=1000")

    def voltage_v(self):
        """At the nodes that serve someone, to neutral."""
        volts = np.array(self.dss.Circuit.AllBusVolts()).view(complex)
        at = dict(zip(self.dss.Circuit.AllNodeNames(), volts, strict=True))
        pairs = map(self._conductors, self._scenario.feeder.watched)
        return np.array([abs(at[phase] - at.get(neutral, 0)) for phase, neutral in pairs])

    def source_kva(self):
        return -complex(*self.dss.Circuit.TotalPower())

    def max_loading(self):
        """The worst current in any line or three-phase transformer, as a share of its rating."""
        element, shares = self.dss.CktElement, []
        for _ in self.dss.Lines:
            shares.append(max(element.CurrentsMagAng()[::2]) / element.NormalAmps())
        for transformer in self.dss.Transformers:
            for winding, amps in enumerate(np.reshape(element.CurrentsMagAng()[::2], (2, -1)), 1):
                transformer.Wdg(winding)
                shares.append(amps[:3].max() * 3**0.5 * transformer.kV() / transformer.kVA())
        return max(shares)
