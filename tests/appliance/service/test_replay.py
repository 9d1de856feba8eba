import csv
import sys

import numpy as np
import orjson
import pytest

from appliance.cli import main
from appliance.replay.summary import MAX_POINTS, Summary
from drivers.captures.message_log import log_line
from drivers.mqtt.message import Message
from tests.appliance.service.field import RATE, T0, plant, write_capture, write_site


@pytest.fixture
def replay(monkeypatch, capfd, caplog, tmp_path):
    """Runs the verb in this process; gives its status, its output and what it said."""

    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["phasoredge", "replay", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, said = capfd.readouterr()
        return ended.value.code, [orjson.loads(line) for line in out.splitlines()], said + caplog.text

    return run


@pytest.fixture
def files(tmp_path):
    return write_site(tmp_path), *(write_capture(tmp_path / f"{k}.c37", k, range(2 * RATE)) for k in (1, 2))


def meter_log(path, at):
    reading = {"time": T0 + at, "interval_s": 1, "p_kw": 33.0, "q_kvar": 20.0}
    path.write_bytes(log_line(Message(T0 + at, "meters/2a", orjson.dumps(reading))))
    return path


def states(messages):
    return [message for message in messages if message["type"] == "state"]


def test_states_go_to_standard_output_and_the_summary_to_standard_error(replay, files, tmp_path):
    logs = [meter_log(tmp_path / f"{at}.jsonl", at) for at in (0.5, 1.5)]
    status, messages, said = replay(*files, "--messages", logs[1], "--messages", logs[0])
    assert (status, messages[0]["type"]) == (0, "model")
    assert [state["time"] - T0 for state in states(messages)] == pytest.approx(np.arange(20) / 10, abs=1e-6)
    truth = dict(zip(plant().nodes, abs(plant().voltages_pu), strict=True))
    assert states(messages)[-1]["vm_pu"] == pytest.approx(
        [truth[node] for node in messages[0]["nodes"]], abs=5e-3
    )
    assert all(words in said for words in ("20 states", "PMU 2: 40 frames", "2 readings", "Suspects: none"))


def test_tables_hold_the_same_states_and_a_plot_is_drawn(replay, files, tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    model, *messages = replay(*files)[1]
    expected = [state["vm_pu"][model["nodes"].index("18.2")] for state in states(messages)]
    assert replay(*files, "--out", "states.csv", "--plot", "summary.png")[:2] == (0, [])
    rows = csv.DictReader((tmp_path / "states.csv").read_text().splitlines())
    assert [float(row["vm_pu:18.2"]) for row in rows] == pytest.approx(expected)
    assert (tmp_path / "summary.png").read_bytes().startswith(b"\x89PNG")
    replay(*files, "--out", "states.parquet")
    assert parquet.read_table(tmp_path / "states.parquet")["vm_pu:18.2"].to_pylist() == pytest.approx(
        expected
    )


def test_a_missing_pmu_is_named_and_none_at_all_is_bad_input(replay, files, tmp_path):
    site, first, second = files
    status, messages, said = replay(site, first)
    assert (status, len(states(messages))) == (0, 20)
    assert "pmus[1].idcode: PMU 2 is not in the captures, which hold station 1" in said
    status, _, said = replay(write_site(tmp_path, [4712]), second, "--out", "states.jsonl")
    assert (status, "PMU 1 is not in the captures" in said) == (2, True)
    assert not (tmp_path / "states.jsonl").exists()


def test_a_site_without_pmus_needs_no_capture(replay, tmp_path):
    logs = [meter_log(tmp_path / f"{at}.jsonl", at) for at in (0, 700)]
    site = write_site(tmp_path, [], publish={"rate_hz": 0.01}, estimator={"method": "fopc", "rate_hz": 0.05})
    status, messages, _ = replay(site, "--messages", logs[0], "--messages", logs[1])
    assert status == 0
    assert [state["time"] - T0 for state in states(messages)] == pytest.approx(range(0, 701, 100), abs=1e-6)


def test_a_years_gap_is_jumped(replay, tmp_path):
    year = 365 * 86_400 * RATE
    capture = write_capture(tmp_path / "gap.c37", 1, [*range(RATE), *range(year, year + RATE)])
    measured = [state["pmu_age_s"] == 0 for state in states(replay(write_site(tmp_path, [4712]), capture)[1])]
    assert (sum(measured), len(measured) < 400) == (20, True)


def test_each_capture_is_replayed_apart_and_a_bad_one_stops_no_other(replay, files, tmp_path):
    (tmp_path / "notes.txt").write_text("not a capture")
    status, _, said = replay(*files, "notes.txt", "--each", "--workers", 1, "--out", "{name}.csv")
    assert (status, "notes: was not replayed" in said) == (2, True)
    assert {path.name: len(path.read_text().splitlines()) for path in tmp_path.glob("*.csv")} == {
        "1.csv": 21,
        "2.csv": 21,
    }


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "name a capture"),
        (["absent.pcap"], "absent.pcap"),
        (["1.c37", "--out", "1.c37"], "is also an input"),
        (["1.c37", "--plot", "summary.doc"], "must end in .png"),
        (["1.c37", "--each", "--out", "all.csv"], "needs {name}"),
        (["1.c37", "--workers", "2"], "only of use with --each"),
    ],
)
def test_bad_input(replay, files, arguments, cause):
    status, _, said = replay(files[0], *arguments)
    assert (status, cause in said) == (2, True), said


def test_a_long_trace_stays_small_and_keeps_its_extremes(model, state):
    summary = Summary(model, traced=True)
    for k in range(3 * MAX_POINTS):
        summary.add(state | {"time": k, "vm_pu": state["vm_pu"] * (0.5 if k == 1233 else 1)})
    assert len(summary.points) <= MAX_POINTS
    assert [(point.time, point.lowest_pu) for point in summary.points if point.lowest_pu < 0.9] == [
        (1232, pytest.approx(0.475))
    ]
