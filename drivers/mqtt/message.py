"""An MQTT message as it arrived, from a broker or from a log."""

from typing import NamedTuple


class Message(NamedTuple):
    arrival: float  # Unix seconds, by the receiver's clock
    topic: str
    payload: bytes
    retained: bool = False
