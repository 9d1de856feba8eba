"""Names what a device sent in place of C37.118 frames."""

import re
from binascii import crc_hqx

from drivers.c37118.frame import CRC_START, MIN_FRAME_BYTES

SAMPLE_BYTES = 1 << 14  # enough to tell by

_SET_PROTOCOL = "set the device's protocol to C37.118"
_HEX_TEXT = re.compile(rb"(?:(?:0x|\\x)?[0-9a-f]{2}[\s,:;-]*){16}", re.I)
_FRAME_START = re.compile(rb"\xaa(?=[\x01\x02\x11\x12\x21\x22\x31\x32\x52]..)", re.S)
_SEL_START = re.compile(rb"\xa5(?=\x46.)", re.S)
_1344_LENGTH = 0x07FF  # in the status word, which follows the second and the sample count


def name_foreign(data: bytes) -> str:
    """What the bytes are and what to do about it; empty if they are nothing known."""
    if _HEX_TEXT.search(data) and data.isascii():
        return "what came is hex text; have the sender write the bytes themselves"
    if any(_has_wrong_crc(data, found.start()) for found in _FRAME_START.finditer(data)):
        return (
            "C37.118 frames came with wrong CRCs; the sender must use CRC-CCITT from 0xFFFF, high byte first"
        )
    if any(_is_sel(data, found.start()) for found in _SEL_START.finditer(data)):
        return f"what came is SEL Fast Message; {_SET_PROTOCOL}"
    if any(_is_1344(data, start) for start in range(min(len(data), _1344_LENGTH))):
        return f"what came is IEEE 1344; {_SET_PROTOCOL}"
    if data.isascii() and (line := data.decode().strip().partition("\n")[0].strip()) and line.isprintable():
        return f"what came is not C37.118 but text, {line[:40]!r}; check the port"
    return ""


def _ends_a_frame(data: bytes, end: int, sync: bytes) -> bool:
    return end == len(data) or data.startswith(sync, end)


def _has_wrong_crc(data: bytes, start: int) -> bool:
    size = int.from_bytes(data[start + 2 : start + 4])
    is_framed = size >= MIN_FRAME_BYTES and _ends_a_frame(data, start + size, b"\xaa")
    return is_framed and crc_hqx(data[start : start + size], CRC_START) != 0


def _is_sel(data: bytes, start: int) -> bool:
    return data[start + 2] > 3 and _ends_a_frame(data, start + data[start + 2], b"\xa5\x46")


def _is_1344(data: bytes, start: int) -> bool:
    """It has no sync byte. Look for three frames in a row of one length and nearly one time."""
    size = int.from_bytes(data[start + 6 : start + 8]) & _1344_LENGTH
    if size < 10 or start + 3 * size > len(data):
        return False
    heads = [data[at : at + 8] for at in range(start, start + 3 * size, size)]
    seconds = [int.from_bytes(head[:4]) for head in heads]
    same_size = all(int.from_bytes(head[6:]) & _1344_LENGTH == size for head in heads)
    return same_size and 0 <= seconds[2] - seconds[0] <= 2 and len({head[:6] for head in heads}) == 3
