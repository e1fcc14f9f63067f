"""`droopline agent`. Its flags are the agent package's own, so they are passed on unread."""

import typer

PASS_THROUGH = {"allow_extra_args": True, "ignore_unknown_options": True, "help_option_names": []}


def agent(context: typer.Context) -> None:
    """Run the agent of one battery or several, simulated or real."""
    from droopline_agent.service import serve

    serve(context.args)
