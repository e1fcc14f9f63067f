"""Real MQTT brokers on loopback, each a context manager that can also be killed and restarted."""

import getpass
import subprocess
import sys
import tempfile
from pathlib import Path

from droopline_cli.supervisor.ports import is_listening
from tests.support.needs import need
from tests.support.ports import free_port
from tests.support.waiting import wait_until


class _Broker:
    host = "127.0.0.1"

    def __init__(self):
        self.port = free_port()
        self.url = f"mqtt://{self.host}:{self.port}"
        self.process = None

    def start(self):
        self._folder = tempfile.TemporaryDirectory()
        log = Path(self._folder.name, "broker.log")
        with log.open("wb") as output:
            command = self._command(Path(self._folder.name))
            self.process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=output, stderr=output
            )

        def listening():
            assert self.process.poll() is None, log.read_text()
            return is_listening(self.port)

        wait_until(listening, "the broker to listen")
        return self

    def kill(self):
        """End it at once, with its retained messages. `start` brings it back on the same port."""
        self.process.kill()
        self.process.communicate()
        self._folder.cleanup()

    def restart(self):
        self.kill()
        self.start()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        if self.process.returncode is None:
            self.kill()


class EmbeddedBroker(_Broker):
    """The broker of `droopline up`. It needs nothing installed."""

    def _command(self, folder):
        package = "droopline_cli.supervisor"
        return [sys.executable, "-m", f"{package}.tether", f"{package}.broker", str(self.port)]


class Mosquitto(_Broker):
    """Mosquitto. `settings` are lines of its configuration, for accounts, an ACL or TLS."""

    def __init__(self, settings="allow_anonymous true"):
        super().__init__()
        self._program = need("mosquitto")
        self._settings = settings

    def _command(self, folder):
        config = folder / "mosquitto.conf"
        config.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\n"
            f"listener {self.port} {self.host}\n{self._settings}\n"
        )
        return [self._program, "-c", str(config)]
