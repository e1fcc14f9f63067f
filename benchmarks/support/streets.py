"""Scenario files for the live benchmarks."""

from droopline.io.scenario.from_example import write_example


def street(folder, batteries, example="lv8"):
    """lv8's homes and line, divided between this many batteries."""
    scenario = write_example(example, folder / "street")
    scenario.write_text(scenario.read_text().replace(f'name = "{example}"', 'name = "lv8"'))
    share = 7 / batteries
    rows = "".join(
        f"b{n},{n % 7 + 1},{5 * share},{10 * share},{3 * share}\n" for n in range(batteries)
    )
    scenario.with_name("batteries.csv").write_text(
        f"battery,bus,rating_kva,capacity_kwh,initial_kwh\n{rows}"
    )
    return scenario
