"""Shelly's meters, which spread their values over many topics."""

import re

from drivers.meters.mapping import Mapping, bare
from drivers.meters.quantity import by_phase, quantity
from drivers.meters.report import Report, UnusableError
from drivers.meters.values import meter_number, number_or_nan
from drivers.mqtt.message import Message
from drivers.mqtt.payloads import parse_json
from drivers.mqtt.topics import matches

_GEN1_PHASE = re.compile(r"(.*/emeter/)([012])/(power|voltage)")
_GEN1_RELAY = re.compile(r".*/relay/(\d)/power")
_CHANNEL_NAME = re.compile(r"(?:em1|pm1|switch):(\d)")
_GEN2_CHANNEL = re.compile(rf".*/status/{_CHANNEL_NAME.pattern}")


def _three_phase(at: str, time: str | None) -> Mapping:
    p = by_phase(f"{at}total_act_power", f"{at}#_act_power", "abc")
    return Mapping("W", p, volts=by_phase(None, f"{at}#_voltage", "abc"), time=time)


_WATTS = Mapping("W")
_CHANNEL = Mapping("W", quantity("act_power | apower"), volts=quantity("voltage"))
_TOTAL = _three_phase("", None)
_NOTIFIED_TOTAL = _three_phase("params.em:0.", "params.ts")


def read_shelly(topic_filter: str, message: Message) -> Report | None:
    topic = message.topic
    if phase := _GEN1_PHASE.fullmatch(topic):
        return _read_emeter(topic_filter, message, *phase.groups())
    if topic.endswith("/status/em:0"):
        both = matches(topic_filter, topic.removesuffix("status/em:0") + "events/rpc")
        return _TOTAL.read(message)._replace(may_have_twin=both)
    if topic.endswith("/events/rpc"):
        total = b'"total_act_power"' in message.payload
        return _NOTIFIED_TOTAL.read(message) if total else _read_notified_channels(message)

    channel = _GEN1_RELAY.fullmatch(topic) or _GEN2_CHANNEL.fullmatch(topic)
    if channel is None or (channel.re is _GEN2_CHANNEL and b"power" not in message.payload):
        return None
    sibling = f"{topic[: channel.start(1)]}{int(channel[1]) + 1}{topic[channel.end(1) :]}"
    if matches(topic_filter, sibling):  # nothing tells how many channels such a device has
        raise UnusableError("incomplete", "one channel of a device: give each channel's topic its own entry")
    return _WATTS.read(message) if channel.re is _GEN1_RELAY else _CHANNEL.read(message)


def _read_emeter(topic_filter: str, message: Message, stem: str, channel: str, leaf: str) -> Report | None:
    channels = "01" if "shellyem-" in stem else "012"
    wanted = [each for each in channels if matches(topic_filter, f"{stem}{each}/{leaf}")]
    if leaf == "voltage" and len(wanted) == 2:
        del wanted[1]  # the EM's two clamps share one voltage
    if channel not in wanted:
        return None
    report = _WATTS.read(message) if leaf == "power" else Report((), volts=(number_or_nan(bare(message)),))
    return report._replace(phase=(wanted.index(channel), len(wanted)))


def _read_notified_channels(message: Message) -> Report | None:
    """A notification holds only what has changed. The voltage is that of channel 0."""
    if b'power"' not in message.payload and b'"voltage"' not in message.payload:
        return None
    body = parse_json(message.payload)
    if not isinstance(body, dict) or not isinstance(params := body.get("params"), dict):
        return None
    kw, volts = {}, tuple[float, ...]()
    for name, status in params.items():
        if (channel := _CHANNEL_NAME.fullmatch(name)) and isinstance(status, dict):
            for key in status.keys() & {"act_power", "apower"}:
                kw[name] = meter_number(status[key]) / 1000
            volts = volts or (_CHANNEL.volts.volts(status) if channel[1] == "0" else ())
    if not kw and not volts:
        return None
    return Report(tuple(kw.values()), (), params.get("ts"), volts=volts, channels=tuple(kw))
