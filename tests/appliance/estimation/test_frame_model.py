import numpy as np
import pytest

from appliance.estimation.estimator import Estimator
from appliance.estimation.schedule import at_once
from appliance.grid.loading import load_feeder
from appliance.site.binding import bind
from appliance.site.loading import load_site
from tests.appliance.rig import PLACES, pmu_entry, write_site


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    site = load_site(write_site(tmp_path_factory.mktemp("site"), pmus=[*map(pmu_entry, PLACES)]))
    bound = bind(site, load_feeder(site.value.feeder))
    return Estimator(bound.problem, bound.forecast, at_once).tracker.model


@pytest.mark.parametrize("absent", [[3], range(6, 12), range(24)], ids=["a channel", "a PMU", "all"])
def test_absent_channels_widen_the_gates_by_what_they_would_have_taught(model, absent):
    everything = np.ones(24, bool)
    informed = ~np.isin(np.arange(24), absent)

    def fit_covariance(channels):
        prior, read = model.covariance, channels.repeat(2)
        return prior - prior[:, read] @ np.linalg.solve(
            prior[read][:, read] + np.eye(read.sum()), prior[read]
        )

    whole, part = model.given(everything), model.given(informed)
    for narrow, wide in ((whole.sudden, part.sudden), (whole.calm(), part.calm())):
        covariance = np.linalg.inv(narrow.precision) + fit_covariance(informed) - fit_covariance(everything)
        assert wide.precision == pytest.approx(np.linalg.inv(covariance), abs=1e-5)
        assert wide.precision != pytest.approx(narrow.precision, abs=1e-2)
