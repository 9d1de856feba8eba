import json
import struct
from collections import Counter

import dpkt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.captures import flows, reassembly
from drivers.captures.network import UDP, Segment
from drivers.captures.reader import read_captures
from drivers.errors import InputError
from tests.drivers.captures import making as make
from tests.drivers.captures.making import RATE, START, numbers

CONFIG = make.configuration()
FRAMES = make.frames(CONFIG, 10)
ALL = list(range(10))

LINKS = {
    "ethernet": (1, make.ethernet),
    "vlan": (1, lambda ip: bytes(12) + struct.pack("!3H", 0x8100, 7, make.ether_type(ip)) + bytes(ip)),
    "two vlans": (
        1,
        lambda ip: bytes(12) + struct.pack("!5H", 0x88A8, 7, 0x8100, 8, make.ether_type(ip)) + bytes(ip),
    ),
    "cooked": (113, lambda ip: bytes(dpkt.sll.SLL(ethtype=make.ether_type(ip), data=bytes(ip)))),
    "cooked 2": (276, lambda ip: bytes(dpkt.sll2.SLL2(ethtype=make.ether_type(ip), data=bytes(ip)))),
    "loopback": (0, lambda ip: struct.pack("<I", 2 if make.ether_type(ip) == 0x800 else 30) + bytes(ip)),
    "raw": (101, bytes),
}


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("network", [make.ipv4, make.ipv6])
@pytest.mark.parametrize("transport", [make.segments(FRAMES, port=31337), [make.udp(f, 9) for f in FRAMES]])
def test_every_framing_on_any_port(tmp_path, link, network, transport):
    link_type, wrap = LINKS[link]
    path = make.write_pcap(tmp_path / "c", [wrap(network(segment)) for segment in transport], link_type)
    assert numbers([path]) == ALL


def test_arrivals_are_the_packets_times(tmp_path):
    path = make.write_segments(tmp_path / "c", make.segments(FRAMES), [START + 0.25 * k for k in range(11)])
    assert [arrival - START for arrival, _ in read_captures([path])] == [0.25 * k for k in range(1, 11)]


@pytest.mark.parametrize("kind", ["pcapng", "nsecpcap"])
def test_what_editcap_writes(tmp_path, wireshark, kind):
    path = make.write_segments(tmp_path / "c", make.segments(FRAMES))
    wireshark("editcap", "-F", kind, path, tmp_path / "other")
    assert list(read_captures([tmp_path / "other"])) == list(read_captures([path]))


def test_pcapng_with_interfaces_of_different_kinds_and_two_sections(tmp_path, wireshark):
    first = make.write_segments(tmp_path / "a", make.segments(FRAMES))
    datagrams = [bytes(make.ipv6(make.udp(f))) for f in make.frames(make.configuration(2), 10)]
    wireshark("editcap", "-F", "nsecpcap", make.write_pcap(tmp_path / "b", datagrams, 101), tmp_path / "ns")
    wireshark("mergecap", "-w", tmp_path / "both", first, tmp_path / "ns")
    wireshark("editcap", "-F", "pcapng", tmp_path / "ns", tmp_path / "tail")
    joined = make.write_raw(tmp_path / "all", [(tmp_path / name).read_bytes() for name in ("both", "tail")])
    read = list(read_captures([joined]))
    assert Counter(samples[0].station.idcode for _, samples in read) == {1: 10, 2: 20}
    assert all(arrival - samples[0].time == pytest.approx(1 / RATE, abs=1e-5) for arrival, samples in read)


