"""A feeder that differs from its file: in its impedances, its off-load taps, and its regulators' taps."""

import numpy as np
import orjson
import pytest

from sim_pmu.world.plant import Plant
from tests.appliance.metering import WILDCARD, Meters
from tests.appliance.rig import CONTROLS, PLACES, TOWN, Rig, edited, rms

LONGER = [
    f"Edit Line.{name} length={km}" for name, km in {"ab": 2.7, "bc": 2.4, "de": 2.6, "st": 1.4}.items()
]
AT_THE_SHOP = PLACES | {5: ("shop", "Transformer.shop")}


def through_a_day(rig, seconds=40):
    """The load doubles."""
    for factor in np.linspace(0.8, 1.6, seconds):
        rig.load_factor[:] = factor
        rig.run(1)
    return rig.states[-100:]


def with_controls(folder, pmus, **sections):
    feeder = edited(folder, CONTROLS)
    return Rig(folder, pmus, plant=Plant(feeder, controls=True), feeder=str(feeder), **sections)


@pytest.mark.parametrize("method", ["enkf", "ekf", "fopc"])
def test_wrong_impedances_are_estimated_and_sigma_covers_the_rest(tmp_path, method):
    figures = {}
    for impedance in 0, 0.2:
        plant, error = Plant(edited(tmp_path, LONGER)), {"impedance": impedance}
        rig = Rig(tmp_path, plant=plant, model_error=error, estimator={"method": method})
        states = through_a_day(rig)
        figures[impedance] = rig.rmse(states), rig.error_over_sigma(states)
    assert rig.events() == []
    assert figures[0.2][0] < 0.7 * figures[0][0]
    assert figures[0.2][1] < 2 < figures[0][1]


@pytest.mark.parametrize("method", ["enkf", "ekf", "fopc"])
def test_a_regulator_that_no_pmu_sees_is_taken_to_follow_its_control(tmp_path, method):
    rig = with_controls(tmp_path, (1, 2), estimator={"method": method})
    at_first = rig.plant.position("Transformer.reg1")
    rig.source = 0.96
    states = rig.run(12)[-20:]
    assert rig.plant.position("Transformer.reg1") > at_first + 0.02
    assert rig.magnitude_errors(states).max() < 0.015
    assert rig.silently_wrong(rig.states) == 0 and rig.events() == []


@pytest.mark.parametrize("delay_s", [10, 90])
@pytest.mark.parametrize(("method", "source", "loads"), [("ekf", 0.95, 1), ("ekf", 1, 2.5), ("fopc", 1, 2.5)])
def test_sigma_covers_a_control_that_waits_before_it_acts(tmp_path, method, source, loads, delay_s):
    feeder = edited(tmp_path, CONTROLS)
    rig = Rig(tmp_path, (1, 2), rate_hz=1, feeder=str(feeder), estimator={"method": method, "cycle_s": 10})
    rig.run(30)
    rig.source, rig.load_factor[:] = source, loads
    rig.run(delay_s)
    rig.plant = Plant(feeder, controls=True)
    states = rig.run(300)
    assert rig.silently_wrong(rig.states[: 30 + delay_s] + states[10:]) == 0
    assert rig.magnitude_errors(states[-10:]).max() < 0.02  # the band is 0.017 wide


def test_a_site_may_say_that_its_controls_are_not_at_work(tmp_path):
    rig = Rig(tmp_path, (1, 2), feeder=str(edited(tmp_path, CONTROLS)), model_error={"controls": False})
    rig.source = 0.96
    assert rig.rmse(rig.run(6)[-10:]) < 0.003


def test_the_steps_of_a_regulator_between_pmus_are_told_with_their_true_taps(tmp_path):
    rig = with_controls(tmp_path, PLACES)
    rig.source = 0.97  # so the taps start far from the file's
    rig.run(6)
    states = through_a_day(rig)
    last = {event["subject"]: event["text"] for event in rig.of_type("event")}
    assert {kind for kind, _ in rig.events()} == {"tap"}
    assert all(f"to {rig.plant.position(name):.5f}" in text for name, text in last.items())
    # The load ramps by 2 % a second, and between cycles the frame step puts too much of that on the shop.
    assert rig.error_over_sigma(states) < 2 and rig.silently_wrong(rig.states) < 0.005 * len(rig.states)


