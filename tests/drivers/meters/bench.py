"""A few meters, described as in a site file, and the messages that they send."""

import orjson

from appliance.site.meters import Meter
from drivers.meters.reader import MeterReader
from drivers.meters.reading import Reading
from drivers.mqtt.message import Message

T = 1_780_000_200.0  # on a five-minute mark
LOADS = ["671", "634A"]


def telegram(*lines):
    return "".join(["/XMX5\r\n\r\n", *(f"1-0:{line}\r\n" for line in lines), "!"])


class Bench:
    def __init__(self, *entries, **keys):
        meters = [Meter(**{"topic": "m", "load": "671"} | entry) for entry in entries or [keys]]
        self.reader = MeterReader([meter.spec(meter.load) for meter in meters], LOADS)

    def send(self, *message, **how):
        """Gives the power readings only."""
        return [item for item in self.tell(*message, **how) if isinstance(item, Reading)]

    def tell(self, after, payload, topic="m", retained=False):
        if not isinstance(payload, bytes):
            payload = payload.encode() if isinstance(payload, str) else orjson.dumps(payload)
        return self.reader.read(Message(T + after, topic, payload, retained))

    def report(self, after, time, p_kw, interval_s=0, topic="m", retained=False):
        """Sends the default format, and gives each reading's (time since T, power)."""
        payload = {"time": T + time, "p_kw": p_kw, "interval_s": interval_s}
        return [(r.time - T, r.p_kw) for r in self.send(after, payload, topic, retained)]

    @property
    def problems(self):
        return {name: n for name, n in self.reader.counts.items() if name not in ("messages", "readings")}
