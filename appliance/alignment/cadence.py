"""The pace at which a PMU really measures. Only a frame that is out of the ordinary comes here."""

import math

from drivers.samples import PhasorSample

STEP_TOLERANCE = 0.1  # of a period: stamps may be rounded to milliseconds
STEADY_STEPS, STEADY_S = 10, 1.0  # lost frames do not leave so many like steps in a row
MAX_PADDED_S = 1.0  # between the frames of a padded PMU
MAX_PADDED_RUN = 5  # real frames in a row, as when 25 a second go into 30


class RateWatch:
    """Finds a rate other than the expected one, in a run of like steps between stamps."""

    def __init__(self) -> None:
        self._first = self._last = self._step_s = math.nan
        self._steps = 0

    def observe(self, before: float, stamp: float) -> float | None:
        """For a step that is not the expected period. Returns the new rate once it is sure."""
        step_s = stamp - before
        if not (before == self._last and abs(step_s - self._step_s) < 1.5 * STEP_TOLERANCE * step_s):
            self._first, self._step_s, self._steps = before, step_s, 0
        self._last, self._steps = stamp, self._steps + 1
        if self._steps < STEADY_STEPS or stamp - self._first < STEADY_S - 1e-3:
            return None
        measured, self._last = self._steps / (stamp - self._first), math.nan
        rate_hz = float(round(measured)) if measured > 0.75 else 1 / round(1 / measured)
        return rate_hz if math.isclose(rate_hz, measured, rel_tol=0.01) else None


class Padding:
    """Tells the blanks that a concentrator puts between a slow PMU's frames, from a dead line or a lost PMU.

    Padding follows a few real frames at most, and is soon over. After a long run of real frames a blank
    is news, and is passed on at once.
    """

    def __init__(self, frames: int = 0) -> None:
        """Frames are counted, not timed, so that a gap in the stream changes nothing."""
        self._last_blank = self._last_real = frames
        self._padded = True  # the stream may be joined between two real frames

    def covers(self, frame: int, stream_hz: float) -> bool:
        """For a blank frame, by its number."""
        if real_run := frame - self._last_blank - 1:
            self._padded, self._last_real = real_run <= MAX_PADDED_RUN, frame - 1
        self._last_blank = frame
        return self._padded and frame - self._last_real < MAX_PADDED_S * stream_hz


def is_blank(sample: PhasorSample) -> bool:
    """Every phasor is zero or absent."""
    return not any(abs(phasor) > 0 for phasor in sample.phasors)
