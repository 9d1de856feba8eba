import struct
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.c37118.configuration import MAX_CHANNELS, MAX_STATIONS
from drivers.c37118.encode import configuration_frame, configuration_frames
from drivers.c37118.frame import FrameError, Kind
from drivers.c37118.model import Analog, Configuration, DigitalWord, Format, Phasor, Station
from drivers.c37118.stream import MAX_STREAMS, StreamDecoder
from tests.drivers.c37118.examples import (
    NOON,
    PLAIN,
    RICH,
    STATION,
    by_hand,
    configurations,
    decoder_for,
    frame,
    plain,
)


def read(*frames):
    decoder = StreamDecoder()
    decoder.feed(b"".join(frames))
    return decoder


def cfg2_body(name=b"VA", time_base=1_000_000, rate=30):
    station = b"Bay 1".ljust(16, b"\0") + struct.pack(">5H", 8, 0xFFF0, 1, 0, 0) + name.ljust(16)
    return struct.pack(">IH", time_base, 1) + station + struct.pack(">IHHh", 1 << 24 | 45776, 1, 9, rate)


def test_cfg2_by_hand_with_reserved_bits_set():
    decoder = read(by_hand(0x32, cfg2_body(time_base=0xFF000000 | 100_000, rate=-5)))
    station = Station(
        8, "Bay 1", (Phasor("VA", True, pytest.approx(0.45776)),), 50, Format(0), change_count=9
    )
    assert decoder.configurations == {7: Configuration(7, (station,), -5, 100_000)}
    assert decoder.configurations[7].rate_hz == 0.2


@given(configurations(cfg3=False))
def test_cfg2_round_trip(configuration):
    assert read(configuration_frame(configuration)).configurations == {configuration.idcode: configuration}


@given(configurations(cfg3=True), st.integers(19, 400))
def test_cfg3_round_trip_wherever_its_fragments_are_cut(configuration, most_bytes):
    fragments = configuration_frames(configuration, NOON, Kind.CFG3, most_bytes)
    assert max(map(len, fragments)) <= most_bytes
    assert read(*fragments).configurations == {configuration.idcode: configuration}


@pytest.mark.parametrize("lost", [0, 1, -2, -1])
def test_a_lost_fragment_drops_its_set_but_not_the_next(lost):
    fragments = configuration_frames(RICH, NOON, Kind.CFG3, 60)
    decoder = read(*(each for each in fragments if each is not fragments[lost]))
    assert not decoder.configurations
    decoder.feed(b"".join(fragments))
    assert decoder.configurations == {900: RICH}


def test_cfg1_is_never_used_to_decode():
    decoder = decoder_for(PLAIN)
    decoder.feed(configuration_frame(plain(format=Format(0)), NOON, Kind.CFG1))
    assert decoder.configurations == {7: PLAIN}
    assert decoder.counts["capability_frames"] == 1


@pytest.mark.parametrize(
    ("sent", "name"),
    [(b"  V A ", "V A"), (b"VA\0litter", "VA"), ("Süd".encode(), "Süd"), (b"S\xfcd", "Süd"), (b"", "#1")],
)
def test_names_as_devices_send_them(sent, name):
    assert read(by_hand(0x31, cfg2_body(sent))).configurations[7].stations[0].phasors[0].name == name


def test_repeated_names_are_told_apart_by_position():
    decoder = decoder_for(plain(phasors=(Phasor("V#3"), Phasor("V"), Phasor("V"))))
    assert [phasor.name for phasor in decoder.configurations[7].stations[0].phasors] == ["V#3", "V", "V#3#3"]


def test_cfg2_cuts_a_long_name_between_characters():
    assert decoder_for(plain(name="a" + "ü" * 10)).configurations[7].stations[0].name == "a" + "ü" * 7


def cfg3(configuration):
    return b"".join(configuration_frames(configuration, NOON, Kind.CFG3))


REFUSED = {
    "TIME_BASE is 0": lambda: by_hand(0x31, cfg2_body(time_base=1 << 24)),
    "DATA_RATE is 0": lambda: by_hand(0x31, cfg2_body(rate=0)),
    "middle of a field": lambda: by_hand(0x31, cfg2_body()[:-1]),
    "2 bytes follow": lambda: by_hand(0x31, cfg2_body() + b"\0\0"),
    "0 stations": lambda: by_hand(0x31, struct.pack(">IHh", 1000, 0, 30)),
    "1001 stations": lambda: cfg3(replace(PLAIN, stations=(STATION,) * (MAX_STATIONS + 1))),
    "channels": lambda: cfg3(plain(digitals=(DigitalWord(),) * (MAX_CHANNELS // 16))),
    "data frames would be": lambda: cfg3(plain(phasors=tuple(Phasor(str(k)) for k in range(8200)))),
    "not finite": lambda: cfg3(plain(analogs=(Analog("T", float("nan")),))),
    "longer than": lambda: b"".join(by_hand(0x52, k.to_bytes(2) + bytes(65_000)) for k in range(1, 18)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_bad_configuration_is_refused_and_the_last_good_one_stays(cause):
    decoder = decoder_for(PLAIN)
    assert len(decoder.feed(REFUSED[cause]() + frame())) == 1
    assert cause in decoder.refusal
    assert decoder.counts["bad_configurations"] == 1


def test_configurations_past_what_one_link_may_hold_are_refused():
    large = plain(analogs=tuple(Analog(f"{k:250}".replace(" ", "x")) for k in range(3900)))
    decoder = read(*(cfg3(replace(large, idcode=k)) for k in range(5)))
    assert list(decoder.configurations) == [0, 1, 2, 3]
    assert "bytes in all" in decoder.refusal


def test_streams_past_the_limit_are_refused():
    decoder = read(*(configuration_frame(replace(PLAIN, idcode=k)) for k in range(MAX_STREAMS + 2)))
    assert len(decoder.configurations) == MAX_STREAMS
    assert decoder.counts["bad_configurations"] == 2


@pytest.mark.parametrize(
    "configuration",
    [replace(PLAIN, stations=(STATION,) * 800), plain(format=Format(0), phasors=(Phasor("V", scale=200),))],
)
def test_what_cfg2_cannot_hold_is_not_written(configuration):
    with pytest.raises(FrameError):
        configuration_frame(configuration)
