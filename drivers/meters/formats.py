"""The formats that a site file can name."""

from functools import partial
from typing import Any, Literal

import orjson

from drivers.meters.dsmr import read_telegram
from drivers.meters.mapping import Mapping
from drivers.meters.quantity import Quantity, by_phase, quantity, summed
from drivers.meters.report import Format, Report, Split, UnusableError
from drivers.meters.shelly import read_shelly
from drivers.meters.values import number_or_nan
from drivers.meters.zeros import Zero
from drivers.mqtt.message import Message
from drivers.mqtt.payloads import parse_json

FormatName = Literal["default", "json", "number", "tasmota", "shelly", "zigbee2mqtt", "dsmr", "amsleser"]


def _zigbee(whole: str, key: str) -> Quantity:
    """Tuya's meters say key_a. In Zigbee's own cluster the bare key is phase A, if there is a phase B."""
    return quantity(
        whole, f"{key}_a | {key}_phase_a | {key}", *(f"{key}_{x} | {key}_phase_{x}" for x in "bc")
    )


def _zigbee_total(key: str) -> Quantity:
    a, b, c = (f"{key}_phase_{x}" for x in "abc")
    sums = f"{a} + {b} + {c} | {key} + {b} + {c} | {key} + {b} | {key} | {key}_a + {key}_b + {key}_c"
    return _zigbee(f"{sums} | total_{key}", key)


_MAPPINGS: dict[FormatName, Mapping] = {
    "default": Mapping("kW", summed("p_kw"), summed("q_kvar"), quantity("volts"), "time", "interval_s"),
    "json": Mapping(p=Quantity()),
    "number": Mapping(),
    # A smart-meter script chooses its own names; these are the ones in common use.
    "tasmota": Mapping(
        "W",
        quantity(
            "ENERGY.Power | *.Power_curr | *.Power_cur | *.Power",
            *(f"ENERGY.Power[{n - 1}] | *.Power_p{n} | *.Power_curr_p{n} | *.Power_L{n}" for n in (1, 2, 3)),
        ),
        summed("ENERGY.ReactivePower"),
        by_phase("ENERGY.Voltage", "*.Volt_p# | *.Voltage_L#"),
        "Time",
    ),
    "zigbee2mqtt": Mapping(
        "W",
        _zigbee_total("power"),
        _zigbee_total("power_reactive"),
        _zigbee("voltage", "voltage"),
        "last_seen",
    ),
    "dsmr": Mapping(
        "kW",
        by_phase(
            "electricity_currently_delivered - electricity_currently_returned",
            "phase_currently_delivered_l# - phase_currently_returned_l# | phase_currently_delivered_l#",
        ),
        volts=by_phase(None, "phase_voltage_l#"),
        time="timestamp",
    ),
    "amsleser": Mapping(
        "W",
        by_phase("data.P - data.PO | data.P | P - PO | P", "data.P# - data.PO# | P# - PO#"),
        quantity("data.Q - data.QO | Q - QO"),
        by_phase(None, "data.U# | U#"),
        "t",
    ),
}


def meter_format(name: FormatName, topic_filter: str, **changes: Any) -> tuple[Format, Split | None]:
    """`changes` replace fields of the format's Mapping. A quantity is a formula, or one for each phase."""
    if name == "shelly":
        return partial(read_shelly, topic_filter), None
    mapping = _MAPPINGS[name]
    energy = changes.get("unit", mapping.unit).endswith("h")
    for key in changes.keys() & {"p", "q", "volts"}:
        if not isinstance(given := changes[key], str):
            changes[key] = quantity(None, *given)
        else:
            changes[key] = quantity(given) if key == "volts" else summed(given, energy)
    if "p" in changes:
        changes.setdefault("q", Quantity())  # the format's own Q belongs to its own P
    mapping = mapping._replace(**changes)
    return partial(_READERS[name], mapping) if name in _READERS else mapping.read, mapping.split


def meaning_of_zero(name: FormatName, mapped: bool) -> Zero:
    """`mapped` is whether the site's formulas have replaced the format's."""
    if name in ("tasmota", "shelly", "zigbee2mqtt"):
        return Zero.NEVER_ALL
    return Zero.DEAD if name == "default" and not mapped else Zero.DOUBTED


def _read_dsmr(as_json: Mapping, message: Message) -> Report:
    is_telegram = message.payload.lstrip().startswith(b"/")
    return read_telegram(message.payload) if is_telegram else as_json.read(message)


def _read_amsleser(mapping: Mapping, message: Message) -> Report:
    report = mapping.read(message)
    if report.p == (0,) and mapping.p is _MAPPINGS["amsleser"].p:
        raise UnusableError("no_value", "no import, in a list that does not tell the export")
    return report


def _read_channels(mapping: Mapping, message: Message) -> Report:
    """Three powers at one voltage are outlets or clamps, which may share a phase."""
    report = mapping.read(message)
    named = mapping.p and mapping.p.whole is None  # by the site, phase by phase
    return report._replace(phases_p=(), phases_q=()) if len(report.volts) == 1 and not named else report


def _read_zigbee(mapping: Mapping, message: Message) -> Report:
    if b'"battery' in message.payload and mapping.volts is _MAPPINGS["zigbee2mqtt"].volts:
        mapping = mapping._replace(volts=Quantity())  # `voltage` is then the battery's
    if b'"producing"' in message.payload and not _gives_direction(mapping):
        message = _with_signs(message)
    return _read_channels(mapping, message)


def _gives_direction(mapping: Mapping) -> bool:
    return bool(mapping.p and "reversed if" in mapping.p.text)


def _with_signs(message: Message) -> Message:
    """Two-way clamps send a magnitude, and `energy_flow` beside it. Some can be set to send a sign too."""
    if not isinstance(body := parse_json(message.payload), dict):
        return message
    for key in [key for key, word in body.items() if key.startswith("energy_flow") and word == "producing"]:
        power = "power" + key.removeprefix("energy_flow")
        if number_or_nan(body.get(power)) > 0:
            body[power] = number_or_nan(body[power], -1)
    return message._replace(payload=orjson.dumps(body))


_READERS = {
    "dsmr": _read_dsmr,
    "amsleser": _read_amsleser,
    "tasmota": _read_channels,
    "zigbee2mqtt": _read_zigbee,
}
