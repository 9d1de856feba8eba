"""Sections that go dead where no switch reports it."""

import numpy as np
import orjson
import pytest

from tests.appliance.metering import WILDCARD, Meters, street_rig
from tests.appliance.rig import Rig

SIDE_ROAD = [f"h{k}" for k in range(17, 25)]
EITHER_PU = 0.2  # a σ of which five span dead and live


def outages(rig):
    return [(e["subject"], e["phases"], e["restored"]) for e in rig.of_type("event") if e["kind"] == "outage"]


def truly_dead(rig):
    return np.flatnonzero(abs(rig.plant.voltages_pu) < 0.3).tolist()


def town(folder, pmus=(1, 2), **keys):
    return Rig(folder, pmus, 1, meters=WILDCARD, estimator={"method": "ekf", "cycle_s": 5}, **keys)


@pytest.mark.parametrize(
    ("phases", "gasping"), [([1, 2, 3], ["h17", "h18", "h20", "h22"]), ([3], ["h17", "h20", "h23"])]
)
def test_last_gasps_show_the_section_and_a_reading_its_return(tmp_path, phases, gasping):
    meters = Meters(rig := street_rig(tmp_path), 60)
    meters.run(200)
    rig.plant.open_line("Line.l17", phases)
    meters.gasp(*gasping)
    during = meters.run(300)[3:]
    assert during[-1]["dead"] == truly_dead(rig) and rig.silently_wrong(during) == 0
    assert 1 < rig.of_type("event")[-1]["lost_kw"] / len(phases) < 12
    rig.plant.close_line("Line.l17")
    meters.run(10)
    meters.power_up(gasping[0])
    after = meters.run(200)[3:]
    assert (
        after[-1]["dead"] == [] and rig.silently_wrong(after) == 0 and after[-1]["vm_sigma_pu"].max() < 0.02
    )
    assert outages(rig) == [("Line.l17", phases, False), ("Line.l17", phases, True)]
    assert rig.events("suspect") == []


def test_nodes_between_the_last_gasps_and_the_nearest_live_meter_may_be_either(tmp_path):
    rig = street_rig(tmp_path)
    meters = Meters(rig, 60, loads=[f"h{k}" for k in (*range(1, 17), 22, 23, 24)])
    meters.run(200)
    rig.plant.open_line("Line.l19")
    meters.gasp("h22", "h23", "h24")
    state = meters.run(200)[-1]
    sigma = {k: state["vm_sigma_pu"][rig.feeder.node_index[f"n{k}.1"]] for k in (8, 18, 19, 20)}
    assert sigma.pop(8) < 0.02 < EITHER_PU < min(sigma.values())
    assert rig.silently_wrong([state]) == 0


def test_one_last_gasp_among_live_neighbours_is_that_homes_own_fuse(tmp_path):
    meters = Meters(rig := street_rig(tmp_path), 60)
    meters.run(200)
    meters.mute = {"h4"}
    meters.gasp("h4")
    state = meters.run(300)[-1]
    assert outages(rig) == [] and state["vm_sigma_pu"].max() < 0.02


def test_silence_alone_leaves_a_section_undecided_unless_all_are_silent(tmp_path):
    for mute, undecided in ((SIDE_ROAD, True), (["h24"], False), ([f"h{k}" for k in range(1, 25)], False)):
        meters = Meters(rig := street_rig(tmp_path), 60)
        meters.run(200)
        meters.mute = set(mute)
        state = meters.run(300)[-1]
        assert (state["vm_sigma_pu"][rig.feeder.node_index["n24.1"]] > EITHER_PU) == undecided
        assert outages(rig) == [] and state["dead"] == []


@pytest.mark.parametrize("opens", [True, False])
def test_the_pmus_currents_tell_a_dead_section_from_a_lost_link(tmp_path, opens):
    meters = Meters(rig := town(tmp_path), 10, volts=False)
    meters.run(40)
    meters.mute = {"e1", "e2", "e3"}
    if opens:
        rig.plant.open_line("Line.de")
    states = meters.run(90)[-5:]
    assert outages(rig) == [("Line.de", [1, 2, 3], False)] * opens
    assert states[-1]["dead"] == truly_dead(rig) and rig.silently_wrong(states) == 0
    assert opens or states[-1]["vm_sigma_pu"].max() < 0.02


def test_the_pmus_show_a_return_before_any_meter_does(tmp_path):
    meters = Meters(rig := town(tmp_path), 900)
    meters.run(10)
    rig.plant.open_line("Line.de")
    meters.gasp("e1", "e2", "e3")
    assert meters.run(20)[-1]["dead"] == truly_dead(rig) != []
    rig.plant.close_line("Line.de")
    assert meters.run(12)[-1]["dead"] == []


@pytest.mark.parametrize(
    ("line", "phases", "named"),
    [("ab", [1, 2, 3], {"ab"}), ("st", [2], {"st", "spur"}), ("de", [1, 2, 3], None)],
)
def test_a_pmu_that_loses_its_voltage_while_others_lose_the_load_is_behind_an_open_line(
    tmp_path, line, phases, named
):
    rig = Rig(tmp_path)
    rig.run(5)
    rig.plant.open_line(f"Line.{line}", phases)
    during = rig.run(16)[-20:]
    if named:
        assert outages(rig)[-1][0].removeprefix("Line.") in named
        assert rig.silently_wrong(during) == 0 and during[-1]["fits"] and during[-1]["suspect"] == []
    else:  # one customer's bus: it may have switched off
        assert outages(rig) == []
    rig.plant.close_line(f"Line.{line}")
    after = rig.run(12)[-10:]
    assert after[-1]["dead"] == [] and rig.rmse(after) < 0.003 and rig.events("pmu_noisy") == []


def test_a_transformers_fuses_can_be_what_is_open(tmp_path):
    meters = Meters(rig := town(tmp_path), 10)
    meters.run(20)
    rig.load_factor[rig.plant.loads.index("shop")], meters.mute = 0, {"shop"}
    meters.gasp("shop")
    state = meters.run(50)[-1]
    assert (
        state["vm_sigma_pu"][rig.feeder.node_index["shop.1"]]
        > EITHER_PU
        > state["vm_sigma_pu"][rig.feeder.node_index["c.1"]]
    )


def test_an_outage_outlives_a_restart_until_a_meter_behind_it_speaks(tmp_path):
    meters = Meters(rig := town(tmp_path), 10)
    meters.run(20)
    rig.plant.open_line("Line.de")
    meters.gasp("e1", "e2", "e3")
    meters.run(10)
    memory = orjson.loads(orjson.dumps(rig.pipeline.remember()))
    rig.pipeline.restart()
    rig.pipeline.restore(memory)
    assert all(state["dead"] == truly_dead(rig) for state in meters.run(30))
    rig.plant.close_line("Line.de")
    assert meters.run(30)[-1]["dead"] == []
    assert [restored for *_, restored in outages(rig)] == [False, True]
