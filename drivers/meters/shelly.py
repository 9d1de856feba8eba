"""Shelly's meters, which spread their values over many topics."""

import re

from drivers.meters.mapping import Mapping
from drivers.meters.report import Report, UnusableError
from drivers.mqtt.message import Message
from drivers.mqtt.topics import matches

_GEN1_PHASE = re.compile(r"(.*/emeter/)([012])/power")
_GEN1_RELAY = re.compile(r".*/relay/(\d)/power")
_GEN2_CHANNEL = re.compile(r".*/status/(?:em1|pm1|switch):(\d)")

_WATTS = Mapping("W")
_CHANNEL = Mapping("W", "act_power | apower")
_TOTAL = Mapping("W", "total_act_power")
_NOTIFIED_TOTAL = Mapping("W", "params.em:0.total_act_power", time="params.ts")


def read_shelly(topic_filter: str, message: Message) -> Report | None:
    topic = message.topic
    if phase := _GEN1_PHASE.fullmatch(topic):
        channels = "01" if "shellyem-" in topic else "012"
        wanted = [channel for channel in channels if matches(topic_filter, f"{phase[1]}{channel}/power")]
        if phase[2] not in wanted:
            return None
        return _WATTS.read(message)._replace(phase=(wanted.index(phase[2]), len(wanted)))
    if topic.endswith("/status/em:0"):
        both = matches(topic_filter, topic.removesuffix("status/em:0") + "events/rpc")
        return _TOTAL.read(message)._replace(may_have_twin=both)
    if topic.endswith("/events/rpc"):
        return _NOTIFIED_TOTAL.read(message) if b'"total_act_power"' in message.payload else None

    channel = _GEN1_RELAY.fullmatch(topic) or _GEN2_CHANNEL.fullmatch(topic)
    if channel is None or (channel.re is _GEN2_CHANNEL and b"power" not in message.payload):
        return None
    sibling = f"{topic[: channel.start(1)]}{int(channel[1]) + 1}{topic[channel.end(1) :]}"
    if matches(topic_filter, sibling):  # nothing tells how many channels such a device has
        raise UnusableError("incomplete", "one channel of a device: give each channel's topic its own entry")
    return _WATTS.read(message) if channel.re is _GEN1_RELAY else _CHANNEL.read(message)
