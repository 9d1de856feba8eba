import json
import math
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.meters.paths import parse_formula
from drivers.text.times import parse_time
from tests.drivers.meters.bench import Bench, T, telegram

DIALECTS = {each["name"]: each for each in json.loads(Path(__file__).with_name("dialects.json").read_text())}


def play(bench, messages, after):
    return [r for n, m in enumerate(messages) for r in bench.tell(after + n / 100, m["payload"], m["topic"])]


@pytest.mark.parametrize("name", DIALECTS)
def test_each_dialect_gives_its_one_reading_even_when_delivered_twice(name):
    dialect, expected = DIALECTS[name], DIALECTS[name]["expect"]
    time = parse_time(expected["time"]) if expected["time"] else T
    bench = Bench(**dialect["meter"])
    reading, *voltages = play(bench, dialect["messages"] * 2, time - T + 1) + bench.reader.finish()
    assert (reading.p_kw, reading.q_kvar) == pytest.approx((expected["p_kw"], expected["q_kvar"]))
    assert reading.time == (time if expected["time"] else pytest.approx(T + 1, abs=0.2))
    assert set(bench.problems) == {"duplicate"}
    assert (
        [list(voltage.volts) for voltage in voltages] == [expected["volts"]]
        if voltages
        else "volts" not in expected
    )
    for key in ("phases_kw", "phases_kvar"):
        assert getattr(reading, key) == pytest.approx(expected.get(key, []), rel=1e-4)


def test_a_shelly_without_notifications_loses_no_reading():
    bench = Bench(topic="s/#", format="shelly")
    readings = [
        r for n in range(3) for r in bench.send(60 * n, {"total_act_power": 1000 * n}, "s/status/em:0")
    ]
    assert [(r.time - T, r.p_kw) for r in readings] == [(0, 0), (60, 1), (120, 2)]


def test_shelly_phases_never_mix_across_reports():
    bench = Bench(topic="s/#", format="shelly")
    sent = [(0, 2, 900), (30, 0, 100), (30, 1, 200), (30, 2, 300), (60, 0, 100), (60, 1, "nan"), (60, 2, 300)]
    readings = [r for after, phase, w in sent for r in bench.send(after, str(w), f"s/emeter/{phase}/power")]
    assert [r.p_kw for r in readings] == pytest.approx([0.6])
    assert bench.problems == {"incomplete": 1, "no_value": 1}


@pytest.mark.parametrize(
    ("topic", "payload"),
    [("s/emeter/1/power", "500"), ("s/relay/0/power", "500"), ("s/status/switch:1", {"apower": 500})],
)
def test_one_shelly_channel_counts_only_by_its_own_topic(topic, payload):
    assert Bench(topic=topic, format="shelly").send(0, payload, topic)[0].p_kw == 0.5
    for wide in ("s/#", "s/+/+"):
        assert Bench(topic=wide, format="shelly").send(0, payload, topic) == []


def test_a_shellys_notified_channels_add_up():
    bench = Bench(topic="s/#", format="shelly")
    changes = [
        {"em1:0": {"id": 0, "act_power": 950.2, "aprt_power": 1000}},
        {"em1:1": {"act_power": -200, "voltage": 240}},
        {"em1:0": {"voltage": 231}},
        {"switch:0": {"output": True}, "em1data:0": {"total_act_energy": 5}},
        {"em1:0": {"act_power": 1200}},
    ]
    told = [
        item
        for n, change in enumerate(changes)
        for item in bench.tell(60 * n, {"params": {"ts": T + 60 * n, **change}}, "s/events/rpc")
    ]
    assert [item.time - T for item in told] == [0, 60, 120, 240]
    assert [item[3] for item in told] == [pytest.approx(0.9502), pytest.approx(0.7502), (231,), 1]


def test_zigbees_power_is_phase_a_where_there_is_a_phase_b():
    bench, p = Bench(format="zigbee2mqtt"), {"power": 1000, "power_phase_b": 2000, "power_phase_c": 3000}
    q = {"power_reactive": 100, "power_reactive_phase_b": 200, "power_reactive_phase_c": 300}
    (first,), (second,) = bench.send(0, p | q | {"total_power": 6000}), bench.send(60, p)
    assert (first.p_kw, first.q_kvar, *first.phases_kvar) == pytest.approx((6, 0.6, 0.1, 0.2, 0.3))
    assert (second.p_kw, second.q_kvar, second.phases_kw) == (6, None, (1, 2, 3))


def test_a_telegram_is_read_in_its_own_units():
    bench = Bench(format="dsmr")
    (reading,) = bench.send(0, telegram("1.7.0(000450*W)", "2.7.0(0*W)", "3.7.0(0*var)", "4.7.0(120*var)"))
    assert (reading.p_kw, reading.q_kvar) == pytest.approx((0.45, -0.12))
    assert (bench.send(60, telegram("1.7.0(450*A)")), bench.problems) == ([], {"unreadable": 1})


def test_amslesers_short_list_says_nothing_of_an_export():
    bench, full = Bench(format="amsleser"), {"P": 0, "Q": 0, "PO": 4200, "QO": 300}
    sent = [{"data": full}, {"data": {"P": 0}}, full, {"P": 0}, {"P": 500}, {"P": 0, "PO": 0}]
    readings = [reading for n, payload in enumerate(sent) for reading in bench.send(10 * n, payload)]
    assert [r[3:5] for r in readings] == [(-4.2, -0.3), (-4.2, -0.3), (0.5, None), (0, None)]


