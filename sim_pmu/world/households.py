"""Homes whose appliances switch on and off at random, and the feeder loads that they add up to.

The figures are plausible ones of our own, not a fit to measured homes. The model is stationary: it has no
day and night, so any stretch of a long run can be compared with any other.
"""

from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Complexes, Floats


class Appliance(NamedTuple):
    kw: float
    on_s: float  # the mean time that it stays on
    off_s: float
    q_over_p: float


APPLIANCES = {
    "standby": Appliance(0.15, 86_400, 600, 0.3),
    "refrigerator": Appliance(0.15, 900, 1500, 0.7),
    "lights and screens": Appliance(0.35, 5400, 7200, 0.2),
    "kettle or microwave": Appliance(1.6, 150, 7200, 0.1),
    "cooker": Appliance(2.2, 300, 7200, 0.0),
    "washer or dryer": Appliance(2.0, 1200, 36_000, 0.4),
    "water heater": Appliance(3.0, 600, 9000, 0.0),
    "heat pump": Appliance(1.8, 720, 2400, 0.5),
}
KW, ON_S, OFF_S, Q_OVER_P = np.array(list(APPLIANCES.values())).T
DUTY = ON_S / (ON_S + OFF_S)
MEAN_HOME = complex((KW * (1 + 1j * Q_OVER_P)) @ DUTY)  # kW + j kvar
RATING_SPREAD = 0.3  # between one home's appliance and the next home's


class Households:
    """Each appliance is a two-state Markov chain in continuous time, so a step may have any length."""

    def __init__(self, homes: int, rng: np.random.Generator) -> None:
        shape = (homes, len(APPLIANCES))
        self._rng = rng
        self._rating = KW * (1 + 1j * Q_OVER_P) * around_one(rng, RATING_SPREAD, shape)
        self._on = rng.random(shape) < DUTY
        self._switches_at = rng.exponential(np.where(self._on, ON_S, OFF_S))
        self._power: Complexes = (self._rating * self._on).sum(axis=1)

    def power(self, elapsed: float) -> Complexes:
        """Each home's kW + j kvar, so many seconds from the start. Time only goes forward."""
        while (due := np.flatnonzero(self._switches_at <= elapsed)).size:
            home, kind = np.divmod(due, len(APPLIANCES))
            self._on[home, kind] = on = ~self._on[home, kind]
            self._switches_at[home, kind] += self._rng.exponential(np.where(on, ON_S[kind], OFF_S[kind]))
            self._power[home] = (self._rating[home] * self._on[home]).sum(axis=1)
        return self._power.copy()


def household_traces(homes: int, steps: int, step_s: float, seed: int) -> Floats:
    """kW with a row for each home: the shape in which measured homes come."""
    households = Households(homes, np.random.default_rng(seed))
    return np.column_stack([households.power(step * step_s).real for step in range(steps)])


class Demand:
    """Each load as a sum of homes, with a mean that is off its forecast by a fixed, random share."""

    def __init__(self, forecast: Complexes, forecast_error: float, rng: np.random.Generator) -> None:
        homes = np.maximum(1, np.round(abs(forecast.real) / MEAN_HOME.real)).astype(np.intp)
        self._households = Households(int(homes.sum()), rng)
        self._first_home = np.cumsum(homes) - homes
        self._mean_per_home = forecast * around_one(rng, forecast_error, forecast.shape) / homes

    def power(self, elapsed: float) -> Complexes:
        total = np.add.reduceat(self._households.power(elapsed), self._first_home)
        p = self._mean_per_home.real * total.real / MEAN_HOME.real
        q = self._mean_per_home.imag * total.imag / MEAN_HOME.imag
        return np.asarray(p + 1j * q)


def around_one(rng: np.random.Generator, spread: float, shape: tuple[int, ...]) -> Floats:
    return rng.lognormal(-(spread**2) / 2, spread, shape)
