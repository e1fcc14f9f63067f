"""The report's sentences: the assumptions, and what each method is."""

from droopline.errors import counted
from droopline.model.control import Control
from droopline.times import iso
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.imperfections import Imperfections
from droopline_simulator.study.plain_words import VoltageUnit, length_in_words
from droopline_simulator.study_methods import LIMIT_KEYS, STUDY_METHODS

DESCRIPTIONS = dict.fromkeys(STUDY_METHODS, "A gain design, planned once a period.") | {
    "none": "The batteries idle.",
    "direct": "One fixed droop gain for every battery, from the network alone.",
    "opt-bench": "Gains that flatten the voltage in each step, with no regard for stored energy.",
    "opf-pc": "The paper's design: gains that minimise line loss over the day ahead.",
    "opf-pc-exact": "The paper's law, with gains that give the planned power in closed loop.",
    "opf-pc-anchored": "Scheduled set-points, with droop on whatever the forecast missed.",
    "opf-pc-owner": "The batteries follow self-consumption unless a limit or a price gives a "
    "reason not to. A droop acts near the voltage limits.",
    "self-consumption": "Each battery stores the surplus of the homes that it serves, and meets "
    "their demand. It ignores the voltage.",
    "opf-feedback": "Each device serves its owner until a limit is near. Measurements then trim "
    "batteries, cars and, last, PV, and the batteries keep a reserve for the day's peak.",
    "static-export": "Self-consumption, with one export limit for every home that has PV.",
    "flexible-export": "Self-consumption, with the highest equal export limit that is safe in "
    "each step, for homes whose PV is controlled. It knows the feeder perfectly.",
    "ieee1547": "Self-consumption, with every inverter on the volt-var and volt-watt curves of "
    "IEEE 1547 category B.",
    "as4777": "Self-consumption, with every inverter on the volt-var and volt-watt curves of "
    "AS/NZS 4777.2 Australia A.",
    "bound": "Close to the least line loss possible, with the whole study known in advance. "
    "A yardstick, not a controller.",
}


def period(case: StudyCase) -> str:
    return f"{length_in_words(case)} from {iso(case.start_s, case.scenario.timezone)}"


def assumptions(case: StudyCase, engines: str) -> list[tuple[str, str]]:
    """What the figures rest on, by topic."""
    scenario, control = case.scenario, case.scenario.control
    forecast = "it reads the future, which no operator can"
    if control.forecast == "history":
        forecast = "made from each profile's earlier values alone, as in real operation"
    source = f"{scenario.feeder.source_pu:g} pu"
    if scenario.source_profile is not None:
        source = f"a measured series; the planner assumes {source}"
    options = control.model_dump(exclude={"method", "forecast", "stability_margin", *LIMIT_KEYS})
    changed = [f"{k} = {v}" for k, v in options.items() if v != Control.model_fields[k].default]
    return [
        *([("Scenario", scenario.about)] if scenario.about else []),
        ("Feeder", f"{len(scenario.feeder.network.buses):,} buses. Source voltage: {source}."),
        (
            "Homes",
            f"{scenario.customers.count.sum():,.0f} homes' worth, as "
            f"{counted(len(scenario.customers.ids), 'customer')} "
            f"on {counted(len(set(scenario.profiles.names)), 'profile')} "
            f"at {scenario.profiles.load_kw.step_s / 60:g}-minute intervals. They draw constant "
            "power, whatever the voltage. Peaks shorter than the data's interval are not seen.",
        ),
        ("Batteries", _fleet(case)),
        *_money(case),
        ("Forecast", f"{control.forecast}: {forecast}."),
        (
            "Planning",
            f"Every {control.period_minutes} minutes, with a stability margin of "
            f"{control.stability_margin:.0%}. Other options: {', '.join(changed) or 'defaults'}.",
        ),
        ("Simulation", f"{_simulation(case)} Engine: {engines}."),
        ("Imperfections", _imperfections(case.imperfections)),
        (
            "Voltage band",
            f"{VoltageUnit.of(scenario).text(*case.band_pu)}, for 10-minute means at every node.",
        ),
        *(("Input", warning) for warning in scenario.warnings),
    ]


def _money(case: StudyCase) -> list[tuple[str, str]]:
    if (tariff := case.scenario.tariff) is None:
        return []
    bought, sold = tariff.mean_prices(case.start_s, case.end_s)
    prices = (
        f"Over this period, a kWh costs {bought:.3g} to import and earns {sold:.3g} as export, on "
        f"average.{' There is a demand charge too.' if tariff.demand_charge else ''}"
    )
    bills = (
        "Each site's import and export are netted over 5 minutes, and fixed charges are left out. "
        f"Payments add wear of {case.scenario.control.wear_price:g} for each kWh discharged, and "
        "value the charge left at the end at the mean import price."
    )
    return [("Prices", prices), ("Bills", bills)]


def _simulation(case: StudyCase) -> str:
    text, batteries = "5-minute steps, each settled on AC power flow.", case.scenario.batteries
    if slow := sum(bool(one.response_s or one.write_interval_s) for one in batteries):
        text += (
            f" Under a design, the response time and write interval of {slow:,} of the batteries "
            "are followed through each step. The baselines, and the charts of a disturbance, "
            "answer at once."
        )
    return text


def _imperfections(flaws: Imperfections) -> str:
    late_h, bias_pu, error = flaws.late_readings_h, flaws.voltage_bias_pu, flaws.impedance_error
    sentences = [
        f"Readings of customers whom no battery serves reach the forecast {late_h:g} h late."
        if late_h
        else "Every meter reading reaches the forecast at once.",
        f"Every battery's sensor reads {abs(bias_pu):g} pu {'high' if bias_pu > 0 else 'low'}; "
        "the voltages shown are the true ones."
        if bias_pu
        else "Voltage sensors are exact.",
        f"The planner's branch impedances are {1 + error:g} times the true ones, and the "
        "spectral radii and norms shown are those of its model."
        if error
        else "The planner's network model is right.",
        f"Each plan is lost with a probability of {100 * flaws.lost_plan_share:g}% "
        f"(seed {flaws.seed})."
        if flaws.lost_plan_share
        else "Every battery gets its gains on time.",
        f"{flaws.wrong_phase_share:.0%} of homes are recorded on the wrong phase "
        f"(seed {flaws.seed})."
        if flaws.wrong_phase_share
        else "Every home's phase is known.",
        f"The substation has {'no' if flaws.no_substation_monitor else 'a'} monitor.",
    ]
    return " ".join(sentences)


def _fleet(case: StudyCase) -> str:
    batteries = case.scenario.batteries
    if not batteries:
        return "None."
    rating_kva, capacity_kwh, initial_kwh = (
        sum(getattr(battery, key) for battery in batteries)
        for key in ("rating_kva", "capacity_kwh", "initial_kwh")
    )
    shares = sorted(battery.efficiency for battery in batteries)
    efficiency = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (shares[0], shares[-1])))
    text = (
        f"{len(batteries):,}, with {rating_kva:,.0f} kVA and {capacity_kwh:,.0f} kWh in all, "
        f"starting at {initial_kwh:,.0f} kWh. Round-trip efficiency: {efficiency}."
    )
    lost = " Real batteries lose about a tenth of what they store, which can outweigh the saving."
    return text + lost if set(shares) == {1} else text
