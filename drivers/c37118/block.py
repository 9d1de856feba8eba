"""One station's block of a data frame: where its fields lie, and what their numbers mean."""

import math
from cmath import isfinite, rect
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from drivers.c37118.frame import ABSENT_INTEGER
from drivers.c37118.model import Format, Station
from drivers.samples import ABSENT_PHASOR

RADIANS_PER_COUNT = 1e-4
HZ_PER_COUNT = 1e-3
HZ_S_PER_COUNT = 1e-2

Fields = Sequence[Any]  # a frame's numbers, as unpacked


def block_codes(station: Station) -> str:
    """The block in the notation of `struct`: STAT, phasors, FREQ, DFREQ, analogs, digitals."""
    coding = station.format
    phasor = "ff" if Format.FLOAT_PHASORS in coding else "Hh" if Format.POLAR in coding else "hh"
    frequency = "ff" if Format.FLOAT_FREQUENCY in coding else "hh"
    analog = "f" if Format.FLOAT_ANALOGS in coding else "h"
    phasors, analogs, digitals = len(station.phasors), len(station.analogs), len(station.digitals)
    return "H" + phasor * phasors + frequency + analog * analogs + "H" * digitals


def phasor_gains(station: Station) -> list[complex]:
    """What multiplies each phasor as sent. Devices that leave CFG-3's scale at 0 on floats mean 1."""
    unset = 1.0 if Format.FLOAT_PHASORS in station.format else 0.0
    return [rect(phasor.scale or unset, -phasor.angle_rad) for phasor in station.phasors]


class Block:
    """Everything that can be worked out before a frame arrives is."""

    def __init__(self, station: Station, start: int) -> None:
        self.station = station
        self.stat_at = start
        self.frequency_at = start + 1 + 2 * len(station.phasors)
        self.firsts = slice(start + 1, self.frequency_at, 2)  # magnitudes, or real parts
        self.seconds = slice(start + 2, self.frequency_at, 2)  # angles, or imaginary parts
        self.analogs_at = slice(self.frequency_at + 2, self.frequency_at + 2 + len(station.analogs))
        self.digitals_at = slice(self.analogs_at.stop, self.analogs_at.stop + len(station.digitals))
        self.is_polar = Format.POLAR in station.format
        self.float_phasors = Format.FLOAT_PHASORS in station.format
        self.float_frequency = Format.FLOAT_FREQUENCY in station.format
        self.float_analogs = Format.FLOAT_ANALOGS in station.format
        self.gains = phasor_gains(station)
        self.is_scaled = any(gain != 1 for gain in self.gains)
        self._join: Callable[[float, float], complex] = rect if self.is_polar else complex

    def phasors(self, fields: Fields, all_finite: bool) -> list[complex]:
        firsts, seconds = fields[self.firsts], fields[self.seconds]
        if not self.float_phasors:
            step = RADIANS_PER_COUNT if self.is_polar else 1
            return [
                ABSENT_PHASOR
                if first == ABSENT_INTEGER or second == ABSENT_INTEGER
                else gain * self._join(first, second * step)
                for first, second, gain in zip(firsts, seconds, self.gains, strict=True)
            ]
        if all_finite and not self.is_scaled:
            return list(map(self._join, firsts, seconds))
        return [
            gain * self._join(first, second) if isfinite(first + second) else ABSENT_PHASOR
            for first, second, gain in zip(firsts, seconds, self.gains, strict=True)
        ]

    def frequency_and_rocof(self, fields: Fields, all_finite: bool) -> tuple[float, float]:
        frequency, rocof = fields[self.frequency_at], fields[self.frequency_at + 1]
        if self.float_frequency:
            return (frequency, rocof) if all_finite else (_float(frequency), _float(rocof))
        return self.station.nominal_hz + _integer(frequency) * HZ_PER_COUNT, _integer(rocof) * HZ_S_PER_COUNT

    def analogs(self, fields: Fields) -> tuple[float, ...]:
        sent = map(_float if self.float_analogs else _integer, fields[self.analogs_at])
        pairs = zip(self.station.analogs, sent, strict=True)
        return tuple([(analog.scale or 1.0) * value + analog.offset for analog, value in pairs])

    def doubts(self, fields: Fields) -> Iterator[str]:
        """The marks of a home-made sender, as names of counts. Such values are never repaired."""
        near_zero = self.float_frequency and abs(fields[self.frequency_at]) < self.station.nominal_hz / 10
        if near_zero and any(fields[self.firsts]):  # padding and a dead line have no frequency
            yield "frequency_near_zero"
        if not self.float_phasors:
            return
        pairs = zip(fields[self.firsts], fields[self.seconds], strict=True)
        present = [(first, second) for first, second in pairs if isfinite(first + second)]
        like_radians = all(abs(second) <= _FULL_TURN for _, second in present)
        if self.is_polar and not like_radians:
            yield "angles_not_radians"
        # Three phases cannot all lie along the positive real axis.
        beside_axis = [second for first, second in present if first > 50]
        if not self.is_polar and len(beside_axis) >= 3 and (like_radians or _like_degrees(beside_axis)):
            yield "polar_as_rectangular"


_FULL_TURN = math.tau + 1e-6  # as rounded to 32 bits


def _like_degrees(numbers: list[float]) -> bool:
    """Whether three in a row would be a third of a turn apart. One phase at three places is not."""
    return all(abs(number) <= 360 for number in numbers) and any(
        all(abs(abs(math.remainder(step, 360)) - 120) < 10 for step in (a - b, b - c, c - a))
        for a, b, c in zip(numbers, numbers[1:], numbers[2:], strict=False)
    )


def _float(sent: float) -> float:
    return sent if isfinite(sent) else math.nan


def _integer(sent: float) -> float:
    return math.nan if sent == ABSENT_INTEGER else sent
