"""A scenario's homes with idle batteries, stepped through its data by OpenDSS alone."""

import numpy as np
import opendssdirect


class OpenDssDays:
    """Each home is a load of constant power, with a shape, from its phases to earth."""

    def __init__(self, scenario, start_s, days):
        profiles, customers, feeder = scenario.profiles, scenario.customers, scenario.feeder
        self._control, self._step_s = scenario.control, profiles.load_kw.step_s
        edges_s = np.arange(start_s, start_s + days * 86400 + 1, self._step_s)
        self._kw, self._kvar, self._pv_kw = (
            (each.mean(edges_s)[:, customers.profile] * customers.count).T
            for each in (profiles.load_kw, profiles.load_kvar, profiles.pv_kw)
        )
        opendssdirect.Basic.AllowChangeDir(False)
        self._dss = dss = opendssdirect.NewContext()
        dss.Text.Command(f'redirect "{feeder.network.file}"')
        for kind in ("load", "pvsystem", "generator", "storage", "monitor", "energymeter"):
            dss.Text.Command(f"batchedit {kind}..* enabled=no")
        dss.Text.Command(f"edit vsource.source pu={feeder.source_pu}")
        nodes = [feeder.nodes[node] for node in customers.node]
        for at, node in enumerate(nodes):
            phases = len(node.ports)
            kv = node.base_v / 1e3 * (3**0.5 if phases > 1 else 1)
            dss.Text.Command(f"new loadshape.home{at} sinterval={self._step_s} npts=1 mult=[1]")
            dss.Text.Command(
                f"new load.home{at} bus1={node.name} phases={phases} kv={kv} kw=1 kvar=1 "
                f"vminpu=0.5 vmaxpu=1.5 yearly=home{at}"
            )
        dss.Text.Command("solve mode=snapshot")
        names, watched = dss.Circuit.AllNodeNames(), [feeder.nodes[at] for at in feeder.watched]
        self._watched = np.array([names.index(node.name) for node in watched])
        self._base_v = np.array([node.base_v for node in watched])

    def strain(self, factor, tolerance_minutes):
        """As a `Trial`'s, for the lower voltage limit and the substation's rating."""
        dss, control, minutes = self._dss, self._control, 0.0
        for at, (kw, kvar, pv_kw) in enumerate(zip(self._kw, self._kvar, self._pv_kw, strict=True)):
            dss.LoadShape.Name(f"home{at}")
            dss.LoadShape.Npts(len(kw))
            dss.LoadShape.PMult(factor * kw - pv_kw)
            dss.LoadShape.QMult(factor * kvar)
        dss.Text.Command(f"set mode=yearly stepsize={self._step_s} number=1 hour=0 sec=0")
        dss.Text.Command("set tolerance=1e-6 maxiterations=100")
        steps = self._kw.shape[1]
        for step in range(1, steps + 1):
            dss.Solution.Solve()
            voltage_pu = np.asarray(dss.Circuit.AllBusVMag())[self._watched] / self._base_v
            if (
                not dss.Solution.Converged()
                or voltage_pu.min() < control.min_voltage_pu
                or np.hypot(*dss.Circuit.TotalPower()) > (control.substation_kva or np.inf)
            ) and (minutes := minutes + self._step_s / 60) > tolerance_minutes:
                return minutes * (steps / step) / tolerance_minutes
        return minutes / tolerance_minutes
