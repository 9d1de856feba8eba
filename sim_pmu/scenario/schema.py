"""The scenario file, as a whole."""

import cmath
import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from appliance.site.estimator import Estimator
from appliance.site.model_error import ModelError
from appliance.site.pmus import Channel, Idcode
from appliance.site.pmus import Pmu as RealPmu
from appliance.site.section import RelativePath, Section
from appliance.site.service import Mqtt, Publish
from sim_pmu.scenario.limits import Figure, Limit
from sim_pmu.scenario.timeline import Event

MAX_SECONDS = 7 * 86_400
MAX_SPEED = 1000.0

Link = Literal["tcp", "udp", "tcp+udp", "udp-listen", "serial"]
ChannelName = Annotated[str, Field(pattern=r"^[!-~]([ -~]{0,14}[!-~])?$")]  # what CFG-2 can carry
Ohms = tuple[Annotated[float, Field(ge=0, le=1e4)], Annotated[float, Field(ge=1e-6, le=1e4)]]  # R and X


class ServedPmu(Section):
    """One that the lab puts on a link."""

    idcode: Idcode
    link: Link = "tcp"
    port: int | None = Field(None, ge=1, le=65535)
    """Left out: a free one."""
    cfg3: bool = False
    """Whether the appliance asks for CFG-3."""
    noise: float = Field(1e-4, ge=0, le=0.5)
    bias: float = Field(1e-3, ge=0, le=0.5)
    bus: str | None = None
    """Short for channels VA, VB and VC at this bus."""
    line: str | None = None
    """Short for channels IA, IB and IC in this element."""
    channels: dict[ChannelName, Channel] = Field(default_factory=dict)

    @property
    def all_channels(self) -> dict[str, Channel]:
        phases = list(enumerate("ABC", start=1))
        voltages = {f"V{phase}": Channel(voltage=f"{self.bus}.{n}") for n, phase in phases if self.bus}
        currents = {f"I{phase}": Channel(current=f"{self.line}.{n}") for n, phase in phases if self.line}
        return voltages | currents | self.channels

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.all_channels:
            raise ValueError("give it a bus, a line or channels")
        if self.cfg3 and self.link == "udp-listen":
            raise ValueError("a udp-listen link cannot ask for CFG-3")
        return self


class SimulatedPmu(ServedPmu):
    emulator: Literal["own", "pypmu"] = "own"
    rate_hz: int = Field(30, ge=1, le=1000)
    window_cycles: float = Field(0.0, ge=0, le=60)
    """It averages over this many, centred on the stamp."""

    @model_validator(mode="after")
    def _suits_its_emulator(self) -> Self:
        if self.emulator == "pypmu" and (self.link != "tcp" or self.cfg3 or self.idcode in (0, 65535)):
            raise ValueError("pyPMU speaks only TCP and CFG-2, with an idcode from 1 to 65534")
        return self


class RecordedPmu(ServedPmu):
    capture: RelativePath
    speed: float = Field(1.0, ge=1 / MAX_SPEED, le=MAX_SPEED)


class PlantChanges(Section):
    """How the true feeder differs from the one that the appliance is given."""

    feeder: RelativePath | None = None
    """Left out: the appliance's."""
    edits: tuple[str, ...] = ()
    """OpenDSS lines that go after it."""
    impedance_scatter: float = Field(0.0, ge=0, le=1)
    """The relative σ of a factor on each line's impedance."""
    controls: bool = False
    """Regulators and capacitors follow their own controls, and report nothing."""

    @property
    def differs(self) -> bool:
        return bool(self.feeder or self.edits or self.impedance_scatter or self.controls)


class DailyCycle(Section):
    amplitude: float = Field(ge=0, le=1)
    """As a share of each load's mean."""
    period_s: float = Field(86_400.0, ge=1)

    def factor(self, elapsed: float) -> float:
        """Rounded, since the plant pays for each load that changes."""
        return round(1 + self.amplitude * math.sin(math.tau * elapsed / self.period_s), 4)


class Loads(Section):
    scale: float = Field(1.0, gt=0, le=100)
    """The forecast: typical load over nameplate."""
    forecast_error: float = Field(0.25, ge=0, le=2)
    """Relative standard deviation of each load's true mean about its forecast."""
    daily: DailyCycle = DailyCycle(amplitude=0)
    """All loads rise and fall together. The forecast does not know of it."""


