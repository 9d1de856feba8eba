import numpy as np
import pytest

from appliance.planning.fitting import changes, fit_load_model, summed
from tests.appliance.planning.known_loads import KNOWN, drawn, fading


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_known_parameters_are_recovered(gaps):
    loads = drawn(KNOWN)
    loads[np.random.default_rng(2).random(loads.shape) < gaps] = np.nan
    fit = fit_load_model(loads, 60, averaged=False)
    assert fit.model.model_dump() == pytest.approx(KNOWN.model_dump(), rel=0.1)
    assert not fit.notes


def test_quarter_hour_averages_still_give_the_size_of_quick_changes():
    averages = drawn(KNOWN).reshape(30, -1, 15).mean(axis=2)
    fit = fit_load_model(averages, 900, averaged=True)
    assert fit.model.model_dump() == pytest.approx(KNOWN.model_dump(), rel=0.12)
    assert "keeps its default" in fit.notes[0]


def test_a_forecasts_own_error_adds_to_the_slow_part():
    loads = drawn(KNOWN, loads=4, steps=2000)
    exact, rough = (fit_load_model(loads, 60, False, error).model.slow_sigma for error in (0, 0.3))
    assert rough == pytest.approx(np.hypot(exact, 0.3), rel=0.01)


def test_the_laplace_scale_of_laplace_steps():
    walks = 500 + np.random.default_rng(3).laplace(0, 0.05, (8, 5000)).cumsum(axis=1)
    one, four = changes(walks, 6, homes=[1, 4, 9], lags=[1, 6000])
    assert (one.laplace_kw, one.sigma_kw) == pytest.approx((0.05, 0.05 * np.sqrt(2)), rel=0.02)
    assert (four.homes, four.step_s) == (4, 6)
    assert four.sigma_kw == pytest.approx(2 * one.sigma_kw, rel=0.03)


def test_forecast_sigma_and_correlation():
    homes = 2 + 0.6 * fading(np.random.default_rng(4), (16, 20_000), 10, 100)
    one, four = changes(homes, 10, homes=[1, 4], lags=[10])
    assert (one.forecast_sigma, four.forecast_sigma) == pytest.approx((0.3, 0.15), rel=0.03)
    assert (one.correlation, four.correlation) == pytest.approx([np.exp(-1)] * 2, abs=0.02)


def test_traces_that_never_change_are_refused():
    with pytest.raises(ValueError, match="never change"):
        fit_load_model(np.ones((3, 500)), 60, averaged=False)


def test_the_model_follows_measured_homes(shared_data):
    homes = np.load(shared_data / "loads" / "smartstar_1min.npz")
    fit = fit_load_model(summed(homes["p"].astype(float), 20), 60, averaged=False)
    assert fit.fitted_kw == pytest.approx(fit.measured_kw, rel=0.1)
