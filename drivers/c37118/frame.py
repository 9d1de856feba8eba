"""The envelope that every frame shares: SYNC, size, IDCODE, time stamp and CRC."""

import struct
from binascii import crc_hqx
from enum import IntEnum

SYNC = 0xAA
HEAD = struct.Struct(">BBHHII")  # sync, kind and version, size, IDCODE, SOC, FRACSEC
CRC_START = 0xFFFF
CRC_BYTES = 2
MIN_FRAME_BYTES = HEAD.size + CRC_BYTES
MAX_FRAME_BYTES = 0xFFFF
LOW_24_BITS = 0xFFFFFF
ABSENT_INTEGER = -0x8000
WHOLE, LAST_FRAGMENT = 0, 0xFFFF  # CONT_IDX of a CFG-3 frame; other fragments count up from 1


class FrameError(ValueError):
    """A frame that makes no sense although its CRC holds, or one that cannot be written."""


class Kind(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    DATA_OFF = 1
    DATA_ON = 2
    SEND_HEADER = 3
    SEND_CFG1 = 4
    SEND_CFG2 = 5
    SEND_CFG3 = 6
    EXTENDED = 8


def kind_of(frame: bytes) -> Kind | None:
    """None for a frame of an edition later than 2011."""
    return Kind(frame[1] >> 4) if frame[1] & 0xF <= 2 else None


def idcode_of(frame: bytes) -> int:
    return frame[4] << 8 | frame[5]


def body_of(frame: bytes) -> bytes:
    return frame[HEAD.size : -CRC_BYTES]


def seal(
    kind: Kind, idcode: int, body: bytes, time: float, time_base: int = 1_000_000, time_quality: int = 0
) -> bytes:
    size = MIN_FRAME_BYTES + len(body)
    if size > MAX_FRAME_BYTES:
        raise FrameError(f"a frame of {size} bytes is past the standard's {MAX_FRAME_BYTES}")
    second, part = divmod(time, 1)
    carry, fraction = divmod(round(part * time_base), time_base)
    version = 2 if kind is Kind.CFG3 else 1
    fracsec = time_quality << 24 | fraction
    unsealed = HEAD.pack(SYNC, kind << 4 | version, size, idcode, int(second) + carry, fracsec) + body
    return unsealed + crc_hqx(unsealed, CRC_START).to_bytes(CRC_BYTES)
