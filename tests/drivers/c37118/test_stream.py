"""What real devices and concentrators put in a stream, and what nothing should."""

import cmath
import struct
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.c37118.client import Client
from drivers.c37118.device import Device
from drivers.c37118.encode import command_frame, configuration_frame, data_frame, header_frame
from drivers.c37118.error_counters import ERROR_COUNTERS
from drivers.c37118.frame import Kind
from drivers.c37118.model import Format
from drivers.c37118.stream import StreamDecoder
from tests.drivers.c37118.examples import (
    CUTS,
    NOON,
    PLAIN,
    RICH,
    THREE_PHASES,
    by_hand,
    decoder_for,
    frame,
    frames,
    pieces,
    plain,
    samples,
)


@given(CUTS)
def test_any_split_gives_the_same_samples(cuts):
    data = configuration_frame(RICH, NOON, Kind.CFG3) + b"".join(frames(5, RICH))
    decoder = StreamDecoder()
    decoded = [sample for piece in pieces(data, cuts) for sample in decoder.feed(piece)]
    assert len(decoded) == 10
    assert decoded == StreamDecoder().feed(data)


def test_stray_frames_are_counted_and_ignored():
    strays = (
        by_hand(0x11, b"Hello\0\0", idcode=0, soc=0) + command_frame(7, 1) + by_hand(0x03, frame()[14:-2])
    )
    decoder = StreamDecoder([PLAIN])
    assert len(decoder.feed(frame() + strays + frame())) == 2
    assert decoder.header == "Hello"
    assert decoder.counts == {
        "data_frames": 2,
        "header_frames": 1,
        "command_frames": 1,
        "unsupported_frames": 1,
    }


@pytest.mark.parametrize("time_base", [100_000, 1_000_000, 16_777_215])
def test_the_fraction_is_read_by_the_time_base_and_without_the_quality_byte(time_base):
    data = by_hand(0x01, frame()[14:-2], fracsec=0x0F << 24 | time_base // 5)
    (sample,) = decoder_for(replace(PLAIN, time_base=time_base)).feed(data)
    assert (sample.time, sample.time_quality) == (NOON + 0.2, 0x0F)


def test_a_change_that_keeps_the_frame_size_applies_from_its_configuration_frame():
    changed, decoder = plain(format=Format.FLOAT_RECTANGULAR), decoder_for(PLAIN)
    before, after = decoder.feed(frame(PLAIN) + configuration_frame(changed) + frame(changed))
    assert (before.configuration, after.configuration) == (PLAIN, changed)
    assert before.phasors + after.phasors == pytest.approx(THREE_PHASES * 2)
    assert decoder.counts["configuration_changes"] == 1


def test_a_repeated_configuration_stays_the_same_object():
    (sample,) = StreamDecoder([PLAIN]).feed(configuration_frame(PLAIN) + frame())
    assert sample.configuration is PLAIN


def test_data_of_the_wrong_size_is_refused():
    decoder = decoder_for(PLAIN)
    assert decoder.feed(b"".join(frames(70, plain(format=Format(0))))) == []
    assert decoder.counts["wrong_size_frames"] == 70


def test_a_start_in_mid_stream_counts_the_frames_that_had_no_configuration():
    data = b"".join(frames(4))[20:]
    decoder = StreamDecoder()
    assert decoder.feed(data) == []
    assert decoder.counts["unconfigured_frames"] == len(StreamDecoder([PLAIN]).feed(data)) == 3


def test_each_block_behind_a_concentrator_is_judged_by_its_own_stat():
    live, dead = samples(RICH)
    decoder = StreamDecoder([RICH])
    decoded = decoder.feed(data_frame([live, dead._replace(stat=0x8000, phasors=[0j] * 3, frequency_hz=0)]))
    assert [(sample.station.idcode, sample.usable) for sample in decoded] == [(21, True), (7, False)]
    assert not decoder.counts.keys() & ERROR_COUNTERS.keys()


@pytest.mark.parametrize(
    ("coding", "angles", "frequency", "counter", "second_phasor"),
    [
        (Format.FLOAT_POLAR, (0, -120, 120), 60, "angles_not_radians", cmath.rect(7200, -120)),
        (Format.FLOAT_RECTANGULAR, (0, -2, 2), 60, "polar_as_rectangular", 7200 - 2j),
        (Format.FLOAT_POLAR, (0, -2, 2), 0.01, "frequency_near_zero", cmath.rect(7200, -2)),
    ],
)
def test_home_made_values_are_flagged_and_not_repaired(coding, angles, frequency, counter, second_phasor):
    pairs = [part for angle in angles for part in (7200, angle)]
    decoder = decoder_for(plain(format=coding))
    (sample,) = decoder.feed(by_hand(0x01, struct.pack(">H8f", 0, *pairs, frequency, 0)))
    assert decoder.counts.keys() & ERROR_COUNTERS.keys() == {counter}
    assert (sample.phasors[1], sample.frequency_hz) == pytest.approx((second_phasor, frequency))


@pytest.mark.parametrize("coding", [Format(bits) for bits in range(16)])
def test_sound_values_raise_no_flag(coding):
    decoder = decoder_for(plain(format=coding))
    decoder.feed(frame(plain(format=coding)))
    assert decoder.counts == {"configuration_frames": 1, "data_frames": 1}


SOUND = [
    configuration_frame(PLAIN),
    configuration_frame(replace(RICH, idcode=7), NOON, Kind.CFG3),
    frame(),
    frame(replace(RICH, idcode=7)),
    header_frame(7, "text"),
    command_frame(7, 5),
]


@st.composite
def resealed(draw):
    """A frame with a few bytes changed and its CRC mended, so that it reaches the parsers."""
    original = draw(st.sampled_from(SOUND))
    body = bytearray(original[14:-2])
    for position, value in draw(
        st.lists(st.tuples(st.integers(0, len(body) - 1), st.integers(0, 255)), max_size=4)
    ):
        body[position] = value
    kept = draw(st.just(len(body)) | st.integers(0, len(body)))
    kind = draw(st.just(original[1]) | st.integers(0, 255))
    return by_hand(
        kind, body[:kept], soc=draw(st.integers(0, 2**32 - 1)), fracsec=draw(st.integers(0, 2**20))
    )


@settings(max_examples=200)
@given(st.lists(st.binary(max_size=60) | st.sampled_from(SOUND) | resealed(), max_size=8))
def test_no_bytes_upset_a_client_or_a_device(chunks):
    client, device = Client(7), Device(PLAIN)
    client.open(0)
    for chunk in chunks:
        device.receive(chunk, NOON)
        assert not any(cmath.isinf(value) for sample in client.receive(chunk, 0) for value in sample.phasors)
    assert client.receive(SOUND[0] + frame() * 3, 0)[-1].phasors == pytest.approx(THREE_PHASES)
    assert device.receive(command_frame(7, 5) * 2, NOON)[-1] == configuration_frame(PLAIN, NOON)
