import math

import pytest

from drivers.meters.reading import Reading, Voltage
from tests.drivers.meters.bench import Bench, T, telegram

AVERAGE = {"time": T, "interval_s": 300, "p_kw": 2, "volts": 231}


def plain(items):
    """A reading as its kW, and a voltage as a list with None for NaN."""
    return [
        item.p_kw if isinstance(item, Reading) else [None if math.isnan(v) else v for v in item.volts]
        for item in items
    ]


def play(bench, *payloads):
    return [plain(bench.tell(60 * n, payload)) for n, payload in enumerate(payloads)]


def test_a_voltage_follows_its_reading_once():
    bench = Bench({"topic": "m/+", "load": None, "volts_scale": 2, "volts_error": 0.01, "scale": -1})
    reading, voltage = bench.tell(5, AVERAGE, "m/671")
    assert (reading[:4], voltage) == ((T, 300, "671", -2), Voltage(T, 300, "671", (462,), 0.01, "m/671"))
    assert bench.tell(9, AVERAGE, "m/671") == bench.tell(9, {"volts": 0}, "m/671", retained=True) == []
    assert bench.problems == {"duplicate": 1, "stale_retained": 1}


def test_power_and_voltage_may_come_apart_with_one_time():
    bench = Bench()
    sent = [AVERAGE | {"p_kw": None}, AVERAGE | {"volts": None}] * 2
    assert [plain(bench.tell(1, payload)) for payload in sent] == [[[231]], [2], [], []]


@pytest.mark.parametrize("volts", ["high", None, -230, 1e300, {}, [], [230, 231], [1] * 501, True])
def test_an_unreadable_voltage_does_not_cost_the_power(volts):
    assert plain(Bench().tell(0, {"p_kw": 2, "volts": volts})) == [2]


def test_voltages_are_never_summed_and_no_sum_waits_for_one():
    bench = Bench({"topic": "a"}, {"topic": "b"}, {"topic": "c", "format": "json", "volts": "u"})
    sent = {"a": AVERAGE, "b": AVERAGE | {"volts": 229}, "c": {"u": 228}}
    assert [plain(bench.tell(1, sent[topic], topic)) for topic in sent] == [[[231]], [4, [229]], [[228]]]
    assert bench.problems == {}


def test_a_counters_voltage_is_an_instant():
    bench = Bench(p="e", unit="kWh", counter=True, volts="u")
    told = bench.tell(0, {"e": 5, "u": 230}) + bench.tell(3600, {"e": 7, "u": 231})
    assert (plain(told), [item.interval_s for item in told]) == ([[230], 2, [231]], [0, 3600, 0])


@pytest.mark.parametrize(
    ("keys", "payload", "volts"),
    [
        ({}, {"p_kw": 2, "volts": [230, None, "232"]}, [[230, None, 232]]),
        ({"volts": False}, {"p_kw": 2, "volts": 0}, []),
        ({"volts": ["r", "s", "t"], "volts_scale": 0.001}, {"p_kw": 2, "s": 230_000}, [[None, 230, None]]),
        ({"format": "dsmr"}, telegram("1.7.0(2*kW)", "32.7.0(229.4*V)"), [[229.4, None, None]]),
        (
            {"format": "dsmr"},
            {"electricity_currently_delivered": 2, "electricity_currently_returned": 0}
            | {"phase_voltage_l1": "229.4", "phase_voltage_l2": None},
            [[229.4, None, None]],
        ),
        ({"format": "amsleser"}, {"P": 2000, "U1": 230, "U2": 0, "U3": 232}, [[230, None, 232]]),
        ({"format": "tasmota"}, {"SML": {"Power": 2000, "Volt_p1": 230, "Volt_p2": 231}}, [[230, 231, None]]),
        ({"format": "zigbee2mqtt"}, {"power": 2000, "voltage": 230}, [[230]]),
        (
            {"format": "zigbee2mqtt"},
            {"power": 2000, "voltage": 230, "voltage_phase_c": 232},
            [[230, None, 232]],
        ),
        ({"format": "zigbee2mqtt"}, {"power": 2000, "voltage": 3000, "battery": 90}, []),
        ({"format": "shelly", "topic": "s/status/em1:0"}, {"act_power": 2000, "voltage": 230}, [[230]]),
    ],
)
def test_where_voltages_stand(keys, payload, volts):
    assert plain(Bench(**keys).tell(0, payload, keys.get("topic", "m"))) == [2, *volts]


