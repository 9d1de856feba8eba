from binascii import crc_hqx

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.c37118 import splitter as module
from drivers.c37118.encode import command_frame, configuration_frame, header_frame
from drivers.c37118.splitter import FrameSplitter
from tests.drivers.c37118.examples import CUTS, PLAIN, by_hand, frames, pieces

MIXED = [configuration_frame(PLAIN), *frames(3), header_frame(7, "hello"), command_frame(7, 2), *frames(2)]
FALSE_START = b"\xaa\x01\xff\xf0"
JUNK = st.lists(
    st.sampled_from([b"\xaa", b"\xaa\x01", b"\xaa\x31\x00\x20", FALSE_START, MIXED[1][:9], MIXED[0][:30]])
    | st.binary(max_size=20),
    max_size=4,
).map(b"".join)


def split(chunks):
    splitter = FrameSplitter()
    found = [frame for chunk in chunks for frame in splitter.feed(chunk)]
    return found + splitter.finish(), splitter.counts


@pytest.mark.parametrize("size", [1, 2, 17, 10_000])
def test_frames_are_cut_by_their_size_never_by_reads(size):
    data = b"".join(MIXED)
    assert split(data[start : start + size] for start in range(0, len(data), size)) == (MIXED, {})


@given(st.lists(JUNK, min_size=len(MIXED) + 1, max_size=len(MIXED) + 1), CUTS)
def test_any_split_of_a_littered_stream_gives_every_frame_and_counts_the_rest(junk, cuts):
    data = b"".join(litter + frame for litter, frame in zip(junk, [*MIXED, b""], strict=True))
    found, counts = split(pieces(data, cuts))
    assert found == MIXED
    assert counts.total() == sum(map(len, junk))


def test_one_damaged_byte_anywhere_costs_one_frame():
    before, hit, *after = frames(4)
    for position in range(len(hit)):
        damaged = hit[:position] + bytes([hit[position] ^ 0x80]) + hit[position + 1 :]
        assert split([before, damaged, *after]) == ([before, *after], {"skipped_bytes": len(hit)})


def test_a_false_large_size_holds_up_no_frame():
    splitter = FrameSplitter()
    assert splitter.feed(FALSE_START) == []
    assert [splitter.feed(frame) for frame in MIXED] == [[frame] for frame in MIXED]


def test_sync_bytes_in_a_long_frame_do_not_break_it():
    long = by_hand(0x11, (FALSE_START + b"\xaa\x01\x00\x20") * 8000)
    assert split(long[start : start + 1460] for start in range(0, len(long), 1460)) == ([long], {})


def test_the_end_of_the_stream_frees_a_frame_behind_a_cut_one():
    splitter, short = FrameSplitter(), command_frame(7, 1)
    splitter.feed(MIXED[1] + MIXED[2][:6] + short)
    assert splitter.finish() == [short]


def test_a_flood_of_false_starts_takes_bounded_work_and_memory(monkeypatch):
    checked = []
    monkeypatch.setattr(module, "crc_hqx", lambda data, crc: checked.append(len(data)) or crc_hqx(data, crc))
    flood = FALSE_START * 50_000
    splitter = FrameSplitter()
    for chunk in pieces(flood, range(0, len(flood), 70_000)):
        splitter.feed(chunk)
    assert sum(checked) < 100 * len(flood)  # checking each start would come to 11,000 times
    assert len(flood) - splitter.counts["skipped_bytes"] < 65_536
    assert splitter.feed(MIXED[0]) == [MIXED[0]]
