"""Wireshark's dissector reads our frames as we meant them."""

import cmath
import math
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from drivers.c37118.encode import command_frame, configuration_frame, header_frame
from drivers.c37118.frame import Command, Kind
from drivers.c37118.model import Analog, Configuration, DigitalWord, Format, Phasor, Station
from tests.drivers.c37118.examples import NOON, RICH, frame

PHASORS = [cmath.rect(7200, math.radians(-110)), cmath.rect(150, math.radians(25))]
BAY = Station(
    0,
    "Bay",
    (Phasor("VA", False, 0.25), Phasor("IA", True, 0.01)),
    50,
    analogs=(Analog("Oil"),),
    digitals=(DigitalWord(("Breaker",)),),
)
CODINGS = [Format(0), Format.POLAR, Format.FLOAT_RECTANGULAR, Format.FLOAT_POLAR]
STATIONS = [replace(BAY, idcode=k, format=coding) for k, coding in enumerate(CODINGS, 1)]
UNSCALED = tuple(replace(phasor, scale=1.0) for phasor in BAY.phasors)
FOUR_FORMATS = Configuration(
    40, (*STATIONS[:2], *(replace(each, phasors=UNSCALED) for each in STATIONS[2:])), 25, 100_000
)
VALUES = {
    "phasors": PHASORS,
    "frequency_hz": 49.975,
    "rocof_hz_s": -0.25,
    "stat": 0x2880,
    "time_quality": 0x15,
}
ONE_RICH = replace(RICH, stations=RICH.stations[:1])
FRAMES = {
    "command": command_frame(40, Command.SEND_CFG2, NOON),
    "header": header_frame(40, "Hello", NOON),
    "cfg1": configuration_frame(FOUR_FORMATS, NOON, Kind.CFG1),
    "cfg2": configuration_frame(FOUR_FORMATS, NOON),
    "data": frame(FOUR_FORMATS, NOON + 0.04, **VALUES),
    "cfg3": configuration_frame(ONE_RICH, NOON, Kind.CFG3),
    "scaled data": frame(ONE_RICH, NOON, phasors=PHASORS),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """`read(frame, field)`: what tshark shows for each such field of a frame."""
    if not (shutil.which("tshark") and shutil.which("text2pcap")):
        pytest.skip("needs tshark and text2pcap")
    capture = tmp_path_factory.mktemp("tshark") / "frames.pcap"
    dump = "".join(f"000000 {each.hex(' ')}\n" for each in FRAMES.values())
    subprocess.run(["text2pcap", "-q", "-u", "4713,4713", "-", capture], input=dump.encode(), check=True)
    pdml = subprocess.run(
        ["tshark", "-n", "-r", capture, "-T", "pdml"], capture_output=True, check=True
    ).stdout
    packets = dict(zip(FRAMES, ElementTree.fromstring(pdml).iter("packet"), strict=True))

    def read(name, field, attribute="show"):
        return [each.get(attribute) for each in packets[name].iterfind(f".//*[@name='synphasor.{field}']")]

    return read


def polar(texts):
    found = [re.search(r"([\d.]+)([VA]) ∠ *(-?[\d.]+)°", text) for text in texts]
    assert [match[2] for match in found] == ["V", "A"] * (len(found) // 2)
    return [cmath.rect(float(match[1]), math.radians(float(match[3]))) for match in found]


def test_kinds_and_checksums(read):
    assert [int(*read(name, "frtype"), 0) for name in FRAMES] == [4, 1, 2, 3, 0, 5, 0]
    assert {status for name in FRAMES for status in read(name, "checksum.status")} == {"1"}
    assert int(*read("command", "command"), 0) == 5


@pytest.mark.parametrize("name", ["cfg1", "cfg2"])
def test_cfg1_and_cfg2(read, name):
    assert read(name, "idcode_data_source") == ["1", "2", "3", "4"]
    assert read(name, "conf.timebase") + read(name, "rate_of_transmission") == ["100000", "25"]
    assert all("50Hz" in text for text in read(name, "conf.fnom", "showname"))


def test_data_in_four_formats(read):
    assert polar(read("data", "phasor", "showname")) == pytest.approx(PHASORS * 4, rel=1e-4)
    assert read("data", "frequency_deviation_from_nominal") == ["-25"] * 2
    assert list(map(float, read("data", "actual_frequency_value"))) == pytest.approx([49.975] * 2)
    assert list(map(float, read("data", "rate_change_frequency"))) == [-0.25] * 4
    assert read("data", "fracsec_raw") + read("data", "timeqal.lspend") in (["4000", "1"], ["4000", "True"])
    assert [int(code, 0) for code in read("data", "data.pmu_tq")] == [2] * 4


def test_cfg3_and_its_scaling(read):
    assert read("cfg3", "conf.chnam")[:3] == ["Busbar voltage, phase B", "I1", "Oil"]
    assert read("cfg3", "conf.pmu_latitude") + read("cfg3", "conf.window") == ["48.25", "40000"]
    assert [int(code, 0) for code in read("cfg3", "conf.phasor_component")] == [5, 1]
    assert polar(read("scaled data", "phasor", "showname")) == pytest.approx(PHASORS, rel=1e-4)
