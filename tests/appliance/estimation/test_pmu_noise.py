import numpy as np
import pytest

from appliance.estimation.measurements.phasors import Channels
from appliance.estimation.measurements.pmu_noise import FRAMES_KEPT, estimate_noise
from appliance.grid.probes import Probe

VOLTAGES = [Probe(np.array([node]), np.ones(1), None) for node in range(3)]
CHANNELS = Channels([*"abc"], VOLTAGES, np.zeros(3, int), np.full(3, 1e-4), np.zeros(3), np.ones(3))


@pytest.mark.parametrize("seed", range(5))
def test_noise_is_blamed_on_the_pmu_and_a_restless_feeder_is_not(seed):
    draws = 1e-3 * np.random.default_rng(seed).normal(size=(FRAMES_KEPT, 6)).view(complex)
    noisy, restless = (
        estimate_noise(CHANNELS, 7200 * np.exp(each)) for each in (draws, draws.cumsum(axis=0))
    )
    assert noisy.noisy == {0: pytest.approx(1e-3, rel=0.3)}
    assert restless.noisy == {}
