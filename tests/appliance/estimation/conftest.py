import pytest

from appliance.estimation import Observability
from appliance.grid.loading import load_feeder
from appliance.site.binding import bind
from appliance.site.loading import load_site
from tests.appliance.rig import PLACES, pmu_entry, write_site


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    """Of the town and its four PMUs, before anything has been measured."""
    site = load_site(write_site(tmp_path_factory.mktemp("site"), pmus=[*map(pmu_entry, PLACES)]))
    bound = bind(site, load_feeder(site.value.feeder))
    return Observability(bound.problem, bound.forecast, 0, {}).unread
