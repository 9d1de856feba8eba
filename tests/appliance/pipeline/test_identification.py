"""Cases in which the wrong thing is easily blamed."""

import numpy as np
import pytest

from appliance.estimation.kalman import cycle
from appliance.site.pmus import Channel
from sim_pmu.scenario.loading import SHIPPED
from tests.appliance.rig import TOWN, Rig, scaled

TWO_SOURCES = """
New Circuit.north basekv=20 bus1=n0
New Vsource.south basekv=20 bus1=s0 mvasc3=2000 mvasc1=2100
New Linecode.al r1=0.3 x1=0.38 r0=0.9 x0=1.3 c1=0 c0=0 units=km
New Line.north bus1=n0 bus2=n1 linecode=al length=5 units=km
New Line.south bus1=s0 bus2=s1 linecode=al length=5 units=km
New Line.tie bus1=n1 bus2=s1 linecode=al length=1 units=km
New Load.north bus1=n1 kv=20 kw=900 kvar=300
New Load.south bus1=s1 kv=20 kw=900 kvar=300
Open Line.tie 1
Set VoltageBases=[20]
CalcVoltageBases
"""


def magnitude(rig, place):
    return abs(rig.plant.probe(Channel(voltage=place))())


@pytest.mark.parametrize("method", ["enkf", "fopc"])
@pytest.mark.parametrize(("source", "factors"), [("source", 1.015), ("south", 0.99), ("south", [0.7, 1, 1])])
def test_each_source_has_its_own_level(tmp_path, method, source, factors):
    (feeder := tmp_path / "two.dss").write_text(TWO_SOURCES)
    pmus = {1: ("n0", "Line.north"), 2: ("s0", "Line.south")}
    rig = Rig(tmp_path, pmus, feeder=str(feeder), estimator={"method": method})
    rig.run(5)
    rig.plant.set_source(factors, source)
    states = rig.run(10)
    heads = [k for k, node in enumerate(rig.feeder.nodes) if node[:2] in ("n0", "s0")]
    assert rig.magnitude_errors(states)[:, heads].max() < 0.003
    assert (rig.silently_wrong(states), rig.events("suspect")) == (0, [])


@pytest.mark.parametrize("method", ["enkf", "fopc"])
def test_a_tap_is_found_by_sensors_alone(tmp_path, method):
    places = {"head": "a.2", "near": "d.2", "far": "e.2"}
    sensors = [{"topic": topic, "voltage": place, "error": 0.002} for topic, place in places.items()]
    rig = Rig(
        tmp_path,
        (),
        sensors=[*sensors, {"topic": "amps", "current": "Line.ab.2"}],
        estimator={"method": method},
    )
    rig.plant.move("Transformer.reg2", 1.05)
    for _ in range(4):
        rig.run(3)
        for topic, place in places.items():
            rig.message(topic, {"time": rig.now - 0.2, "value": magnitude(rig, place)})
        rig.message("amps", {"value": abs(rig.plant.probe(Channel(current="Line.ab.2"))())})
    state = rig.run(5)[-1]
    assert rig.events() == [("tap", "Transformer.reg2")]
    assert rig.magnitude_errors([state])[0, rig.feeder.node_index["e.2"]] < 0.003


@pytest.mark.parametrize("method", ["enkf", "fopc"])
def test_a_reading_meets_the_network_as_it_stood_at_its_time(tmp_path, method):
    sensors = [{"topic": "v", "voltage": "e.1", "error": 0.002}]
    rig = Rig(tmp_path, (1, 2), sensors=sensors, estimator={"method": method})
    rig.run(5)
    rig.message("v", {"time": rig.now - 0.2, "value": magnitude(rig, "e.1")})
    rig.run(1)
    rig.plant.move("Transformer.reg1", 1.025)
    rig.report("Transformer.reg1", tap=1.025)
    states = rig.run(8)
    assert rig.magnitude_errors(states)[:, rig.feeder.node_index["e.1"]].max() < 0.003
    assert rig.events() == [("tap", "Transformer.reg1")]


def test_a_meter_that_was_dead_says_nothing_of_its_loads_demand(tmp_path):
    rig = Rig(tmp_path, (), meters=[{"topic": "m", "load": "u1"}])
    rig.run(2)
    rig.report("Line.spur", closed=False)
    rig.run(6)
    dark = rig.now - 0.5
    rig.report("Line.spur", closed=True)
    rig.run(3)
    rig.message("m", {"time": dark, "interval_s": 5, "p_kw": 0, "q_kvar": 0})
    assert rig.run(6)[-1]["p_kw"][rig.feeder.load_index["u1"]] == pytest.approx(140, rel=0.02)


