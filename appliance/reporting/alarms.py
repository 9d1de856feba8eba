"""Limits that are probably broken, by the estimate's own uncertainty."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from appliance.common.arrays import Floats
from appliance.reporting.events import event
from appliance.reporting.messages import Alarm, Event
from appliance.site.alarms import Alarms

MAX_LISTED, MAX_NAMED = 200, 5
WORDS = {
    "low_voltage": "Voltage below {:g} pu",
    "high_voltage": "Voltage above {:g} pu",
    "overload": "Loading above {:g}",
}


class Limit:
    """One limit on many subjects. Raising takes more certainty than staying raised, to stop chatter."""

    def __init__(
        self,
        kind: Literal["low_voltage", "high_voltage", "overload"],
        limit: float,
        subjects: Sequence[str],
        settings: Alarms,
    ) -> None:
        self._kind, self._limit, self._subjects, self._settings = kind, limit, subjects, settings
        self.raised = np.zeros(len(subjects), bool)
        self.worst: list[Alarm] = []

    def check(self, time: float, values: Floats, sigma: Floats) -> Iterator[Event]:
        """A value of NaN is under no limit."""
        from scipy.special import ndtr  # slow to import, and only sites with alarms need it

        excess = self._limit - values if self._kind == "low_voltage" else values - self._limit
        chance = np.nan_to_num(ndtr(excess / np.maximum(sigma, 1e-9)))
        before = self.raised
        self.raised = chance >= np.where(before, self._settings.clear_probability, self._settings.probability)
        order = np.argsort(-np.nan_to_num(excess, nan=-np.inf))
        self.worst = [
            Alarm(
                kind=self._kind,
                subject=self._subjects[k],
                value=round(float(values[k]), 5),
                limit=self._limit,
                probability=round(float(chance[k]), 4),
            )
            for k in order[self.raised[order]][:MAX_LISTED]
        ]
        words = WORDS[self._kind].format(self._limit)
        if len(new := order[(self.raised & ~before)[order]]):
            worst = f"worst {values[new[0]]:.3f}, with probability {chance[new[0]]:.2f}"
            yield event(
                time, self._kind, self._subjects[new[0]], f"{words} at {self._named(new.tolist())}: {worst}"
            )
        if len(over := np.flatnonzero(before & ~self.raised)):
            yield event(
                time, "cleared", self._subjects[over[0]], f"{words} is over at {self._named(over.tolist())}"
            )

    def _named(self, places: list[int]) -> str:
        more = f" and {len(places) - MAX_NAMED} more" if len(places) > MAX_NAMED else ""
        return ", ".join(self._subjects[k] for k in places[:MAX_NAMED]) + more
