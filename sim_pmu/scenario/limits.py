"""The figures of a run, and the limit that a scenario may set on each."""

from enum import StrEnum, auto
from typing import Self

from pydantic import model_validator

from appliance.site.section import Section


class Figure(StrEnum):
    VOLTAGE_RMSE = auto()
    VOLTAGE_WORST = auto()
    FORECAST_RMSE = auto()
    OVER_FORECAST = auto()
    ERROR_OVER_SIGMA = auto()
    UNDECIDED = auto()
    LOAD_ERROR = auto()
    FAULTS_NAMED = auto()
    FALSE_ALARMS = auto()
    SILENTLY_WRONG = auto()
    DISTURBANCES_REPORTED = auto()
    SHORT_CIRCUITS_PLACED = auto()
    MODEL_ERRORS_NAMED = auto()
    OUTAGES_TOLD = auto()
    RETURNS_TOLD = auto()
    MADE_UP_EVENTS = auto()
    PUBLISHED = auto()
    LONGEST_GAP_S = auto()
    FRAMES_HEARD = auto()
    LATENCY_P50_MS = auto()
    LATENCY_P99_MS = auto()


class Limit(Section):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _can_be_met_and_missed(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give a min, a max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max")
        return self

    def holds(self, value: float) -> bool:
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)

    def __str__(self) -> str:
        if self.min is None:
            return f"at most {self.max:g}"
        return f"at least {self.min:g}" if self.max is None else f"{self.min:g} to {self.max:g}"
