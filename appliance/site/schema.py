"""The site file, as a whole."""

from appliance.site.estimator import Estimator, Loads
from appliance.site.meters import Meter
from appliance.site.pmus import Pmu
from appliance.site.section import RelativePath, Section
from appliance.site.service import Metrics, Mqtt, Publish, Record


class Site(Section):
    site: str
    """Names the topics."""
    feeder: RelativePath
    mqtt: Mqtt = Mqtt()
    estimator: Estimator = Estimator()
    publish: Publish = Publish()
    record: Record | None = None
    """Keep what arrives, for `replay`."""
    metrics: Metrics | None = None
    """Serve Prometheus metrics."""
    state_folder: RelativePath | None = None
    """Where checkpoints go. Left out: systemd's state directory, or without one, none are kept."""
    loads: Loads = Loads()
    pmus: tuple[Pmu, ...] = ()
    meters: tuple[Meter, ...] = ()
