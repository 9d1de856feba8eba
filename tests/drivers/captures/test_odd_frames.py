"""Frames that cannot be decoded, or not believed: each is named with its cause."""

import struct
from collections import Counter
from pathlib import Path

import pytest

from drivers.c37118.encode import configuration_frame
from drivers.c37118.frame import Kind, seal
from drivers.c37118.model import Configuration, Format, Phasor, Station
from drivers.c37118.stream import StreamDecoder
from drivers.captures.reader import read_captures

CASES = Path(__file__).parent / "cases"


def counted(name):
    counts = Counter()
    list(read_captures([CASES / name], counts=counts))
    return counts


def test_the_2024_edition_is_counted_and_named_with_advice(caplog):
    assert counted("v3.c37") == {"unsupported_frames": 5}
    assert "the 2024 edition; set the device to the 2011 edition" in caplog.text


def test_an_absent_phasor_is_no_sign_of_degrees():
    assert counted("absent.c37") == {"configuration_frames": 1, "data_frames": 1}


def test_polar_degrees_declared_as_rectangular_are_flagged():
    assert counted("polar.c37")["polar_as_rectangular"] == 1


def test_one_phase_at_three_places_of_a_low_voltage_feeder_is_not_flagged():
    station = Station(7, "LV", tuple(map(Phasor, "ABC")), format=Format.FLOAT_RECTANGULAR)
    data = seal(Kind.DATA, 7, struct.pack(">H8f", 0, 200, 115, 199, 112, 197, 110, 60, 0), 0)
    decoder = StreamDecoder()
    assert decoder.feed(configuration_frame(Configuration(7, (station,), 60)) + data)
    assert "polar_as_rectangular" not in decoder.counts


def test_frames_with_no_configuration_are_described(caplog):
    assert counted("late.c37")["unconfigured_frames"] == 5
    assert "IDCODE 4321, frames of 50 bytes from 2025-12-06 05:46:40 to 2025-12-06 05:46:40" in caplog.text


@pytest.mark.parametrize("part", ["IDCODE 4321 was refused", "16960 stations", "NUM_PMU, at offset 18"])
def test_a_refused_configuration_has_its_reason_field_and_offset(caplog, part):
    assert counted("bad.c37")["bad_configurations"] == 1
    assert part in caplog.text
