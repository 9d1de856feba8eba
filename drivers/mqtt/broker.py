"""Where an MQTT broker is, and how to prove oneself to it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from drivers.network.hosts import endpoint, is_loopback

if TYPE_CHECKING:
    import ssl

PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    host: str
    port: int = PORTS["mqtt"]
    encrypted: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    certificates: "ssl.SSLContext | None" = None  # left out, the system's authorities vouch for the broker

    def __str__(self) -> str:
        return f"{'mqtts' if self.encrypted else 'mqtt'}://{endpoint(self.host, self.port)}"

    @property
    def warnings(self) -> list[str]:
        if self.password is None or self.encrypted or is_loopback(self.host):
            return []
        return [f"The password for {self} would leave this computer in clear; use mqtts://"]


def parse_broker_url(url: str) -> Broker:
    """Raises ValueError with a cause that never repeats the URL, which may hold a secret."""
    try:
        parts = urlsplit(url.strip())
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise ValueError("the host or the port is not valid; a port is a number up to 65535") from None
    if parts.scheme not in PORTS or not parts.hostname or not parts.hostname.isprintable() or port == 0:
        raise ValueError("expected mqtt://host:port, or mqtts://host:port for TLS")
    if parts.password is not None:
        raise ValueError("a password does not belong in the URL; put it in a file, and set password_file")
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise ValueError("nothing may follow the host and the port")
    username = unquote(parts.username) if parts.username else None
    return Broker(parts.hostname, port or PORTS[parts.scheme], parts.scheme == "mqtts", username)
