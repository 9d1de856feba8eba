import jsonschema
import numpy as np
import orjson
import pytest

from appliance.cli.schema import json_schema
from appliance.reporting.alarms import Limit
from appliance.reporting.beat import Beat
from appliance.site.alarms import Alarms
from appliance.site.pmus import Channel
from tests.appliance.rig import START, Rig


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    rig = Rig(
        tmp_path_factory.mktemp("site"), flows={"rate_hz": 0.5}, alarms={"loading": 0.1, "vm_low_pu": 0.93}
    )
    rig.run(4)
    rig.source = 0.88
    rig.run(4)
    rig.source = 1.0
    rig.run(4.2)
    rig.outputs += rig.pipeline.finish()
    return rig


def test_flows_agree_with_opendss_within_their_sigma(rig):
    flows, branches = rig.of_type("flows"), rig.pipeline.model["branches"]
    assert [message["time"] - START for message in flows] == [0, 2, 8, 10, 12]  # none in the sag
    places = [
        f"{name}.{k + 1}"
        for name, n in zip(branches["name"], branches["phases"], strict=True)
        for k in range(n)
    ]
    true = np.array([abs(rig.plant.probe(Channel(current=place))()) for place in places])
    assert np.all(abs(flows[-1]["amps"] - true) < 4 * flows[-1]["amps_sigma"] + 0.01)
    head = places.index("Line.ab.1")
    assert flows[-1]["amps_sigma"][head] < 0.01 * true[head]
    assert flows[-1]["loading"][branches["name"].index("Line.ab")] == pytest.approx(
        true[head : head + 3].max() / 300, rel=0.01
    )
    assert flows[-1]["loss_kw"] == pytest.approx(rig.plant._dss.Circuit.Losses()[0] / 1e3, rel=0.1)


def test_unbalance_is_negative_over_positive_sequence(rig):
    by_bus = dict(
        zip(rig.pipeline.model["buses"]["name"], rig.of_type("flows")[-1]["unbalance"], strict=True)
    )
    a, b, c = (rig.plant.probe(Channel(voltage=f"d.{k}"))() for k in "123")
    turn = np.exp(2j * np.pi / 3)
    assert by_bus["d"] == pytest.approx(
        abs(a + turn**2 * b + turn * c) / abs(a + turn * b + turn**2 * c), abs=5e-4
    )
    assert by_bus["lane"] is None


def test_alarms_are_raised_and_cleared_once(rig):
    assert [kind for kind, _ in rig.events("low_voltage", "high_voltage")] == ["low_voltage"]
    assert any("Voltage below 0.93 pu is over" in event["text"] for event in rig.of_type("event"))
    standing = {(alarm["kind"], alarm["subject"]) for alarm in rig.of_type("alarms")[-1]["alarms"]}
    assert ("overload", "Line.ab") in standing
    assert {kind for kind, _ in standing} == {"overload"}


def test_an_alarm_needs_the_stated_probability_and_has_hysteresis():
    limit = Limit("low_voltage", 0.95, ["n"], Alarms())
    sigmas_below = [1.5, 1.7, 0.0, -0.8, -0.9, 1.5]  # 93, 96, 50, 21, 18 and 93 %
    kinds = [
        [e["kind"] for e in limit.check(0, np.array([0.95 - 0.01 * z]), np.array([0.01]))]
        for z in sigmas_below
    ]
    assert kinds == [[], ["low_voltage"], [], [], ["cleared"], []]


@pytest.mark.parametrize("kind", ["model", "state", "event", "flows", "alarms"])
def test_real_output_matches_its_schema(rig, kind):
    message = rig.pipeline.model if kind == "model" else rig.of_type(kind)[-1]
    jsonschema.validate(
        orjson.loads(orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)), json_schema(kind)
    )


def test_distances_do_not_run_through_an_open_tie(rig):
    buses = rig.pipeline.model["buses"]
    assert dict(zip(buses["name"], buses["distance_km"], strict=True))["e"] == pytest.approx(7.5)


@pytest.mark.parametrize(
    ("rate_hz", "tick_hz", "ticks"),
    [(10, 30, [0, 3, 6, 9]), (0.2, 1, [0, 5]), (10, 25, [0, 3, 5, 8]), (5, 1, [*range(10)])],
)
def test_a_message_goes_out_on_the_tick_nearest_its_beat(rate_hz, tick_hz, ticks):
    assert [k for k in range(10) if Beat(rate_hz, tick_hz).falls_on(START + k / tick_hz)] == ticks
