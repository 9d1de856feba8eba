"""What drifts slowly: the source's voltage, the system's frequency, and the clouds."""

import math

import numpy as np


class Wander:
    """An Ornstein-Uhlenbeck process about zero, exact for a step of any length."""

    def __init__(self, sigma: float, time_constant_s: float, rng: np.random.Generator) -> None:
        self._sigma, self._time_constant_s, self._rng = sigma, time_constant_s, rng
        self._elapsed = 0.0
        self._value = sigma * rng.standard_normal()

    def at(self, elapsed: float) -> float:
        kept = math.exp((self._elapsed - elapsed) / self._time_constant_s)
        self._value = kept * self._value + self._sigma * math.sqrt(1 - kept**2) * self._rng.standard_normal()
        self._elapsed = elapsed
        return self._value


class Source:
    """The grid behind the substation. Off nominal frequency, every phasor turns against UTC."""

    def __init__(self, wander_pu: float, offset_hz: float, rng: np.random.Generator) -> None:
        self._level = Wander(wander_pu, 1800.0, rng)
        self._frequency = Wander(0.01, 60.0, rng)
        self._mean_offset_hz = offset_hz
        self._elapsed = 0.0
        self.level = 1.0  # over the model's own setting
        self.offset_hz = offset_hz
        self.angle = rng.uniform(-math.pi, math.pi)

    def advance(self, elapsed: float) -> None:
        self.angle = (self.angle + math.tau * self.offset_hz * (elapsed - self._elapsed)) % math.tau
        self.level = 1 + self._level.at(elapsed)
        self.offset_hz = self._mean_offset_hz + self._frequency.at(elapsed)
        self._elapsed = elapsed
