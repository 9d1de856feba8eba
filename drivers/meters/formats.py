"""The formats that a site file can name."""

from functools import partial
from typing import Any, Literal

from drivers.meters.dsmr import read_telegram
from drivers.meters.mapping import Mapping
from drivers.meters.report import Format, Report
from drivers.meters.shelly import read_shelly
from drivers.mqtt.message import Message

FormatName = Literal["default", "json", "number", "tasmota", "shelly", "zigbee2mqtt", "dsmr", "amsleser"]

_MAPPINGS: dict[FormatName, Mapping] = {
    "default": Mapping("kW", "p_kw", "q_kvar", "time", "interval_s"),
    "json": Mapping(),
    "number": Mapping(),
    # A smart-meter script chooses its own names; these are the ones in common use.
    "tasmota": Mapping(
        "W", "ENERGY.Power | *.Power_curr | *.Power_cur | *.Power", "ENERGY.ReactivePower", "Time"
    ),
    "zigbee2mqtt": Mapping("W", "power | power_a + power_b + power_c", "power_reactive"),
    "dsmr": Mapping(
        "kW", "electricity_currently_delivered - electricity_currently_returned", None, "timestamp"
    ),
    "amsleser": Mapping("W", "data.P - data.PO | data.P", "data.Q - data.QO", "t"),
}


def meter_format(name: FormatName, topic_filter: str, **changes: Any) -> Format:
    """`changes` replace fields of the format's Mapping."""
    if name == "shelly":
        return partial(read_shelly, topic_filter)
    if "p" in changes:
        changes.setdefault("q", None)  # the format's own Q belongs to its own P
    mapping = _MAPPINGS[name]._replace(**changes)
    return partial(_read_dsmr, mapping) if name == "dsmr" else mapping.read


def _read_dsmr(as_json: Mapping, message: Message) -> Report:
    is_telegram = message.payload.lstrip().startswith(b"/")
    return read_telegram(message.payload) if is_telegram else as_json.read(message)
