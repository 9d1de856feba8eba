import contextlib
import gzip
import lzma
from collections import Counter
from dataclasses import replace
from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.c37118.encode import configuration_frame, configuration_frames
from drivers.c37118.frame import Kind
from drivers.captures.pcap_writing import interface_block, packet_blocks, section_block
from drivers.captures.reader import capture_bytes, read_captures, read_configurations
from drivers.errors import InputError
from tests.drivers.captures import making as make
from tests.drivers.captures.making import START, numbers

CONFIG = make.configuration()
FRAMES = make.frames(CONFIG, 10)
STREAM = b"".join(FRAMES)
ALL = list(range(10))


def write_packets(path, frames):
    return make.write_segments(path, make.segments(frames))


WRITERS = [make.write_raw, write_packets]


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_content_decides_and_progress_adds_up(tmp_path, write, pack):
    path = write(tmp_path / "misnamed.txt", FRAMES)
    path.write_bytes(pack(path.read_bytes()))
    heard = []
    assert len(list(read_captures([path], heard.append))) == 10
    assert sum(heard) == capture_bytes([path]) == path.stat().st_size


def test_a_concentrators_frame_comes_as_one(tmp_path):
    pdc = replace(CONFIG, idcode=9, stations=CONFIG.stations + make.configuration(2).stations)
    read = read_captures([make.write_raw(tmp_path / "c", make.frames(pdc, 3))])
    assert [[sample.station.idcode for sample in samples] for _, samples in read] == [[1, 2]] * 3