def test_a_shelly_ems_two_clamps_have_one_voltage():
    bench = Bench(topic="shellyem-1/#", format="shelly")
    sent = {"0/power": "500", "0/voltage": "230", "1/power": "1500", "1/voltage": "230"}
    told = [item for leaf in sent for item in bench.tell(0, sent[leaf], f"shellyem-1/emeter/{leaf}")]
    assert (plain(told), told[1].phases_kw, bench.problems) == ([[230], 2], (), {})


@pytest.mark.parametrize("gasp", [{"time": T, "p_kw": 0, "q_kvar": 0, "volts": 0}, {"volts": 0}])
def test_a_last_gasp_is_told_once_and_blocks_nothing(gasp):
    bench = Bench()
    bench.tell(0, AVERAGE)
    assert bench.tell(0, gasp) == [Voltage(T, 0, "671", (0,), 0.0025, "m")]
    assert (bench.tell(1, gasp), bench.problems) == ([], {"duplicate": 1})
    assert plain(bench.tell(301, AVERAGE | {"time": T + 300})) == [2, [231]]


def test_a_last_gasp_may_precede_the_reading_of_its_time():
    assert play(Bench(), {"time": T, "volts": [0, 0, 0]}, AVERAGE) == [[[0, 0, 0]], [2, [231]]]


def test_each_trip_of_a_recloser_gives_a_gasp():
    bench, sent = Bench(), [{"volts": 0}, {"p_kw": 2, "volts": 230}, {"volts": 0}]
    assert [plain(bench.tell(n, payload)) for n, payload in enumerate(sent)] == [[[0]], [2, [230]], [[0]]]


def test_a_gasp_that_its_supplys_return_overtook_is_dropped():
    bench = Bench()
    assert play(bench, {"time": T, "p_kw": 2, "volts": 230}, {"time": T - 5, "volts": 0})[1] == []
    assert bench.problems == {"out_of_order": 1}


def test_a_gasp_is_placed_by_what_is_known_of_the_clock():
    bench = Bench()
    bench.tell(0, AVERAGE | {"time": T + 500})
    assert bench.tell(120, {"time": T + 600, "volts": 0})[0].time == T + 100


def test_a_gasp_does_not_take_the_sites_interval():
    bench = Bench(p="wh", unit="Wh", interval_s=900, time="t", time_marks="start", volts="u")
    bench.tell(0, {"t": T - 900, "wh": 500, "u": 230})
    assert bench.tell(60, {"t": T + 55, "u": 0})[0][:4] == (T + 55, 0, "671", (0,))


def test_an_average_of_0_v_beside_power_is_unknown():
    assert plain(Bench().tell(0, AVERAGE | {"volts": 0})) == [2]


def test_a_devices_0_v_is_dead_only_where_there_was_a_voltage_and_is_no_power():
    def ams(watts, volts):
        return {"P": sum(watts), "PO": 0} | {
            f"{key}{n + 1}": values[n]
            for key, values in {"P": watts, "PO": [0] * 3, "U": volts}.items()
            for n in range(3)
        }

    story = [
        (ams([0, 0, 0], [0, 0, 0]), [0]),  # starting
        (ams([1000, 1000, 0], [230, 231, 0]), [2, [230, 231, None]]),  # L3 is not wired
        (ams([1000, 1000, 0], [230, 0, 0]), [2, [230, None, None]]),
        (ams([1000, 0, 0], [230, 0, 0]), [1, [230, 0, None]]),
        (ams([1000, 0, 0], [0, 0, 0]), [1]),
        (ams([0, 0, 0], [0, 0, 0]), [[0, 0, 0]]),
    ]
    assert play(Bench(format="amsleser"), *(sent for sent, _ in story)) == [told for _, told in story]


def test_a_plug_whose_relay_is_off_gives_no_gasp():
    on, off = ({"ENERGY": {"Power": watts, "Voltage": volts}} for watts, volts in [(2000, 230), (0, 0)])
    assert play(Bench(format="tasmota"), on, off) == [[2, [230]], [0]]
