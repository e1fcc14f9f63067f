"""One agent container for each battery, labelled so that only these are ever removed."""

import io
import tarfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from docker.models.containers import Container
from docker.types import LogConfig, Mount

import docker
from droopline_cli.stack.accounts import Account
from droopline_cli.stack.host.compose import Stack

_FEEDER, _PROJECT, _BATTERY = (f"droopline.fleet.{key}" for key in ("feeder", "project", "battery"))
_USER_ID = 10001  # As in the Dockerfile.


def fleet_up(
    client: docker.DockerClient, stack: Stack, feeder: str, batteries: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Start the agents that are not running. Gives their batteries, and those left to outsiders."""
    holders = {
        a.name: a.holder for a in stack.accounts() if (a.role, a.feeder) == ("agent", feeder)
    }
    running = set()
    for container in _containers(client, feeder, stack.project):
        battery = container.labels[_BATTERY]
        is_wanted = battery in batteries and holders.get(battery) == "fleet"
        if is_wanted and container.status == "running":
            running.add(battery)
        else:
            _remove(container)
    outside = [name for name in batteries if holders.get(name) in ("outside", "field")]
    missing = [name for name in batteries if name not in running and name not in outside]
    accounts = [Account("agent", "fleet", name, feeder) for name in missing]
    for account, password in zip(accounts, stack.issue(accounts)[0], strict=True):
        _start(client, stack, account, password)
    return missing, outside


def fleet_down(client: docker.DockerClient, feeder: str, project: str | None) -> int:
    """Remove a feeder's agent containers and revoke their accounts. Gives how many there were."""
    containers = _containers(client, feeder, project)
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(_remove, containers))
    for name in {container.labels[_PROJECT] for container in containers}:
        labels = ["droopline.broker", f"com.docker.compose.project={name}"]
        if client.containers.list(filters={"label": labels}, ignore_removed=True):
            stack = Stack(client, name)
            stack.revoke([a for a in stack.accounts() if (a.holder, a.feeder) == ("fleet", feeder)])
    return len(containers)


def _containers(client: docker.DockerClient, feeder: str, project: str | None) -> list[Container]:
    labels = [f"{_FEEDER}={feeder}", *([f"{_PROJECT}={project}"] if project else [])]
    return list(client.containers.list(all=True, filters={"label": labels}, ignore_removed=True))


def _remove(container: Container) -> None:
    container.stop(timeout=5)  # Time to idle the battery and say goodbye.
    container.remove(v=True)


def _start(client: docker.DockerClient, stack: Stack, account: Account, password: str) -> None:
    broker = stack.broker.attrs
    trust_volume = next(m["Name"] for m in broker["Mounts"] if m["Destination"] == "/trust")
    container = client.containers.create(
        broker["Config"]["Image"].replace("-broker:", "-agent:"),
        labels={_FEEDER: account.feeder, _PROJECT: stack.project, _BATTERY: account.name},
        # As flags, since the variable is a list with commas and an id may hold one.
        command=["python", "-m", "droopline_agent", f"--battery={account.name}"],
        environment={
            "DROOPLINE_FEEDER": account.feeder,
            "DROOPLINE_BROKER": f"{stack.setting('DROOPLINE_MQTT_SCHEME')}://broker",
            "DROOPLINE_USERNAME": account.username,
            "DROOPLINE_PASSWORD_FILE": "/run/secrets/password",
            "SSL_CERT_FILE": "/trust/ca.crt",
        },
        network=next(iter(broker["NetworkSettings"]["Networks"])),
        mounts=[Mount("/run/secrets", None), Mount("/trust", trust_volume, read_only=True)],
        init=True,
        read_only=True,
        tmpfs={"/tmp": "mode=1777"},
        cap_drop=["ALL"],
        security_opt=["no-new-privileges:true"],
        restart_policy={"Name": "unless-stopped"},  # type: ignore[arg-type]  # The stubs lack it.
        log_config=LogConfig(type="json-file", config={"max-size": "10m", "max-file": "3"}),
    )
    # In a volume of its own, where `docker inspect` does not show it.
    container.put_archive("/run/secrets", _archive("password", password.encode()))
    container.start()


def _archive(name: str, content: bytes) -> bytes:
    member = tarfile.TarInfo(name)
    member.size, member.mode, member.uid, member.gid = len(content), 0o400, _USER_ID, _USER_ID
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        archive.addfile(member, io.BytesIO(content))
    return stream.getvalue()
