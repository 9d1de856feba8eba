"""What can happen during a scenario, and when it is in force."""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from appliance.site.section import Section

NUDGE_S = 1e-5  # Unix times are rounded to 0.2 µs, and must not fall just short of an edge


class Happening(Section):
    event: str
    at_s: float = Field(0.0, ge=0)
    """Seconds from the start."""
    for_s: float | None = Field(None, gt=0)
    """How long it lasts. Left out: to the end."""
    every_s: float | None = Field(None, ge=1)
    """It comes again at this period."""
    grace_s: float = Field(0.0, ge=0)
    """States are not scored for this long after it begins, and after it ends."""

    @model_validator(mode="after")
    def _ends_before_it_recurs(self) -> Self:
        if self.every_s and (self.for_s or math.inf) >= self.every_s:
            raise ValueError("an event with every_s needs a for_s that is shorter")
        return self

    def age(self, elapsed: float) -> float:
        """Seconds since it last began; negative before the first time."""
        age = elapsed - self.at_s + NUDGE_S
        return age % self.every_s if self.every_s and age > 0 else age

    def active(self, elapsed: float, linger_s: float = 0.0) -> bool:
        return 0 <= self.age(elapsed) < (self.for_s or math.inf) + linger_s

    def in_grace(self, elapsed: float, early_s: float) -> bool:
        """A grace, if it has one, begins `early_s` before each edge."""
        ages = (self.age(elapsed + early_s) - edge for edge in (0, self.for_s or math.inf))
        return self.grace_s > 0 and any(0 <= age < early_s + self.grace_s for age in ages)

    def spans(self, seconds: float) -> Iterator[tuple[float, float]]:
        begin = self.at_s
        while begin < seconds:
            yield begin, min(begin + (self.for_s or math.inf), seconds)
            begin += self.every_s or math.inf

    def __str__(self) -> str:
        details = self.model_dump(mode="json", exclude_unset=True, exclude=set(Happening.model_fields))
        words = (f"{key} {' '.join(map(str, v)) if isinstance(v, list) else v}" for key, v in details.items())
        return ", ".join([self.event, *words])


class OnLoads(Happening):
    loads: tuple[str, ...] = Field(min_length=1)


class LoadStep(OnLoads):
    event: Literal["load"]
    factor: float = Field(ge=0, le=100)


class Solar(OnLoads):
    """Panels under passing cloud, behind the meters and absent from the model."""

    event: Literal["solar"]
    kw: float = Field(gt=0)
    """At each load, under a clear sky."""


class OnSource(Happening):
    source: str | None = None
    """Left out: the feeder's first."""


class SourceStep(OnSource):
    event: Literal["source"]
    factor: float = Field(ge=0.8, le=1.2)


def _for_each_phase(given: Any) -> Any:
    if not isinstance(given, list | tuple):
        return (given,) * 3
    if len(given) != 3:
        raise ValueError("give one number, or three: one for each phase")
    return given


class Sag(OnSource):
    """A sag, a swell or an interruption that comes from upstream."""

    event: Literal["sag", "swell", "interruption"]
    magnitude: Annotated[tuple[float, ...], BeforeValidator(_for_each_phase)] = (0, 0, 0)
    """What is left of each phase's voltage, as a share."""
    jump_deg: Annotated[tuple[float, ...], BeforeValidator(_for_each_phase)] = (0, 0, 0)

    @model_validator(mode="after")
    def _is_what_it_is_called(self) -> Self:
        lowest, highest = min(self.magnitude), max(self.magnitude)
        holds, wanted = {
            "sag": (lowest < 1 and highest >= 0.1, "below 1 on some phase, and 0.1 or more on some phase"),
            "swell": (highest > 1, "above 1 on some phase"),
            "interruption": (highest < 0.1, "below 0.1 on every phase"),
        }[self.event]
        if not (holds and 0 <= lowest <= highest <= 2):
            raise ValueError(f"this {self.event} needs a magnitude from 0 to 2 that is {wanted}")
        return self

    @property
    def factors(self) -> list[complex]:
        return list(map(cmath.rect, self.magnitude, map(math.radians, self.jump_deg)))


class ShortCircuit(Happening):
    event: Literal["short_circuit"]
    bus: str
    phases: tuple[Annotated[int, Field(ge=1, le=3)], ...] = (1, 2, 3)
    earth: bool = True
    ohms: float = Field(0.01, ge=1e-4, le=1e6)
    """Between each phase and earth, or else between each pair of phases."""


class Operation(Happening):
    element: str
    reported: bool = True
    """Whether it is announced on the element's `set/` topic."""
    report_delay_s: float = Field(0.5, ge=0)


class Tap(Operation):
    event: Literal["tap"]
    tap: float = Field(ge=0.8, le=1.2)


class Switch(Operation):
    event: Literal["switch"]
    closed: bool


class OpenLine(Happening):
    """A fuse blows or a conductor breaks, and nothing reports it."""

    event: Literal["open_line"]
    element: str
    phases: tuple[int, ...] = ()
    """Nodes of its first bus. Left out: all."""


class OnPmu(Happening):
    pmu: int
    """Its idcode."""


class Delay(OnPmu):
    event: Literal["delay", "jitter"]
    ms: float = Field(gt=0, le=60_000)
    """A delay adds this much; jitter adds between none and this much."""


class Mishap(OnPmu):
    event: Literal["loss", "reorder", "damage"]
    share: float = Field(gt=0, le=1)
    """Of the frames."""


class ClockDrift(OnPmu):
    """The clock runs away while STAT still claims a lock."""

    event: Literal["clock_drift"]
    us_per_s: float


class PmuOutage(OnPmu):
    event: Literal["pmu_outage"]


class BrokerOutage(Happening):
    event: Literal["broker_outage"]


class BadChannel(OnPmu):
    event: Literal["bad_channel"]
    channels: tuple[str, ...] = ()
    """Left out: all."""
    fault: Literal["scaled", "frozen", "absent"] = "scaled"
    factor: float = Field(0.0, ge=-1e6, le=1e6)
    """For `scaled`: -1 is a reversed transformer, 1.05 a wrong ratio, 0 zeros."""

    def strikes(self, channel: str) -> bool:
        return not self.channels or channel.lower() in map(str.lower, self.channels)


class BadStat(OnPmu):
    """The device says that its data must not be used."""

    event: Literal["bad_stat"]


class BadMeter(OnLoads):
    event: Literal["bad_meter"]
    factor: float = Field(0.0, ge=-1e6, le=1e6)
    payload: str | None = None
    """Sent as it is, in place of the reading."""


Event = (
    LoadStep
    | Solar
    | SourceStep
    | Sag
    | ShortCircuit
    | Tap
    | Switch
    | OpenLine
    | Delay
    | Mishap
    | ClockDrift
    | PmuOutage
    | BrokerOutage
    | BadChannel
    | BadStat
    | BadMeter
)

E = TypeVar("E", bound=Happening)


def in_force(events: Sequence[Happening], kind: type[E], elapsed: float) -> list[E]:
    return [event for event in events if isinstance(event, kind) and event.active(elapsed)]
