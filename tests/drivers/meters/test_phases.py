import re

import pytest

from tests.drivers.meters.bench import Bench, T, telegram

KW = [7, 0.5, 0.25]


def named(formula):
    return dict(zip(re.split(r" [+-] ", formula), KW, strict=True))


@pytest.mark.parametrize(
    ("p", "payload"),
    [
        *(
            (p, named(p))
            for p in ["l1 + l2 + l3", "Pa + Pb + Pc", "p_r + p_s + p_t", "wirkL1 + wirkL2 + wirkL3"]
        ),
        ("l3 + l1 + l2", named("l1 + l2 + l3")),
        (
            "sum | PhaseA.w + PhaseB.w + PhaseC.w",
            {f"Phase{x}": {"w": kw} for x, kw in zip("ABC", KW, strict=True)},
        ),
        ("data.power", {"data": {"power": KW}}),
        ("power[0] + power[1] + power[2]", {"power": KW}),
        ("phases[*].p", {"phases": [{"p": kw} for kw in KW]}),
        (
            "i.l1 + i.l2 + i.l3 - o.l1 - o.l2 - o.l3",
            {"i": {"l1": 7, "l2": 1, "l3": 0.25}, "o": {"l1": 0, "l2": 0.5, "l3": 0}},
        ),
        (["red", "in - out", "blue"], {"red": 7, "in": 1, "out": 0.5, "blue": 0.25}),
    ],
)
def test_sums_that_are_phases(p, payload):
    (reading,) = Bench(p=p, unit="kW", scale=-2).send(0, payload)
    assert (reading.p_kw, reading.phases_kw) == (-15.5, (-14, -1, -0.5))
    assert Bench(p=p, unit="kW", by_phase=False).send(0, payload)[0].phases_kw == ()


NOT_PHASES = [
    "oven + car + pump",
    "plug1 + plug2 + plug3",
    "channel1 + channel2 + channel3",
    "t1 + t2 + t3",
    "a + b + c",
    "l1 + l2 - l3",
    "l1 + l2 + l4",
    "phase1_t1 + phase1_t2 + phase1_t3",
]


@pytest.mark.parametrize(
    ("p", "payload"),
    [
        *((p, named(p)) for p in NOT_PHASES),
        ("sockets[*].power", {"sockets": [{"power": kw} for kw in KW]}),
        ("phases.*.p", {"phases": {name: {"p": 1} for name in ("L3", "L1", "L2")}}),
        ("power", {"power": [*KW, 0, 0, 0]}),
        ("power - out", {"power": KW, "out": 0}),
    ],
)
def test_sums_that_stay_totals(p, payload):
    assert Bench(p=p, unit="kW").send(0, payload)[0].phases_kw == ()


@pytest.mark.parametrize(("p", "phases"), [("l1 + l2 + l3", KW), ("p1 + p2 + p3", [])])
def test_a_counters_registers_may_be_phases_or_tariffs(p, phases):
    bench = Bench(p=p, unit="kWh", counter=True)
    bench.send(0, dict.fromkeys(named(p), 100))
    (reading,) = bench.send(3600, {name: 100 + kwh for name, kwh in named(p).items()})
    assert (reading.p_kw, list(reading.phases_kw)) == (7.75, phases)


DSMR_JSON = {"electricity_currently_delivered": "1.5", "electricity_currently_returned": "0"} | {
    f"phase_currently_{way}_l{n}": kw
    for way, values in {"delivered": "2 0 0.5", "returned": "0 1 0"}.items()
    for n, kw in enumerate(values.split(), 1)
}
AMS = {"P": 1500, "PO": 0, "P1": 2000, "P2": 0, "P3": 500, "PO1": 0, "PO2": 1000, "PO3": 0}


@pytest.mark.parametrize(
    ("name", "payload"),
    [
        ("default", {"p_kw": [2, -1, 0.5]}),
        ("dsmr", DSMR_JSON),
        (
            "dsmr",
            telegram("1.7.0(1.5*kW)", "21.7.0(2000*W)", "41.7.0(0*W)", "42.7.0(1*kW)", "61.7.0(0.5*kW)"),
        ),
        ("amsleser", {"data": AMS}),
        ("amsleser", AMS),
        ("tasmota", {"SML": {"Power_curr": 1500, "Power_p1": 2000, "Power_p2": -1000, "Power_p3": 500}}),
    ],
)
def test_a_phase_that_exports(name, payload):
    assert Bench(format=name).send(0, payload)[0].phases_kw == (2, -1, 0.5)


@pytest.mark.parametrize(("total", "phases"), [(1020, (0.765, 0.255, 0)), (1500, ())])
def test_phases_add_up_to_the_devices_total_or_are_left_out(total, phases):
    payload = {"power": total, "power_a": 750, "power_b": 250, "power_c": 0}
    (reading,) = Bench(format="zigbee2mqtt").send(0, payload)
    assert (reading.p_kw, *reading.phases_kw) == pytest.approx((total / 1000, *phases))


def test_three_powers_at_one_voltage_are_outlets():
    assert Bench(format="tasmota").send(0, {"ENERGY": {"Power": KW, "Voltage": 230}})[0].phases_kw == ()


@pytest.mark.parametrize("interval_s", [0, 300])
@pytest.mark.parametrize(("other", "phases"), [([1, 1, 1], (8, 1.5, 1.25)), (3, ())])
def test_a_sum_has_phases_only_if_every_share_has(interval_s, other, phases):
    bench, when = Bench({"topic": "a"}, {"topic": "b"}), {"time": T, "interval_s": interval_s}
    bench.send(0, when | {"p_kw": KW, "q_kvar": KW}, "a")
    (total,) = bench.send(0, when | {"p_kw": other, "q_kvar": other}, "b")
    assert (total.p_kw, total.phases_kw, total.phases_kvar) == (10.75, phases, phases)