def test_a_telegram_is_held_to_its_crc():
    whole = DIALECTS["dsmr-p1-raw-telegram"]["messages"][0]["payload"]
    bench, after = Bench(format="dsmr"), parse_time("2025-10-26T01:30:15Z") - T
    assert bench.send(after, whole.replace("02.347", "92.347")) == bench.send(after, whole[:400]) == []
    (reading,) = bench.send(after, whole.replace("\r", ""))
    assert (reading.time, reading.p_kw, bench.problems) == (T + after, 2.347, {"unreadable": 2})


@pytest.mark.parametrize(
    ("keys", "payload"),
    [
        ({"p": "data.in - data.out", "unit": "W"}, {"data": {"in": "2500,0", "out": 500}}),
        ({"p": "phases", "unit": "kW"}, {"Phases": [1, 0.5, "0.5"]}),
        ({"p": "$.phases[*].p", "unit": "kW"}, {"phases": [{"p": 1.5}, {"p": 0.5}]}),
        ({"p": "[1] + 2", "unit": "MW"}, [9, 0.001, 0.001]),
        ({"p": "obis['1-0:1.7.0']", "unit": "kW"}, {"obis": {"1-0:1.7.0": 2}}),
        (
            {"p": "values[code=16.7.0].v", "unit": "kW"},
            {"values": [{"code": "1.8.0"}, {"code": "16.7.0", "v": 2}]},
        ),
        ({"p": "total | -net power", "unit": "kW"}, {"net power": -2}),
        ({"p": "e", "unit": "Wh", "interval_s": 900}, {"e": 500}),
        ({"p": "e", "unit": "kWh", "interval_s": "span"}, {"e": 1, "span": "1800"}),
        ({"format": "tasmota", "p": "MT681.Leistung"}, {"MT681": {"Leistung": 2000}}),
        ({"format": "number", "unit": "W", "scale": -40}, " -50\n"),
    ],
)
def test_mappings(keys, payload):
    (reading,) = Bench(**keys).send(0, payload)
    assert (reading.p_kw, reading.q_kvar) == (pytest.approx(2), None)


def test_a_time_that_marks_the_start():
    bench = Bench(p="p", q="q", unit="W", time="from", interval_s=900, time_marks="start")
    (reading,) = bench.send(30, {"from": (T - 900) * 1000, "p": 2000, "q": -500})
    assert reading[:5] == (T, 900, "671", 2, -0.5)


@pytest.mark.parametrize("payload", ["nan", "None", "", "-8388.608", "-8388608", "unavailable", "null"])
def test_no_value_is_not_a_number(payload):
    bare, in_json = Bench(format="number", unit="W"), Bench(p="p", unit="W")
    assert bare.send(0, payload) == in_json.send(0, {"p": [5, payload]}) == []
    assert bare.problems == in_json.problems == {"no_value": 1}


def test_a_phase_without_the_key_spoils_the_sum():
    assert Bench(p="phases.*.p", unit="W").send(0, {"phases": [{"p": 1}, {}]}) == []


@pytest.mark.parametrize("q", ['"q_kvar": null', '"q_kvar": NaN', '"q_kvar": -8388.608', '"other": 1'])
def test_a_missing_q_is_unknown(q):
    assert Bench().send(0, f'{{"p_kw": 2, {q}}}')[0].q_kvar is None


@pytest.mark.parametrize("payload", [b"/" + b"x" * 70_000 + b"!", {"p": [1] * 501}], ids=["long", "wide"])
def test_limits(payload):
    bench = Bench(format="dsmr", p="p")
    assert bench.send(0, payload) == []
    assert "the limit of" in bench.reader.status(T)["problems"][0]["detail"]


KEYS = [
    "p_kw",
    "q_kvar",
    "time",
    "interval_s",
    "ENERGY",
    "Power",
    "Time",
    "data",
    "P",
    "t",
    "power",
    "params",
    "volts",
    "Voltage",
    "em1:0",
    "act_power",
]
LEAVES = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8)
JSON = st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(KEYS), inner))
PAYLOADS = st.binary() | st.binary().map(b"/".__add__) | JSON.map(lambda value: json.dumps(value).encode())


@given(st.lists(st.tuples(st.sampled_from(["m/emeter/0/power", "m/status/em:0", "m/events/rpc"]), PAYLOADS)))
def test_no_payload_raises_or_gives_a_number_that_is_not_finite(messages):
    formats = ["default", "tasmota", "shelly", "zigbee2mqtt", "dsmr", "amsleser"]
    entries = [{"format": name} for name in formats] + [{"format": "number", "unit": "kWh", "counter": True}]
    for bench in (Bench(topic="m/#", **entry) for entry in entries):
        for number, (topic, payload) in enumerate(messages):
            for reading in bench.send(60 * number, payload, topic):
                assert math.isfinite(reading.time + reading.p_kw + (reading.q_kvar or 0) + reading.error)
                assert math.isfinite(sum(reading.phases_kw + reading.phases_kvar))
        assert bench.reader.counts["messages"] == len(messages)


@given(st.text("ab0.*[]=\"' +-|$"), JSON)
def test_any_formula_is_refused_or_picks_signed_values(text, payload):
    with suppress(ValueError):
        assert all(sign in (1, -1) for sign, _ in parse_formula(text).pick(payload))
