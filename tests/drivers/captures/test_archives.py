"""Tables of phasors and COMTRADE records."""

import cmath
import gzip
import logging
import math
import struct
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from drivers.captures.archives import comtrade_record
from drivers.captures.archives.wanted import Wanted
from drivers.captures.reader import capture_bytes, read_captures
from drivers.captures.rows import open_samples
from drivers.errors import InputError
from sim_pmu.simulation.playback import Playback

CASES = Path(__file__).parent / "cases"
T0 = 1_765_000_000
PHASOR = cmath.rect(7200, math.radians(30))


def read(*paths, **options):
    return [sample for _, samples in read_captures(paths, **options) for sample in samples]


def channels(sample):
    return {phasor.name: value for phasor, value in zip(sample.station.phasors, sample.phasors, strict=True)}


@pytest.fixture
def table(tmp_path):
    def write(headings, *rows, name="pmu.csv"):
        """Each row is written at three times, which go first."""
        lines = [f"{T0 + k / 50},{row}" for k in range(3) for row in rows]
        (tmp_path / name).write_text("\n".join([f"time,{headings}", *lines]), encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize("names", [["wide.csv"], ["bay.cfg"], ["bay.dat"], ["bay.cfg", "bay.dat"]])
def test_the_same_six_frames_as_a_wide_table_and_as_comtrade(names):
    samples = read(*(CASES / name for name in names))
    assert [sample.time - T0 for sample in samples] == pytest.approx([k / 60 for k in range(6)], abs=1e-6)
    assert {(sample.station.name, sample.rate_hz, sample.usable) for sample in samples} == {("BAY", 60, True)}
    assert channels(samples[-1]) == {"VA": pytest.approx(cmath.rect(7198.5, math.radians(0.05)))}


@pytest.mark.parametrize("name", ["again.csv", "again.parquet"])
def test_our_own_output_reads_back(tmp_path, name):
    if name.endswith("parquet"):
        pytest.importorskip("pyarrow")
    samples = read(CASES / "own.csv")
    assert (len(samples), samples[0].station.idcode, samples[0].frequency_hz) == (30, 7, 60)
    assert abs(channels(samples[0])["VB"]) == pytest.approx(7198.10888671875)
    samples[1] = samples[1]._replace(stat=0x2000, phasors=[complex(math.nan, math.nan)] * 3)
    with open_samples(tmp_path / name, []) as write:
        for sample in samples:
            write(sample)
    for again, sample in zip(read(tmp_path / name), samples, strict=True):
        assert (again.station, again.time, again.stat) == (sample.station, sample.time, sample.stat)
        assert again.phasors == pytest.approx(sample.phasors, nan_ok=True)


@pytest.mark.parametrize(
    ("headings", "cells", "channel", "is_current"),
    [
        ("L1-Ang [Deg],L1-Mag [Vrms],Apparent-Power-1 [VA]", "30,7200,5", "L1", False),
        ("C1MAG,C1ANG,LSTATE", "7200,30,0", "C1", True),
        ("va_mag_kv,va_ang_rad", f"7.2,{math.pi / 6}", "va", False),
        ("VA Magnitude (kV),VA Phase Angle (°)", "7.2,30", "VA", False),
        ("Phase A Current Magnitude,Phase A Current Angle", "7200,30", "Phase A Current", True),
        ("magVa,angVa", "7200,30", "Va", False),
        ("Imag,Iang", "7200,30", "I", True),
        ("VAM,VAA", "7200,30", "VA", False),
        ("Vm_a,Va_a", "7200,30", "V_a", False),
        ("VA,VA_angle", "7200,30", "VA", False),
        ("VA [V],VA [deg]", "7200,30", "VA", False),
        ("V1 amplitude,V1 phase", "7200,30", "V1", False),
        ("IA.re,IA.im", f"{PHASOR.real},{PHASOR.imag}", "IA", True),
        ("phase,voltage_mag,voltage_angle", "A,7200,30", "voltage A", False),
    ],
)
def test_spellings_of_a_phasor(table, headings, cells, channel, is_current):
    sample = read(table(headings, cells))[-1]
    assert channels(sample) == {channel: pytest.approx(PHASOR)}
    assert (sample.station.name, sample.rate_hz) == ("pmu", 50)
    assert sample.station.phasors[0].is_current == is_current


def test_it_says_what_it_took_for_what_and_warns_of_what_it_cannot_tell(table, caplog):
    caplog.set_level(logging.INFO)
    read(table("VA mag [kV],VA ang,Remark", "7.2,0.5,fine"))
    said = {record.levelname: record.getMessage() for record in caplog.records}
    assert "magnitude from 'VA mag [kV]' (kV), angle from 'VA ang' (degrees)" in said["INFO"]
    assert "not used: 'Remark'" in said["INFO"]
    assert "angles: radians" in said["WARNING"]


def test_three_phases_show_that_angles_are_radians(table):
    sample = read(table("A mag,A ang,B mag,B ang,C mag,C ang", "1,0.1,1,-2.0,1,2.2"))[0]
    assert cmath.phase(channels(sample)["B"]) == pytest.approx(-2)


def test_a_historians_export_signal_after_signal_and_newest_first(tmp_path):
    signals = {"N:VA:Mag": "7.2,kV", "N:VA:Ang": "30,deg", "S:VA:Mag": "7200,V", "S:VA:Ang": "30,deg"}
    signals["S:Freq"] = "49.9,Hz"
    rows = [f"{tag},{T0 * 1000 + 40 * k},{value}" for tag, value in signals.items() for k in (2, 1, 0)]
    (path := tmp_path / "tags.csv").write_text("\n".join(["Tag,Timestamp,Value,Unit", *rows]))
    samples = read(path)
    assert [(s.station.name, round(s.time - T0, 3)) for s in samples] == [
        (name, time) for time in (0, 0.04, 0.08) for name in "NS"
    ]
    assert all(channels(sample) == {"VA": pytest.approx(PHASOR)} for sample in samples)
    assert (samples[1].frequency_hz, samples[1].station.nominal_hz, samples[1].rate_hz) == (49.9, 50, 25)
    assert math.isnan(samples[0].frequency_hz)


def test_times_need_no_heading(tmp_path):
    (tmp_path / "pmu.csv").write_text(f"V mag,V deg,\n1,0,{T0}000000000\n")
    assert read(tmp_path / "pmu.csv")[0].time == T0


def test_gaps_flags_and_repeats(tmp_path, caplog):
    rows = ["0,1,0,0x0000", "0,2,0,0", "1,n/a,,0x8000", "2,,,", "3,1,0,0"]
    (path := tmp_path / "pmu.csv").write_text(
        "time,V mag,V deg,STAT\n" + "".join(f"176500000{r}\n" for r in rows)
    )
    samples = read(path, counts=(counts := Counter()))
    assert [(sample.time - T0, sample.usable) for sample in samples] == [(0, True), (1, False), (3, True)]
    assert (samples[0].phasors, counts["repeated_rows"]) == ([1], 1)
    assert "1 rows" in caplog.text


def test_parquet_with_times_in_an_unnamed_index(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    times = arrow.array([T0 * 10**9 + k * 8_333_333 for k in range(4)], arrow.timestamp("ns", "Asia/Tokyo"))
    columns = {"V mag": [7200] * 4, "V ang": [30.0] * 4, "__index_level_0__": times}
    parquet.write_table(arrow.table(columns), tmp_path / "pmu.pq")
    last = read(tmp_path / "pmu.pq")[-1]
    assert (last.time - T0, last.rate_hz, *last.phasors) == pytest.approx((0.025, 120, PHASOR), abs=2e-6)


def test_a_folder_stands_for_its_archives_gzipped_or_not(table, tmp_path, caplog):
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(table("V mag,V ang", "1,9", name="a.csv").read_bytes()))
    table("load,p_kw", "671,3", name="meters.csv")
    told = []
    assert [sample.station.name for sample in read(tmp_path, on_progress=told.append)] == ["a", "b"] * 3
    assert "meters.csv: holds no phasor" in caplog.text
    assert sum(told) == capture_bytes([tmp_path / "a.csv", tmp_path / "b.csv.gz"])


def test_the_site_says_what_the_headings_do_not(tmp_path):
    (path := tmp_path / "Bay.csv").write_text("n,when,x,y,z\n1,06/12/2025 06:46:40,7200,0.5,50.1\n")
    berlin, columns = ZoneInfo("Europe/Berlin"), {"VA": ("x", "4")}
    wanted = Wanted(3, "bay*.csv", None, "when", "z", berlin, "day-first", "radians", columns)
    (sample,) = read(path, wanted=[wanted])
    assert (sample.station.idcode, sample.time, sample.frequency_hz) == (3, T0, 50.1)
    assert channels(sample) == {"VA": pytest.approx(cmath.rect(7200, 0.5))}


def test_stations_are_chosen_by_name_and_never_by_chance(table):
    path = table("pmu,V mag,V ang", "North,1,9", "South,2,9")
    samples = read(path, wanted=[Wanted(1, station="south"), Wanted(2, station="north")])
    assert {sample.station.idcode: round(abs(sample.phasors[0])) for sample in samples} == {1: 2, 2: 1}
    with pytest.raises(InputError, match="holds 'North', 'South'; give PMU 1 the `station`"):
        read(path, wanted=[Wanted(1, file="pmu.csv")])
    assert 1 not in {sample.station.idcode for sample in read(path, wanted=[Wanted(1)])}
    assert read(CASES / "wide.csv", wanted=[Wanted(1)])[0].station.idcode == 1  # there is no other
    assert not read(CASES / "bay.cfg", wanted=[Wanted(7, file="other.cfg")])


@pytest.mark.parametrize(
    ("headings", "rows", "cause"),
    [
        ("ch1,ch2", ["1,2"], "holds no phasor.*'ch1', 'ch2'.*`columns`"),
        ("mag,ang,mag,ang", ["1,2,3,4"], "holds no phasor"),
        ("V mag,V ang", ["1,oops"], "line 2, column 'v_ang': 'oops' is not a number"),
        ("V mag,V ang", ["1,2", "3,4"], "line 3: .* repeat the time"),
        ("idcode,V mag,V ang", ["70000,1,2"], "line 2, column 'idcode'"),
    ],
)
def test_bad_tables_name_the_place_and_the_cause(table, headings, rows, cause):
    with pytest.raises(InputError, match=f"pmu.csv: {cause}"):
        read(table(headings, *rows))


def record(kind, halves=("Am,,kV,0.001", "Aa,,rad,0.01"), rate=50):
    """Secondary values, a STAT bit, and a clock five and a half hours ahead of UTC."""
    start = f"{datetime.fromtimestamp(T0, UTC) + timedelta(hours=5.5):%d/%m/%Y,%H:%M:%S.%f}"
    analogs = [f"{n},VA,{half},0,0,-32767,32767,60,1,S" for n, half in enumerate(halves, 1)]
    rest = ["1,SYNC,SD,,0", "50", "1", f"{rate},5", start, start, kind, "1", "+5h30,+5h30", "0,0"]
    return "\r\n".join(["Bay,relay,2013", "3,2A,1D", *analogs, *rest, ""])


@pytest.mark.parametrize("in_one_file", [False, True])
@pytest.mark.parametrize(
    ("kind", "code"), [("ASCII", ""), ("BINARY", "h"), ("BINARY32", "i"), ("FLOAT32", "f")]
)
def test_comtrade_of_every_kind_in_pieces(tmp_path, monkeypatch, caplog, kind, code, in_one_file):
    monkeypatch.setattr(comtrade_record, "PIECE_VALUES", 6)
    rows = [(n + 1, 20_000 * n, 120, 50, int(n == 3)) for n in range(4)]
    data = b"".join(
        struct.pack(f"<II2{code}H", *row) if code else f"{str(row)[1:-1]}\r\n".encode() for row in rows
    )
    if in_one_file:
        text = f"--- file type: CFG ---\r\n{record(kind)}--- file type: DAT {kind}: {len(data)} ---\r\n"
        (path := tmp_path / "bay.cff").write_bytes(text.encode() + data)
    else:
        (path := tmp_path / "BAY.CFG").write_bytes(record(kind).encode())
        (tmp_path / "BAY.DAT").write_bytes(data)
    samples = read(path)
    assert [sample.time - T0 for sample in samples] == pytest.approx([0, 0.02, 0.04, 0.06], abs=1e-6)
    assert [sample.stat for sample in samples] == [0, 0, 0, 0x2000]
    assert channels(samples[-1]) == {"VA": pytest.approx(cmath.rect(7200, 0.5))}
    assert "ends after 4 of its 5 samples" in caplog.text


@pytest.mark.parametrize(
    ("cfg", "data", "cause"),
    [
        (record("ASCII", ("A,,kV,1", "CA,,kV,1"), 4800), "1,0,1,2,0", "waveforms at 4800 samples/s"),
        (record("ASCII"), None, "bay.dat, is not beside it"),
        (record("ASCII"), "1,0,1", "bay.dat: samples 1 to 1: .*too few values"),
        (record("ASCII", rate="x"), "", "bay.cfg: cannot be read as COMTRADE"),
    ],
    ids=["waveforms", "no data", "short", "rate"],
)
def test_bad_comtrade(tmp_path, cfg, data, cause):
    (tmp_path / "bay.cfg").write_text(cfg)
    if data is not None:
        (tmp_path / "bay.dat").write_text(data)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "bay.cfg")


def test_the_lab_serves_a_table():
    samples = list(Playback(CASES / "wide.csv", None, 1).samples(100, 101))
    assert len(samples) == 60
    assert abs(samples[7].phasors[0]) == pytest.approx(7198.1)
