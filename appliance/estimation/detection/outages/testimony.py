"""What the witnesses say for and against a dead section. The seed is the one that is being explained."""

import math

import numpy as np
from scipy import sparse
from scipy.special import betaln

from appliance.common.arrays import Bools
from appliance.estimation.detection import priors
from appliance.estimation.detection.outages.witnesses import CLOCKS_S, Role, Witnesses

TOGETHER_S = 60.0  # last gasps this close are of one outage
DECISIVE = 3  # live meters that rule an opening out
MOST_DARK = 50  # count toward the odds, which would else overflow


class Testimony:
    def __init__(self, heard: Witnesses, nodes: int, now: float) -> None:
        self.now = now
        self.witnesses = each = heard.present()
        at, ends = (
            np.array([node for one in each for node in one.nodes], int),
            np.cumsum([0, *(len(one.nodes) for one in each)]),
        )
        self._nodes = sparse.csr_array((np.ones(len(at)), at, ends), shape=(len(each), nodes))
        self._needs, self._live, self._dark_at = np.reshape(
            [(one.needs, one.vouched, one.dark_at) for one in each], (-1, 3)
        ).T
        self._is_meter = np.array([one.role is Role.METER for one in each], bool)
        self._instrument = np.unique(
            [f"{one.role is Role.METER}{one.instrument}" for one in each], return_inverse=True
        )[1]

        self.dark = np.array([one.dark is not None for one in each], bool)
        self.silent = np.array([heard.is_silent(one, now) for one in each], bool) & ~self.dark
        onsets = [one.dark or (one.stamp, one.stamp + one.period_s) for one in each]
        self.onset = np.reshape(onsets, (-1, 2))  # each is between two times
        missed = [heard.last_missed(one, now) for one in each]
        self._last_dead = np.maximum(missed, np.where(self.dark, self._dark_at, -np.inf))

    def behind(self, dead: Bools) -> Bools:
        """The witnesses that are dead with these nodes."""
        return np.asarray(self._nodes @ dead >= self._needs)

    def contradictions(self, seed: int, behind: Bools) -> int:
        """By witnesses that have been live since. A meter may be misplaced in the model, but no PMU is."""
        live = behind & (
            self._live >= self.onset[seed, 1] + CLOCKS_S * (self._is_meter | self._is_meter[seed])
        )
        return self._count(live & self._is_meter) + DECISIVE * int((live & ~self._is_meter).any())

    def odds(self, seed: int, behind: Bools) -> float:
        """Of what the other witnesses say, if those behind are dead, against if the seed has failed alone."""
        (earliest, latest), others = self.onset[seed], self._instrument != self._instrument[seed]
        together = (self.onset[:, 1] > earliest - TOGETHER_S) & (self.onset[:, 0] < latest + TOGETHER_S)
        dark, silent = (self._count(behind & others & together & these) for these in (self.dark, self.silent))
        odds = priors.DARK_TOGETHER ** min(dark, MOST_DARK) * priors.SILENT_TOGETHER ** min(silent, 2)
        odds *= priors.LIVE_YET_DEAD ** -min(self.contradictions(seed, behind), MOST_DARK)
        meters = behind & self._is_meter & (together | ~(self.dark | self.silent))
        if gasps := self._count(meters & self.dark):  # what share of them gets through is not known
            return odds * 2 * math.exp(betaln(gasps + 1, self._count(meters) - gasps + 1))
        return odds * (priors.NO_LAST_GASPS if meters.any() else 1)

    def last_dead(self, behind: Bools, onset: float) -> float:
        """A reading that was due and did not come says so too."""
        return float(self._last_dead[behind].max(initial=onset))

    def has_returned(self, seed: int, since: float) -> bool:
        """Whether a witness that was dark with it has been live since then."""
        was_dark = (self._dark_at > self.onset[seed, 0] - TOGETHER_S) & ~self.dark
        return bool((was_dark & (self._live > since)).any())

    def first_live(self, dead: Bools, after: float) -> float:
        return float(self._live[self.behind(dead) & (self._live > after)].min(initial=math.inf))

    def _count(self, witnesses: Bools) -> int:
        return len(np.unique(self._instrument[witnesses]))
