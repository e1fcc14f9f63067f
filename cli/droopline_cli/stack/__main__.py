"""What runs inside the stack's containers: their start-up, and answers for `host.Stack`.

The answers are JSON on the standard output of `docker exec`, which no log records.
"""

import json
import os
import signal
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import quote
from urllib.request import ProxyHandler, Request, build_opener

from droopline.errors import InputError, Problem
from droopline_cli.stack.accounts import Account
from droopline_cli.stack.broker.mosquitto import configuration
from droopline_cli.stack.broker.registry import new_secret, open_registry
from droopline_optimizer.storage.files import write_whole

ACCOUNTS = Path("/accounts")
SECRETS = Path("/secrets")
CA_FILE = Path("/trust/ca.crt")
CONFIGURATION = Path("/tmp/mosquitto.conf")
PID_FILE = Path("/tmp/mosquitto.pid")


def prepare(feeder: str) -> None:
    """Give each container's volume under SECRETS a password, and make its account."""
    services = {
        "optimizer": Account("optimizer", "stack"),
        "simulator": Account("simulator", "stack"),
    }
    with open_registry(ACCOUNTS) as registry:
        for folder in sorted(SECRETS.iterdir()):
            account = services.get(folder.name, Account("agent", "stack", folder.name, feeder))
            registry.add(account, _kept_secret(folder / "password"))
    _kept_secret(SECRETS / "optimizer" / "token")
    print(f"The dashboard will be at {os.environ['DROOPLINE_DASHBOARD_URL']}")
    print("For a link that unlocks its controls: docker compose exec optimizer dashboard-link")


def broker() -> None:
    """Become Mosquitto."""
    # Only this image can import it.
    from droopline_cli.stack.broker.certificates import certify_broker

    scheme = os.environ["DROOPLINE_MQTT_SCHEME"]
    if scheme not in ("mqtt", "mqtts"):
        fault = f"{scheme!r} is refused"
        raise InputError(Problem("", "DROOPLINE_MQTT_SCHEME", fault, "Use mqtt or mqtts"))
    named = os.environ["DROOPLINE_TLS_NAMES"].replace(",", " ").split()
    hosts = dict.fromkeys(["broker", "localhost", "127.0.0.1", *named])
    pem = certify_broker(ACCOUNTS, CA_FILE, hosts)
    port = 1883 if scheme == "mqtt" else None
    CONFIGURATION.write_text(configuration(ACCOUNTS, pem, "0.0.0.0", port, 8883))
    PID_FILE.write_text(str(os.getpid()))
    os.execvp("mosquitto", ["mosquitto", "-c", str(CONFIGURATION)])


def accounts() -> None:
    """Print the accounts that can connect."""
    with open_registry(ACCOUNTS) as registry:
        print(json.dumps([asdict(account) for account in registry.in_force()]))


def issue(*described: str) -> None:
    """Make these accounts, each given as JSON, and print their passwords and the authority."""
    passwords = [new_secret() for _ in described]
    with open_registry(ACCOUNTS) as registry:
        for fields, password in zip(described, passwords, strict=True):
            registry.add(Account(**json.loads(fields)), password)
    _reload_broker()
    print(json.dumps({"passwords": passwords, "authority": CA_FILE.read_text()}))


def revoke(*usernames: str) -> None:
    """Remove these issued accounts."""
    with open_registry(ACCOUNTS) as registry:
        for username in usernames:
            registry.revoke(username)
    _reload_broker()


def batteries() -> None:
    """In the optimizer's container: print the ids of each served feeder's agents."""
    feeders = [feeder["name"] for feeder in _get("feeders")["feeders"]]
    statuses = {feeder: _get(f"feeders/{quote(feeder)}/status") for feeder in feeders}
    ids = {
        feeder: [*status["batteries"], *status.get("other_resources", ())]
        for feeder, status in statuses.items()
    }
    print(json.dumps(ids))


def _kept_secret(path: Path) -> str:
    if not path.exists():
        write_whole(path, new_secret())
    return path.read_text().strip()


def _reload_broker() -> None:
    """Mosquitto reads both files again, and drops each client whose password no longer holds."""
    os.kill(int(PID_FILE.read_text()), signal.SIGHUP)


def _get(route: str) -> Any:
    # Docker hands the user's proxy settings to every container.
    direct = build_opener(ProxyHandler({}))
    token = Path(os.environ["DROOPLINE_TOKEN_FILE"]).read_text().strip()  # Reads may need it.
    request = Request(
        f"http://127.0.0.1:8000/v1/{route}", None, {"Authorization": f"Bearer {token}"}
    )
    with direct.open(request, timeout=10) as response:
        return json.load(response)


_ACTIONS: list[Callable[..., None]] = [prepare, broker, accounts, issue, revoke, batteries]

if __name__ == "__main__":
    try:
        {action.__name__: action for action in _ACTIONS}[sys.argv[1]](*sys.argv[2:])
    except (InputError, OSError) as error:
        print(f"droopline: {error}", file=sys.stderr)
        sys.exit(2)
