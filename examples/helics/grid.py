"""A lab's own simulator: a street in OpenDSS as a HELICS federate. It uses nothing of Droopline's.

At each step it takes the batteries' set-points, solves the power flow, and publishes voltages,
charges, loads and the substation's power. It counts in volts and watts, and a battery's power is
positive when generated.
"""

import argparse
import csv
from contextlib import ExitStack
from pathlib import Path

import helics as h
import opendssdirect as dss

HERE = Path(__file__).resolve().parent
CAPACITY_WH, INITIAL_WH = 10_000, 3_000


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--broker", default="tcp://127.0.0.1:23404")
    parser.add_argument("--step-s", type=float, default=10.0, help="the same as the map's step_s")
    parser.add_argument("--hours", type=float, default=24.0)
    parser.add_argument("--record", type=Path, help="write each battery's steps to this CSV file")
    return parser.parse_args()


def read_loads():
    """By hour, each home's net kW and kvar, and its PV in kW."""
    hours = {}
    with (HERE / "loads.csv").open() as file:
        for row in csv.DictReader(file):
            values = [float(row[column]) for column in ("net_kw", "net_kvar", "pv_kw")]
            hours.setdefault(int(row["hour"]), {})[row["home"]] = values
    return hours


def join(broker):
    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, "zmq_ss")
    h.helicsFederateInfoSetCoreInitString(info, f"--broker_address={broker}")
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
    return h.helicsCreateValueFederate("grid", info)


class Battery:
    def __init__(self, federate, name):
        self.name = name
        self.stored_wh = INITIAL_WH
        self._watts = federate.register_subscription(f"droopline/{name}/p", "W")
        self._vars = federate.register_subscription(f"droopline/{name}/q", "VAR")
        self._volts = federate.register_publication(f"{name}/voltage", "complex", "V")
        self._soc = federate.register_publication(f"{name}/soc", "double", "%")

    def follow(self, hours):
        """Take the set-point, which has held for these hours."""
        self.p_w, self.q_var = self._watts.double, self._vars.double
        self.stored_wh -= self.p_w * hours
        dss.Generators.Name(self.name)
        dss.Generators.kW(self.p_w / 1000)
        dss.Generators.kvar(self.q_var / 1000)

    def publish(self):
        dss.Generators.Name(self.name)
        self.voltage = complex(*dss.CktElement.Voltages()[:2])
        self._volts.publish(self.voltage)
        self._soc.publish(100 * self.stored_wh / CAPACITY_WH)


class Home:
    def __init__(self, federate, name):
        self.name = name
        self._power = federate.register_publication(f"{name}/power", "complex", "VA")
        self._pv = federate.register_publication(f"{name}/pv", "double", "W")

    def draw(self, net_kw, net_kvar, pv_kw):
        dss.Loads.Name(self.name)
        dss.Loads.kW(net_kw)
        dss.Loads.kvar(net_kvar)
        self._power.publish(1000 * complex(net_kw, net_kvar))
        self._pv.publish(1000 * pv_kw)


def run(federate, options, record):
    loads = read_loads()
    dss.Text.Command(f'Redirect "{HERE / "street.dss"}"')
    batteries = [Battery(federate, name) for name in dss.Generators.AllNames()]
    homes = [Home(federate, name) for name in dss.Loads.AllNames()]
    substation = federate.register_publication("substation/power", "complex", "VA")
    federate.enter_executing_mode()
    for step in range(round(options.hours * 3600 / options.step_s) + 1):
        time_s = step * options.step_s
        if step:
            federate.request_time(time_s)
        for battery in batteries:
            battery.follow(options.step_s / 3600 if step else 0)
        for home in homes:
            home.draw(*loads[int(time_s // 3600) % 24][home.name])
        dss.Solution.Solve()
        if not dss.Solution.Converged():
            raise SystemExit(f"The power flow has no solution at {time_s:g} s.")
        substation.publish(-1000 * complex(*dss.Circuit.TotalPower()))
        for each in batteries:
            each.publish()
            if record:
                record.writerow([time_s, each.name, each.p_w, each.q_var, abs(each.voltage)])


def main():
    options = arguments()
    with ExitStack() as stack:
        record = None
        if options.record:
            record = csv.writer(stack.enter_context(options.record.open("w", newline="")))
            record.writerow(["time_s", "battery", "generated_w", "generated_var", "volts"])
        federate = join(options.broker)
        stack.callback(h.helicsCloseLibrary)
        stack.callback(federate.disconnect)
        run(federate, options, record)


if __name__ == "__main__":
    main()
