"""The text telegram of a Dutch or Belgian meter's P1 port."""

import re

from drivers.meters.report import Report, UnusableError
from drivers.meters.values import meter_number
from drivers.mqtt.payloads import check_size

_TELEGRAM = re.compile(rb"(/[^!]*!)([0-9A-Fa-f]{4})?")
_LINE = re.compile(r"^([01]-0:\d\.\d\.0)\(([^*)\n]*)", re.M)
_TIME, _P_IN, _P_OUT, _Q_IN, _Q_OUT = "0-0:1.0.0", "1-0:1.7.0", "1-0:2.7.0", "1-0:3.7.0", "1-0:4.7.0"


def read_telegram(payload: bytes) -> Report:
    check_size(payload)
    telegram = _TELEGRAM.match(payload.lstrip())
    if not telegram:
        raise UnusableError("unreadable", "a P1 telegram that is cut short")
    # Some gateways strip the carriage returns that the meter's CRC covers. Before DSMR 4 there is no CRC.
    as_sent = telegram[1].replace(b"\r\n", b"\n").replace(b"\n", b"\r\n")
    if telegram[2] and crc16_arc(as_sent) != int(telegram[2], 16):
        raise UnusableError("unreadable", "a P1 telegram with a wrong CRC")
    fields = dict(_LINE.findall(telegram[1].decode("latin-1")))
    p = meter_number(fields.get(_P_IN)), -meter_number(fields.get(_P_OUT, 0))
    q = (meter_number(fields[_Q_IN]), -meter_number(fields.get(_Q_OUT, 0))) if _Q_IN in fields else ()
    return Report(p, q, fields.get(_TIME))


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