@pytest.mark.parametrize("pmus", [(1, 2), tuple(PLACES)])
@pytest.mark.parametrize("source, seconds", [(1.0, 6), (0.97, 0.4), (0.97, 6)])
def test_a_report_ends_the_doubt_about_a_tap(tmp_path, pmus, source, seconds):
    rig = with_controls(tmp_path, pmus)
    rig.source = source
    rig.run(seconds)
    for name in (f"Transformer.reg{k}" for k in "123"):
        rig.report(name, tap=rig.plant.position(name))
    states = rig.run(4)
    assert all(state["fits"] for state in states[6:])
    assert states[-1]["vm_sigma_pu"][rig.feeder.node_index["cr.1"]] < 0.002
    assert rig.silently_wrong(states) == 0 and {kind for kind, _ in rig.events()} <= {"tap"}


@pytest.mark.parametrize("primary_tap", [0.95, 0.975, 1.0, 1.025])
def test_an_off_load_tap_is_named_once_and_no_pmu_is_blamed(tmp_path, primary_tap):
    plant = Plant(edited(tmp_path, [f"Edit Transformer.shop wdg=1 tap={primary_tap}"]))
    rig = Rig(tmp_path, AT_THE_SHOP, plant=plant)
    states = rig.run(12)
    assert rig.events() == [("model", "Transformer.shop")] * (primary_tap != 1)
    assert all(f"tap={1 / primary_tap:.5g}" in event["text"] for event in rig.of_type("event"))
    assert rig.rmse(states[10:]) < 0.002 and rig.silently_wrong(states) == 0


def test_an_off_load_tap_is_taken_back_when_the_pmus_show_otherwise(tmp_path):
    rig = Rig(
        tmp_path, AT_THE_SHOP, plant=Plant(edited(tmp_path, ["Edit Transformer.shop wdg=2 tap=1.02564"]))
    )
    rig.run(6)
    rig.run(3, spoil=lambda idcode, _: idcode != 5)  # the shop is switched off for the work
    rig.plant.move("Transformer.shop", 1.0)
    states = rig.run(6)
    assert "after all" in [e for e in rig.of_type("event") if e["kind"] == "model"][1]["text"]
    assert rig.rmse(states[10:]) < 0.002


def test_the_sigma_of_a_current_is_not_that_of_its_lines_impedance(tmp_path):
    sigmas = []
    for impedance in 0, 0.2:
        rig = Rig(tmp_path, model_error={"impedance": impedance}, flows={})
        rig.run(8)
        sigmas.append(rms(rig.of_type("flows")[-1]["amps_sigma"]))
    assert sigmas[0] < sigmas[1] < 1.5 * sigmas[0]


@pytest.mark.parametrize("estimator", [{"method": "wls"}, {"power_flow": "opendss"}])
def test_a_method_that_takes_the_model_as_exact_says_so(tmp_path, estimator):
    rig = Rig(tmp_path, estimator=estimator, model_error={"impedance": 0.1})
    assert [warning.split()[0] for warning in rig.pipeline.warnings] == ["model_error"]


def with_capacitor_control(folder, **keys):
    control = "New CapControl.bank capacitor=bank element=Line.de terminal=2 type=voltage ptratio=60"
    return Rig(
        folder, (), feeder=str(edited(folder, [control, "~ on=113 off=121"])), plant=Plant(TOWN), **keys
    )


