"""Explains each dark or silent witness: by an opening between it and the source, or by a failure of its own.

An opening's odds come from the other witnesses behind it, and from the step of load that the PMUs saw.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation.detection import priors
from appliance.estimation.detection.outages.load_steps import LoadSteps, StepTest
from appliance.estimation.detection.outages.sections import Section, Sections, left_on, wiring_of
from appliance.estimation.detection.outages.testimony import DECISIVE, TOGETHER_S, Testimony
from appliance.estimation.detection.outages.witnesses import (
    CLOCKS_S,
    GOES_DARK_ALONE_S,
    Role,
    Witness,
    Witnesses,
)
from appliance.estimation.detection.table import Table
from appliance.estimation.measurements.batch import Batch
from appliance.estimation.measurements.phasors import Channels
from appliance.estimation.model.positions import Move, Origin

MOST_OUTAGES = 32  # explained in one cycle. Further dark witnesses leave their own nodes undecided
HOPELESS = 1e-9  # an opening's odds against the best so far
NEGLIGIBLE = 0.01  # a node's chance of being wrong
LEAST_BUSES = 3  # behind a current that stops: fewer customers may well have switched off
STICKY = 3.0  # the odds that it takes to name another opening
CLEAR_STEP = 10.0  # the odds from the PMUs that make an outage of silence
LAST_TICKS = 16


class Outages(NamedTuple):
    moves: list[Move]
    variance: Floats  # by node: chiefly the chance that it is not as those leave it


class _Opening(NamedTuple):
    section: Section
    odds: float  # by its rate and the witnesses
    step: float  # and by the PMUs
    closed_since: float  # the odds that it has closed again
    momentary: float  # and that it did so before any step could be seen

    @property
    def still_open(self) -> float:
        return self.odds * self.step

    @property
    def over(self) -> float:
        return self.odds * (self.step * self.closed_since + self.momentary)


class OutageWatch:
    def __init__(self, channels: Channels, cycle_s: float) -> None:
        self._witnesses, self._steps, self._cycle_s = Witnesses(channels), LoadSteps(), cycle_s
        self._sections: Sections | None = None
        self._last_tick: Complexes | None = None
        self._onsets: dict[str, float] = {}

    def look(self, batch: Batch, table: Table) -> Outages:
        network, now = table.point.network, batch.means.time
        self._hear(batch, table)
        ours = {
            name
            for name, origin in batch.origins.items()
            if origin is Origin.OUTAGE and not network.position(name)
        }
        if not ours and not self._witnesses.any_missing(now):
            return Outages([], np.zeros(len(network.live)))
        wiring = wiring_of(network, closed=ours)
        if not self._sections or self._sections.wiring != wiring:
            self._sections = Sections(network, wiring)
        sections = self._sections
        for name in ours - self._onsets.keys():
            self._witnesses.recall(name, sections.behind(name).dead, now)

        testimony = Testimony(self._witnesses, len(network.live), now)
        test = StepTest(self._steps, table, batch.spans, self._cycle_s)
        opened, dead, chance = self._explain(testimony, sections, test, ours)
        moves = [Move(onset, name, 0.0, Origin.OUTAGE) for name, onset in opened.items() if name not in ours]
        for name in sorted(ours - opened.keys()):
            back = testimony.first_live(sections.behind(name).dead, self._onsets.get(name, now) + CLOCKS_S)
            moves.append(Move(min(back, now), name, 1.0, Origin.OUTAGE))
        self._onsets |= opened
        wrong = np.where(dead, 1 - chance, chance)
        return Outages(
            moves, wrong * (wrong > NEGLIGIBLE) + left_on(network.feeder, dead, sections.live & ~dead) ** 2
        )

    def _hear(self, batch: Batch, table: Table) -> None:
        self._witnesses.hear(table.point.network.feeder, batch)
        if batch.recent and batch.recent[-1] is not self._last_tick:
            self._last_tick = batch.recent[-1]
            tick = max(batch.recent[: -LAST_TICKS - 1 : -1], key=lambda phasors: np.isfinite(phasors).sum())
            self._witnesses.look(batch.means.time, tick, batch.suspects | ~table.model.energised)
            self._steps.look(batch.means.time, tick)

    def _explain(
        self, testimony: Testimony, sections: Sections, test: StepTest, ours: set[str]
    ) -> tuple[dict[str, float], Bools, Floats]:
        """What is open since when, the nodes that this leaves dead, and each node's chance of being so."""
        opened, dead, chance = (
            dict[str, float](),
            np.zeros(len(sections.live), bool),
            np.zeros(len(sections.live)),
        )
        waiting = (testimony.dark | testimony.silent) & ~testimony.behind(~sections.live)
        dark_and_newest_first = np.lexsort([-testimony.onset[:, 1], ~testimony.dark]).tolist()
        for count, seed in enumerate(k for k in dark_and_newest_first if waiting[k]):
            witness, dark = testimony.witnesses[seed], testimony.dark[seed]
            if count >= MOST_OUTAGES:
                chance[witness.nodes] = np.maximum(chance[witness.nodes], 0.5 * dark)
                continue
            alone = 1 / (GOES_DARK_ALONE_S[witness.role] if dark else priors.METER_FALLS_SILENT_S)
            if not (openings := _weighed(seed, alone, testimony, sections, test)):
                continue
            if dark and witness.role is Role.METER and openings[0].section.loaded_buses == 1:
                alone *= openings[0].step  # the PMUs would have seen the same of its own fuse
            total = alone + sum(each.still_open + each.over for each in openings)
            own = np.sum([each.still_open / total * each.section.dead for each in openings], axis=0)
            best = max(
                openings, key=lambda each: each.still_open * (STICKY if each.section.name in ours else 1)
            )
            # An outage is not over until that is sure. Meanwhile σ tells the doubt.
            if own.max() > (NEGLIGIBLE if best.section.name in ours else 0.5) and (
                dark or best.step > CLEAR_STEP
            ):
                opened[best.section.name], dead = (
                    float(testimony.onset[seed].mean()),
                    dead | best.section.dead,
                )
            if dark or own.max() > NEGLIGIBLE:
                waiting &= ~testimony.behind(best.section.dead)
            chance = np.maximum(chance, own)
        return opened, dead, chance


