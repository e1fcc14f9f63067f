"""A day of `direct` on sce42, against the same droop as a pandapower controller, with numba."""

import numpy as np
import pandapower
import pandas as pd
from pandapower.control import ConstControl
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

from benchmarks.support.harness import arguments, heading, require, row, timed
from droopline import design_gains, load_scenario
from droopline_simulator.study import run_study

STEP_H = 1 / 12
TOLERANCE_PU = 1e-6  # As in a study.
# The best for a spectral radius of 0.9 is 2 / (2 + 0.9). Undamped, it takes many more rounds.
DAMPING = 0.7


class Droop(Controller):
    """The whole fleet as one vectorised controller, which is pandapower's fastest form."""

    def __init__(self, net, scenario, gain):
        super().__init__(net)
        self.gain, self.buses = gain, scenario.battery_node
        self.rating_kva, self.capacity_kwh, self.charge_kwh = np.transpose(
            [(b.rating_kva, b.capacity_kwh, b.initial_kwh) for b in scenario.batteries]
        )
        self.power_kva, self.last_pu = 0j * self.rating_kva, None

    def time_step(self, net, time):
        self.last_pu = None

    def is_converged(self, net):
        now_pu, before_pu = net.res_bus.vm_pu.to_numpy().copy(), self.last_pu
        self.last_pu = now_pu
        return before_pu is not None and np.abs(now_pu - before_pu).max() < DAMPING * TOLERANCE_PU

    def control_step(self, net):
        asked = self.gain * (self.last_pu[self.buses] ** 2 - 1)
        room_kw = (self.capacity_kwh - self.charge_kwh) / STEP_H
        asked_kva = np.clip(asked, -self.charge_kwh / STEP_H, room_kw) + 1j * asked
        asked_kva /= np.maximum(np.abs(asked_kva) / self.rating_kva, 1)
        self.power_kva += DAMPING * (asked_kva - self.power_kva)
        net.storage["p_mw"], net.storage["q_mvar"] = (
            self.power_kva.real / 1e3,
            self.power_kva.imag / 1e3,
        )

    def finalize_step(self, net, time):
        self.charge_kwh += STEP_H * self.power_kva.real


def pandapower_loss_kwh(scenario, gain, steps):
    network, net = scenario.feeder.network, pandapower.create_empty_network()
    buses = pandapower.create_buses(net, len(network.buses), vn_kv=network.nominal_v / 1e3)
    ohm = network.impedance_ohm
    pandapower.create_lines_from_parameters(
        net, network.from_bus, network.to_bus, 1, ohm.real, ohm.imag, 0, 1
    )
    pandapower.create_ext_grid(net, network.source_bus)
    pandapower.create_loads(net, buses, 0.0)
    pandapower.create_storages(net, scenario.battery_node, 0.0, 1.0)
    load_mva = scenario.load_kva(scenario.start_s + 300.0 * np.arange(steps + 1)) / 1e3
    for column, values in (("p_mw", load_mva.real), ("q_mvar", load_mva.imag)):
        ConstControl(net, "load", column, buses, buses, DFData(pd.DataFrame(values)))
    Droop(net, scenario, gain)
    writer = OutputWriter(
        net, range(steps), output_path=None, log_variables=[("res_line", "pl_mw")]
    )
    run_timeseries(net, range(steps), verbose=False, max_iter=200, numba=True, init="results")
    return 1e3 * STEP_H * writer.output["res_line.pl_mw"].to_numpy().sum()


def main():
    steps = 3 if arguments(__doc__).quick else 288
    scenario = load_scenario("sce42")
    gain = design_gains(scenario, method="direct").gains.alpha_kw_per_pu2[0, 0]
    pandapower_loss_kwh(scenario, gain, 1)  # Compiles numba's functions.
    ours_s, study = timed(lambda: run_study(scenario, "direct", days=steps / 288), 3)
    theirs_s, theirs_kwh = timed(lambda: pandapower_loss_kwh(scenario, gain, steps))
    ours_kwh = study.summary.line_loss_kwh.iloc[0]
    require(abs(ours_kwh / theirs_kwh - 1) < 1e-3, f"{ours_kwh} and {theirs_kwh} kWh")
    heading("Ours s", "pandapower s", "Ratio", "Our loss kWh", "Its loss kWh")
    row(
        f"{ours_s:.2f}",
        f"{theirs_s:.1f}",
        f"{theirs_s / ours_s:.1f}",
        f"{ours_kwh:.2f}",
        f"{theirs_kwh:.2f}",
    )


if __name__ == "__main__":
    main()
