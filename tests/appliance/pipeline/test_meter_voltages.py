"""Meters that send their voltages, and each phase's power."""

import numpy as np
import pytest

from appliance.estimation.measurements.meter_voltages import SECTIONS
from sim_pmu.world.plant import Plant
from tests.appliance.metering import HOMES, WILDCARD, Meters, street, street_rig
from tests.appliance.rig import Rig, edited

HOUSE = """Clear
Set DefaultBaseFrequency=50
New Circuit.street bus1=src basekv=0.4 pu=1.02 r1=0.002 x1=0.008 r0=0.002 x0=0.008
New Linecode.cable r1=0.32 x1=0.075 r0=1.2 x0=0.3 c1=0 c0=0 units=km
New Line.l1 bus1=src bus2=n1 linecode=cable length=0.15 units=km
New Line.l2 bus1=n1 bus2=n2 linecode=cable length=0.25 units=km
New Load.house bus1=n2 phases=3 kv=0.4 kw=6 pf=0.95 vminpu=0.7 vmaxpu=1.3
New Load.shop bus1=n1 phases=3 kv=0.4 kw=12 pf=0.95 vminpu=0.7 vmaxpu=1.3
New Load.flat bus1=n1.1 phases=1 kv=0.23 kw=2 pf=0.95 vminpu=0.7 vmaxpu=1.3
Set VoltageBases=[0.4]
CalcVoltageBases
"""
UNEVEN_HOUSE_PU = [0.9766, 1.0223, 1.0255]  # by OpenDSS, with 7.0, 0.5 and 0.3 kW
WRONG_PHASES = {"h5": 1, "h12": 2, "h15": 3, "h20": 1, "h23": 2}


def house(folder, **sections):
    (folder / "house.dss").write_text(HOUSE)
    feeder, estimator = str(folder / "house.dss"), {"cycle_s": 1}
    return Rig(folder, (), 1, feeder=feeder, estimator=estimator, **{"meters": WILDCARD} | sections)


def at_the_house(rig):
    state, nodes = rig.run(4)[-1], [rig.feeder.node_index[f"n2.{phase}"] for phase in (1, 2, 3)]
    return state["vm_pu"][nodes], state["vm_sigma_pu"][nodes]


@pytest.mark.parametrize("p_kw", [[7.0, 0.5, 0.3], 7.8])
def test_a_home_draws_what_each_phase_says_or_else_sigma_covers_its_unbalance(tmp_path, p_kw):
    sensors = [{"topic": "head", "voltage": f"src.{k}", "value": f"u{k}", "error": 0.001} for k in "123"]
    rig = house(tmp_path, sensors=sensors, model_error={"impedance": 0})
    for _ in range(3):
        rig.message("head", {"u1": 235.3, "u2": 235.5, "u3": 235.5})
        for load, drawn in {"house": p_kw, "shop": 12, "flat": 2}.items():
            rig.message(f"m/{load}", {"time": rig.now, "p_kw": drawn})
        vm, sigma = at_the_house(rig)
    assert (abs(vm - UNEVEN_HOUSE_PU) < (0.002 if isinstance(p_kw, list) else 3 * sigma)).all(), (vm, sigma)
    assert rig.events() == []


@pytest.mark.parametrize("method", ["enkf", "fopc", "wls"])
def test_one_phase_of_a_dsmr_telegram_sets_that_phase(tmp_path, method):
    (tmp_path / "house.dss").write_text(HOUSE)
    meters = [{"topic": "p1", "load": "house", "format": "dsmr"}]
    rig = Rig(
        tmp_path,
        (),
        1,
        feeder=str(tmp_path / "house.dss"),
        meters=meters,
        estimator={"method": method, "cycle_s": 1},
    )
    rig.message(
        "p1", b"/X\r\n\r\n1-0:1.7.0(01.500*kW)\r\n1-0:2.7.0(00.000*kW)\r\n1-0:32.7.0(224.0*V)\r\n!\r\n"
    )
    assert at_the_house(rig)[0][0] == pytest.approx(0.970, abs=0.002)


def test_there_may_be_more_sensors_than_a_cycle_takes(tmp_path):
    rig = house(tmp_path, sensors=[{"topic": f"u/{k}", "voltage": "n2.1"} for k in range(1001)])
    for k in range(1001):
        rig.message(f"u/{k}", b"224")
    assert at_the_house(rig)[0][0] == pytest.approx(0.970, abs=0.002)


