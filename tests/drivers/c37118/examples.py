"""Streams for tests: a plain one, one with every feature, and random ones."""

import cmath
import math
import struct
from binascii import crc_hqx
from dataclasses import replace
from itertools import pairwise

from hypothesis import strategies as st

from drivers.c37118.encode import configuration_frame, data_frame
from drivers.c37118.model import (
    Analog,
    Component,
    Configuration,
    DigitalWord,
    Format,
    Nameplate,
    Phasor,
    Sample,
    Station,
)
from drivers.c37118.stream import StreamDecoder

NOON = 1_780_000_000
THREE_PHASES = [cmath.rect(7200, math.radians(angle)) for angle in (10, -110, 130)]
STATION = Station(7, "North", (Phasor("VA"), Phasor("VB"), Phasor("VC")))
PLAIN = Configuration(7, (STATION,), 60)
RICH_STATION = Station(
    21,
    "Umspannwerk Süd, Feld 12",
    (
        Phasor("Busbar voltage, phase B", False, 0.5, 0.25, Component.PHASE_B, 1 << 9),
        Phasor("I1", True, 0.125, 0.0, Component.POSITIVE_SEQUENCE),
    ),
    50,
    Format.POLAR,
    (Analog("Oil", 0.5, -40.0),),
    (DigitalWord(("Breaker", *[""] * 14, "Door"), 1, 0x8001),),
    3,
    Nameplate(bytes(range(16)), 48.25, 11.5, 520.0, "P", 40_000, 20_000),
)
RICH = Configuration(900, (RICH_STATION, replace(STATION, nameplate=Nameplate())), 50, 16_777_215)


def plain(**changes):
    """PLAIN, with changes to its station."""
    return replace(PLAIN, stations=(replace(STATION, **changes),))


def samples(configuration=PLAIN, time=NOON, **values):
    return [
        Sample(
            configuration,
            station,
            time,
            (THREE_PHASES * len(station.phasors))[: len(station.phasors)],
            station.nominal_hz,
            analogs=(20.0,) * len(station.analogs),
            digitals=(1,) * len(station.digitals),
        )._replace(**values)
        for station in configuration.stations
    ]


def frame(configuration=PLAIN, time=NOON, **values):
    return data_frame(samples(configuration, time, **values))


def frames(count, configuration=PLAIN):
    return [frame(configuration, NOON + k / configuration.rate_hz) for k in range(count)]


def by_hand(second_byte, body, idcode=7, soc=NOON, fracsec=0):
    """A frame that owes nothing to our encoder."""
    unsealed = struct.pack(">BBHHII", 0xAA, second_byte, 16 + len(body), idcode, soc, fracsec) + body
    return unsealed + struct.pack(">H", crc_hqx(unsealed, 0xFFFF))


def decoder_for(configuration=PLAIN):
    decoder = StreamDecoder()
    decoder.feed(configuration_frame(configuration, NOON))
    return decoder


def pieces(data, cuts):
    edges = [0, *sorted(cut % (len(data) + 1) for cut in cuts), len(data)]
    return [data[start:end] for start, end in pairwise(edges)]


def numbers(sample):
    """Every value of a sample, flat, for pytest.approx."""
    parts = [part for value in sample.phasors for part in (value.real, value.imag)]
    flags = [sample.stat, sample.time_quality, sample.in_leap_second, *sample.digitals]
    return [sample.time - NOON, *parts, sample.frequency_hz, sample.rocof_hz_s, *sample.analogs, *flags]


WORDS = st.integers(0, 0xFFFF)
CUTS = st.lists(st.integers(0, 10_000), max_size=12)
_NAMES = st.text("ABCabc012_é", min_size=1, max_size=8)


@st.composite
def _stations(draw, cfg3):
    coding = Format(draw(st.integers(0, 15)))
    scales = st.sampled_from([0.25, 1.0, 8.0])
    plain_scale = st.just(1.0) if Format.FLOAT_PHASORS in coding else scales.map(lambda s: s * 1e5 * 1e-5)
    phasors, analogs = [], []
    for name in draw(st.lists(_NAMES, max_size=4, unique=True)):
        extras = (scales, st.sampled_from([0.0, -0.5]), st.sampled_from(Component), WORDS)
        phasors.append(Phasor(name, draw(st.booleans()), *map(draw, extras if cfg3 else [plain_scale])))
    for name in draw(st.lists(_NAMES, max_size=2, unique=True)):
        analogs.append(Analog(name, draw(scales), -4.0) if cfg3 else Analog(name, unit=draw(WORDS)))
    words = st.builds(DigitalWord, _NAMES.map(lambda name: (name, *[""] * 15)), WORDS, WORDS)
    return Station(
        draw(WORDS),
        draw(_NAMES),
        tuple(phasors),
        draw(st.sampled_from([50, 60])),
        coding,
        tuple(analogs),
        tuple(draw(st.lists(words, max_size=2))),
        draw(WORDS),
        RICH_STATION.nameplate if cfg3 else None,
    )


def configurations(cfg3):
    return st.builds(
        Configuration,
        WORDS,
        st.lists(_stations(cfg3), min_size=1, max_size=3).map(tuple),
        st.sampled_from([-5, 1, 25, 120]),
        st.sampled_from([100_000, 1_000_000, 16_777_215]),
    )