def _weighed(
    seed: int, alone: float, testimony: Testimony, sections: Sections, test: StepTest
) -> list[_Opening]:
    """The openings that would cut the seed off, the nearest first. `alone` is their rival's rate."""
    witness, (earliest, onset), openings = testimony.witnesses[seed], testimony.onset[seed], []
    for section, behind, odds in _plausible(seed, testimony, sections):
        if odds * priors.STEP_AT_MOST < NEGLIGIBLE * alone:
            continue
        since, own = testimony.last_dead(behind, onset), _own_channels(witness, test.channels)
        closed_since = test.closed_since(section, own, onset, since, testimony.now)
        closed_since += priors.RESTORED_TOGETHER * testimony.has_returned(seed, since)
        by_a_gasp = testimony.dark[seed] and witness.role is Role.METER and since < onset + TOGETHER_S
        step = test.went(section, own, earliest, onset, slack_s=0.0 if own.any() else CLOCKS_S)
        openings.append(_Opening(section, odds, step, closed_since, priors.MOMENTARY * by_a_gasp))
    # Where the PMUs did see a step, its size says little: the loads behind it are known only roughly.
    least = max((each.step for each in openings), default=0) / priors.STEP_SIZE_AT_MOST
    return [each._replace(step=max(each.step, least)) for each in openings]


def _plausible(seed: int, testimony: Testimony, sections: Sections) -> Iterator[tuple[Section, Bools, float]]:
    """Each with the witnesses in it, and its odds by them. It goes toward the source while there is hope."""
    witness, best, hopeless = testimony.witnesses[seed], 0.0, 0
    for section, rate in sections.toward_source(witness.nodes[0]):
        if not (behind := testimony.behind(section.dead))[seed]:
            continue
        odds = rate * testimony.odds(seed, behind)
        best, ruled_out = max(best, odds), testimony.contradictions(seed, behind) >= DECISIVE
        hopeless = hopeless + 1 if ruled_out or odds < HOPELESS * best else 0
        if hopeless > 4:  # one phase may yet be open further up, where all three cannot be
            return
        too_few = (
            section.loaded_buses < LEAST_BUSES
            if witness.role is Role.CURRENT
            else not testimony.dark[seed] and (behind & testimony.silent).sum() < 2
        )
        if not (hopeless or too_few):
            yield section, behind, odds


def _own_channels(witness: Witness, channels: Channels) -> Bools:
    """A PMU that has failed would show the step too."""
    return np.equal(channels.pmu, witness.instrument if witness.role in (Role.VOLTAGE, Role.CURRENT) else -1)