@pytest.mark.parametrize("closed", [True, False])
def test_sigma_covers_a_capacitor_that_its_control_may_have_left_either_way(tmp_path, closed):
    sensors = [{"topic": "v", "voltage": "a.1", "error": 0.001}]
    rig = with_capacitor_control(tmp_path, sensors=sensors, model_error={"impedance": 0}, meters=WILDCARD)
    rig.plant.move("Capacitor.bank", closed)
    meters = Meters(rig, 1, volts=False)
    for _ in range(6):
        states = meters.run(2)
        rig.message("v", {"value": abs(rig.plant.voltage_probe("a.1")())})
    end = rig.feeder.node_index["e.1"]
    assert rig.silently_wrong(states) == 0 and states[-1]["vm_sigma_pu"][end] > 0.008
    rig.report("Capacitor.bank", closed=closed)
    states = meters.run(6)[-5:]
    assert rig.silently_wrong(states) == 0 and states[-1]["vm_sigma_pu"][end] < 0.006


def test_a_capacitor_that_no_pmu_sees_is_taken_to_follow_its_control(tmp_path):
    sensors = [{"topic": "v", "voltage": "a.1", "error": 0.001}]
    rig = with_capacitor_control(tmp_path, sensors=sensors)
    rig.source = 1.09
    rig.plant.move("Capacitor.bank", False)
    for _ in range(4):
        rig.run(2)
        rig.message("v", {"value": abs(rig.plant.voltage_probe("a.1")())})
    assert standing(rig)["Capacitor.bank"] == (0, "assumed")


def standing(rig):
    return {
        each["element"]: (each["position"], each["known"])
        for each in rig.of_type("positions")[-1]["positions"]
    }


def test_each_position_is_published_with_how_it_is_known(tmp_path):
    rig = Rig(tmp_path)
    rig.run(3)
    assert set(standing(rig).values()) == {(1, "assumed"), (0, "assumed")} and len(standing(rig)) == 6
    rig.plant.move("Transformer.reg1", 1.0125)
    rig.report("Line.tie", closed=False)
    rig.run(2)
    assert standing(rig)["Transformer.reg1"] == (1.0125, "found") and standing(rig)["Line.tie"] == (
        0,
        "reported",
    )
    told = len(rig.of_type("positions"))
    rig.run(10)
    assert len(rig.of_type("positions")) == told


def test_the_impedance_of_a_source_that_the_file_calls_stiff_is_learned(tmp_path):
    rig = Rig(tmp_path, {**PLACES, 5: ("grid", "Transformer.sub")}, estimator={"method": "ekf", "cycle_s": 1})
    rig.plant.set_source_impedance(complex(5, 70))  # the file has 2 Ω
    through_a_day(rig)
    space, known = rig.pipeline._bound.problem.space, rig.pipeline._estimator.knowledge
    added = space.parameters.source_ohms @ known.mean[np.isin(space.lasting, space.source_impedance)]
    assert 30 < added.imag < 100


def test_what_is_learned_outlives_a_restart_unless_the_file_has_changed(tmp_path):
    def learned(memory, lines=(), days=0):
        rig = Rig(
            tmp_path, plant=Plant(edited(tmp_path, LONGER)), feeder=str(edited(tmp_path, lines, "model.dss"))
        )
        rig.ticks = days * 86_400 * rig.rate_hz
        rig.demand.power = lambda _: rig.plant.nameplate
        if memory:
            rig.pipeline.restore(memory)
        rig.run(1.2, lambda idcode, _: idcode == 1)
        space, covariance = rig.pipeline._bound.problem.space, rig.pipeline._estimator.knowledge.covariance
        return (1 - covariance.diagonal())[np.isin(space.lasting, space.impedance)].sum()

    first = Rig(tmp_path, plant=Plant(edited(tmp_path, LONGER)))
    through_a_day(first)
    memory = orjson.loads(orjson.dumps(first.pipeline.remember()))
    assert learned(memory) > 2
    assert max(learned(None), learned(memory, days=400), learned(memory, LONGER)) < 0.1
    for damage in ({"root": "AAAA"}, {"root": "?"}, {"mean": []}):
        with pytest.raises(ValueError, match="learned"):
            first.pipeline.restore(memory | {"learned": memory["learned"] | damage})
