"""What a C37.118.2 stream says of itself, and what it measures."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True, slots=True)
class Phasor:
    name: str
    is_current: bool = False


@dataclass(frozen=True, slots=True)
class Station:
    idcode: int
    name: str
    phasors: tuple[Phasor, ...]
    nominal_hz: int = 60


@dataclass(frozen=True, slots=True)
class Configuration:
    idcode: int  # the stream's; behind a PDC it differs from the stations'
    stations: tuple[Station, ...]
    data_rate: int  # as on the wire: frames a second, or if negative, seconds a frame
    time_base: int = 1_000_000

    @property
    def rate_hz(self) -> float:
        return self.data_rate if self.data_rate > 0 else -1 / self.data_rate


class Sample(NamedTuple):
    """One station's block of one data frame. An absent value is NaN."""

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
