import numpy as np
import pytest

from appliance.estimation import OperatingPoint, PastNetwork
from appliance.estimation.kalman.ekf import KalmanFilter
from appliance.estimation.kalman.projection_statistics import SuccessiveInnovations
from appliance.estimation.kalman.time_differencing import differenced
from appliance.estimation.measurements.meters import LoadReading, meter_measurements, through_transformer
from appliance.estimation.measurements.phasors import PhasorMeans
from appliance.estimation.model.covariance import Covariance
from appliance.estimation.model.state_space import StateSpace
from appliance.grid.loading import load_feeder
from appliance.grid.network import Network
from appliance.grid.powerflow import FixedPoint
from appliance.site.binding import load_statistics
from appliance.site.loads import LoadModel, Transformer
from tests.appliance.rig import TOWN


@pytest.fixture(scope="module")
def space():
    feeder = load_feeder(TOWN)
    return StateSpace(feeder, feeder.nameplate, load_statistics(LoadModel(slow_sigma=0)), np.empty(0))


def test_a_late_average_is_weighed_as_a_simulation_bears_out(space):
    rng, decay = np.random.default_rng(0), np.exp(-1 / space.model.fast_s)
    paths = np.empty((400, 20_000))
    paths[0] = rng.normal(size=20_000)
    for second in range(1, 400):
        paths[second] = decay * paths[second - 1] + np.sqrt(1 - decay**2) * rng.normal(size=20_000)
    kw_per_state = abs(space.kva_per_state[0, 2])
    average, now = kw_per_state * paths[:300].mean(axis=0), paths[-1]
    network, nameplate = Network(space.feeder, {}), space.feeder.nameplate
    past = PastNetwork(OperatingPoint(space, nameplate, network, FixedPoint(network)), np.zeros(space.size))
    along, _ = meter_measurements([LoadReading("m", 0, 300, 300, 200, 80, 0, 0)], past, lambda _: nameplate)
    along = along.referred_to(400, space, np.ones(space.size))
    slope = along.rows[0, space.fast[0, 0]]
    assert slope == pytest.approx(np.mean(average * now), rel=0.04)
    assert along.sigma[0] == pytest.approx(np.std(average - slope * now), rel=0.03)


def test_a_transformers_losses_and_uncertainty_follow_the_reading():
    transformer = Transformer(
        kva=100, no_load_kw=1, no_load_kvar=2, short_circuit_kw=10, short_circuit_kvar=40
    )
    carried = through_transformer(LoadReading("m", 0, 0, 0, 80, 60, 2, 3), transformer)
    assert (carried.p_kw, carried.q_kvar) == pytest.approx((91, 102))
    draws = np.random.default_rng(0).normal([80, 60], [2, 3], (20_000, 2))
    spread = np.std(draws + np.outer((draws**2).sum(axis=1) / 100**2, [10, 40]), axis=0)
    assert (carried.p_sigma, carried.q_sigma) == pytest.approx(spread, rel=0.02)


def test_time_differencing_equals_a_filter_that_carries_the_forecasts_error(space):
    """There the forecast is an exact reading of load plus error, and both are states."""
    step, state, rng = space.step(60), space.fast[0, 0], np.random.default_rng(0)
    psi, kva = step.decay[state], space.kva_per_state[0, 2]
    belief = KalmanFilter.start(np.zeros(space.size), Covariance.independent(np.ones(space.size)))
    mean, covariance, forecast = np.zeros(2), np.array([[1.0, -1], [-1, 1]]), 0.0
    for change in rng.normal(size=6):
        belief = differenced(space, belief, step, kva * change * (np.arange(13) == 0))
        forecast, mean = forecast + change, mean * [1, psi]
        covariance = covariance * np.outer([1, psi], [1, psi]) + np.diag([2 * (1 - psi), 1 - psi**2])
        gain = covariance.sum(axis=1) / covariance.sum()
        mean, covariance = (
            mean + gain * (forecast - mean.sum()),
            covariance - np.outer(gain, covariance.sum(axis=0)),
        )
    assert belief.mean[state] == pytest.approx(mean[0] - forecast)
    assert belief.covariance[state, state] == pytest.approx(covariance[0, 0])


def test_phasors_say_nothing_through_the_angle_that_they_share(model):
    phasors, frames = model.table.model, np.ones(len(model.expected))
    state = np.random.default_rng(0).normal(size=len(model.state)) / 10
    turned = phasors.measurement(PhasorMeans(0, phasors.at(state) * np.exp(2j), frames))
    assert np.linalg.norm(turned.whitened(state)[1]) < 1 < 20 < np.linalg.norm(turned.whitened(0 * state)[1])


def test_projection_statistics_doubt_only_the_outlier_and_remember_it_once():
    rng, successive, keys = np.random.default_rng(0), SuccessiveInnovations(), range(30)
    rounds = rng.normal(size=(4, 30))
    rounds[1, 7] = 25
    doubted = [np.flatnonzero(successive.variance_factors(keys, row) > 1).tolist() for row in rounds]
    assert doubted == [[], [7], [7], []]
