"""The `flows` and `alarms` sections: what operators ask of a state."""

from typing import Self

from pydantic import Field, model_validator

from appliance.site.section import Section


class Flows(Section):
    rate_hz: float = Field(0.2, gt=0, le=10)
    """Messages a second, on multiples of 1/rate_hz since the epoch."""


class Alarms(Section):
    rate_hz: float = Field(1.0, gt=0, le=10)
    """Checks a second."""
    vm_low_pu: float = Field(0.95, ge=0)
    vm_high_pu: float = Field(1.05, gt=0)
    loading: float = Field(1.0, gt=0)
    """Current over a line's or transformer's normal rating."""
    probability: float = Field(0.95, gt=0, lt=1)
    """An alarm is raised when a limit is at least this likely to be broken."""
    clear_probability: float = Field(0.2, gt=0, lt=1)
    """It stands until that is less likely than this."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.vm_low_pu >= self.vm_high_pu:
            raise ValueError("vm_low_pu must be below vm_high_pu")
        if self.clear_probability >= self.probability:
            raise ValueError("clear_probability must be below probability")
        return self
