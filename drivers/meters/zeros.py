"""What 0 V means: a dead phase, a last gasp, or only that nothing was measured."""

import math
from enum import Enum, auto

from drivers.meters.report import Report

MAX_VOLTS = 1e9  # before scaling, so it may be in mV

_REAL_KW = 0.005


class Zero(Enum):
    DEAD = auto()  # the format says so
    DOUBTED = auto()  # dead only on a phase that has had a voltage, and now has no power
    NEVER_ALL = auto()  # likewise, but the device runs on what it measures: all 0 is a relay off, or a boot


class ZeroJudge:
    def __init__(self, meaning: Zero) -> None:
        self._meaning = meaning
        self._wired: set[int] = set()  # the phases that have shown a voltage

    def judge(self, report: Report) -> Report:
        """The report with NaN for each voltage that is unknown. Of a last gasp only the zeros remain."""
        volts = [value if 0 <= value < MAX_VOLTS else math.nan for value in report.volts]
        live = {phase for phase, value in enumerate(volts) if value > 0}
        self._wired |= live
        if 0 in volts:
            dead = self._dead(report, volts, live)
            if dead and not live and dead >= self._wired & {*range(len(volts))}:
                if not report.interval_s:
                    return Report((), (), report.time, volts=(0.0,) * len(volts))
                dead = {*range(len(volts))}
            volts = [0.0 if phase in dead else value or math.nan for phase, value in enumerate(volts)]
        return report._replace(volts=() if all(map(math.isnan, volts)) else tuple(volts))

    def _dead(self, report: Report, volts: list[float], live: set[int]) -> set[int]:
        zeros = {phase for phase, value in enumerate(volts) if value == 0}
        trusted = self._meaning is Zero.DEAD
        if trusted and not report.interval_s and not any(map(math.isnan, volts)):
            return zeros
        powers = () if report.counter_step else report.phases_p or (sum(report.p),)
        drawing = {phase for phase, power in enumerate(powers) if abs(power) > _REAL_KW}
        if not live and (drawing or self._meaning is Zero.NEVER_ALL):
            return set()
        return (zeros if trusted else zeros & self._wired) - (drawing if report.phases_p else set())


def is_last_gasp(volts: tuple[float, ...], interval_s: float) -> bool:
    return bool(volts) and not interval_s and not any(volts)
