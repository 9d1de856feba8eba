"""The site file, as a whole."""

from appliance.site.estimator import Estimator, Loads
from appliance.site.meters import Meter
from appliance.site.pmus import Pmu
from appliance.site.section import RelativePath, Section
from appliance.site.service import Mqtt, Publish


class Site(Section):
    site: str
    """Names the topics."""
    feeder: RelativePath
    mqtt: Mqtt = Mqtt()
    estimator: Estimator = Estimator()
    publish: Publish = Publish()
    loads: Loads = Loads()
    pmus: tuple[Pmu, ...] = ()
    meters: tuple[Meter, ...] = ()
