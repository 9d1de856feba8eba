import numpy as np
import pytest
from scipy import optimize, special

from appliance.estimation.detection.innovation import InverseCovariance
from appliance.estimation.tracking.fopc import Cost, Iterate, Trend, correct, predict, tracking_rate

RNG = np.random.default_rng(0)
ROWS = RNG.normal(size=(12, 5))  # with a unit prior
COVARIANCE, ALL, ZERO = ROWS @ ROWS.T, np.ones(12), np.zeros(12)
COSTS = {
    "plain": Cost.plain(COVARIANCE, ALL, 1.5),
    "preconditioned": Cost.preconditioned(COVARIANCE, np.linalg.inv(COVARIANCE + np.eye(12)), ALL, 1.5),
}


def batch_optimum(readings):
    def cost(state):
        return state @ state / 2 + special.huber(1.5, readings - ROWS @ state).sum()

    return optimize.minimize(cost, np.zeros(5), tol=1e-12).x


@pytest.mark.parametrize("cost", COSTS.values(), ids=COSTS)
def test_corrections_converge_to_the_batch_optimum(cost):
    readings = ROWS @ np.arange(5.0) + 40 * (np.arange(12) == 3)
    result = correct(cost, readings, ZERO, Iterate.at(cost, ZERO), 2000)
    assert ROWS.T @ result.weights == pytest.approx(batch_optimum(readings), abs=2e-3)
    assert np.flatnonzero(result.outliers).tolist() == [3]


def test_one_preconditioned_correction_is_exact_after_any_jump():
    cost, readings = COSTS["preconditioned"], ROWS @ np.full(5, 3.0)
    result = correct(cost, readings, ZERO, Iterate.at(cost, -readings), 1)
    assert ROWS.T @ result.weights == pytest.approx(batch_optimum(readings), abs=1e-5)


def test_prediction_lowers_the_tracking_error():
    cost, errors = COSTS["plain"], {}
    for predictions in (0, 5, 20):
        start, before = Iterate.at(cost, ZERO), ZERO
        for tick in range(60):
            readings = ROWS @ np.sin(tick / 40 + np.arange(5))
            estimate = correct(cost, readings, ZERO, start, 2)
            start, before = (
                predict(cost, readings, readings - before, ZERO, estimate, predictions, 0.0),
                readings,
            )
        errors[predictions] = np.linalg.norm(ROWS.T @ estimate.weights - batch_optimum(readings))
    assert 2 * errors[20] < errors[5] < errors[0]


def test_condition_25_follows_the_papers_example():
    assert tracking_rate((0.2, 1), 4, 3, 0) < 1 < tracking_rate((0.2, 1), 4, 2, 0)


def test_the_hessians_bounds_are_those_of_the_steps_that_are_taken():
    largest = 1 + np.linalg.norm(ROWS, 2) ** 2
    assert COSTS["plain"].hessian_bounds() == pytest.approx((1 / largest, 1))
    exact = COSTS["preconditioned"]
    assert exact.hessian_bounds() == pytest.approx((1, 1))
    overshooting = exact._replace(descent=2.5 * exact.descent)
    assert (
        tracking_rate(exact.hessian_bounds(), 1, 3, 0)
        < 1e-9
        < 1
        < tracking_rate(overshooting.hessian_bounds(), 1, 3, 0)
    )


def test_a_smooth_change_is_foreseen_and_noise_is_not():
    trend, changes = Trend.none(2), np.diff([np.sin(np.arange(200) / 9), RNG.normal(size=200)]).T
    for change in changes:
        trend = trend.after(change)
    assert trend.next_change() == pytest.approx([0.8 * changes[-1, 0], 0], rel=0.03)


def test_the_inverse_covariance_among_some_channels_is_that_of_those_alone():
    covariance, present = COVARIANCE + np.eye(12), np.array([1, 0, 1, 1, 0, 1], bool)
    kept = np.ix_(present.repeat(2), present.repeat(2))
    among = InverseCovariance.of(covariance).among(present)
    assert among[kept] == pytest.approx(np.linalg.inv(covariance[kept]))
    assert np.count_nonzero(among) == 64
