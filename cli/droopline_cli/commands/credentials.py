"""`droopline credentials`: broker accounts on the Compose stack for clients outside it."""

import json
import shlex
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from droopline.errors import InputError, Problem, suggest
from droopline.ids import ID_CURE, id_fault
from droopline_cli.commands.options import JsonOption, ProjectOption
from droopline_optimizer.storage.files import write_whole, writing

if TYPE_CHECKING:
    from droopline_cli.stack.accounts import Account
    from droopline_cli.stack.host.compose import Stack


class OutsideRole(StrEnum):
    AGENT = "agent"
    METERS = "meters"
    MONITOR = "monitor"
    OBSERVER = "observer"
    OPTIMIZER = "optimizer"


def credentials(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="BATTERY",
            help="Name the battery, or the account if the role is not agent. Leave it out to "
            "list the accounts.",
        ),
    ] = None,
    role: Annotated[
        OutsideRole,
        typer.Option(
            help="Choose what the account may do. An agent controls one battery, meters sends "
            "readings, a monitor sends the substation's load, an observer reads a whole feeder, "
            "and optimizer is for a second optimizer."
        ),
    ] = OutsideRole.AGENT,
    field: Annotated[
        bool,
        typer.Option(
            "--field",
            help="Issue the account for a real home. The simulator is then shut out of that "
            "feeder.",
        ),
    ] = False,
    feeder: Annotated[
        str | None, typer.Option(help="Name the feeder, if the stack serves more than one.")
    ] = None,
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR", help="Write the password and the authority's certificate to this folder."
        ),
    ] = Path(".droopline/credentials"),
    revoke: Annotated[bool, typer.Option("--revoke", help="Remove the account.")] = False,
    project: ProjectOption = None,
    as_json: JsonOption = False,
) -> None:
    """Issue an account on the Compose stack's broker.

    An account for a battery replaces the one that its container uses.
    """
    from droopline_cli.stack.host.compose import Stack, docker_client

    with docker_client() as client:
        stack = Stack(client, project)
        if name is None:
            holders = {account.username: account.holder for account in stack.accounts()}
            lines = (f"{username:30} {holder}" for username, holder in holders.items())
            print(json.dumps(holders) if as_json else "\n".join(lines))
            return
        account = _account(stack, role, name, feeder, field)
        if revoke:
            stack.revoke([account])
            done = {"revoked": account.username}
            print(json.dumps(done) if as_json else f"Revoked {account.username}.")
            return
        flags = _issue(stack, account, out)
    if as_json:
        session = {"session_username": account.session.username} if account.session else {}
        print(json.dumps({flag.replace("-", "_"): text for flag, text in flags.items()} | session))
        return
    print(f"Issued {account.username}. Any earlier password of that name no longer works.")
    if account.session:
        print(f"Set DROOPLINE_SESSION_USERNAME={account.session.username} beside these flags.")
    print(" ".join(f"--{flag} {shlex.quote(value)}" for flag, value in flags.items()))


def _account(
    stack: "Stack", role: OutsideRole, name: str, feeder: str | None, field: bool
) -> "Account":
    from droopline_cli.stack.accounts import Account

    if role is not OutsideRole.OPTIMIZER:
        served = stack.batteries()
        feeder = feeder or (next(iter(served)) if len(served) == 1 else "")
        if feeder not in served:
            fault = f"the stack serves no feeder {feeder!r}"
            raise InputError(Problem("", "--feeder", fault, suggest(feeder, served)))
        if role is OutsideRole.AGENT and name not in served[feeder]:
            fault = f"{feeder} has no battery {name!r}"
            raise InputError(Problem("", "BATTERY", fault, suggest(name, served[feeder])))
    elif feeder or field:
        fault = "an optimizer's account covers every feeder"
        raise InputError(Problem("", "--feeder" if feeder else "--field", fault, "Leave it out"))
    if unsafe := id_fault(name):
        raise InputError(Problem("", "BATTERY", unsafe, ID_CURE))
    return Account(role.value, "field" if field else "outside", name, feeder or "")


def _issue(stack: "Stack", account: "Account", out: Path) -> dict[str, str]:
    """Make the account and its two files, and give the flags with which to connect."""
    password_file, ca_file = out / f"{account.username.replace('/', '.')}.password", out / "ca.crt"
    with writing(out, "Choose another folder", "--out"):
        out.mkdir(parents=True, exist_ok=True)
        ca_file.touch()  # First, so that a bad folder costs nobody a working account.
        (password,), authority = stack.issue([account])
        write_whole(password_file, f"{password}\n")
        ca_file.write_text(authority)
    own = {"feeder": account.feeder, "battery": account.name} if account.role == "agent" else {}
    return own | {
        "broker": stack.tls_url(),
        "username": account.username,
        "password-file": str(password_file),
        "ca-file": str(ca_file),
    }
