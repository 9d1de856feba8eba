"""On a linear Gaussian problem, each filter is the Kalman filter."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse

from appliance.estimation.kalman import low_rank
from appliance.estimation.kalman.ekf import KalmanFilter
from appliance.estimation.kalman.enkf import SquareRootEnkf, StochasticEnkf
from appliance.estimation.kalman.low_rank import LowRankFilter
from appliance.estimation.model.covariance import Covariance, Transition
from appliance.estimation.model.linearisation import _laid_out

STATES = 24
STARTS = {
    "exact ensemble": (SquareRootEnkf.start, 1e-7),
    "Joseph form": (KalmanFilter.start, 1e-7),
    "structured": (LowRankFilter.start, 1e-7),
    "perturbed ensemble": (partial(StochasticEnkf.start, members=40_000), 0.06),
}


def run_both(start, precision=1.0):
    """The belief, and the mean and covariance by the textbook's equations."""
    rng = np.random.default_rng(0)
    prior = Covariance(rng.uniform(0.5, 2, STATES), rng.normal(size=(STATES, 1)) / 2)
    mean, covariance = rng.normal(size=STATES), prior.dense()
    belief = start(mean, prior)
    for cycle in range(8):
        noise = Covariance(rng.uniform(0.01, 0.1, STATES), rng.normal(size=(STATES, 1)) / 10)
        step = Transition(rng.uniform(0.8, 1, STATES), noise, rng.normal(size=STATES) / 10)
        belief, mean = belief.predict(step), step.decay * mean + step.shift
        covariance = np.diag(step.decay) @ covariance @ np.diag(step.decay) + noise.dense()
        meters = sparse.csr_array(sparse.block_diag(rng.normal(size=(STATES // 4, 1, 4))))
        rows = meters if cycle % 2 else precision * rng.normal(size=(5, STATES))
        dense = rows.toarray() if cycle % 2 else rows
        values = dense @ (mean + rng.normal(size=STATES) / 4)
        gain = covariance @ dense.T @ np.linalg.inv(dense @ covariance @ dense.T + np.eye(len(dense)))
        belief = belief.update(rows, values - rows @ belief.mean)
        mean, covariance = mean + gain @ (values - dense @ mean), covariance - gain @ dense @ covariance
    return belief, mean, covariance


@pytest.mark.parametrize("precision", [1, 1000])
@pytest.mark.parametrize(("start", "tolerance"), STARTS.values(), ids=STARTS)
def test_matches_the_exact_kalman_filter(start, tolerance, precision):
    belief, mean, covariance = run_both(start, precision)
    assert belief.mean == pytest.approx(mean, abs=tolerance)
    assert belief.times(np.eye(STATES)) == pytest.approx(covariance, abs=tolerance)
    assert belief.root() @ belief.root().T == pytest.approx(covariance, abs=tolerance)


def test_exact_members_are_centred_and_one_more_than_the_drivers():
    belief, _, covariance = run_both(SquareRootEnkf.start)
    to_drivers = sparse.csr_array(np.random.default_rng(0).normal(size=(10, STATES)))
    members = to_drivers @ _laid_out(belief.root(), to_drivers)
    assert members.shape == (10, 11) and members.sum(axis=1) == pytest.approx(0, abs=1e-10)
    assert members @ members.T == pytest.approx(to_drivers @ covariance @ to_drivers.T)


def test_a_truncated_belief_is_never_surer_than_the_exact_one(monkeypatch):
    monkeypatch.setattr(low_rank, "MAX_RANK", 12)
    belief, _, covariance = run_both(LowRankFilter.start, precision=30)
    excess = np.linalg.eigvalsh(belief.times(np.eye(STATES)) - covariance)
    assert excess.max() > 0.01
    assert excess.min() > -1e-3
