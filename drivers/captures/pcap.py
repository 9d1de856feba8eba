"""The pcap and pcapng containers: blocks of a file in, packets with their times out."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from drivers.captures.recording import FORMAT, check_version
from drivers.errors import Fault, InputError

MAX_RECORD_BYTES = 16 << 20  # Wireshark's own limit for a block
MAX_INTERFACES = 65_536

SECTION, INTERFACE, SIMPLE_PACKET, ENHANCED_PACKET = 0x0A0D0D0A, 1, 3, 6  # pcapng's block types
BYTE_ORDER_MAGIC = 0x1A2B3C4D
INTERFACE_NAME, APPLICATION, TIME_RESOLUTION, TIME_OFFSET = 2, 4, 9, 14  # and its options

_SECTION_MAGIC = SECTION.to_bytes(4)
_PCAP_MAGICS = {
    struct.pack(f"{order}I", magic): (order, ticks_per_s)
    for order in "<>"
    for magic, ticks_per_s in [(0xA1B2C3D4, 10**6), (0xA1B23C4D, 10**9)]
}

Packet = tuple[float, int, bytes]  # arrival, link type, bytes


class CutOffError(Exception):
    """The file ends inside a record."""


class _Interface(NamedTuple):
    link_type: int
    ticks_per_s: int
    offset_s: int


class _Cursor:
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks
        self._held = b""
        self._at = self._dropped = 0

    @property
    def position(self) -> int:
        return self._dropped + self._at

    def has(self, size: int) -> bool:
        while len(self._held) < self._at + size:
            if not (block := next(self._blocks, None)):
                return False
            self._held, self._dropped, self._at = self._held[self._at :] + block, self.position, 0
        return True

    def take(self, size: int) -> bytes:
        if len(self._held) < self._at + size and not self.has(size):
            raise CutOffError
        self._at += size
        return self._held[self._at - size : self._at]


def is_packet_file(head: bytes) -> bool:
    return head[:4] == _SECTION_MAGIC or head[:4] in _PCAP_MAGICS


def read_packets(path: Path, blocks: Iterator[bytes]) -> Iterator[Packet]:
    cursor = _Cursor(blocks)
    try:
        magic = cursor.take(4)
        yield from _pcap(cursor, magic) if magic in _PCAP_MAGICS else _pcapng(path, cursor, magic)
    except (ValueError, struct.error) as error:
        cause = f"damaged packet file ({error}); pcapfix may mend it"
        raise InputError(Fault(path, f"byte {cursor.position}", cause)) from error


def _pcap(cursor: _Cursor, magic: bytes) -> Iterator[Packet]:
    order, ticks_per_s = _PCAP_MAGICS[magic]
    link_type = struct.unpack(f"{order}16xI", cursor.take(20))[0] & 0xFFFF
    header = struct.Struct(f"{order}III4x")
    while cursor.has(1):
        seconds, ticks, size = header.unpack(cursor.take(header.size))
        if size > MAX_RECORD_BYTES:
            raise ValueError(f"a packet of {size} bytes")
        yield (seconds * ticks_per_s + ticks) / ticks_per_s, link_type, cursor.take(size)


def _pcapng(path: Path, cursor: _Cursor, magic: bytes) -> Iterator[Packet]:
    interfaces: list[_Interface] = []
    for order, kind, body in _blocks(cursor, magic):
        if kind == ENHANCED_PACKET:
            index, high, low, size = struct.unpack_from(f"{order}IIII", body)
            if index >= len(interfaces):
                raise ValueError(f"a packet from interface {index}, which is not described")
            link_type, ticks_per_s, offset_s = interfaces[index]
            yield (high << 32 | low) / ticks_per_s + offset_s, link_type, body[20 : 20 + size]
        elif kind == INTERFACE:
            if len(interfaces) == MAX_INTERFACES:
                raise ValueError(f"more than {MAX_INTERFACES} interfaces")
            interfaces.append(_interface(order, body))
        elif kind == SECTION:
            interfaces = []
            writer = _options(order, body[16:]).get(APPLICATION, b"").decode(errors="replace")
            if writer.startswith(FORMAT):
                check_version(path, int(writer.removeprefix(FORMAT)))
        elif kind == SIMPLE_PACKET:
            raise InputError(Fault(path, "", "its packets carry no times (pcapng's simple packet blocks)"))


def _blocks(cursor: _Cursor, magic: bytes) -> Iterator[tuple[str, int, bytes]]:
    """Each block's byte order, type and body. Twelve bytes are the least that a block can have."""
    order = "<"
    head = magic + cursor.take(8)
    while any(head):  # a power cut can leave zeros where the last blocks were to be
        if head.startswith(_SECTION_MAGIC):
            order = ">" if int.from_bytes(head[8:]) == BYTE_ORDER_MAGIC else "<"
        kind, size = struct.unpack_from(f"{order}II", head)
        if not 12 <= size <= MAX_RECORD_BYTES or size % 4:
            raise ValueError(f"a block of {size} bytes")
        yield order, kind, (head + cursor.take(size - 12))[8:-4]
        if not cursor.has(1):
            return
        head = cursor.take(12)
    raise CutOffError


def _interface(order: str, body: bytes) -> _Interface:
    (link_type,) = struct.unpack_from(f"{order}H", body)
    options = _options(order, body[8:])
    (resolution,) = struct.unpack("B", options.get(TIME_RESOLUTION, b"\x06"))
    (offset_s,) = struct.unpack(f"{order}q", options.get(TIME_OFFSET, bytes(8)))
    return _Interface(link_type, (2 if resolution & 0x80 else 10) ** (resolution & 0x7F), offset_s)


def _options(order: str, data: bytes) -> dict[int, bytes]:
    options, at = {}, 0
    while at + 4 <= len(data):
        code, size = struct.unpack_from(f"{order}HH", data, at)
        options[code] = data[at + 4 : at + 4 + size]
        at += 4 + size + -size % 4
    return options
