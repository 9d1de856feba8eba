"""Frames, packets and files for the tests. Packets are built by dpkt, so they do not echo our own parser."""

import struct
import time

import dpkt

from drivers.c37118.encode import configuration_frame, data_frame
from drivers.c37118.model import Configuration, Phasor, Sample, Station
from drivers.captures.reader import read_captures

START = 1_780_000_000
RATE = 50
PMU, CLIENT = bytes([192, 0, 2, 10]), bytes([192, 0, 2, 1])


def configuration(idcode=1, names=("VA", "IA"), station="Alpha", rate=RATE):
    phasors = tuple(Phasor(name, name.startswith("I")) for name in names)
    return Configuration(idcode, (Station(idcode, station, phasors),), rate)


def frame(config, number, stamp=None):
    """Its first phasor's magnitude is its number, which is how tests tell which frames came through."""
    stamp = START + number / config.rate_hz if stamp is None else stamp
    return data_frame(
        [Sample(config, s, stamp, [number + 0j] * len(s.phasors), 60.0) for s in config.stations]
    )


def frames(config, count):
    return [configuration_frame(config, START), *(frame(config, number) for number in range(count))]


def numbers(paths, counts=None):
    return [round(abs(samples[0].phasors[0])) for _, samples in read_captures(paths, counts=counts)]


def tcp(data, sequence, flags=dpkt.tcp.TH_ACK, port=4712):
    return dpkt.tcp.TCP(sport=port, dport=50000, seq=sequence % 2**32, flags=flags, data=data)


def udp(data, port=4713):
    return dpkt.udp.UDP(sport=port, dport=50000, ulen=8 + len(data), data=data)


def segments(chunks, sequence=1000, port=4712):
    result = []
    for chunk in chunks:
        result.append(tcp(chunk, sequence, port=port))
        sequence += len(chunk)
    return result


def _protocol(segment):
    return 6 if isinstance(segment, dpkt.tcp.TCP) else 17


def ipv4(segment, sender=PMU):
    return dpkt.ip.IP(src=sender, dst=CLIENT, p=_protocol(segment), data=segment)


def ipv6(segment):
    return _ipv6(_protocol(segment), bytes(segment))


def _ipv6(protocol, data):
    return dpkt.ip6.IP6(src=PMU * 4, dst=CLIENT * 4, nxt=protocol, hlim=64, plen=len(data), data=data)


def ipv4_fragments(segment, identity, size=24):
    data = bytes(segment)
    pieces = []
    for start in range(0, len(data), size):
        piece = dpkt.ip.IP(src=PMU, dst=CLIENT, p=17, id=identity, data=data[start : start + size])
        piece.mf, piece.offset = start + size < len(data), start // 8
        pieces.append(piece)
    return pieces


def ipv6_fragments(segment, identity, size=24):
    """Behind a hop-by-hop header."""
    data = bytes(segment)
    return [
        _ipv6(
            0, struct.pack("!B7xBxHI", 44, 17, at | (at + size < len(data)), identity) + data[at : at + size]
        )
        for at in range(0, len(data), size)
    ]


def ether_type(ip):
    return 0x86DD if isinstance(ip, dpkt.ip6.IP6) else 0x0800


def ethernet(ip):
    """With padding and a checksum behind the packet, as some cards leave them."""
    return bytes(12) + ether_type(ip).to_bytes(2) + bytes(ip) + b"\0\0\xde\xad\xbe\xef"


def write_pcap(path, packets, link_type=1, times=None):
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file, snaplen=65535, linktype=link_type)
        for number, packet in enumerate(packets):
            writer.writepkt(packet, times[number] if times else START + number / RATE)
    return path


def write_segments(path, transport, times=None):
    return write_pcap(path, [ethernet(ipv4(segment)) for segment in transport], times=times)


def write_raw(path, chunks):
    path.write_bytes(b"".join(chunks))
    return path


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "waited a minute in vain"
        time.sleep(0.02)
