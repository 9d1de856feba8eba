"""What a simulation gives, beside MQTT messages."""

from typing import NamedTuple

from appliance.common.arrays import Complexes
from drivers.mqtt.message import Message


class Truth(NamedTuple):
    """The feeder at a tick whose state is to be published: the nodes and loads of the appliance's model."""

    time: float
    voltages_pu: Complexes
    forecast_voltages_pu: Complexes
    power: Complexes


class Frame(NamedTuple):
    idcode: int
    stamp: float
    data: bytes
    sound: bool  # not damaged


class Power(NamedTuple):
    """A PMU or the broker goes away, or comes back."""

    idcode: int | None  # None is the broker
    on: bool


Item = Truth | Frame | Message | Power
Timed = tuple[float, Item]  # when it is to be delivered
