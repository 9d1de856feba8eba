"""The site file, as a whole."""

from typing import Annotated

from pydantic import AfterValidator, Field

from appliance.site.alarms import Alarms, Flows
from appliance.site.estimator import Estimator
from appliance.site.loads import Loads
from appliance.site.meters import Meter
from appliance.site.model_error import ModelError
from appliance.site.pmus import Pmu
from appliance.site.section import RelativePath, Section
from appliance.site.sensors import MAX_SENSORS, Sensor
from appliance.site.service import Metrics, Mqtt, Publish, Record
from appliance.site.tables import Tables

VERSION = 1


def _known_version(version: int) -> int:
    if version > VERSION:
        raise ValueError(f"the file is of version {version}, and this phasoredge reads {VERSION}: upgrade it")
    return version


def _safe_name(name: str) -> str:
    """The name becomes one level of a topic, and part of file names."""
    if not name.isprintable() or set(name) & set("/\\+#") or name != name.strip().lstrip(".$"):
        raise ValueError(
            "names the topics, so it cannot hold / \\ + or #, start with . or $, or end in a space"
        )
    return name


class Site(Section):
    version: Annotated[int, Field(ge=1), AfterValidator(_known_version)] = VERSION
    """Of the file's format."""
    site: Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_safe_name)]
    """Names the topics."""
    feeder: RelativePath
    model_error: ModelError = ModelError()
    mqtt: Mqtt = Mqtt()
    estimator: Estimator = Estimator()
    publish: Publish = Publish()
    flows: Flows | None = None
    """Publish currents, loadings, losses and unbalance."""
    alarms: Alarms | None = None
    """Raise events for voltages and loadings that are probably out of their limits."""
    record: Record | None = None
    """Keep what arrives, for `replay`."""
    metrics: Metrics | None = None
    """Serve Prometheus metrics."""
    state_folder: RelativePath | None = None
    """Where checkpoints go. Left out: systemd's state directory, or without one, none are kept."""
    loads: Loads = Loads()
    pmus: tuple[Pmu, ...] = ()
    meters: tuple[Meter, ...] = ()
    sensors: tuple[Sensor, ...] = Field((), max_length=MAX_SENSORS)
    tables: Tables = Tables()
    """What the headings of meter history or of the forecast do not say."""
