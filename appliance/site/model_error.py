"""The `model_error` section."""

from pydantic import Field

from appliance.site.section import Section


class ModelError(Section):
    impedance: float = Field(0.2, ge=0, le=0.5)
    """The relative σ of a line's impedance; a transformer's is 3/8 of it. 0 calls the feeder's file exact."""
    controls: bool = True
    """Regulators follow the controls that the feeder's file enables. Else they stay until seen to move."""