def test_a_street_with_no_pmu_and_wrong_cables_is_known_from_its_meters(tmp_path):
    longer, figures = [f"Edit Line.l{k} length=0.026" for k in range(1, HOMES + 1)], {}
    for volts in (False, True):
        rig = street_rig(tmp_path, longer)
        rig.source = 0.975
        states = Meters(rig, 60, volts=volts).run(900)[30:]
        figures[volts] = np.sqrt(np.mean(rig.magnitude_errors(states) ** 2))
        assert rig.error_over_sigma(states) < 1.5 and rig.events() == []
    assert figures[True] < 0.008 < 0.02 < figures[False]


def test_many_meters_need_few_states(tmp_path):
    more = [f"New Load.x{k} like=h1 bus1=n{1 + k % HOMES}.{1 + k // HOMES % 3} kw=0.1" for k in range(400)]
    rig = Rig(
        tmp_path, (), 0.1, feeder=str(street(tmp_path, more)), meters=WILDCARD, estimator={"cycle_s": 20}
    )
    rig.source = 0.97
    states = Meters(rig, 60).run(140)
    assert len(rig.pipeline._bound.problem.space.meter_bias) <= 3 * (SECTIONS + 1) + 1
    first, last = (abs(rig.magnitude_errors([states[k]], signed=True).mean()) for k in (0, -1))
    assert last < 0.005 < 0.02 < first


def test_a_voltage_from_behind_a_transformer_that_the_model_lacks_is_left_aside(tmp_path):
    rig = Rig(tmp_path, meters=WILDCARD)
    for _ in range(3):
        rig.message("m/b1", {"time": rig.now, "p_kw": 200, "volts": 231.2})
        states = rig.run(4)
    assert rig.events() == [] and rig.rmse(states) < 0.002


def test_a_meter_whose_voltage_is_far_off_is_a_suspect(tmp_path):
    rig = street_rig(tmp_path)
    meters = Meters(rig, 60)
    meters._gain[9] = 1.15
    states = meters.run(400)
    assert states[-1]["suspect"] == ["m/h10"] and rig.silently_wrong(states) == 0


def test_meters_behind_a_regulator_show_its_tap(tmp_path):
    rig = Rig(tmp_path, (1,), 0.5, meters=WILDCARD, estimator={"method": "ekf", "cycle_s": 10})
    rig.plant.move("Transformer.reg2", 1.05)
    states = Meters(rig, 30).run(150)
    assert set(rig.events()) == {("tap", "Transformer.reg2")}
    assert rig.silently_wrong(states[-20:]) == 0 and rig.magnitude_errors(states[-20:]).max() < 0.012


@pytest.mark.parametrize("wrong", [WRONG_PHASES, {}])
def test_homes_on_other_phases_are_named_once_and_no_others(tmp_path, wrong):
    rig = street_rig(
        tmp_path, [f"Edit Load.{home} bus1=n{home[1:]}.{phase}" for home, phase in wrong.items()]
    )
    states = Meters(rig, 60).run(2400)
    assert sorted(rig.events()) == sorted(("model", f"Load.{home}") for home in wrong)
    for event in rig.of_type("event"):
        home = event["subject"].removeprefix("Load.")
        assert event["text"].endswith(f"Edit Load.{home} bus1=n{home[1:]}.{wrong[home]}")
    assert rig.error_over_sigma(states[-30:]) < 1.5


def test_a_phase_is_taken_back_when_the_meter_shows_otherwise(tmp_path):
    rig = street_rig(tmp_path)
    rig.pipeline.restore(rig.pipeline.remember() | {"positions": {"Load.h15": 2}})
    Meters(rig, 60).run(1700)
    (event,) = rig.of_type("event")
    assert (event["subject"], event["withdrawn"]) == ("Load.h15", True)


@pytest.mark.parametrize("kw", [0, 250])
def test_load_that_the_model_lacks_is_named_with_its_size(tmp_path, kw):
    plant = Plant(edited(tmp_path, [f"New Generator.hub bus1=e kv=12.47 kw={-kw} pf=1"]))
    rig = Rig(
        tmp_path, rate_hz=0.25, plant=plant, meters=WILDCARD, estimator={"method": "ekf", "cycle_s": 20}
    )
    states = Meters(rig, 60, volts=False).run(1800)
    found = [event for event in rig.of_type("event") if event["kind"] != "pmu_noisy"]
    assert len(found) == bool(kw), found
    for event in found:
        assert event["subject"] == "Line.de" and float(event["text"].split()[0]) == pytest.approx(kw, rel=0.3)
    assert rig.error_over_sigma(states[-50:]) < 1.5
