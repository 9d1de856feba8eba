"""The `meters` section."""

from pydantic import Field

from appliance.site.section import Section


class Meter(Section):
    topic: str
    load: str
    error: float = Field(0.01, gt=0, le=1)
    """Relative standard deviation of a reading."""
