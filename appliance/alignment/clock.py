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
        self._seconded = False  # two PMUs have agreed on the present time
        self._outvoted: set[Source] = set()
        self._challenged_at = math.inf

    def vote(self, now: float) -> float | None:
        """Follow the largest group of PMUs that agree. Returns the step, if the clock took one."""
        self.next_vote = now + VOTE_S
        voters = [source for source in self._sources if not source.is_silent(now)]
        for source in voters:
            if source.best_offset > -math.inf:
                source.offset, source.best_offset = source.best_offset, -math.inf
        loyal = self._near(self.offset, voters)
        rivals = [source for source in voters if source not in loyal]
        party = max((self._near(rival.offset, rivals) for rival in rivals), key=self._standing, default=[])
        if party and self._beats(party, loyal):
            self._challenged_at = min(self._challenged_at, now)
            first_majority = not self.is_set and 2 * len(party) > len(self._sources)
            if first_majority or now >= self._challenged_at + STEP_S:
                return self._step_to(party)
        else:
            self._challenged_at = math.inf
        if loyal:
            # The first to speak cannot, on its word alone, put the data ahead of the host's clock.
            self.offset = self._middle(loyal) if self.is_set else min(self._middle(loyal), 0.0)
            self.is_set = True
            self._seconded |= len(loyal) > 1
            self._outvoted = self._outvoted.difference(loyal).union(rivals)
        return None

    def _step_to(self, party: list[Source]) -> float:
        before, self.offset = self.offset, self._middle(party)
        self.is_set, self._seconded, self._challenged_at = True, len(party) > 1, math.inf
        self._outvoted.difference_update(party)
        return self.offset - before

    def _beats(self, party: list[Source], loyal: list[Source]) -> bool:
        nearer_the_host = self._from_host(party[0].offset) < self._from_host(self.offset)
        if len(party) == len(loyal):
            return nearer_the_host and not self._seconded
        if len(party) == 1 and party[0] in self._outvoted:  # the others' silence does not make it right
            return nearer_the_host and not loyal
        return len(party) > len(loyal)

    def _near(self, offset: float, sources: list[Source]) -> list[Source]:
        return [source for source in sources if abs(source.offset - offset) <= self.tolerance_s]

    def _standing(self, party: list[Source]) -> tuple[int, float]:
        return len(party), -self._from_host(party[0].offset)

    def _middle(self, party: list[Source]) -> float:
        offsets = [source.offset for source in party]
        return min(statistics.median_high(offsets), statistics.median_low(offsets), key=self._from_host)

    def _from_host(self, offset: float) -> float:
        return abs(offset - self.steps)
