"""The real Compose stack, from the repository's own Dockerfile and compose file."""

import os
import secrets
from contextlib import suppress

import httpx

import docker
from tests.support.images import base_image, need_docker, run
from tests.support.needs import ROOT
from tests.support.ports import free_port
from tests.support.system import DROOPLINE
from tests.support.waiting import wait_until

BATTERIES = [f"b{number}" for number in range(1, 8)]


def current_compose():
    need_docker("Docker's Compose plugin", "compose", "version")
    return ["docker", "compose"]


class Stack:
    """One Compose project on free loopback ports. Leaving it removes all that it made."""

    def __init__(self, folder, compose=None, **settings):
        self.folder, self._compose = folder, [compose] if compose else current_compose()
        self.project = f"drooptest{secrets.token_hex(4)}"
        self.http_port, self.mqtt_port, self.tls_port = free_port(), free_port(), free_port()
        self.environment = os.environ | {
            "BASE_IMAGE": base_image(),
            "COMPOSE_PROJECT_NAME": self.project,
            "DROOPLINE_TAG": "test",
            "DROOPLINE_HTTP_PORT": str(self.http_port),
            "DROOPLINE_MQTT_PORT": str(self.mqtt_port),
            "DROOPLINE_MQTTS_PORT": str(self.tls_port),
            **{f"DROOPLINE_{name.upper()}": str(value) for name, value in settings.items()},
        }
        self.docker = docker.from_env()
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{self.http_port}", trust_env=False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        label = f"droopline.fleet.project={self.project}"
        for container in self.docker.containers.list(all=True, filters={"label": label}):
            container.remove(force=True, v=True)
        self.compose("down", "--volumes", "--timeout", 2)
        self.http.close()
        self.docker.close()

    def compose(self, *arguments):
        return run(*self._compose, *arguments, cwd=ROOT, env=self.environment)

    def droopline(self, *arguments):
        return run(DROOPLINE, *arguments, cwd=self.folder, env=self.environment)

    def container(self, service):
        labels = [
            f"com.docker.compose.project={self.project}",
            f"com.docker.compose.service={service}",
        ]
        (found,) = self.docker.containers.list(all=True, filters={"label": labels})
        return found

    def secret(self, service, name="password"):
        return (
            self.container(service)
            .exec_run(["cat", f"/run/secrets/{name}"])
            .output.decode()
            .strip()
        )

    def get(self, path):
        """The JSON at this route, or None while it cannot be had."""
        with suppress(httpx.HTTPError):
            return self.http.get(path).raise_for_status().json()
        return None

    def wait_until_current(self, feeder="lv8"):
        """Wait until every agent runs the latest plan, and that plan is designed for them all."""

        def current():
            status, gains = (
                self.get(f"/v1/feeders/{feeder}/{part}") for part in ("status", "gains")
            )
            if not (status and gains and status["simulator"]) or gains["held"]:
                return None
            wanted = (True, "scheduled", gains["plan_id"])
            states = {(b["online"], b["mode"], b["plan_id"]) for b in status["batteries"].values()}
            return states == {wanted} and status

        return wait_until(current, "every agent to be on the current plan")


if __name__ == "__main__":
    with Stack(ROOT) as unstarted:
        # One at a time: without BuildKit, builds that run together each make the layers they share.
        for service in ("credentials", "optimizer", "simulator", "broker"):
            unstarted.compose("build", service)
