"""The `loads` section, and the load-model file that it may name."""

from typing import Literal

from pydantic import Field

from appliance.site.meters import Zone
from appliance.site.section import RelativePath, Section


class LoadModel(Section):
    """How loads stray from their forecast. The defaults suit homes and small businesses."""

    version: Literal[1] = 1
    slow_sigma: float = Field(0.35, ge=0, le=10)
    """Each load's lasting forecast error, relative."""
    common_sigma: float = Field(0.25, ge=0, le=10)
    """The lasting error that all loads share, relative."""
    slow_s: float = Field(4 * 3600.0, gt=0)
    """The time constant of those two."""
    fast_sigma: float = Field(1.7, gt=0, le=100)
    """The quick changes of a 1 kW load, relative. They fall with the square root of the load."""
    fast_s: float = Field(300.0, gt=0)
    """Their time constant."""
    across: float = Field(0.25, gt=0, le=10)
    """Errors that change the power factor, over those that keep it."""
    unbalance_sigma: float = Field(0.05, ge=0, le=10)
    """How unevenly a three-phase load draws from its phases, relative."""


class Transformer(Section):
    """A transformer between a load and its meter, which the feeder's model leaves out."""

    kva: float = Field(gt=0)
    no_load_kw: float = Field(0.0, ge=0)
    no_load_kvar: float = Field(0.0, ge=0)
    short_circuit_kw: float = Field(0.0, ge=0)
    short_circuit_kvar: float = Field(0.0, ge=0)


class Loads(Section):
    scale: float = Field(1.0, gt=0, le=100)
    """The forecast: typical load over nameplate."""
    shapes: bool = False
    """Let the forecast follow the feeder's yearly or daily load shapes, times `scale`."""
    forecast: RelativePath | None = None
    """A table of each load's forecast, which holds wherever it has a value."""
    timezone: Zone = "UTC"
    """Of the shapes, and of forecast times that carry no offset."""
    model: RelativePath | None = None
    """A load model, as `phasoredge plan fit` writes it."""
    transformers: dict[str, Transformer] = Field(default_factory=dict)
    """By load: its meter stands on the low-voltage side of this transformer."""
