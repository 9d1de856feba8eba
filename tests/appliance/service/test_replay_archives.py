"""Replays from tables, and of a part of the data."""

import cmath
import csv
import math
import sys
from pathlib import Path

import numpy as np
import orjson
import pytest
import yaml

from appliance import api
from appliance.cli import main
from appliance.replay.window import Window
from appliance.service.running import require_links
from appliance.site.loading import load_site
from drivers.c37118.encode import configuration_frame, data_frame
from drivers.c37118.model import Configuration, Phasor, Sample, Station
from drivers.mqtt.message import Message
from tests.appliance.service.field import RATE, T0, write_capture, write_site

SAGS = Path(__file__).parents[4] / "shared" / "data" / "sags"
needs_sags = pytest.mark.skipif(not SAGS.is_dir(), reason="the real sags are in ../shared/data")


@pytest.fixture
def phasoredge(monkeypatch, capfd, caplog):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["phasoredge", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, said = capfd.readouterr()
        return ended.value.code, out, said + caplog.text

    return run


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def as_capture(table, idcode, path):
    """By other code than the reader under test."""
    names = ["L1", "L2", "L3", "C1", "C2", "C3"]
    station = Station(idcode, table.stem, tuple(Phasor(name, name[0] == "C") for name in names))
    stream, frames = Configuration(idcode, (station,), 120), []
    for row in rows_of(table):
        magnitudes = [float(row[f"{name}-Mag [{'V' if name[0] == 'L' else 'A'}rms]"]) for name in names]
        angles = [math.radians(float(row[f"{name}-Ang [Deg]"])) for name in names]
        phasors = list(map(cmath.rect, magnitudes, angles))
        frames.append(data_frame([Sample(stream, station, int(row[""]) / 1e9, phasors, math.nan)]))
    path.write_bytes(configuration_frame(stream) + b"".join(frames))
    return path


@needs_sags
def test_every_real_file_reads_as_it_is():
    for path in SAGS.glob("*/*.csv"):
        (pmu,), rows = api.read_capture(path).values(), rows_of(path)
        assert pmu.channels == ["C1", "C2", "C3", "L1", "L2", "L3"]
        assert pmu.time == pytest.approx([int(row[""]) / 1e9 for row in rows], abs=1e-6, rel=0)
        assert abs(pmu.phasors[:, 3]) == pytest.approx([float(row["L1-Mag [Vrms]"]) for row in rows])


@needs_sags
def test_a_real_sag_gives_the_same_states_from_its_tables_as_from_captures(tmp_path):
    sag, pmus, captures = SAGS / "2017-09-23T182149", [], []
    for idcode, name in enumerate(("B90", "FL", "FG"), 1):
        channels = {f"L{k}": {"voltage": f"{name}.{k}"} for k in (1, 2, 3)}
        channels |= {f"C{k}": {"current": f"Line.{name}.{k}"} for k in (1, 2, 3)}
        pmus.append({"idcode": idcode, "file": f"{name}_*.csv", "bias": 0.01, "channels": channels})
        captures.append(as_capture(sag / f"{name}_raw_data.csv", idcode, tmp_path / f"{name}.c37"))
    keys = {"site": "b90", "feeder": str(SAGS / "building.dss"), "pmus": pmus}
    keys |= {"estimator": {"rate_hz": 120}, "publish": {"rate_hz": 120}}
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(keys))
    site = api.load_site(tmp_path / "site.yaml")
    tabled, captured = api.replay(site, sag), api.replay(site, captures)
    assert len(tabled.time) == len(rows_of(sag / "B90_raw_data.csv"))
    assert np.ptp(tabled.vm_pu, axis=0).max() > 0.05  # the sag is there
    assert (tabled.time.tolist(), tabled.suspect) == (captured.time.tolist(), captured.suspect)
    np.testing.assert_allclose(tabled.vm_pu, captured.vm_pu, atol=1e-6)  # frames hold 32-bit floats
    np.testing.assert_allclose(tabled.va_deg, captured.va_deg, atol=1e-4)


def test_a_site_of_tables_alone_is_replayed_checked_and_calibrated_but_not_run(tmp_path, phasoredge):
    capture = write_capture(tmp_path / "1.c37", 1, range(2 * RATE))
    (pmu,) = api.read_capture(capture).values()
    halves = np.column_stack([pmu.time, abs(pmu.phasors) / 1000, np.angle(pmu.phasors)])
    np.savetxt(table := tmp_path / "head.csv", halves, delimiter=",", header="when,a,b,c,d,e,f", comments="")
    expected = api.replay(write_site(tmp_path, ports=[4712]), capture)
    channels = {f"V{k}": {"voltage": f"1.{k}", "columns": [k + 1, k + 4], "ratio": 1000} for k in (1, 2, 3)}
    entry = {"file": "head.csv", "table": {"time": "when", "angles": "radians"}, "channels": channels}
    site = write_site(tmp_path, pmus=[entry])
    np.testing.assert_allclose(api.replay(site).vm_pu, expected.vm_pu, atol=1e-6)
    for inputs in ([], [tmp_path]):
        assert phasoredge("replay", site, *inputs, "--out", table)[0] == 2  # which would destroy it
    assert phasoredge("check", site, table)[0] == 0
    assert phasoredge("calibrate", site, table, "--no-score", "--out", tmp_path / "edits.dss")[0] == 0
    with pytest.raises(api.InputError, match=r"pmus\[0\].file: .* not in the captures.*'PMU 1'"):
        api.replay(site, capture)
    with pytest.raises(api.InputError, match=r"pmus\[0\].url: .*needs"):
        require_links(load_site(site))


def test_from_to_and_nodes_keep_a_part_of_the_same_states(tmp_path, phasoredge):
    files = write_site(tmp_path, ports=[4712]), write_capture(tmp_path / "1.c37", 1, range(2 * RATE))
    whole = api.replay(*files)
    flags = "--from", "2026-05-28T22:30:00.5+02:00", "--to", T0 + 1, "--nodes", "18.2,1"
    status, out, _ = phasoredge("replay", *files, *flags)
    model, *messages = map(orjson.loads, out.splitlines())
    states = [message for message in messages if message["type"] == "state"]
    assert (status, model["nodes"], len(model["base_v"])) == (0, ["18.2", "1.1", "1.2", "1.3"], 4)
    assert [state["time"] for state in states] == whole.time[5:11].tolist()
    expected = whole.vm_pu[5:11, [whole.nodes.index(node) for node in model["nodes"]]]
    np.testing.assert_allclose([state["vm_pu"] for state in states], expected, atol=1e-7)
    part = api.replay(*files, start=T0 + 0.5, end=T0 + 1, nodes=["18.2", "1"])
    assert np.array_equal(part.vm_pu, expected)
    for flags, cause in [
        (("--from", "noon"), "--from: 'noon' is not a time"),
        (("--from", "2026-02-01", "--to", "2026-01-01"), "--to: is before --from"),
        (("--from", "2030-01-01"), "nothing from 2030-01-01 00:00:00 UTC"),
        (("--nodes", "18.7"), "--nodes: the feeder has no node or bus '18.7'"),
    ]:
        status, _, said = phasoredge("replay", *files, *flags)
        assert (status, cause in said) == (2, True)


def test_of_what_is_before_the_lead_in_only_the_last_reports_are_kept():
    topics = ["set/tap", "set/switch", "meter", "set/tap", "meter", "meter", "meter"]
    messages = [Message(100.0 * k, topic, b"") for k, topic in enumerate(topics)]
    kept = Window(450, 510).arrivals(messages, 50, "set/")
    assert [message.arrival for message in kept] == [100, 300, 400, 500]
