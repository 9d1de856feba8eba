"""One station's numbers as samples. What a configuration frame would say is taken from its first rows."""

import math
from cmath import rect
from collections.abc import Iterator, Mapping
from itertools import combinations, pairwise
from statistics import fmean, median_low

from drivers.c37118.model import Configuration, Phasor, Sample, Station, nearest_data_rate
from drivers.captures.archives.names import is_angular, is_current
from drivers.captures.archives.stations import Found, Pair
from drivers.captures.archives.survey import Series
from drivers.captures.archives.wanted import idcode_for
from drivers.samples import ABSENT_PHASOR

USUAL_RATES = (10, 12, 15, 20, 25, 30, 50, 60, 100, 120, 200, 240)
MAX_DATA_RATE = 32_767
NOT_USABLE = 0x8000  # as STAT

_PREFIXES = {"k": 1e3, "m": 1e-3}
_UNPROVEN = "though nothing shows it"


class Sampler:
    def __init__(self, found: Found, nominal_hz: float | None) -> None:
        self._found = found
        self._pairs = list(found.phasors.values())
        self.series = [half for pair in self._pairs for half in pair[:2]]
        self.series += [series for alike in found.scalars.values() for series in alike]
        self._scalars = {part: alike[0] for part, alike in found.scalars.items()}
        self._plain_unit, self._unit_reason = self._unit_of_plain_angles()
        self._scales = [(_scale(pair.first), self._second_scale(pair)) for pair in self._pairs]
        rate = _data_rate([time for time, _ in max((pair.first.head for pair in self._pairs), key=len)])
        frequency = self._scalars.get("frequency")
        measured = (hz for _, hz in (frequency.head if frequency else ()) if hz > 40)
        hz = nominal_hz or next(measured, 50 if rate % 25 == 0 else 60)
        idcode = idcode_for(found.name) if found.idcode is None else found.idcode
        phasors = tuple(
            Phasor(
                name, pair.first.kind == "current" if pair.first.kind else is_current(name, pair.first.unit)
            )
            for name, pair in found.phasors.items()
        )
        self.station = Station(idcode, found.name, phasors, 50 if hz < 55 else 60)
        self._configuration = Configuration(idcode, (self.station,), rate)

    def sample(self, time: float, numbers: Mapping[Series, float]) -> Sample | None:
        """None where the station has nothing at that time, as a slow one has among quick ones."""
        phasors = []
        for pair, (first_scale, second_scale) in zip(self._pairs, self._scales, strict=True):
            first = numbers.get(pair.first, math.nan) * first_scale
            second = numbers.get(pair.second, math.nan) * second_scale
            is_present = math.isfinite(first + second)
            phasors.append(
                (rect if pair.is_polar else complex)(first, second) if is_present else ABSENT_PHASOR
            )
        scalars = {
            part: number
            for part, alike in self._found.scalars.items()
            for series in alike
            if math.isfinite(number := numbers.get(series, math.nan))
        }
        if "stat" not in scalars and all(phasor is ABSENT_PHASOR for phasor in phasors):
            return None
        stat = int(scalars.get("stat", 0)) & 0xFFFF
        if scalars.get("usable") == 0 and not stat & 0xF000:
            stat |= NOT_USABLE
        frequency, rocof = scalars.get("frequency", math.nan), scalars.get("rocof", math.nan)
        return Sample(
            self._configuration, self.station, self._on_grid(time), phasors, frequency, stat, 0, rocof
        )

    def notes(self) -> Iterator[str]:
        """What was taken for what."""
        station = self.station
        yield f"station {station.name!r} is PMU {station.idcode}, at {self._configuration.rate_hz:g} frames/s"
        for phasor, pair in zip(station.phasors, self._pairs, strict=True):
            unit = pair.first.unit or ("A" if phasor.is_current else "V") + ", assumed"
            halves = ("magnitude", "angle") if pair.is_polar else ("real part", "imaginary part")
            second_unit = self._angle_unit(pair.second) if pair.is_polar else pair.second.unit or unit
            yield (
                f"  {phasor.name}: {halves[0]} from {pair.first.written!r} ({_spelled(unit)}), "
                f"{halves[1]} from {pair.second.written!r} ({_spelled(second_unit)})"
            )
        yield from (f"  {part} from {series.written!r}" for part, series in self._scalars.items())
        if self._unit_reason:
            yield f"  angles with no unit are taken for {self._plain_unit}, {self._unit_reason}"

    def doubts(self) -> Iterator[str]:
        if self._unit_reason == _UNPROVEN:
            yield "angles are taken for degrees; if they are not, give the PMU `table: {angles: radians}`"
        if any(pair.first.unit.startswith("p") for pair in self._pairs):
            yield "per-unit magnitudes are kept as they are: give each channel its base in volts as `ratio`"

    def _on_grid(self, time: float) -> float:
        """PMUs report on a grid, which a time cut to milliseconds has left."""
        rate_hz = self._configuration.rate_hz
        nearest = round(time * rate_hz) / rate_hz
        return nearest if 1e-5 < abs(time - nearest) < 1e-3 and abs(time - round(time, 3)) < 1e-6 else time

    def _second_scale(self, pair: Pair) -> float:
        if not pair.is_polar:
            return _scale(pair.second if pair.second.unit else pair.first)
        return 1.0 if self._angle_unit(pair.second) == "radians" else math.pi / 180

    def _angle_unit(self, series: Series) -> str:
        if self._found.wanted.angles or not is_angular(series.unit):
            return self._found.wanted.angles or self._plain_unit
        return "radians" if series.unit.startswith("rad") else "degrees"

    def _unit_of_plain_angles(self) -> tuple[str, str]:
        """The unit of angles whose headings give none, and the reason for it."""
        plain = [pair.second for pair in self._pairs if pair.is_polar and not is_angular(pair.second.unit)]
        if not plain or self._found.wanted.angles:
            return "degrees", ""
        firsts = [series.head[0][1] for series in plain[:12] if series.head]
        for unit, turn in (("degrees", 360), ("radians", math.tau)):
            if any(_is_three_phase(angles, turn) for angles in combinations(firsts, 3)):
                return unit, "as three of them are then a third of a turn apart"
        if any(abs(angle) > math.tau for series in plain for _, angle in series.head):
            return "degrees", "as some are beyond 2π"
        return "degrees", _UNPROVEN


def _is_three_phase(angles: tuple[float, ...], turn: float) -> bool:
    return all(abs(abs(math.remainder((a - b) / turn, 1)) - 1 / 3) < 0.02 for a, b in combinations(angles, 2))


def _scale(series: Series) -> float:
    return _PREFIXES.get(series.unit[:1], 1.0)


def _spelled(unit: str) -> str:
    """With V and A as capitals again."""
    bare = unit.removesuffix("rms").strip(" _")
    return bare[:-1] + bare[-1].upper() if bare[-1:] in ("v", "a") else unit


def _data_rate(times: list[float]) -> int:
    """Rounded times step unevenly, so the usual steps are averaged."""
    steps = [after - before for before, after in pairwise(sorted(set(times)))] or [1.0]
    usual = median_low(steps)
    rate_hz = 1 / fmean(step for step in steps if 0.6 * usual < step < 1.6 * usual)
    near = (rate for rate in USUAL_RATES if abs(rate_hz / rate - 1) < 0.05)
    return next(near, nearest_data_rate(min(max(rate_hz, 1 / MAX_DATA_RATE), MAX_DATA_RATE)))
