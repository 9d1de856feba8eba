"""Sections that have gone dead behind any line or transformer, on one phase or on all.

Each witness that is dark or silent is explained by an opening between it and the source, or by a failure of
its own. An opening's odds come from the other witnesses behind it, and from the step that the PMUs saw.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import betaln

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation.detection import priors
from appliance.estimation.detection.load_steps import LoadSteps, Step, StepTest
from appliance.estimation.detection.table import Table
from appliance.estimation.detection.witnesses import BACK_FED_PU, Witness, Witnesses
from appliance.estimation.measurements.batch import Batch
from appliance.estimation.measurements.phasors import DEAD_VOLTAGE, Channels
from appliance.estimation.model.positions import Origin, Span
from appliance.grid.feeder import FUSES, Feeder, Kind, Positions
from appliance.grid.network import Network
from appliance.grid.powerflow import NUMERICAL_FAILURES, FixedPoint
from appliance.grid.probes import probe_matrix
from appliance.grid.tree import Tree

MOST_OUTAGES, MOST_SPANS, KEPT = 32, 200, 4096
CLOCKS_S = 5.0  # a meter's stamp may be off by this much
TOGETHER_S = 60.0  # last gasps this close are of one outage
SILENT_AFTER = 2  # readings missed
HOPELESS, NEGLIGIBLE = 1e-9, 0.01  # an opening's odds against the best; a node's chance of being wrong
DECISIVE = 3  # live meters that rule an opening out
LEAST_BUSES = 3  # behind a current that stops: fewer customers may well have switched off
STICKY = 3.0  # the odds that it takes to name another opening
LAST_TICKS = 16


class Openings(NamedTuple):
    """What is believed to be open."""

    openings: dict[str, float]  # each with when it opened
    variance: Floats  # by node: the chance that it is not as these have it


class _Opening(NamedTuple):
    name: str
    dead: Bools  # by node
    odds: float  # that it opened, and is still open
    closed_again: float  # that it opened, and is no longer
    on_silence: bool  # neither a dark witness nor the PMUs speak for it


class OutageWatch:
    def __init__(self, channels: Channels, cycle_s: float) -> None:
        self._witnesses, self._steps, self._cycle_s = Witnesses(channels), LoadSteps(), cycle_s
        self._intact: _Intact | None = None
        self._last_tick: Complexes | None = None
        self._onsets: dict[str, float] = {}

    def look(self, batch: Batch, table: Table) -> Openings:
        network, now, witnesses = table.point.network, batch.means.time, self._witnesses
        witnesses.hear(network.feeder, batch)
        if batch.recent and batch.recent[-1] is not self._last_tick:
            self._last_tick = batch.recent[-1]
            tick = max(batch.recent[: -LAST_TICKS - 1 : -1], key=lambda phasors: np.isfinite(phasors).sum())
            witnesses.look(now, tick, batch.suspects | ~table.model.energised)
            self._steps.look(now, tick)

        ours = {
            name
            for name, origin in batch.origins.items()
            if origin is Origin.OUTAGE and not network.position(name)
        }
        positions = {
            name: 1.0 if name in ours else to
            for name, to in network.positions.items()
            if name not in ours or name in network.feeder.elements
        }
        positions = {name: to for name, to in positions.items() if to != network.feeder.position(name, {})}
        heard = [each for each in witnesses.all.values() if each.nodes]
        if not ours and not any(each.dark or self._is_silent(each, now) for each in heard):
            return Openings({}, np.zeros(len(network.live)))
        if not self._intact or self._intact.positions != positions:
            self._intact = _Intact(network, positions)
        for name in ours - self._onsets.keys():  # from before a restart, until any witness behind it is live
            nodes = np.flatnonzero(self._intact.dead_behind(name)).tolist()
            witnesses.all[name] = Witness(name, nodes, len(nodes), math.inf, dark=(now, now), dark_at=now)
            heard.append(witnesses.all[name])
        self._intact.spans = batch.spans
        outage = self._explain(heard, table, self._intact, ours, now)
        self._onsets |= outage.openings
        return outage

    def closed_at(self, name: str, now: float) -> float:
        """When an opening that is no longer believed in closed."""
        onset = self._onsets.get(name, now)
        dead = self._intact.dead_behind(name) if self._intact else None
        behind = [
            each
            for each in self._witnesses.all.values()
            if dead is not None and dead[each.nodes].sum() >= max(each.needs, 1)
        ]
        return min(
            (each.live for each in behind if each.live > onset + CLOCKS_S), default=now - self._cycle_s
        )

    def _is_silent(self, witness: Witness, now: float) -> bool:
        due = witness.arrival + SILENT_AFTER * witness.period_s
        return (
            witness.missed(now) >= SILENT_AFTER and self._witnesses.meters_heard > due - witness.period_s / 2
        )

    def _explain(
        self, heard: list[Witness], table: Table, intact: "_Intact", ours: set[str], now: float
    ) -> Openings:
        testimony = _Testimony(
            heard,
            [self._is_silent(each, now) for each in heard],
            len(intact.live),
            now,
            self._witnesses.meters_heard,
        )
        waiting = (testimony.dark | testimony.silent) & ~testimony.behind(~intact.live)
        test, openings = StepTest(table, self._cycle_s), dict[str, float]()
        chance, dead = np.zeros(len(intact.live)), np.zeros(len(intact.live), bool)
        # The dark ones first, and of those the newest.
        seeds = (k for k in np.lexsort([-testimony.onset[:, 1], ~testimony.dark]).tolist() if waiting[k])
        for count, seed in enumerate(seeds):
            if count >= MOST_OUTAGES:
                chance[heard[seed].nodes] += 0.5 * testimony.dark[seed]
                continue
            options, alone = self._openings(seed, testimony, intact, table, test)
            total = alone + sum(each.odds + each.closed_again for each in options)
            if not options or not total:
                continue
            own = sum(each.odds / total * each.dead for each in options)
            best = max(options, key=lambda each: each.odds * (STICKY if each.name in ours else 1))
            if np.max(own) > 0.5 and not best.on_silence:
                openings[best.name], dead = float(testimony.onset[seed].mean()), dead | best.dead
            if np.max(own) > NEGLIGIBLE or testimony.dark[seed]:
                waiting &= ~testimony.behind(best.dead)
            chance = np.maximum(chance, own)
        wrong = np.where(dead, 1 - chance, chance)
        return Openings(
            openings,
            wrong * (wrong > NEGLIGIBLE)
            + _left_on(table.point.network.feeder, dead, intact.live & ~dead) ** 2,
        )

    def _openings(
        self, seed: int, testimony: "_Testimony", intact: "_Intact", table: Table, test: StepTest
    ) -> tuple[list[_Opening], float]:
        """Those that would cut the seed off; and the odds that it has failed alone."""
        witness, (earliest, latest), dark = (
            testimony.witnesses[seed],
            testimony.onset[seed],
            testimony.dark[seed],
        )
        alone = 1 / (witness.misleads_s if dark else priors.METER_FALLS_SILENT_S)
        found, best, hopeless = [], 0.0, 0
        own_channels = (
            table.channels.pmu == witness.instrument
            if isinstance(witness.instrument, int)
            else table.channels.pmu < 0
        )
        for name, rate in intact.toward_source(witness.nodes[0]):
            dead = intact.dead_behind(name)
            if not (behind := testimony.behind(dead))[seed] or (
                witness.is_current and intact.loaded_buses(dead) < LEAST_BUSES
            ):
                continue
            odds, best = (odds := rate * testimony.odds(seed, behind)), max(best, odds)
            if odds < HOPELESS * best or testimony.contradictions(seed, behind) >= DECISIVE:
                # One phase may yet be open further up, where all three cannot be.
                hopeless += 1
                if hopeless > 4:
                    break
                continue
            hopeless = 0
            if odds * priors.STEP_AT_MOST < NEGLIGIBLE * alone or (
                not dark and (behind & testimony.silent).sum() < 2
            ):
                continue

            def ratio(step: Step, sign: int, name: str = name) -> float:
                return intact.step_ratio(
                    name, step, sign, table, lambda effect: test.ratio(step, effect, own_channels)
                )

            seen = intact.onset_ratio(
                name,
                latest,
                lambda: self._onset_ratio(ratio, earliest, latest),
                keep=testimony.now > latest + CLOCKS_S,
            )
            since = testimony.last_dead(behind, latest)
            back = self._closed_again(ratio, latest, since, testimony.now)
            back += priors.RESTORED_TOGETHER * testimony.has_returned(seed, since)
            momentary = priors.MOMENTARY * (since < latest + TOGETHER_S) * (dark and testimony.is_meter[seed])
            found.append((name, dead, odds, seen, back, momentary))

        # Where the PMUs did see a step, its size says little: the loads behind it are known only roughly.
        least, options = (
            max((each[3] for each in found), default=0) / priors.STEP_SIZE_AT_MOST,
            list[_Opening](),
        )
        for name, dead, odds, seen, back, momentary in found:
            seen = max(seen, least)
            if dark and not options and testimony.is_meter[seed] and intact.loaded_buses(dead) == 1:
                alone *= seen  # they would have seen the same of its own fuse
            options.append(
                _Opening(name, dead, odds * seen, odds * (seen * back + momentary), not dark and seen < 10)
            )
        return options, alone

    def _onset_ratio(self, ratio: Callable[[Step, int], float], earliest: float, latest: float) -> float:
        steps = [
            step
            for step in self._steps.steps
            if step.end > earliest - CLOCKS_S and step.start < latest + CLOCKS_S
        ]
        seen = float(np.mean([ratio(step, 1) for step in steps])) if steps else 1.0
        covered = steps and steps[0].start <= earliest and steps[-1].end >= latest + CLOCKS_S
        return seen if covered else max(seen, 1.0)

    def _closed_again(
        self, ratio: Callable[[Step, int], float], onset: float, since: float, now: float
    ) -> float:
        """The odds that it has, since it was last known to be open. Old outages end more slowly."""

        def hazard(start: float, end: float) -> float:
            start, end = (max(time, since) - onset + priors.SHORT_OUTAGE_S for time in (start, end))
            return math.log(end / start) / 2

        steps = [step for step in self._steps.steps if step.end > since + CLOCKS_S]
        seen = sum(
            hazard(step.start, step.end) * (max(ratio(step, -1), priors.RETURN_UNSEEN) - 1) for step in steps
        )
        return max(hazard(since, now) + seen, 0.0)


def _left_on(feeder: Feeder, dead: Bools, live: Bools) -> Floats:
    """By node, per unit: what a dead phase beside live ones may still have."""
    first, second = (
        np.append(nodes, False)[feeder.legs.ends] for nodes in (dead, live & (feeder.phase_of <= 3))
    )
    back_fed = (first.any(axis=1) & second.any(axis=1)).any()
    beside = np.bincount(feeder.bus_of_node, live)[feeder.bus_of_node] > 0
    return np.asarray(dead * (BACK_FED_PU / 2 if back_fed else DEAD_VOLTAGE * beside))


class _Testimony:
    """The witnesses, as arrays."""

    def __init__(
        self,
        witnesses: Sequence[Witness],
        silent: Sequence[bool],
        nodes: int,
        now: float,
        meters_heard: float,
    ) -> None:
        self.witnesses, self.now = witnesses, now
        ends = np.cumsum([0, *(len(each.nodes) for each in witnesses)])
        at = np.concatenate([each.nodes for each in witnesses]).astype(int)
        self._nodes = sparse.csr_array((np.ones(len(at)), at, ends), shape=(len(witnesses), nodes))
        self._needs, self._live, self._dark_at = np.array(
            [(each.needs, each.live, each.dark_at) for each in witnesses]
        ).T
        numbers = {
            instrument: k for k, instrument in enumerate(dict.fromkeys(each.instrument for each in witnesses))
        }
        self._instrument = np.array([numbers[each.instrument] for each in witnesses])
        self.is_meter = np.array([isinstance(each.instrument, tuple) for each in witnesses])
        self._live[
            [each.is_current for each in witnesses]
        ] = -np.inf  # an open phase may be fed from the others
        self.dark = np.array([each.dark is not None for each in witnesses])
        self.silent = np.array(silent) & ~self.dark
        self.onset = np.array([each.dark or (each.stamp, each.stamp + each.period_s) for each in witnesses])
        # A reading that was due and did not come says that its meter was still dead.
        missed = [
            each.stamp
            + each.period_s * min(each.missed(now), max(meters_heard - each.stamp, 0) // each.period_s)
            if each.period_s
            else -math.inf
            for each in witnesses
        ]
        self._last_dead = np.maximum(missed, np.where(self.dark, self._dark_at, -np.inf))
        for k, each in enumerate(witnesses):
            if (
                each.misleads_s == math.inf
                and (self._live[self.behind(self._nodes[[k]].toarray()[0] > 0)] > each.dark_at).any()
            ):
                each.dark, self.dark[k] = None, False

    def behind(self, dead: Bools) -> Bools:
        return np.asarray(self._nodes @ dead >= self._needs)

    def contradictions(self, seed: int, behind: Bools) -> int:
        """By witnesses that have been live since. A meter may be misplaced in the model, but no PMU is."""
        live = behind & (self._live >= self.onset[seed, 1] + CLOCKS_S * (self.is_meter | self.is_meter[seed]))
        return self._count(live & self.is_meter) + DECISIVE * int((live & ~self.is_meter).any())

    def odds(self, seed: int, behind: Bools) -> float:
        """Of what the other witnesses say, if those behind are dead, against if the seed has failed alone."""
        (earliest, latest), others = self.onset[seed], self._instrument != self._instrument[seed]
        together = (self.onset[:, 1] > earliest - TOGETHER_S) & (self.onset[:, 0] < latest + TOGETHER_S)
        dark, silent = (self._count(behind & others & together & these) for these in (self.dark, self.silent))
        logarithm = dark * math.log(priors.DARK_TOGETHER) + min(silent, 2) * math.log(priors.SILENT_TOGETHER)
        logarithm -= self.contradictions(seed, behind) * math.log(priors.LIVE_YET_DEAD)
        # What share of last gasps gets through is not known.
        meters = behind & self.is_meter & (together | ~(self.dark | self.silent))
        if gasps := self._count(meters & self.dark):
            logarithm += betaln(gasps + 1, self._count(meters) - gasps + 1) + math.log(2)
        elif meters.any():
            logarithm += math.log(priors.NO_LAST_GASPS)
        return math.exp(min(logarithm, 600))

    def has_returned(self, seed: int, since: float) -> bool:
        """Whether a witness that was dark with it has been live since then."""
        return bool(
            ((self._dark_at > self.onset[seed, 0] - TOGETHER_S) & ~self.dark & (self._live > since)).any()
        )

    def last_dead(self, behind: Bools, onset: float) -> float:
        return float(self._last_dead[behind].max(initial=onset))

    def _count(self, witnesses: Bools) -> int:
        return len(np.unique(self._instrument[witnesses]))


class _Intact:
    """The feeder without the openings that were inferred here, and what each opening would do to it."""

    def __init__(self, network: Network, positions: Positions) -> None:
        self.positions, self._feeder, self._live_at = positions, network.feeder, network.live_at
        self.live, self._tree = network.live_at(positions), Tree(network.feeder, positions)
        self.dead_behind = lru_cache(KEPT)(self._dead_behind)
        self.spans: Sequence[Span] = []
        self._effects: dict[bytes, Complexes] = {}
        self._ratios: dict[tuple[bytes, float, int], float] = {}

    def toward_source(self, node: int) -> Iterator[tuple[str, float]]:
        """Each opening, and how often it happens."""
        path = [*self._tree.toward_source(self._feeder.bus_of_node[node])][:MOST_SPANS]
        for branch, above in zip(path, [*path[1:], *path[-1:]], strict=True):
            # Protection stands at switches, and where a lateral leaves the main line.
            guarded = branch.kind is Kind.SWITCH or branch.phases < above.phases
            rate = 1 / (priors.PROTECTION_OPENS_S if guarded else priors.SPAN_OPENS_S)
            if branch.tap:
                yield branch.name + FUSES, rate
            elif branch.name.startswith("Line."):
                yield branch.name, rate
                yield from (
                    (f"{branch.name}.{k + 1}", rate / 3) for k in range(branch.phases) if branch.phases > 1
                )

    def loaded_buses(self, dead: Bools) -> int:
        feeder = self._feeder
        return len(np.unique(feeder.bus_of_load[feeder.legs.load[dead[feeder.legs.ends[:, 0]]]]))

    def onset_ratio(self, name: str, onset: float, work: Callable[[], float], keep: bool) -> float:
        """Kept, since the steps behind it will be forgotten."""
        if (ratio := self._ratios.get(key := (self._legs(name), onset, 0))) is None:
            ratio = work()
        if keep:
            self._ratios[key] = ratio
        return ratio

    def step_ratio(
        self, name: str, step: Step, sign: int, table: Table, test: Callable[[Complexes], float]
    ) -> float:
        legs = self._legs(name)
        if (key := (legs, step.end, sign)) not in self._ratios:
            if len(self._ratios) > 16 * KEPT or len(self._effects) > KEPT:
                self._ratios, self._effects = {}, {}
            if legs not in self._effects:
                self._effects[legs] = self._effect(name, table, step.start)
            self._ratios[key] = test(sign * self._effects[legs])
        return self._ratios[key]

    def _legs(self, name: str) -> bytes:
        """Openings that cut the same loads off look alike to the PMUs."""
        return np.packbits(self.dead_behind(name)[self._feeder.legs.ends[:, 0]]).tobytes()

    def _dead_behind(self, name: str) -> Bools:
        return self.live & ~self._live_at({**self.positions, name: 0.0})

    def _effect(self, name: str, table: Table, time: float) -> Complexes:
        state = table.point.steady(
            table.model.state
        )  # the filter may have put the step down to these very loads

        def read(positions: Positions) -> Complexes:
            network = table.point.network.at(positions)
            volts = table.point._replace(flow=FixedPoint(network)).solve(state[:, None])[:, 0]
            return np.asarray(probe_matrix(network, table.channels.probes) @ volts)

        # As the feeder stood then: the frames may since have put part of the step down to a capacitor.
        then = next((span.positions for span in self.spans if span.start <= time), self.positions)
        with suppress(*NUMERICAL_FAILURES):
            return read({**then, name: 0.0}) - read({**then, name: 1.0})
        return 0 * table.model.values
