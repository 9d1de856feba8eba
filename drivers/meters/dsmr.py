"""The text telegram of a Dutch or Belgian meter's P1 port."""

import math
import re

from drivers.meters.report import Report, UnusableError
from drivers.meters.values import number_or_nan
from drivers.mqtt.payloads import check_size

_TELEGRAM = re.compile(rb"(/[^!]*!)([0-9A-Fa-f]{4})?")
_LINE = re.compile(r"^[01]-0:(\d\d?\.\d\.0)\(([^*)\n]*)\*?(\w*)", re.M)
_FACTORS = {"": 1.0, "kw": 1.0, "kvar": 1.0, "w": 1e-3, "var": 1e-3, "v": 1.0}

# OBIS codes n.7.0. Export is the code after import, and each phase adds 20.
_P, _Q, _VOLTS = 1, 3, 12
_PHASES = (20, 40, 60)

Fields = dict[str, tuple[str, str]]  # by OBIS code: the value and its unit


def read_telegram(payload: bytes) -> Report:
    check_size(payload)
    telegram = _TELEGRAM.match(payload.lstrip())
    if not telegram:
        raise UnusableError("unreadable", "a P1 telegram that is cut short")
    # Some gateways strip the carriage returns that the meter's CRC covers. Before DSMR 4 there is no CRC.
    as_sent = telegram[1].replace(b"\r\n", b"\n").replace(b"\n", b"\r\n")
    if telegram[2] and crc16_arc(as_sent) != int(telegram[2], 16):
        raise UnusableError("unreadable", "a P1 telegram with a wrong CRC")
    fields = {code: (value, unit) for code, value, unit in _LINE.findall(telegram[1].decode("latin-1"))}
    p, q = _net(fields, _P), _net(fields, _Q)
    volts = tuple(_number(fields, phase + _VOLTS) for phase in _PHASES)
    time = fields["1.0.0"][0] if "1.0.0" in fields else None
    if not p:
        unusable = _why_no_power(fields)
        if all(map(math.isnan, volts)):
            raise unusable
        return Report((), (), time, volts=volts, no_power=unusable)
    return Report(p, q, time, phases_p=_phases(fields, _P), phases_q=_phases(fields, _Q), volts=volts)


def _number(fields: Fields, code: int, absent: str = "") -> float:
    value, unit = fields.get(f"{code}.7.0", (absent, ""))
    return number_or_nan(value, _FACTORS[unit.lower()]) if unit.lower() in _FACTORS else math.nan


def _net(fields: Fields, code: int) -> tuple[float, ...]:
    terms = _number(fields, code), -_number(fields, code + 1, absent="0")
    return () if math.isnan(sum(terms)) else terms


def _phases(fields: Fields, code: int) -> tuple[float, ...]:
    phases = [_net(fields, phase + code) for phase in _PHASES]
    return tuple(map(sum, phases)) if all(phases) else ()


def _why_no_power(fields: Fields) -> UnusableError:
    if "1.7.0" not in fields:
        return UnusableError("no_value", "a P1 telegram without 1-0:1.7.0")
    return UnusableError("unreadable", "a P1 telegram whose power is no number of W or kW")


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return crc


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def crc16_arc(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc
