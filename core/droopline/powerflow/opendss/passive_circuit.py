"""An OpenDSS circuit without its own loads, and the regulators and capacitors that move in it."""

from collections.abc import Mapping

import numpy as np

from droopline.arrays import Complexes
from droopline.model.network import Taps
from droopline.powerflow.opendss.context import DssContext, Script, array_of

DEVICE_CLASSES = ("load", "generator", "pvsystem", "storage", "isource", "indmach012", "vccs")
# Whatever steers those devices, or watches or switches rather than regulates.
_OTHERS_DISABLED = (
    *("invcontrol", "expcontrol", "storagecontroller", "gendispatcher", "espvlcontrol"),
    *("swtcontrol", "relay", "recloser", "fuse", "monitor", "energymeter", "sensor"),
)
_WHOLE_MATRIX = 2


class PassiveCircuit(DssContext):
    """The passive circuit and its regulators.

    `volts` and `amps` are OpenDSS's own vectors, and `source_a` is what its sources inject. They
    and `conductors` are indexed by OpenDSS's node numbers, where 0 is ground.
    """

    def __init__(self, script: Script, taps: Taps) -> None:
        super().__init__()
        self.run(script, solve=False)
        dss = self.dss
        for class_name in (*DEVICE_CLASSES, *_OTHERS_DISABLED):
            for _ in self.each(class_name):
                dss.CktElement.Enabled(False)
        self.moving = moving_parts(self)
        self._set_taps(taps)
        dss.Solution.SolveDirect()
        self.conductors = ["", *(name.lower() for name in dss.Circuit.YNodeOrder())]
        size = len(self.conductors) * np.dtype(complex).itemsize
        self.volts: Complexes = np.frombuffer(dss.dss_ffi.buffer(dss.YMatrix.VVector(), size), "D")
        self.amps: Complexes = np.frombuffer(dss.dss_ffi.buffer(dss.YMatrix.IVector(), size), "D")
        dss.YMatrix.ZeroInjCurr()
        dss.YMatrix.GetSourceInjCurrents()
        self.source_a: Complexes = self.amps.copy()
        self.source_a[0] = 0

    def taps(self) -> dict[str, float]:
        return taps_of(self, self.moving)

    def regulate(self) -> bool:
        """Let the controls answer the present solution, and say whether any is still acting."""
        dss, present_v = self.dss, self.volts.copy()
        # OpenDSS keeps each element's currents until a solve of its own, so a control that watches
        # power would otherwise see those of its first sample for ever.
        dss.Solution.SolveDirect()
        self.volts[:] = present_v
        dss.Solution.SampleDoControlActions()
        if dss.YMatrix.SystemYChanged():
            dss.YMatrix.BuildYMatrixD(_WHOLE_MATRIX, False)
            return True
        return not dss.Solution.ControlActionsDone()

    def _set_taps(self, taps: Taps) -> None:
        dss = self.dss
        for name, winding in self.moving.items():
            if name not in taps:
                continue
            if winding:
                dss.Text.Command(f'edit "{name}" wdg={winding} tap={taps[name]!r}')
                continue
            dss.Capacitors.Name(name.partition(".")[2])
            (dss.Capacitors.Close if taps[name] else dss.Capacitors.Open)()
            steps = range(dss.Capacitors.NumSteps())
            dss.Capacitors.States([int(step < taps[name]) for step in steps])


def moving_parts(context: DssContext) -> dict[str, int]:
    """Each regulated transformer with its tapped winding, and each switched capacitor with 0."""
    dss, moving = context.dss, {}
    for _ in context.each("regcontrol"):
        transformer, winding = map(dss.Properties.Value, ("transformer", "tapwinding"))
        is_auto = dss.Circuit.SetActiveElement(f"transformer.{transformer}") < 0
        moving[f"{'autotrans' if is_auto else 'transformer'}.{transformer}".lower()] = int(winding)
    for _ in context.each("capcontrol"):
        moving[f"capacitor.{dss.Properties.Value('capacitor')}".lower()] = 0
    return moving


def taps_of(context: DssContext, moving: Mapping[str, int]) -> dict[str, float]:
    """Each winding's tap in per unit, and each capacitor's number of closed steps."""
    dss, taps = context.dss, {}
    for name, winding in moving.items():
        if winding:
            dss.Circuit.SetActiveElement(name)
            taps[name] = round(array_of(dss, "taps")[winding - 1], 9)
        else:
            dss.Capacitors.Name(name.partition(".")[2])
            taps[name] = 0.0 if dss.CktElement.IsOpen(1, 0) else float(sum(dss.Capacitors.States()))
    return taps
