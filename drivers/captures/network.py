"""From a captured packet down to what TCP or UDP carried in it.

The few fields that we need are read in place: a packet library's objects cost more than the decoding.
"""

import struct
from collections import Counter
from typing import NamedTuple

from drivers.captures.fragments import Fragments

TCP, UDP = 6, 17
SYN = 0x02
RAW_IP = 101

# By link type: where its EtherType is (None: the IP version alone decides), and its header's size.
LINK_TYPES: dict[int, tuple[int | None, int]] = {
    0: (None, 4),  # BSD and Npcap loopback
    1: (12, 14),  # Ethernet
    12: (None, 0),  # raw IP, as older programs number it
    14: (None, 0),
    RAW_IP: (None, 0),
    108: (None, 4),  # OpenBSD loopback
    113: (14, 16),  # Linux cooked
    228: (None, 0),  # IPv4
    229: (None, 0),  # IPv6
    276: (0, 20),  # Linux cooked, version 2
}

_IP_ETHER_TYPES = (b"\x08\x00", b"\x86\xdd")
_VLAN_ETHER_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IPV6_OPTIONS, _IPV6_FRAGMENT = (0, 43, 60), 44
_IPV4 = struct.Struct("!BxHHHxBxx4s4s")
_IPV6 = struct.Struct("!4xHBx16s16s")
_TCP = struct.Struct("!4sI4xBB")
_UDP = struct.Struct("!4sH")


class Segment(NamedTuple):
    sender: bytes  # its IP address
    flow: tuple[int, bytes, bytes, bytes]  # protocol, both addresses, both ports: one direction
    payload: bytes
    sequence: int | None = None  # of the payload's first byte; None for UDP
    opens: bool = False  # TCP's SYN


class Network:
    """Holds IP fragments until their datagram is whole."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._fragments = Fragments(counts)

    def segment(self, arrival: float, link_type: int, packet: bytes) -> Segment | None:
        """None for a packet that is not TCP or UDP, or not yet whole."""
        try:
            ip = _strip_link(link_type, packet)
            version = ip[0] >> 4 if ip else None
            if version == 4:
                return self._ipv4(arrival, ip)
            if version == 6:
                return self._ipv6(arrival, ip)
        except struct.error:
            self._counts["short_packets"] += 1
        return None

    def finish(self) -> None:
        self._fragments.finish()

    def _ipv4(self, arrival: float, ip: bytes) -> Segment | None:
        first, size, identity, fragment, protocol, sender, receiver = _IPV4.unpack_from(ip)
        if size > len(ip):
            self._counts["short_packets"] += 1
        data = ip[(first & 0x0F) * 4 : size or None]  # a card that segments TCP itself leaves size 0
        if fragment & 0x3FFF:
            key = (sender, receiver, protocol, identity)
            data = self._fragments.add(key, arrival, (fragment & 0x1FFF) * 8, data, not fragment & 0x2000)
        return _transport(protocol, sender, receiver, data) if data else None

    def _ipv6(self, arrival: float, ip: bytes) -> Segment | None:
        size, protocol, sender, receiver = _IPV6.unpack_from(ip)
        if _IPV6.size + size > len(ip):
            self._counts["short_packets"] += 1
        data = ip[_IPV6.size : _IPV6.size + size if size else None]
        while data and (protocol in _IPV6_OPTIONS or protocol == _IPV6_FRAGMENT):
            if protocol == _IPV6_FRAGMENT:
                protocol, fragment, identity = struct.unpack_from("!BxHI", data)
                key = (sender, receiver, protocol, identity)
                data = self._fragments.add(key, arrival, fragment & 0xFFF8, data[8:], not fragment & 1)
            else:
                protocol, words = struct.unpack_from("BB", data)
                data = data[(words + 1) * 8 :]
        return _transport(protocol, sender, receiver, data) if data else None


def _strip_link(link_type: int, packet: bytes) -> bytes:
    type_at, start = LINK_TYPES[link_type]
    if type_at is None:
        return packet[start:]
    ether_type = packet[type_at : type_at + 2]
    while ether_type in _VLAN_ETHER_TYPES:
        ether_type, start = packet[start + 2 : start + 4], start + 4
    return packet[start:] if ether_type in _IP_ETHER_TYPES else b""


def _transport(protocol: int, sender: bytes, receiver: bytes, data: bytes) -> Segment | None:
    if protocol == TCP:
        ports, sequence, header, flags = _TCP.unpack_from(data)
        opens = bool(flags & SYN)
        payload = data[(header >> 4) * 4 :]
        return Segment(sender, (TCP, sender, receiver, ports), payload, sequence + opens, opens)
    if protocol == UDP:
        ports, size = _UDP.unpack_from(data)
        return Segment(sender, (UDP, sender, receiver, ports), data[8 : size or None])
    return None
