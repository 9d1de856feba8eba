import csv
import json
import math
import os
import pty
import subprocess
import sys

import pytest

from drivers.c37118.encode import configuration_frame, data_frame
from drivers.c37118.model import Analog, Configuration, DigitalWord, Phasor, Sample, Station
from tests.drivers.captures.making import START, write_raw

DECODE = [sys.executable, "-c", "from appliance.cli import main; main()", "decode"]


def decode(*arguments):
    return subprocess.run([*DECODE, *arguments], capture_output=True, text=True, timeout=120, check=False)


@pytest.fixture
def capture(tmp_path):
    phasors = (Phasor("VA"), Phasor("=IA", is_current=True))
    station = Station(7, "North\x1b[2J", phasors, analogs=(Analog("T"),), digitals=(DigitalWord(),))
    config = Configuration(9, (station,), 10)
    good = Sample(config, station, START, [2400j, -5], 60.25, analogs=(21.5,), digitals=(3,))
    bad = good._replace(time=START + 0.5, phasors=[2400j, math.nan], frequency_hz=math.nan, stat=0x8000)
    return write_raw(
        tmp_path / "c", [configuration_frame(config), data_frame([good]), b"xyz", data_frame([bad])]
    )


def test_json_lines(capture):
    good, bad = map(json.loads, decode(capture, "--json").stdout.splitlines())
    assert good == {
        "time": START,
        "idcode": 7,
        "station": "North\x1b[2J",
        "stat": 0,
        "usable": True,
        "frequency_hz": 60.25,
        "rocof_hz_s": 0,
        "time_quality": 0,
        "phasors": {
            "VA": pytest.approx({"magnitude": 2400, "angle_deg": 90}),
            "=IA": pytest.approx({"magnitude": 5, "angle_deg": -180}),
        },
        "analogs": {"T": 21.5},
        "digitals": [3],
    }
    assert (bad["usable"], bad["frequency_hz"]) == (False, None)
    assert bad["phasors"]["=IA"] == {"magnitude": None, "angle_deg": None}


def test_a_table_and_the_summary(capture, tmp_path):
    done = decode(capture, "--out", tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [(row["channel"], row["kind"], row["magnitude"][:4], row["value"]) for row in rows[4:]] == [
        ("VA", "voltage", "2400", ""),
        ("'=IA", "current", "", ""),
        ("T", "analog", "", "21.5"),
        ("word 1", "digital", "", "3"),
    ]
    for expected in (
        "idcode 7 in stream 9",
        "2 at 10 a second, 1 not usable",
        "gaps: 1",
        "3 bytes",
        "absent",
    ):
        assert expected in done.stdout
    assert "\x1b" not in done.stdout
    assert done.stderr == ""


def test_bad_input_ends_with_status_2_and_spoils_nothing(capture, tmp_path):
    before = capture.read_bytes()
    done = decode(capture, "--out", capture)
    assert (done.returncode, done.stdout, capture.read_bytes()) == (2, "", before)
    assert done.stderr == f"{capture}: is also an input; give the output another name\n"


def test_the_bar_goes_to_the_terminal_and_the_results_down_the_pipe(capture):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    lines = subprocess.check_output([*DECODE, capture, "--json"], stderr=theirs, env=environment, timeout=120)
    os.close(theirs)
    shown = os.read(ours, 65536)
    os.close(ours)
    assert b"Decoding" in shown
    assert [json.loads(line)["idcode"] for line in lines.splitlines()] == [7, 7]
