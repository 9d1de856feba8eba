"""A plant that differs from the appliance's feeder."""

import numpy as np
import pytest

from drivers.mqtt.message import Message
from sim_pmu.simulation.items import Truth
from tests.sim_pmu.helpers import played, scored, simulation_of, state_of

STEADY = {"source": {"wander_pu": 0}, "loads": {"scale": 0.6, "forecast_error": 0}}
LIVE = STEADY | {"feeder": "bus33-controlled", "estimator": {"rate_hz": 2}, "publish": {"rate_hz": 2}}


def first_truth(folder, **changes):
    return played(simulation_of(folder, seconds=0.1, **changes), Truth)[0][1]


def test_edits_change_the_plant_and_not_the_forecast(tmp_path):
    exact = first_truth(tmp_path)
    edited = first_truth(tmp_path, plant={"edits": ["Edit Vsource.source r1=1 x1=3 r0=1 x0=3"]})
    assert abs(edited.voltages_pu[0]) < abs(exact.voltages_pu[0]) - 0.02
    assert np.array_equal(edited.forecast_voltages_pu, exact.forecast_voltages_pu)


def test_the_seed_scatters_each_lines_impedance(tmp_path):
    def factors(seed):
        def ohms(**changes):
            world = simulation_of(tmp_path, feeder="bus33", seed=seed, **changes).world
            world.advance(0)
            volts, amps = world.plant.voltage_probe, world.plant.current_probe
            return [
                (volts(f"{n}.1")() - volts(f"{n + 1}.1")()) / amps(f"Line.{n}_{n + 1}.1")()
                for n in range(1, 18)
            ]

        return abs(np.divide(ohms(plant={"impedance_scatter": 0.2}), ohms()))

    assert 0.12 < factors(1).std() < 0.3
    assert np.array_equal(factors(1), factors(1)) and not np.allclose(factors(1), factors(2), atol=0.05)


def test_what_the_model_lacks_is_neither_metered_nor_scored(tmp_path):
    edits = ["New Load.barn bus1=9.1 phases=1 kv=7.3 kw=50"]
    simulation = simulation_of(
        tmp_path,
        feeder="bus33",
        plant={"feeder": "bus33-works", "edits": edits},  # more nodes, in another order
        meters={"share": 1},
        timeline=[{"event": "load", "loads": ["barn"], "factor": 2}],
    )
    world = simulation.world
    assert simulation.meters.loads == world.model.loads
    result = scored(simulation, lambda _, truth: [state_of(truth)])
    assert result.passed and result.figures["voltage_rmse"] < 1e-9
    assert result.profile.truth[result.profile.nodes.index("33.2")] == pytest.approx(
        abs(world.plant.voltage_probe("33.2")()) * 3**0.5 / 12660
    )


@pytest.mark.parametrize("start_s", [1, 3598])  # OpenDSS counts hours and seconds apart
def test_controls_wait_and_then_step(tmp_path, start_s):
    step = {"event": "source", "factor": 1.05, "at_s": start_s}
    world = simulation_of(tmp_path, **LIVE, seconds=4000, plant={"controls": True}, timeline=[step]).world
    world.advance(0)
    moves = [(at, move) for at in np.arange(0, 30, 0.5) for move in world.advance(start_s + at)]
    times, taps = np.array([(at, move.position) for at, move in moves if "regulator" in move.element]).T
    assert times[0] == 3 and len(times) > 3 and np.diff(times).min() >= 2
    assert np.diff(taps) == pytest.approx(-0.00625)
    assert [(at, move.position) for at, move in moves if move.element == "capacitor.bank"] == [(5, False)]
    assert world.model.position("Transformer.regulator") == taps[-1]


@pytest.mark.parametrize("controls", [False, True])
def test_controls_report_nothing_and_are_off_unless_asked_for(tmp_path, controls):
    step = {"event": "source", "factor": 1.05, "at_s": 1}
    simulation = simulation_of(tmp_path, **LIVE, seconds=8, plant={"controls": controls}, timeline=[step])
    assert played(simulation, Message) == []
    assert bool(simulation.incidents.moves) == controls


def test_a_daily_cycle_moves_the_loads_and_not_the_forecast(tmp_path):
    daily = {"scale": 0.6, "daily": {"amplitude": 0.3, "period_s": 2}}
    flat, cycling = (played(simulation_of(tmp_path, **each), Truth) for each in ({}, {"loads": daily}))
    for tick, factor in (0, 1), (5, 1.3), (15, 0.7), (25, 1.3):
        assert cycling[tick][1].power == pytest.approx(factor * flat[tick][1].power)
        assert np.array_equal(cycling[tick][1].forecast_voltages_pu, flat[tick][1].forecast_voltages_pu)
