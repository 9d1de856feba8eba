"""What a driver hands over for one station at one instant, whatever its protocol or file format.

These are structural types. A driver's own sample fits them as it is, so no frame is converted.
"""

import math
from collections.abc import Sequence
from typing import Protocol

ABSENT_PHASOR = complex(math.nan, math.nan)


class PhasorChannel(Protocol):
    @property
    def name(self) -> str: ...


class PhasorStation(Protocol):
    @property
    def idcode(self) -> int:
        """The number by which the site file knows it."""

    @property
    def name(self) -> str: ...

    @property
    def nominal_hz(self) -> float: ...

    @property
    def phasors(self) -> Sequence[PhasorChannel]: ...


class PhasorSample(Protocol):
    @property
    def station(self) -> PhasorStation:
        """The same object from sample to sample, until its channels or its rate change."""

    @property
    def rate_hz(self) -> float: ...

    @property
    def time(self) -> float:
        """Unix seconds, by the station's clock."""

    @property
    def in_leap_second(self) -> bool:
        """Stamped in an added second, so `time` repeats the second before."""

    @property
    def phasors(self) -> list[complex]:
        """Volts or amperes, in the station's order. An absent value is NaN."""

    @property
    def frequency_hz(self) -> float:
        """NaN if not measured."""

    @property
    def measured(self) -> bool:
        """The device reports no error, whatever it says of its clock."""

    @property
    def valid(self) -> bool:
        """Its quality: the device reports no error, and a clock good enough to compare angles by."""
