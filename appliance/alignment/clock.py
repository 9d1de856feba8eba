"""The data's clock, which the PMUs elect. The host's clock only measures intervals and breaks ties."""

import math
import statistics
from collections.abc import Sequence

from appliance.alignment.source import Source

VOTE_S = 0.25
STEP_S = 1.0  # how long another time must win the vote before the clock steps to it


class DataClock:
    """Data time = steady time + `offset`; steady time = arrival time less the host clock's `steps`."""

    def __init__(self, sources: Sequence[Source], tolerance_s: float) -> None:
        self.offset = 0.0
        self.steps = 0.0
        self.is_set = False  # by a PMU; until then it is the host's clock
        self.next_vote = -math.inf
        self.tolerance_s = tolerance_s  # clocks further apart than this disagree
        self._sources = sources
        self._corroborated = False  # two PMUs have agreed on the present time
        self._outvoted: set[Source] = set()
        self._challenged_at = math.inf

    def vote(self, now: float) -> float | None:
        """Follow the largest group of PMUs that agree. Returns the step, if the clock took one."""
        self.next_vote = now + VOTE_S
        voters = [source for source in self._sources if not source.is_silent(now)]
        for source in voters:
            if source.best_offset > -math.inf:
                source.offset, source.best_offset = source.best_offset, -math.inf
        # One that has sent only padding, or only in a leap second, has shown no clock yet.
        voters = [source for source in voters if math.isfinite(source.offset)]
        agreeing = self._near(self.offset, voters)
        dissenters = [source for source in voters if source not in agreeing]
        group = max(
            (self._near(dissenter.offset, dissenters) for dissenter in dissenters), key=self._rank, default=[]
        )
        if group and self._beats(group, agreeing):
            self._challenged_at = min(self._challenged_at, now)
            first_majority = not self.is_set and 2 * len(group) > len(self._sources)
            if first_majority or now >= self._challenged_at + STEP_S:
                return self._step_to(group)
        else:
            self._challenged_at = math.inf
        if steady := [source for source in agreeing if not source.step]:
            # The first to speak cannot, on its word alone, put the data ahead of the host's clock.
            self.offset = self._middle(steady) if self.is_set else min(self._middle(steady), 0.0)
            self.is_set = True
            self._corroborated |= len(agreeing) > 1
            self._outvoted = self._outvoted.difference(agreeing).union(dissenters)
        return None

    def _step_to(self, group: list[Source]) -> float:
        before, self.offset = self.offset, self._middle(group)
        self.is_set, self._corroborated, self._challenged_at = True, len(group) > 1, math.inf
        self._outvoted.difference_update(group)
        for source in group:
            source.step = None
        return self.offset - before

    def _beats(self, group: list[Source], agreeing: list[Source]) -> bool:
        nearer_the_host = self._from_host(group[0].offset) < self._from_host(self.offset)
        if len(group) == len(agreeing):
            return nearer_the_host and not self._corroborated
        if len(group) == 1 and group[0] in self._outvoted:  # the others' silence does not make it right
            return nearer_the_host and not agreeing
        return len(group) > len(agreeing)

    def _near(self, offset: float, sources: list[Source]) -> list[Source]:
        return [source for source in sources if abs(source.offset - offset) <= self.tolerance_s]

    def _rank(self, group: list[Source]) -> tuple[int, float]:
        return len(group), -self._from_host(group[0].offset)

    def _middle(self, group: list[Source]) -> float:
        offsets = [source.offset for source in group]
        return min(statistics.median_high(offsets), statistics.median_low(offsets), key=self._from_host)

    def _from_host(self, offset: float) -> float:
        return abs(offset - self.steps)
