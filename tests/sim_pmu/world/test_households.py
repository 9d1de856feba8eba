import numpy as np
import pytest

from sim_pmu.world.households import MEAN_HOME, Demand, household_traces


def test_traces_follow_their_seed():
    assert np.array_equal(household_traces(5, 50, 6, seed=1), household_traces(5, 50, 6, seed=1))
    assert not np.array_equal(household_traces(5, 50, 6, seed=1), household_traces(5, 50, 6, seed=2))


@pytest.mark.parametrize("step_s", [6, 900])
def test_the_mean_does_not_depend_on_the_step(step_s):
    assert household_traces(3000, 40, step_s, seed=0).mean() == pytest.approx(MEAN_HOME.real, rel=0.06)


def test_a_home_sits_still_and_then_jumps():
    changes = np.diff(household_traces(50, 600, 6, seed=0))
    assert 0.9 < np.mean(changes == 0) < 0.99
    assert abs(changes).max() > 2


def test_loads_average_their_forecast_but_differ_from_each_other():
    forecast = np.full(200, 40 + 20j)
    power = Demand(forecast, 0.25, np.random.default_rng(0)).power(0)
    assert power.mean() == pytest.approx(40 + 20j, rel=0.06)
    assert 0.2 < power.real.std() / 40 < 0.45
