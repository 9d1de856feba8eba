"""A real MQTT broker on loopback: Mosquitto where it is installed, else amqtt."""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

from sim_pmu.processes import LOOPBACK, Child, free_port


def find_mosquitto() -> str | None:
    # Packages put it in sbin, which is not on an ordinary user's path.
    return shutil.which("mosquitto") or shutil.which(
        "mosquitto", path=os.pathsep.join(["/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"])
    )


class Broker:
    """Runs inside a `with` block. `stop` and `start` make an outage, and keep the port."""

    def __init__(self, embedded: bool = False) -> None:
        self._mosquitto = None if embedded else find_mosquitto()
        self.name = "Mosquitto" if self._mosquitto else "amqtt"
        self.port = free_port()
        self.url = f"mqtt://{LOOPBACK}:{self.port}"

    def __enter__(self) -> "Broker":
        self._folder = Path(tempfile.mkdtemp(prefix="phasoredge-broker-"))
        try:
            self.start()
            self.wait_until_listening()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if hasattr(self, "_child"):
            self.stop()
        shutil.rmtree(self._folder)

    def start(self) -> None:
        """Returns at once, before the broker listens."""
        settings = self._folder / "broker.conf"
        if self._mosquitto:
            settings.write_text(_mosquitto_settings(self.port))
            command = [self._mosquitto]
        else:
            settings.write_text(_amqtt_settings(self.port))
            command = [sys.executable, "-m", "amqtt.scripts.broker_script"]
        self._child = Child([*command, "-c", settings], self._folder / "broker.log")

    def stop(self) -> None:
        """At once, as in a crash: it has nothing to save."""
        self._child.kill()

    def wait_until_listening(self) -> None:
        self._child.wait_until_listening(self.port)


def _mosquitto_settings(port: int) -> str:
    # Only root heeds `user`. It would else change user, which cuts the tie that ends it with the lab.
    return f"listener {port} {LOOPBACK}\nallow_anonymous true\nset_tcp_nodelay true\nuser root\n"


def _amqtt_settings(port: int) -> str:
    return json.dumps(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