@pytest.mark.parametrize("buses", [("30",), ("31", "32", "33")])
def test_loads_that_go_off_are_no_switch_and_no_capacitor(tmp_path, buses):
    """Bus 30 has the capacitor and a reactive load. The others are behind a switch, and have no PMU."""
    pmus = {1: ("1", "Line.1_2"), 2: ("6", "Line.6_26"), 3: ("29", "Line.29_30")}
    feeder = SHIPPED / "feeders" / "bus33-switched.dss"
    rig = Rig(tmp_path, pmus, feeder=str(feeder), estimator={"method": "ekf"})
    off = np.array([load[:-1] in buses for load in rig.plant.loads])
    for rig.load_factor[off] in 1, 0.05, 1:
        rig.run(5)
    assert rig.events() == [] and rig.silently_wrong(rig.states) == 0


def test_any_number_of_switches_leaves_room_for_the_taps_and_for_each_other(tmp_path):
    stubs = [f"New Line.stub{k} bus1=b bus2=stub{k} switch=yes c1=0 c0=0" for k in range(60)]
    text = TOWN.read_text().replace("New Line.spur", "\n".join([*stubs, "New Line.spur"]))
    (feeder := tmp_path / "many.dss").write_text(text)
    rig = Rig(tmp_path, feeder=str(feeder), estimator={"method": "fopc", "cycle_s": 1})
    for closed in (False, True):
        for k in range(60):
            rig.report(f"Line.stub{k}", closed=closed)
        rig.run(1)
    rig.run(3)
    rig.outputs.clear()
    for element, position in (("Transformer.reg2", 1.0125), ("Line.tie", True)):
        rig.plant.move(element, position)
        rig.run(4)
    assert rig.events() == [("tap", "Transformer.reg2"), ("switch", "Line.tie")]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("factor", [1.03, np.exp(0.03j), np.exp(0.8j)], ids=["ratio", "clock", "far clock"])
def test_of_two_pmus_the_wrong_one_is_named_or_both_as_undecided(tmp_path, seed, factor):
    rig = Rig(tmp_path, (1, 2, 3), seed=seed)
    rig.run(7, lambda idcode, _: idcode != 1)
    spoil = scaled(3, slice(None), factor)
    states = rig.run(3, lambda idcode, phasors: idcode != 1 and spoil(idcode, phasors))
    named = {name[0] for name in states[-1]["suspect"]}
    assert named in ({"3"}, {"2", "3"})
    assert ("either may be wrong" in rig.of_type("event")[-1]["text"]) == (len(named) == 2)
    assert rig.silently_wrong(states) == 0


@pytest.mark.parametrize("jittery", [(3,), (1, 2, 3, 4)])
@pytest.mark.parametrize("channels", [1, 6], ids=["by the clock", "by channel"])
def test_angles_that_jitter_are_told_once_and_weighed_as_such(tmp_path, jittery, channels):
    rig = Rig(tmp_path, rate_hz=10, estimator={"method": "ekf"})

    def jitter(idcode, phasors):
        phasors *= np.exp(1j * np.radians(0.13) * rig.rng.normal(size=channels) * (idcode in jittery))

    states = rig.run(30, jitter)
    assert sorted(rig.events()) == [("pmu_noisy", str(idcode)) for idcode in jittery]
    assert rig.rmse(states[100:]) < 3e-3
    assert 0.3 < rig.error_over_sigma(states[100:]) < 2


def test_a_programming_error_in_a_cycle_is_raised_and_resets_nothing(tmp_path, monkeypatch):
    rig = Rig(tmp_path)
    rig.run(3)
    with monkeypatch.context() as patched:
        patched.setattr(cycle, "level_correction", lambda *_: np.ones(2) + np.ones(3))
        with pytest.raises(ValueError, match="broadcast"):
            rig.run(4)
    rig.ticks += 1
    assert rig.rmse(rig.run(6)) < 2e-3
    assert rig.events("restart") == []


@pytest.mark.parametrize(
    ("estimator", "ignored"),
    [
        ({"method": "wls", "fopc": {"huber": 2}, "differencing": True}, ["differencing", "fopc"]),
        (
            {"method": "ekf", "perturbed_members": 50, "power_flow": "opendss"},
            ["perturbed_members", "power_flow"],
        ),
        ({"method": "fopc", "process_noise": "fixed", "outliers": "projection"}, ["process_noise"]),
        ({"perturbed_members": 200, "differencing": True}, []),
    ],
)
def test_a_setting_that_the_method_ignores_gets_a_warning(tmp_path, estimator, ignored):
    warnings = Rig(tmp_path, estimator=estimator).pipeline.warnings
    assert [warning.split()[0] for warning in warnings] == [f"estimator.{key}" for key in ignored]


def test_a_move_that_a_cycle_finds_is_not_undone_by_the_next_frames(tmp_path):
    """The tap creeps in below what a frame would notice, so the estimate has followed it already."""
    rig = Rig(tmp_path, rate_hz=10, estimator={"method": "ekf"})
    rig.run(3)
    for tap in np.linspace(1, 1.025, 150):
        rig.plant.move("Transformer.reg1", float(tap))
        rig.run(0.1)
    states = rig.run(12)
    assert all("moved +" in event["text"] for event in rig.of_type("event") if event["kind"] == "tap")
    assert rig.events("tap") and states[-1]["suspect"] == []
