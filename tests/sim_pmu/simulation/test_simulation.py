import json

import numpy as np
import pytest

from drivers.mqtt.message import Message
from sim_pmu.simulation.items import Frame, Power, Truth
from tests.sim_pmu.helpers import START, played, received, simulation_of

IDEAL = {"idcode": 1, "bus": 6, "line": "Line.6_26", "noise": 0, "bias": 0}
SECOND = {"at_s": 1, "for_s": 1}  # frames 10 to 19


def phasors(folder, **changes):
    return np.array([sample.phasors for sample in received(simulation_of(folder, **changes))])


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return phasors(tmp_path_factory.mktemp("clean"))


def test_the_seed_decides_everything(tmp_path, clean):
    assert np.array_equal(phasors(tmp_path), clean)
    assert not np.allclose(phasors(tmp_path, seed=2), clean, rtol=1e-3)


@pytest.mark.parametrize("emulator", ["own", "pypmu"])
def test_an_ideal_pmu_reads_the_truth_as_it_turns_off_nominal(tmp_path, emulator):
    changes = {"pmus": [IDEAL | {"rate_hz": 30, "emulator": emulator}], "source": {"offset_hz": 0.5}}
    samples, simulation = received(simulation_of(tmp_path, **changes)), simulation_of(tmp_path, **changes)
    node = simulation.world.plant.nodes.index("6.2")
    truth = [abs(truth.voltages_pu[node]) * 12660 / 3**0.5 for _, truth in played(simulation, Truth)]
    volts = np.array([sample.phasors[1] for sample in samples])
    assert [sample.time - START for sample in samples] == pytest.approx(np.arange(90) / 30, abs=2e-6)
    assert abs(volts[::3]) == pytest.approx(truth, rel=1e-6)
    turn_hz = np.angle(volts[1:] / volts[:-1]) * 30 / (2 * np.pi)
    assert turn_hz == pytest.approx([sample.frequency_hz - 60 for sample in samples[:-1]], abs=0.003)
    assert turn_hz.mean() == pytest.approx(0.5, abs=0.05)


def test_a_channel_is_sent_on_the_secondary_side(tmp_path):
    channels = {"V": {"voltage": "6.1", "ratio": 60, "angle_deg": 30}}
    first = phasors(tmp_path, pmus=[IDEAL | {"channels": channels}])[0]
    assert first[-1] * 60 * np.exp(1j * np.pi / 6) == pytest.approx(first[0], rel=1e-6)


def test_bad_values_strike_only_their_channels_and_their_time(tmp_path, clean):
    bad = {"event": "bad_channel", "pmu": 1, **SECOND}
    timeline = [
        bad | {"channels": ["ia"], "factor": -1},
        bad | {"channels": ["VB"], "fault": "frozen"},
        bad | {"channels": ["VC"], "fault": "absent"},
    ]
    expected = clean.copy()
    expected[10:20, 3] *= -1
    expected[10:20, 1], expected[10:20, 2] = clean[9, 1], np.nan
    np.testing.assert_allclose(phasors(tmp_path, timeline=timeline), expected, rtol=1e-6)


def test_a_drifting_clock_turns_the_phasors(tmp_path, clean):
    drifted = phasors(tmp_path, timeline=[{"event": "clock_drift", "pmu": 1, "us_per_s": 100, **SECOND}])
    assert np.degrees(np.angle(drifted / clean))[[5, 15, 25], 0] == pytest.approx([0, -1.08, 0], abs=1e-3)


def test_an_event_recurs(tmp_path):
    event = {"event": "bad_stat", "pmu": 1, "at_s": 0.3, "for_s": 0.2, "every_s": 1}
    samples = received(simulation_of(tmp_path, timeline=[event]))
    assert [n for n, sample in enumerate(samples) if not sample.usable] == [3, 4, 13, 14, 23, 24]


@pytest.mark.parametrize(
    "event", [{"event": "loss", "share": 1}, {"event": "damage", "share": 1}, {"event": "pmu_outage"}]
)
def test_frames_go_missing(tmp_path, event):
    samples = received(simulation_of(tmp_path, timeline=[event | {"pmu": 1, **SECOND}]))
    assert [round((sample.time - START) * 10) for sample in samples] == [*range(10), *range(20, 30)]


