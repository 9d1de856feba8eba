import cmath
import math
import struct
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from drivers.c37118.data import DataDecoder
from drivers.c37118.encode import command_frame, configuration_frame, data_frame
from drivers.c37118.frame import Command, Kind
from drivers.c37118.model import Analog, Format, Phasor
from drivers.c37118.stream import StreamDecoder
from tests.drivers.c37118.examples import (
    NOON,
    PLAIN,
    RICH,
    WORDS,
    by_hand,
    configurations,
    decoder_for,
    frame,
    frames,
    numbers,
    plain,
    samples,
)

NAN, INF, ABSENT = math.nan, math.inf, -0x8000
FLOATS = Format.FLOAT_PHASORS


@pytest.fixture(params=[1, 100], ids=["alone", "in a run"])
def decode(request):
    """Both paths must give each answer."""

    def decode(configuration, data):
        return StreamDecoder([configuration]).feed(data * request.param)[-1]

    return decode


@pytest.mark.parametrize(
    ("coding", "codes", "sent", "value"),
    [
        (Format(0), "hh", (14635, -7318), 9.15527 * (14635 - 7318j)),
        (Format.POLAR, "Hh", (40000, -15708), cmath.rect(40000 * 9.15527, -1.5708)),
        (Format.POLAR, "Hh", (0x8000, 0), 0x8000 * 9.15527),
        (FLOATS, "ff", (100.5, -3.0), 100.5 - 3j),
        (FLOATS | Format.POLAR, "ff", (100.5, -3.0), cmath.rect(100.5, -3)),
        (Format(0), "hh", (ABSENT, 1), None),
        (Format(0), "hh", (1, ABSENT), None),
        (Format.POLAR, "Hh", (0, ABSENT), None),
        (FLOATS, "ff", (1, NAN), None),
        (FLOATS, "ff", (INF, -INF), None),
        (FLOATS | Format.POLAR, "ff", (0, NAN), None),
        (FLOATS | Format.POLAR, "ff", (1, INF), None),
    ],
)
def test_the_four_phasor_formats_and_their_absent_markers(decode, coding, codes, sent, value):
    configuration = decoder_for(plain(format=coding, phasors=(Phasor("V", scale=9.15527),))).configurations[7]
    (phasor,) = decode(configuration, by_hand(0x01, struct.pack(f">H{codes}hh", 0, *sent, 0, 0))).phasors
    assert phasor == approx(value) if value else math.isnan(phasor.real) and math.isnan(phasor.imag)


@pytest.mark.parametrize(
    ("coding", "codes", "sent", "expected"),
    [
        (Format(0), "hhh", (-250, 150, -7), [59.75, 1.5, -4.0]),
        (Format(0), "hhh", (ABSENT,) * 3, [NAN] * 3),
        (Format.FLOAT_POLAR, "fff", (59.75, 1.5, -7), [59.75, 1.5, -4.0]),
        (Format.FLOAT_POLAR, "fff", (NAN, INF, -INF), [NAN] * 3),
    ],
)
def test_frequency_rocof_and_analogs(decode, coding, codes, sent, expected):
    configuration = plain(format=coding, phasors=(), analogs=(Analog("T", 2.0, 10.0),))
    sample = decode(configuration, by_hand(0x02, struct.pack(">H" + codes, 0, *sent)))
    assert [sample.frequency_hz, sample.rocof_hz_s, *sample.analogs] == approx(expected, nan_ok=True)


@pytest.mark.parametrize(("scale", "magnitude"), [(3.0, 300), (0.0, 100)])
def test_cfg3_scales_and_turns_floats_with_a_warning(decode, scale, magnitude):
    decoder = StreamDecoder()
    decoder.feed(configuration_frame(plain(phasors=(Phasor("V", False, scale, 0.25),)), NOON, Kind.CFG3))
    sample = decode(decoder.configurations[7], by_hand(0x01, struct.pack(">H4f", 0, 100, 1, 60, 0)))
    assert sample.phasors == approx([cmath.rect(magnitude, 0.75)])
    assert decoder.counts["scaled_floats"] == 1