def test_raw_files_merge_in_time_order_despite_a_wild_clock(tmp_path):
    other = make.configuration(2)
    wild = [make.frame(other, k, START + k / 50 + 3600 * (1700 <= k < 3900)) for k in range(4000)]
    paths = [
        make.write_raw(tmp_path / "a", make.frames(CONFIG, 4000)),
        make.write_raw(tmp_path / "b", [configuration_frame(other), *wild]),
    ]
    assert numbers(paths) == [k // 2 for k in range(8000)]


def test_a_file_given_twice_is_read_once(tmp_path):
    path = make.write_raw(tmp_path / "c", FRAMES)
    assert numbers([path, tmp_path / ".." / tmp_path.name / "c"]) == ALL


def test_a_raw_stream_joined_and_left_in_mid_frame(tmp_path):
    counts = Counter()
    assert numbers([make.write_raw(tmp_path / "c", [FRAMES[3][9:], STREAM[:-5]])], counts) == ALL[:-1]
    assert (counts["skipped_bytes"], counts["cut_off_bytes"]) == (len(FRAMES[3]) - 9, len(FRAMES[3]) - 5)


@pytest.mark.parametrize("write_data", WRITERS)
@pytest.mark.parametrize("write_handshake", WRITERS)
def test_the_configuration_may_be_in_another_file_in_any_order(tmp_path, write_data, write_handshake):
    fragments = configuration_frames(CONFIG, START + 9999, Kind.CFG3, max_frame_bytes=60)
    paths = [write_data(tmp_path / "data", FRAMES[1:]), write_handshake(tmp_path / "handshake", fragments)]
    assert [numbers(order) for order in permutations(paths)] == [ALL, ALL]


@pytest.mark.parametrize("write", WRITERS)
def test_the_configuration_may_come_later_in_the_same_file(tmp_path, write):
    assert numbers([write(tmp_path / "c", [*FRAMES[1:8], FRAMES[0], *FRAMES[8:]])]) == ALL


@pytest.mark.parametrize("write", WRITERS)
def test_the_borrowed_configuration_is_the_last_before_the_data_that_fits(tmp_path, write):
    offers = [("Old", -900, "AB"), ("Right", -500, "AB"), ("Wider", -100, "ABC"), ("Later", 50, "AB")]
    paths = [
        make.write_raw(
            tmp_path / name, [configuration_frame(make.configuration(1, names, name), START + when)]
        )
        for name, when, names in offers
    ]
    read = read_captures([write(tmp_path / "data", FRAMES[1:]), *paths])
    assert {samples[0].station.name for _, samples in read} == {"Right"}


@pytest.mark.parametrize("write", WRITERS)
def test_frames_with_no_configuration_are_counted_aloud(tmp_path, write, caplog):
    counts = Counter()
    assert numbers([write(tmp_path / "c", FRAMES[1:])], counts) == []
    assert counts["unconfigured_frames"] == 10
    assert "10 data frames had no configuration" in caplog.text


@pytest.mark.parametrize("write", WRITERS)
def test_read_configurations_gives_each_streams_last(tmp_path, write):
    renamed, other = make.configuration(station="Beta"), make.configuration(2)
    path = write(tmp_path / "c", [*FRAMES, configuration_frame(other), configuration_frame(renamed)])
    assert read_configurations(path) == [renamed, other]
    with pytest.raises(InputError, match="no configuration"):
        read_configurations(write(tmp_path / "c", FRAMES[1:]))


def dump(data):
    return "".join(f"{k:04x}  {data[k : k + 16].hex(' ')}  ....\n" for k in range(0, len(data), 16))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (STREAM.hex().encode(), "hex text"),
        (STREAM.hex(" ").upper().encode("utf-16"), "hex text"),
        (", ".join(f"0x{byte:02x}" for byte in STREAM).encode(), "hex text"),
        (dump(STREAM).encode(), "hex text"),
        (b'{"tst": 1, "topic": "a"}\n', "message log"),
        (b"time,a\n" + b"10,20,30,40\n" * 50, "more cells than headings"),
        (b"Some notes.\n" * 50, "neither pcap"),
        (bytes(range(256)) * 9000, "neither pcap"),
        (b"PK\x03\x04" + STREAM, "zip"),
        (lzma.compress(STREAM), "xz"),
        (b"\x1f\x8b\x08" + bytes(7) + b"\xff" * 50, "damaged gzip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_capture_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"given: .*{cause}"):
        numbers([make.write_raw(tmp_path / "given", [content])])


def test_a_missing_file_and_a_folder_of_other_things(tmp_path):
    with pytest.raises(InputError, match="absent: No such file"):
        numbers([tmp_path / "absent"])
    with pytest.raises(InputError, match="holds no recording"):
        numbers([tmp_path])


def test_cut_off_gzip_keeps_what_came_before(tmp_path):
    packed = gzip.compress(b"".join(make.frames(CONFIG, 500)))
    counts = Counter()
    read = numbers([make.write_raw(tmp_path / "c", [packed[: len(packed) // 2]])], counts)
    assert len(read) > 150
    assert read == list(range(len(read)))
    assert counts["cut_off_files"] == 1


def test_a_gzip_bomb_is_refused(tmp_path):
    path = make.write_raw(tmp_path / "c", [gzip.compress(STREAM), gzip.compress(bytes(4 << 20)) * 500])
    with pytest.raises(InputError, match="expands more than 200 times"):
        numbers([path])


@pytest.mark.parametrize("write", WRITERS)
def test_the_first_frames_come_before_the_file_has_been_read(tmp_path, write):
    path = write(tmp_path / "c", make.frames(make.configuration(names=[f"V{k}" for k in range(50)]), 2000))
    heard = []
    next(read_captures([path], heard.append))
    assert sum(heard) < path.stat().st_size / 3


damage = st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 8), st.binary(max_size=8)), max_size=6)


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seeds")
    pieces = [*make.ipv4_fragments(make.udp(FRAMES[0]), 1), *make.ipv6_fragments(make.udp(FRAMES[0]), 1)]
    packets = [*map(make.ethernet, pieces), *(make.ethernet(make.ipv4(s)) for s in make.segments(FRAMES))]
    pcap = make.write_pcap(folder / "c", packets).read_bytes()
    pcapng = section_block() + interface_block("link") + packet_blocks(0, 0, 0, START, STREAM)
    return folder, [b"", STREAM, pcap, pcapng, gzip.compress(pcap)]


@pytest.mark.parametrize("seed", range(5))
@given(damage, st.binary(max_size=64))
def test_any_bytes_give_sound_frames_or_an_input_error(seeds, seed, edits, tail):
    folder, contents = seeds
    content = bytearray(contents[seed])
    for at, removed, inserted in edits:
        at %= len(content) + 1
        content[at : at + removed] = inserted
    with contextlib.suppress(InputError):
        assert set(numbers([make.write_raw(folder / "damaged", [content, tail])])) <= set(ALL)