class Source(Section):
    wander_pu: float = Field(0.004, ge=0, le=0.05)
    """Standard deviation of its level, which forgets in half an hour."""
    offset_hz: float = Field(0.02, ge=-2, le=2)
    """The mean frequency, from nominal."""
    ohms: Ohms | None = None
    """Its true impedance, which the appliance is not told. Left out: as in the feeder's file."""
    zero_ohms: Ohms | None = None
    """That of the zero sequence. Left out: the same."""
    negative: float = Field(0.0, ge=0, le=0.1)
    """Its negative-sequence voltage, over the positive."""
    negative_deg: float = 0.0
    zero: float = Field(0.0, ge=0, le=0.1)
    zero_deg: float = 0.0

    @model_validator(mode="after")
    def _has_both_impedances(self) -> Self:
        if self.zero_ohms and not self.ohms:
            raise ValueError("zero_ohms needs ohms too")
        return self

    @property
    def factors(self) -> list[complex]:
        """Each phase's voltage over that of a balanced source."""
        negative = cmath.rect(self.negative, math.radians(self.negative_deg))
        zero = cmath.rect(self.zero, math.radians(self.zero_deg))
        turns = (cmath.rect(1, math.tau * phase / 3) for phase in range(3))
        return [1 + negative * turn**2 + zero * turn for turn in turns]


class Meters(Section):
    share: float = Field(0.0, ge=0, le=1)
    """Of the loads, drawn at random. Those that a `bad_meter` event names have a meter too."""
    interval_s: float = Field(300.0, ge=1)
    delay_s: float = Field(30.0, ge=0)
    """An average arrives up to this long after its interval."""
    error: float = Field(0.01, gt=0, le=1)
    per_phase: bool = False
    """The meter of a three-phase load sends lists."""
    volts: bool = False
    """Meters send the voltage too, a last gasp when it goes, and a reading when it returns."""
    volts_bias: float = Field(0.002, ge=0, le=0.1)
    """Relative standard deviation of each one's lasting error."""
    volts_noise: float = Field(0.0003, ge=0, le=0.1)
    last_gasp_share: float = Field(0.8, ge=0, le=1)
    last_gasp_s: float = Field(5.0, ge=0)
    """A last gasp, or a reading on return, arrives up to this much later."""


class Remote(Section):
    """The appliance runs on another box, and the lab does not start it."""

    mqtt: Mqtt
    lab_host: str
    """This box's address, on which the emulators listen."""
    appliance_host: str
    """Where UDP data that nobody asks for is sent."""
    wait_s: float = Field(300.0, gt=0)
    """For the appliance to connect."""


class Scenario(Section):
    version: Literal[1]
    description: str = ""
    site: str = Field("lab", pattern=r"^[\w-]{1,64}$")
    """Names the topics."""
    feeder: RelativePath
    """Relative to this file, or the name of a feeder that comes with the lab."""
    seconds: float = Field(gt=0, le=MAX_SECONDS)
    settle_s: float = Field(2.0, ge=0)
    """The start, which is not scored."""
    seed: int = Field(1, ge=0)
    plant: PlantChanges = PlantChanges()
    loads: Loads = Loads()
    source: Source = Source()
    model_error: ModelError = ModelError()
    """What the appliance is told. A key that is left out calls the model exact, unless `plant` differs."""
    estimator: Estimator = Estimator()
    publish: Publish = Publish()
    remote: Remote | None = None
    pmus: tuple[SimulatedPmu | RecordedPmu | RealPmu, ...] = ()
    meters: Meters = Meters()
    timeline: tuple[Event, ...] = ()
    watch: tuple[str, ...] = Field((), max_length=6)
    """The nodes that the report plots. Left out: the one with the lowest voltage."""
    limits: dict[Figure, Limit] = Field(default_factory=dict)

    @property
    def served(self) -> list[ServedPmu]:
        return [pmu for pmu in self.pmus if isinstance(pmu, ServedPmu)]

    @property
    def ticks_per_state(self) -> float:
        return max(1.0, self.estimator.rate_hz / self.publish.rate_hz)
