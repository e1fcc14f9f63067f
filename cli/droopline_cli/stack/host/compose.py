"""The running Compose stack, as seen from the user's machine through Docker."""

import json
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict
from typing import Any

from docker.errors import DockerException
from docker.models.containers import Container

import docker
from droopline.errors import DrooplineError, InputError, Problem, some_names, suggest
from droopline_cli.stack.accounts import Account

_PROJECT = "com.docker.compose.project"
_SERVICE = "com.docker.compose.service"
_EVERY_ADDRESS = ("0.0.0.0", "::")


@contextmanager
def docker_client() -> Iterator[docker.DockerClient]:
    """A client of the local Docker engine. Its errors become DrooplineError."""
    try:
        with closing(docker.from_env()) as client:
            yield client
    except (DockerException, OSError) as error:
        raise DrooplineError(
            f"Docker says: {getattr(error, 'explanation', None) or error}. "
            "Check that it runs, and that you may use it."
        ) from None


class Stack:
    """The one running stack, or that of the Compose project named. Raises InputError."""

    def __init__(self, client: docker.DockerClient, project: str | None) -> None:
        self._client = client
        found = client.containers.list(filters={"label": "droopline.broker"}, ignore_removed=True)
        brokers = {each.labels[_PROJECT]: each for each in found}
        if project and brokers and project not in brokers:
            fault = f"no stack of the project {project!r} is running"
            raise InputError(Problem("", "--project", fault, suggest(project, brokers)))
        if not brokers:
            cure = "Start it with: docker compose up --detach"
            raise InputError(Problem("", "", "no Droopline stack is running", cure))
        if not project and len(brokers) > 1:
            fault = f"several stacks are running: {some_names(brokers)}"
            raise InputError(Problem("", "--project", fault, "Name one"))
        self.project: str = project or next(iter(brokers))
        self.broker = brokers[self.project]

    def setting(self, name: str) -> str:
        """One of the broker's variables."""
        pairs = (each.partition("=") for each in self.broker.attrs["Config"]["Env"])
        return next((str(value) for key, _, value in pairs if key == name), "")

    def tls_url(self) -> str:
        """Where the broker's TLS port is published, under a name that its certificate has."""
        published = self.broker.attrs["NetworkSettings"]["Ports"]["8883/tcp"][0]
        host = published["HostIp"]
        if host in _EVERY_ADDRESS:
            host = self.setting("DROOPLINE_TLS_NAMES").replace(",", " ").split()[0]
        return f"mqtts://{'localhost' if host in _EVERY_ADDRESS else host}:{published['HostPort']}"

    def accounts(self) -> list[Account]:
        return [Account(**fields) for fields in _ask(self.broker, "accounts")]

    def issue(self, accounts: Sequence[Account]) -> tuple[list[str], str]:
        """A new password for each account, and the certificate of the broker's authority."""
        answer = _ask(self.broker, "issue", *(json.dumps(asdict(each)) for each in accounts))
        return answer["passwords"], answer["authority"]

    def revoke(self, accounts: Sequence[Account]) -> None:
        _ask(self.broker, "revoke", *(account.username for account in accounts))

    def batteries(self) -> dict[str, list[str]]:
        """The batteries of each feeder that the stack's optimizer serves."""
        labels = [f"{_PROJECT}={self.project}", f"{_SERVICE}=optimizer"]
        for optimizer in self._client.containers.list(filters={"label": labels}):
            return dict(_ask(optimizer, "batteries"))
        cure = "Start it with: docker compose up --detach optimizer"
        raise InputError(Problem("", "", "the stack's optimizer is not running", cure))


def _ask(container: Container, *arguments: str) -> Any:
    command = ["python", "-m", "droopline_cli.stack", *arguments]
    answer: Any = container.exec_run(command, demux=True)
    output, errors = (each or b"" for each in answer.output)
    if answer.exit_code:
        raise DrooplineError(
            f"{container.name} answered: {errors.decode(errors='replace').strip()[-500:]}. "
            "If it has only just started, try again."
        )
    return json.loads(output or "null")