def test_big_endian_files(tmp_path):
    packets = [bytes(make.ipv4(make.udp(frame))) for frame in FRAMES]

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack(">II", kind, len(body) + 12) + body + struct.pack(">I", len(body) + 12)

    old = [struct.pack(">IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 101)]
    old += [struct.pack(">4I", START, 500_000, len(packet), len(packet)) + packet for packet in packets]
    new = [
        block(0x0A0D0D0A, struct.pack(">IHHq", 0x1A2B3C4D, 1, 0, -1)),
        block(1, struct.pack(">H6xHHB3xHHq", 101, 9, 1, 0x81, 14, 8, START)),  # half seconds, from START
        *(block(6, struct.pack(">5I", 0, 0, 1, len(packet), len(packet)) + packet) for packet in packets),
    ]
    for content in (old, new):
        read = read_captures([make.write_raw(tmp_path / "c", content)])
        assert [arrival for arrival, _ in read] == [START + 0.5] * 10


@pytest.mark.parametrize("fragment", [make.ipv4_fragments, make.ipv6_fragments])
def test_ip_fragments_reversed_repeated_and_lost(tmp_path, fragment):
    datagrams = [fragment(make.udp(frame), identity) for identity, frame in enumerate(FRAMES)]
    datagrams[0].reverse()
    datagrams[2].insert(0, datagrams[2][0])
    del datagrams[4][0]
    counts = Counter()
    path = make.write_pcap(tmp_path / "c", [make.ethernet(ip) for pieces in datagrams for ip in pieces])
    assert numbers([path], counts) == [0, 1, 2, 4, 5, 6, 7, 8, 9]
    assert counts["incomplete_datagrams"] == 1


@given(st.data(), st.integers(5, 200), st.sampled_from([1000, 2**32 - 150]))
def test_segments_in_any_order_with_repeats_and_overlaps(tmp_path_factory, data, size, first):
    stream = b"".join(FRAMES)
    starts = range(0, len(stream), size)
    extra = data.draw(st.lists(st.integers(0, len(stream) - 1), max_size=5))
    shuffled = data.draw(st.permutations([*starts, *extra]))
    segments = [make.tcp(stream[start : start + size], first + start) for start in shuffled]
    counts = Counter()
    assert numbers([make.write_segments(tmp_path_factory.mktemp("c") / "c", segments)], counts) == ALL
    assert counts.keys() == {"data_frames", "configuration_frames"}


def test_frames_behind_a_retransmission_arrive_with_it(tmp_path):
    sent = make.segments(FRAMES[:5])
    times = [START + k for k in (0, 1, 2, 3, 4)]
    path = make.write_segments(tmp_path / "c", [sent[k] for k in (0, 1, 3, 4, 2)], times)
    assert [arrival - START for arrival, _ in read_captures([path])] == [1, 4, 4, 4]


def test_frames_behind_a_segment_that_the_capture_missed_keep_their_times(tmp_path):
    sent = make.segments(make.frames(CONFIG, 20))
    kept = [k for k in range(21) if k != 3]
    counts = Counter()
    path = make.write_segments(tmp_path / "c", [sent[k] for k in kept], [START + k for k in kept])
    assert [arrival - START for arrival, _ in read_captures([path], counts=counts)] == kept[1:]
    assert counts["lost_tcp_bytes"] == len(FRAMES[1])


@pytest.mark.parametrize(("sequence", "syn_is_seen"), [(900, True), (2**31, False)])
def test_a_new_connection_on_the_same_ports(tmp_path, sequence, syn_is_seen):
    syn = [make.tcp(b"", sequence - 1, dpkt.tcp.TH_SYN)] * syn_is_seen
    segments = make.segments([*FRAMES, FRAMES[1][:20]]) + syn + make.segments(FRAMES, sequence)
    assert numbers([make.write_segments(tmp_path / "c", segments)]) == ALL * 2


def test_other_traffic_is_neither_decoded_nor_counted_nor_crowds_out_a_pmu(tmp_path, monkeypatch):
    monkeypatch.setattr(flows, "MAX_FLOWS", 4)
    monkeypatch.setattr(reassembly, "MAX_FLOWS", 4)
    stream = b"".join(FRAMES)
    packets = []
    for port, segment in enumerate(make.segments([stream[k : k + 30] for k in range(0, len(stream), 30)])):
        others = [make.tcp(b"GET / \xaa\x01\x00\x40", 5, port=port), make.udp(b"\xaa" * 99, port)]
        packets += [*(make.ethernet(make.ipv4(each)) for each in [segment, *others]), bytes(60)]
    counts = Counter()
    assert numbers([make.write_pcap(tmp_path / "c", packets)], counts) == ALL
    assert counts == {"data_frames": 10, "configuration_frames": 1}


def test_two_devices_with_one_idcode_keep_their_own_configurations(tmp_path):
    other = make.segments(make.frames(make.configuration(station="Beta"), 10), port=4800)
    mixed = [segment for pair in zip(make.segments(FRAMES), other, strict=True) for segment in pair]
    read = read_captures([make.write_segments(tmp_path / "c", mixed)])
    assert [samples[0].station.name for _, samples in read] == ["Alpha", "Beta"] * 10


def test_udp_data_follows_the_configuration_sent_over_tcp(tmp_path):
    first, second = make.segments([FRAMES[0], make.frames(make.configuration(station="Beta"), 0)[0]])
    path = make.write_segments(tmp_path / "c", [first, make.udp(FRAMES[1]), second, make.udp(FRAMES[2])])
    assert [samples[0].station.name for _, samples in read_captures([path])] == ["Alpha", "Beta"]


def test_a_cut_off_end_loses_only_the_last_packet(tmp_path, caplog):
    path = make.write_segments(tmp_path / "c", make.segments(FRAMES))
    path.write_bytes(path.read_bytes()[:-9])
    assert numbers([path]) == ALL[:-1]
    assert "cut off" in caplog.text


def test_a_short_snap_length_is_counted(tmp_path):
    packets = [make.ethernet(make.ipv4(segment))[:100] for segment in make.segments(FRAMES)]
    counts = Counter()
    assert numbers([make.write_pcap(tmp_path / "c", packets)], counts) == []
    assert (counts["short_packets"], counts["unconfigured_frames"]) == (1, 10)


def test_an_unknown_link_type_is_named(tmp_path):
    with pytest.raises(InputError, match="link type is 127"):
        numbers([make.write_pcap(tmp_path / "c", [bytes(80)], 127)])


def test_an_absurd_packet_size_is_refused_with_its_place(tmp_path):
    path = make.write_pcap(tmp_path / "c", [])
    path.write_bytes(path.read_bytes() + struct.pack("<4I", START, 0, 2**31, 2**31))
    with pytest.raises(InputError, match="byte 40: damaged"):
        numbers([path])


def test_a_file_of_other_traffic_is_refused_unless_another_has_frames(tmp_path, caplog):
    other = make.write_segments(tmp_path / "web.pcap", [make.udp(b"hello")])
    with pytest.raises(InputError, match=r"web\.pcap: holds no C37\.118 frame"):
        numbers([other])
    assert numbers([other, make.write_raw(tmp_path / "c", FRAMES)]) == ALL
    assert "web.pcap" in caplog.text


@pytest.mark.parametrize("name", ["1PMU_TCP", "1PMU_UDP", "2PMUsInSync_TCP"])
def test_real_devices_give_the_frames_that_wireshark_counts(shared_data, name):
    path = shared_data / "captures" / f"C37.118_{name}.pcap"
    known = json.loads(path.with_suffix(".json").read_text())
    read = Counter(sample.station.name for _, samples in read_captures([path]) for sample in samples)
    assert read == {station: facts["frames"] for station, facts in known.items()}


def test_a_packet_that_fills_the_delay_line_passes_through():
    datagram = Segment(b"", (UDP, b"", b"", b""), bytes(reassembly.LOOK_AHEAD_BYTES - 100))
    assert [chunk.data for chunk in reassembly.reassemble([(START, datagram)])] == [datagram.payload]
