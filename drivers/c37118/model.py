"""What a C37.118.2 stream says of itself, and what it measures."""

import math
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import NamedTuple

# The first codes that allow a time error past 26 µs, which alone is the standard's 1 % of vector error.
POOR_CLOCK_CODE, POOR_STAT_CODE = 6, 4


class Format(IntFlag):
    """How a station codes its values. What is not flagged is rectangular, or a 16-bit integer."""

    POLAR = 1
    FLOAT_PHASORS = 2
    FLOAT_ANALOGS = 4
    FLOAT_FREQUENCY = 8
    FLOAT_RECTANGULAR = FLOAT_PHASORS | FLOAT_ANALOGS | FLOAT_FREQUENCY
    FLOAT_POLAR = FLOAT_RECTANGULAR | POLAR


class Component(IntEnum):
    ZERO_SEQUENCE = 0
    POSITIVE_SEQUENCE = 1
    NEGATIVE_SEQUENCE = 2
    RESERVED = 3
    PHASE_A = 4
    PHASE_B = 5
    PHASE_C = 6
    UNKNOWN = 7  # only CFG-3 names a component


@dataclass(frozen=True, slots=True)
class Phasor:
    """Its value is `scale` times what is sent, rotated back by `angle_rad`."""

    name: str  # unique in its station
    is_current: bool = False
    scale: float = 1.0  # volts or amperes a count; only CFG-3 can scale a float
    angle_rad: float = 0.0  # this and the rest are in CFG-3 only
    component: Component = Component.UNKNOWN
    modifications: int = 0


@dataclass(frozen=True, slots=True)
class Analog:
    """Its value is `scale` times what is sent, plus `offset`. Only CFG-3 carries those two."""

    name: str
    scale: float = 1.0
    offset: float = 0.0
    unit: int = 1  # CFG-2's ANUNIT word, whose factor means what the device's owner says it does


@dataclass(frozen=True, slots=True)
class DigitalWord:
    names: tuple[str, ...] = ("",) * 16  # bit 0 first
    normal: int = 0
    valid: int = 0xFFFF


@dataclass(frozen=True, slots=True)
class Nameplate:
    """What CFG-3 adds about a station."""

    global_id: bytes = bytes(16)
    latitude_deg: float = math.inf  # infinite where not given
    longitude_deg: float = math.inf
    elevation_m: float = math.inf
    service_class: str = "M"
    window_us: int = 0
    group_delay_us: int = 0


@dataclass(frozen=True, slots=True)
class Station:
    idcode: int
    name: str
    phasors: tuple[Phasor, ...]
    nominal_hz: int = 60
    format: Format = Format.FLOAT_POLAR
    analogs: tuple[Analog, ...] = ()
    digitals: tuple[DigitalWord, ...] = ()
    change_count: int = 0
    nameplate: Nameplate | None = None


@dataclass(frozen=True, slots=True)
class Configuration:
    idcode: int  # the stream's; behind a PDC it differs from the stations'
    stations: tuple[Station, ...]
    data_rate: int  # as on the wire: frames a second, or if negative, seconds a frame
    time_base: int = 1_000_000

    @property
    def rate_hz(self) -> float:
        return self.data_rate if self.data_rate > 0 else -1 / self.data_rate


def nearest_data_rate(rate_hz: float) -> int:
    return round(rate_hz) if rate_hz >= 1 else -round(1 / rate_hz)


class Sample(NamedTuple):
    """One station's block of one data frame, and a `PhasorSample`. An absent value is NaN."""

    configuration: Configuration
    station: Station
    time: float
    phasors: list[complex]  # volts or amperes, in the station's order
    frequency_hz: float
    stat: int = 0
    time_quality: int = 0  # FRACSEC's top byte
    rocof_hz_s: float = 0.0
    analogs: tuple[float, ...] = ()
    digitals: tuple[int, ...] = ()
    in_leap_second: bool = False  # stamped in an added second, which repeats the SOC before it

    @property
    def usable(self) -> bool:
        """STAT's verdict: no error, in sync with UTC, and placed by its own time stamp."""
        return not self.stat & 0xF000

    @property
    def measured(self) -> bool:
        """STAT reports no error and no test mode, whatever it says of the clock."""
        return not self.stat & 0xC000

    @property
    def valid(self) -> bool:
        """Usable, and neither STAT nor the time quality allows a large time error."""
        return not (self.stat or self.time_quality) or (
            self.usable and self.time_quality & 0xF < POOR_CLOCK_CODE and self.stat >> 6 & 7 < POOR_STAT_CODE
        )

    @property
    def rate_hz(self) -> float:
        return self.configuration.rate_hz
