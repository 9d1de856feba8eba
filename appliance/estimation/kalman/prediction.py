"""Carries the filter from one cycle to the next, and makes it forget what a wrong model has taught it."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation.kalman.filter import Filter
from appliance.estimation.kalman.methods import Method
from appliance.estimation.kalman.time_differencing import differenced
from appliance.estimation.measurements.meters import LoadReading
from appliance.estimation.model.covariance import Transition
from appliance.estimation.model.knowledge import Knowledge
from appliance.estimation.model.state_space import StateSpace
from appliance.grid.network import Network

MEAN_S = 600.0  # over which the loads are averaged for the slopes against parameters
KEPT, SPACING_S = 6, 15.0  # of past cycles; the newest two are kept however close
MISLEADING_SHARE = 0.01  # of the load on wrong phases. One home of thousands does not undo months of learning
CLOCKS_S = 1.0  # a move's time may be off by this much


class Past(NamedTuple):
    """As a cycle left it."""

    time: float | None  # None before the first
    forecast: Complexes | None
    filter: Filter
    correction: Floats  # that is still to be added to its mean
    mean_state: Floats
    age_s: float


class Prediction:
    def __init__(self, space: StateSpace, method: Method, known: Knowledge | None) -> None:
        self._space, self._method, mean = space, method, np.zeros(space.size)
        mean[space.lasting] = known.mean if known else 0
        start = method.start(mean, space.prior())
        if known and len(rows := known.as_readings(space)):
            start = start.update(rows, np.zeros(len(rows)))
        self.last = Past(None, None, start, 0 * mean, mean, 0.0)
        self._earlier: deque[tuple[Past, dict[int, LoadReading]]] = deque(
            maxlen=KEPT
        )  # with the readings since
        self._known_at: float | None = None  # the time of an earlier run's knowledge, until that has faded
        self._misled = np.zeros(space.size, bool)
        self._rephased_share = 0.0  # of the load, since the biases last started afresh
        self._missing_variance = np.ones(len(space.missing_load))

    def await_time(self, known_at: float | None) -> None:
        """The last cycle was at no real time."""
        self.last, self._known_at = self.last._replace(time=None), known_at
        self._earlier.clear()

    def seconds_until(self, now: float) -> float:
        return 0.0 if self.last.time is None else abs(now - self.last.time)

    def predict(self, step: Transition, now: float, forecast: Complexes, missing_variance: Floats) -> Filter:
        space, last, (decay, (variance, _), _) = self._space, self.last, step
        if self._known_at is not None:
            faded, self._known_at = space.step(abs(now - self._known_at)), None
            decay[space.lasting], variance[space.lasting] = (
                faded.decay[space.lasting],
                faded.noise.own[space.lasting],
            )

        freed, self._missing_variance = (
            np.maximum(missing_variance - self._missing_variance, 0),
            missing_variance.copy(),
        )
        variance[space.missing_load] = variance[space.missing_load] * missing_variance + freed

        misled, self._misled = self._misled, np.zeros(space.size, bool)
        if not self._method.recursive:
            misled[space.source_unbalance] = True
        decay[misled], variance[misled] = 0, space.prior().own[misled]
        shift = decay * last.correction
        shift[space.of_load] += (misled * last.mean_state)[space.of_load]

        if self._method.differencing:
            change = 0 * forecast if last.forecast is None or last.time is None else forecast - last.forecast
            return differenced(space, last.filter, step._replace(shift=shift), change)
        return last.filter.predict(step._replace(shift=shift))

    def keep(
        self,
        now: float,
        forecast: Complexes,
        kept: Filter,
        correction: Floats,
        estimate: Floats,
        taken: Sequence[LoadReading],
    ) -> None:
        seconds, mean_state = self.seconds_until(now), self.last.mean_state
        age_s = self.last.age_s + seconds
        share = -np.expm1(-seconds / min(MEAN_S, age_s)) if seconds else 1
        self.last = Past(now, forecast, kept, correction, mean_state + share * (estimate - mean_state), age_s)
        earlier = self._earlier
        for _, since in earlier:
            since.update((reading.load, reading) for reading in taken)
        if len(earlier) > 2 and earlier[-2][0].age_s - earlier[-3][0].age_s < SPACING_S:
            del earlier[-2]
        earlier.append((self.last, {}))

    def moved(self, time: float, before: Network, after: Network) -> list[LoadReading]:
        """Goes back to before a move that is known late, and gives the readings that must be taken again."""
        sound = [
            k
            for k, (past, _) in enumerate(self._earlier)
            if past.time is not None and past.time < time - CLOCKS_S
        ]
        if sound:
            self._earlier = deque([*self._earlier][: sound[-1] + 1], maxlen=KEPT)
            self.last, since = self._earlier[-1]
            return [*since.values()]
        # It is too long ago, so the states that have made up for it start afresh.
        space = self._space
        self._misled[space.of_load[space.feeder.legs.load[before.live_legs & ~after.live_legs]]] = True
        rephased = space.feeder.legs.load[before.feeder.legs.ends[:, 0] != after.feeder.legs.ends[:, 0]]
        self._rephased_share += space.kva[rephased].sum() / space.kva.sum()
        if self._rephased_share > MISLEADING_SHARE:
            self._rephased_share = 0.0
            misled = [space.bias.ravel(), space.meter_bias, space.missing_load, space.sources]
            self._misled[np.concatenate([*misled, space.impedance, space.source_impedance])] = True
        return []

    def distrust(self, channels: Bools) -> None:
        """When they are trusted again, they are to be held against no drift."""
        self._misled[self._space.drift] |= self._space.drift_gains[channels].any(axis=0)