@pytest.mark.parametrize("coding", [Format(0), Format.POLAR, Format.FLOAT_POLAR, Format.FLOAT_RECTANGULAR])
@pytest.mark.parametrize("value", [1e39, -INF, NAN])
def test_what_overflows_is_sent_as_absent_never_wrapped(coding, value):
    configuration = plain(format=coding, phasors=(Phasor("V"),), analogs=(Analog("T"),))
    data = frame(configuration, phasors=[value], frequency_hz=value, rocof_hz_s=value, analogs=(value,))
    (sample,) = StreamDecoder([configuration]).feed(data)
    assert all(map(cmath.isnan, [*sample.phasors, sample.frequency_hz, sample.rocof_hz_s, *sample.analogs]))


@given(configurations(cfg3=True), st.complex_numbers(max_magnitude=7000), st.floats(-5, 5), WORDS)
def test_data_round_trip(configuration, phasor, small, word):
    sent = [
        sample._replace(
            phasors=[phasor * 1j**k for k in range(len(sample.phasors))],
            frequency_hz=sample.frequency_hz + small,
            rocof_hz_s=small,
            digitals=(word,) * len(sample.digitals),
        )
        for sample in samples(configuration, NOON + 0.2, stat=word, time_quality=word >> 8)
    ]
    for got, meant in zip(StreamDecoder([configuration]).feed(data_frame(sent)), sent, strict=True):
        assert got.phasors == approx(meant.phasors, abs=6)  # half a count of 8 V in each part
        assert numbers(got._replace(phasors=[])) == approx(numbers(meant._replace(phasors=[])), abs=0.006)
        assert got.station is meant.station


@given(configurations(cfg3=True), st.randoms(use_true_random=True))
def test_a_run_of_any_bytes_decodes_as_its_frames_do_one_by_one(configuration, random):
    size = DataDecoder(configuration, None).frame_bytes - 16
    marks = [b"\x80\x00", b"\x7f\x80", b"\x00\x00", b"\xff\xff"]
    run = []
    for k in range(70):
        body = b"".join(random.choice([*marks, random.randbytes(2)]) for _ in range(size // 2))
        run.append(by_hand(0x01, body, configuration.idcode, NOON + k // 30, random.randrange(256) << 24 | k))
    at_once, one_by_one = StreamDecoder([configuration]), StreamDecoder([configuration])
    singles = [sample for each in run for sample in one_by_one.feed(each)]
    for got, single in zip(at_once.feed(b"".join(run)), singles, strict=True):
        assert got.station is single.station
        assert list(map(type, numbers(got))) == list(map(type, numbers(single)))
        assert all(
            math.isclose(a, b) or (a != a and b != b)
            for a, b in zip(numbers(got), numbers(single), strict=True)
        )
    assert at_once.counts == one_by_one.counts


@pytest.mark.parametrize("count", [3, 100])
def test_a_fraction_beyond_the_time_base_drops_its_frame(count):
    decoder = decoder_for()
    assert (
        len(decoder.feed(b"".join(frames(count)) + by_hand(0x01, frame()[14:-2], fracsec=1_000_001))) == count
    )
    assert decoder.counts["bad_time_frames"] == 1


def test_a_time_that_rounds_up_carries_into_the_second():
    assert frame(replace(PLAIN, time_base=1000), NOON + 0.9999)[6:14] == struct.pack(">II", NOON + 1, 0)


def test_a_known_command_frame():
    assert command_frame(1, Command.SEND_CFG2).hex() == "aa410012000100000000000000000005e5e8"


def test_streams_that_share_a_link_keep_their_own_configurations():
    decoder = StreamDecoder([PLAIN, RICH])
    decoded = decoder.feed(b"".join([*frames(70), frame(RICH), frame(), *frames(70, RICH)]))
    assert [sample.station.idcode for sample in decoded] == [7] * 70 + [21, 7, 7] + [21, 7] * 70
