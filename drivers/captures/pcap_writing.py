"""A link's bytes as pcapng blocks: one made-up TCP connection, which Wireshark dissects as it stands."""

import struct

from drivers.captures import pcap
from drivers.captures.network import RAW_IP, TCP
from drivers.captures.recording import FORMAT, VERSION

_PMU_PORT, _OUR_PORT = 4712, 49152  # Wireshark knows C37.118 by the first
_OUR_ADDRESS = 0xC612_0000  # 198.18.0.0, from the range kept for tests; links count up from it
_MAX_SEGMENT_BYTES = 65_000
_PUSH_AND_ACK = 0x18


def section_block() -> bytes:
    body = struct.pack("<IHHq", pcap.BYTE_ORDER_MAGIC, 1, 0, -1)
    return _block(pcap.SECTION, body + _options({pcap.APPLICATION: f"{FORMAT} {VERSION}".encode()}))


def interface_block(name: str) -> bytes:
    """Times are in nanoseconds, which give back any float of today's clock exactly."""
    options = {pcap.INTERFACE_NAME: name.encode(errors="replace")[:255], pcap.TIME_RESOLUTION: b"\x09"}
    return _block(pcap.INTERFACE, struct.pack("<HHI", RAW_IP, 0, 0) + _options(options))


def packet_blocks(link: int, interface: int, sent: int, arrival: float, data: bytes) -> bytes:
    """`link` numbers the sender's address, and `sent` is how many of its bytes the file has already."""
    seconds, fraction = divmod(arrival, 1)
    high, low = divmod(int(seconds) * 10**9 + round(fraction * 1e9), 2**32)
    blocks = b""
    for start in range(0, len(data), _MAX_SEGMENT_BYTES):
        packet = _packet(link, sent + start, data[start : start + _MAX_SEGMENT_BYTES])
        head = struct.pack("<5I", interface, high, low, len(packet), len(packet))
        blocks += _block(pcap.ENHANCED_PACKET, head + packet)
    return blocks


def _packet(link: int, sent: int, data: bytes) -> bytes:
    addresses = struct.pack("!II", _OUR_ADDRESS + 2 + link, _OUR_ADDRESS + 1)
    tcp = struct.pack("!HHIIBBH", _PMU_PORT, _OUR_PORT, (sent + 1) % 2**32, 1, 5 << 4, _PUSH_AND_ACK, 0xFFFF)
    tcp += _checksum(addresses + struct.pack("!HH", TCP, 20 + len(data)) + tcp + data) + bytes(2)
    ip = struct.pack("!BxHHHBB", 0x45, 40 + len(data), 0, 0x4000, 64, TCP)
    return ip + _checksum(ip + addresses) + addresses + tcp + data


def _checksum(data: bytes) -> bytes:
    """The ones' complement sum of 16-bit words is the whole number's remainder by 0xFFFF."""
    return (-int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)


def _block(kind: int, body: bytes) -> bytes:
    body = _padded(body)
    size = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + size + body + size


def _options(options: dict[int, bytes]) -> bytes:
    coded = (struct.pack("<HH", code, len(value)) + _padded(value) for code, value in options.items())
    return b"".join(coded) + bytes(4)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)
