"""The sections that shape the running service."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from appliance.site.section import RelativePath, Section
from drivers.mqtt.broker import parse_broker_url


def _broker_url(url: str) -> str:
    parse_broker_url(url)
    return url


Rate = Annotated[float, Field(gt=0, le=1000)]
Port = Annotated[int, Field(ge=1, le=65535)]


class Mqtt(Section):
    url: Annotated[str, AfterValidator(_broker_url)] = "mqtt://127.0.0.1:1883"
    """`mqtt://host:port`, or `mqtts://host:port` for TLS."""
    username: str | None = None
    password_file: RelativePath | None = None
    """Its first line is the password."""
    ca_file: RelativePath | None = None
    """The authority that vouches for the broker, as PEM. Left out: the system's."""
    cert_file: RelativePath | None = None
    """This client's certificate, as PEM."""
    key_file: RelativePath | None = None
    """The certificate's private key, unless `cert_file` holds it."""
    client_id: str | None = Field(None, min_length=1, max_length=256)
    """Left out: one that no other client has."""
    accept_set: bool = True
    """Whether to act on the tap, capacitor and switch reports on the `set/` topics."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        broker = parse_broker_url(self.url)
        if (self.ca_file or self.cert_file) and not broker.encrypted:
            raise ValueError("certificates are only used with a url that starts with mqtts://")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs its cert_file")
        if self.password_file and not (self.username or broker.username):
            raise ValueError("password_file needs a username")
        return self


class Thin(Section):
    nodes: tuple[str, ...] = ()
    """Nodes, or whole buses. Left out: all."""
    format: Literal["json", "binary"] = "json"
    rate_hz: Rate = 1.0
    """At most this many states a second."""


class NodeTopics(Section):
    nodes: tuple[str, ...] = Field(min_length=1, max_length=500)
    """Nodes, or whole buses."""
    rate_hz: Rate = 1.0
    """At most this many messages a second, for each node."""


class VirtualPmus(Section):
    buses: tuple[str, ...] = Field(min_length=1, max_length=200)
    """Each becomes a station of the stream."""
    idcode: int = Field(1000, ge=1, le=65000)
    """The stream's and the first station's; the other stations count up from it."""
    host: str = "127.0.0.1"
    port: Port = 4712


class Publish(Section):
    rate_hz: Rate = 10.0
    """States go out on multiples of 1/rate_hz since the epoch."""
    thin: Thin | None = None
    """A smaller copy of the state, for a thin link."""
    node_topics: NodeTopics | None = None
    """A topic for each of these nodes."""
    virtual_pmus: VirtualPmus | None = None
    """The estimated voltages of these buses, served as a C37.118 stream."""

    @model_validator(mode="after")
    def _rate_suits_the_standard(self) -> Self:
        whole = max(self.rate_hz, 1 / self.rate_hz)
        if self.virtual_pmus and not (whole < 2**15 and math.isclose(whole, round(whole))):
            raise ValueError("virtual_pmus needs a rate_hz of whole frames a second, or seconds a frame")
        return self


class Record(Section):
    folder: RelativePath | None = None
    """Left out: `recordings` in the state folder, or beside the site file if there is none."""
    quota_mb: float = Field(1000.0, ge=1, le=1e8)
    """The oldest files are deleted to stay under it."""


class Metrics(Section):
    host: str = "127.0.0.1"
    port: Port = 9712