@pytest.mark.parametrize(
    ("event", "delays", "in_order"),
    [
        ({"event": "delay", "ms": 250}, (0.25, 0.25), True),
        ({"event": "jitter", "ms": 300}, (0.1, 0.3), True),
        ({"event": "reorder", "share": 0.5}, (0.15, 0.15), False),
    ],
)
def test_frames_come_late(tmp_path, event, delays, in_order):
    frames = played(simulation_of(tmp_path, timeline=[event | {"pmu": 1, **SECOND}]), Frame)
    leaves, stamps = np.array([(time, frame.stamp - START) for time, frame in frames]).T
    assert len(frames) == 30 and all(np.diff(leaves) >= 0)
    assert delays[0] - 1e-5 < max(leaves - stamps) < delays[1] + 1e-5
    assert all(np.diff(stamps) > 0) == in_order


def test_outages_that_overlap_are_one(tmp_path):
    timeline = [{"event": "broker_outage", "at_s": at, "for_s": 1} for at in (0.5, 1)]
    changes = played(simulation_of(tmp_path, timeline=timeline), Power)
    assert changes == [(0.5, Power(None, on=False)), (2.0, Power(None, on=True))]


def test_loads_solar_and_the_source_move_the_truth(tmp_path):
    timeline = [
        {"event": "load", "loads": ["2A"], "factor": 3, **SECOND},
        {"event": "solar", "loads": ["2b"], "kw": 100, **SECOND},
        {"event": "source", "factor": 1.01, **SECOND},
    ]
    calm, moved = (played(simulation_of(tmp_path, timeline=each), Truth)[15][1] for each in ([], timeline))
    assert moved.power[0] == pytest.approx(3 * calm.power[0])
    assert 10 <= round((calm.power[1] - moved.power[1]).real) <= 100
    assert np.array_equal(moved.power[2:], calm.power[2:])
    assert moved.voltages_pu[0] / calm.voltages_pu[0] == pytest.approx(1.01)


def test_an_operation_is_reported_late_and_so_is_its_return(tmp_path):
    timeline = [
        {"event": "tap", "element": "Transformer.regulator", "tap": 1.05, **SECOND},
        {"event": "switch", "element": "Capacitor.bank", "closed": False, "reported": False},
    ]
    reports = played(simulation_of(tmp_path, timeline=timeline), Message)
    assert [(time, json.loads(message.payload)) for time, message in reports] == [
        (1.5, {"time": START + 1, "tap": 1.05}),
        (2.5, {"time": START + 2, "tap": 1.025}),
    ]
    assert reports[0][1].topic == "phasoredge/lab/set/Transformer.regulator"


def test_a_meter_sends_the_average_of_its_interval_late(tmp_path):
    changes = {
        "meters": {"share": 1, "interval_s": 2, "delay_s": 0.9, "error": 1e-9},
        "timeline": [
            {"event": "load", "loads": ["2a"], "factor": 3, **SECOND},
            {"event": "bad_meter", "loads": ["2b"], "factor": -10},
            {"event": "bad_meter", "loads": ["2c"], "payload": "nan"},
        ],
    }
    mean = np.mean(
        [truth.power for _, truth in played(simulation_of(tmp_path, **changes), Truth)[:20]], axis=0
    )
    messages = played(simulation_of(tmp_path, **changes), Message)
    payloads = {message.topic.removeprefix("meters/lab/"): message.payload for _, message in messages}
    assert len(messages) == 96 and all(2 < time <= 2.9 for time, _ in messages)
    expected = {"time": START + 2, "interval_s": 2, "p_kw": mean[0].real, "q_kvar": mean[0].imag}
    assert json.loads(payloads["2a"]) == pytest.approx(expected, abs=1e-3)
    assert json.loads(payloads["2b"])["p_kw"] == pytest.approx(-10 * mean[1].real, abs=1e-3)
    assert payloads["2c"] == b"nan"
