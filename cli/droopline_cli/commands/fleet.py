"""`droopline fleet up|down`: agent containers for any scenario, beside the Compose stack."""

import typer

from droopline.errors import InputError, Problem, some_names
from droopline_cli.commands.options import ProjectOption, ScenarioArgument

fleet = typer.Typer(
    help="Start or remove an agent container for each controlled device.", no_args_is_help=True
)


@fleet.command()
def up(scenario: ScenarioArgument = "lv8", project: ProjectOption = None) -> None:
    """Start a container, with its own broker account, for each device that has none."""
    from droopline.io.scenario import load_scenario
    from droopline_cli.stack.host.compose import Stack, docker_client
    from droopline_cli.stack.host.fleet import fleet_up

    loaded = load_scenario(scenario)
    batteries = [each.id for each in loaded.resources]
    with docker_client() as client:
        stack = Stack(client, project)
        served = stack.batteries()
        if not set(batteries) <= set(served.get(loaded.name, ())):
            fault = (
                f"the stack serves {some_names(served)}, and not these batteries of {loaded.name}"
            )
            cure = "Set DROOPLINE_SCENARIO to this scenario, and run docker compose up again"
            raise InputError(Problem(loaded.file, "", fault, cure))
        started, outside = fleet_up(client, stack, loaded.name, batteries)
    print(f"Started {len(started)} agents of {loaded.name} on the stack {stack.project}.")
    if outside:
        print(f"Left to the holders of their credentials: {some_names(outside)}.")


@fleet.command()
def down(scenario: ScenarioArgument = "lv8", project: ProjectOption = None) -> None:
    """Remove the containers that `fleet up` started for this scenario, and no others."""
    from droopline.io.scenario.loading import scenario_name
    from droopline_cli.stack.host.compose import docker_client
    from droopline_cli.stack.host.fleet import fleet_down

    name = scenario_name(scenario)
    with docker_client() as client:
        print(f"Removed {fleet_down(client, name, project)} agents of {name}.")
