"""Logs of devices and bridges, each with its right readings; then others of the same kinds."""

from collections import Counter
from pathlib import Path

import pytest
import yaml
from pydantic import ValidationError

from appliance.site.meters import Meter
from drivers.captures.message_log import read_messages
from drivers.meters.reader import MeterReader
from drivers.meters.reading import Reading
from tests.drivers.meters.bench import Bench, T

CASES = Path(__file__).parent / "cases"


def play(case):
    meters = [Meter(**keys) for keys in yaml.safe_load((CASES / case / "site.yaml").read_text())["meters"]]
    reader = MeterReader([meter.spec(meter.load) for meter in meters], ["home", "house", "shop"])
    messages = read_messages([CASES / case / "messages.jsonl"], Counter())
    items = [item for message in messages for item in reader.read(message)] + reader.finish()
    return [item for item in items if isinstance(item, Reading)], reader


def powers(readings):
    return pytest.approx([reading.p_kw for reading in readings])


@pytest.mark.parametrize(
    ("case", "kw"),
    {
        "zigbee-three-phase": [6, 6],
        "dsmr-units": [0.45, 0.45],
        "amsleser": [-4.2, -4.2, -4.2],
        "shelly-rpc": [0.9502, 1.2],
        "batch-summed": [1, 2, 3, 4],
        "wildcard-channels": [2, 2.003],
        "direction-key": [-1.8, -1.8],
        "cached-value": [],
    }.items(),
)
def test_a_log_gives_its_right_powers(case, kw):
    assert kw == powers(play(case)[0])


def test_the_logs_other_values():
    assert play("zigbee-three-phase")[0][0].q_kvar == pytest.approx(0.6)
    assert play("dsmr-units")[0][1].q_kvar == pytest.approx(-0.12)
    assert [reading.time % 3600 for reading in play("batch-summed")[0]] == [900, 1800, 2700, 0]
    assert play("cached-value")[1].counts["stale_cached"] == 2
    assert "Sparkplug B" in play("sparkplug")[1].status(0)["problems"][0]["detail"]
    readings, reader = play("on-change-silences")
    assert (len(readings), readings[1].p_kw) == (60, pytest.approx(1.507))
    assert reader.status(readings[-1].time)["silent"] == 0


@pytest.mark.parametrize(
    ("keys", "payload"),
    [
        ({"p": "kw", "time": "at"}, {"at": [T - 3600, T], "kw": [1, 2]}),
        ({"p": "r.*.kw", "time": "r.*.at"}, {"r": {"b": {"at": T, "kw": 2}, "a": {"at": T - 3600, "kw": 1}}}),
        ({"p": "[*][1]", "time": "[*][0]"}, [[T - 3600, 0.5], [T - 3600, 0.5], [T - 60, None], [T, 2]]),
        ({}, [{"time": T - 3600, "p_kw": 1}, {"time": T, "p_kw": [1, 0.5, 0.5]}]),
    ],
    ids=["side by side", "newest first", "channels and a hole", "whole payloads"],
)
def test_each_time_of_a_batch_is_a_reading(keys, payload):
    readings = Bench(unit="kW", **keys).send(1, payload)
    assert [(reading.time - T, reading.p_kw) for reading in readings] == [(-3600, 1), (0, 2)]


def test_times_that_do_not_pair_up_give_no_reading():
    bench = Bench(unit="kW", p="kw", time="at")
    assert bench.send(1, {"at": [T - 60, T], "kw": [1, 2, 3]}) == []
    assert bench.problems == {"unreadable": 1}


def test_a_formula_takes_a_sign_from_a_word():
    bench = Bench(unit="kW", p="w reversed if flow=export/Out + base")
    for after, flow, kw in [(0, "OUT", [-2]), (10, "import", [4]), (20, None, [])]:
        assert kw == powers(bench.send(after, {"w": 3, "base": 1, "flow": flow}))
    with pytest.raises(ValidationError, match="reversed if flow=export"):
        Bench(unit="kW", p="w reversed if flow")


def test_a_power_that_has_its_sign_keeps_it():
    assert powers(Bench(format="zigbee2mqtt").send(0, {"power": -1800, "energy_flow": "producing"})) == [-1.8]


def test_a_devices_own_total_is_not_added_to_its_channels():
    bench, sent = Bench(topic="grid/#", format="number", unit="kW"), {"L1": "1", "L2": "2", "total": "3"}
    readings = [r for at in (0, 10) for name, kw in sent.items() for r in bench.send(at, kw, f"grid/{name}")]
    assert powers(readings) == [3, 3]


def test_a_retained_value_sent_on_change_holds_beside_averages():
    bench = Bench({}, {"topic": "pv", "format": "number", "unit": "kW", "scale": -1, "on_change": True})
    bench.send(0, "2", "pv", retained=True)
    assert bench.report(901, 900, 5, 900) == [(900, 3)]
    bench.send(1350, "4", "pv")
    assert bench.report(1801, 1800, 5, 900) == [(1800, 2)]
