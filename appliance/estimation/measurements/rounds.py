"""A round of meter readings: those of one interval, beside the power flow of the powers among them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Complexes, Floats, Indices
from appliance.estimation.measurements.meters import LoadReading
from appliance.estimation.measurements.scada import SENSOR_LIFE_S
from appliance.estimation.model.linearisation import Linearisation, OperatingPoint
from appliance.estimation.model.outputs import load_share
from appliance.estimation.model.positions import PastNetwork, Span
from appliance.grid.feeder import Feeder

SHORT_S = 30.0  # readings of shorter intervals are instants, and those of one cycle make a round
FRESH_S = 60.0  # an older instant is of no round
QUIET_S = 15.0  # a round is complete once nothing has come for this long
ROUNDS_A_CYCLE, MOST_OPEN = 2, 64
# Of the leg's rated voltage. Outside, the meter is behind a transformer that the model lacks, or it was dead.
LOWEST_PU, HIGHEST_PU = 0.75, 1.25


class VoltageReading(NamedTuple):
    name: str
    load: int
    time: float  # when the interval ended
    interval_s: float
    volts: tuple[float, ...]  # one for the whole load, or one for each phase with NaN where unknown
    error: float  # relative σ of the meter's lasting error

    def by_legs(self, feeder: Feeder) -> Iterator[tuple[range, float]]:
        """Each value that it has, after the legs whose mean that is."""
        legs = range(feeder.first_leg[self.load], feeder.first_leg[self.load + 1])
        known = [(phase, volts) for phase, volts in enumerate(self.volts) if not math.isnan(volts)]
        if len(self.volts) == 1 or len(legs) == len(known) == 1:
            yield from ((legs, volts) for _, volts in known)
        elif len(legs) > 1:
            yield from ((legs[phase : phase + 1], volts) for phase, volts in known if phase < len(legs))


def is_in_range(feeder: Feeder, legs: range, volts: float) -> bool:
    return bool(LOWEST_PU < volts / feeder.legs.rated_v[legs[0]] < HIGHEST_PU)


class Round(NamedTuple):
    powers: list[LoadReading]
    voltages: list[VoltageReading]

    @property
    def time(self) -> float:
        return fmean(reading.time for reading in self.voltages)

    @property
    def interval_s(self) -> float:
        return fmean(reading.interval_s for reading in self.voltages)


class Rounds:
    """Sorts readings by their intervals. The messages of one interval come spread over several cycles."""

    def __init__(self) -> None:
        self._open = defaultdict[tuple[int, int], Round](lambda: Round([], []))
        self._last_heard: dict[tuple[int, int], float] = {}

    def complete(
        self, now: float, powers: Sequence[LoadReading], voltages: Sequence[VoltageReading]
    ) -> list[Round]:
        """Takes a cycle's readings, and gives the rounds with voltages that are now complete."""
        for power in powers:
            self._round_of(power, now).powers.append(power)
        for voltage in voltages:
            self._round_of(voltage, now).voltages.append(voltage)
        closed = [key for key, heard in self._last_heard.items() if not key[0] or abs(now - heard) >= QUIET_S]
        closed = closed if len(self._open) <= MOST_OPEN else [*self._open]
        rounds = [self._open.pop(key) for key in closed]
        self._last_heard = {key: self._last_heard[key] for key in self._open}
        usable = [each for each in rounds if each.voltages and now - each.time < SENSOR_LIFE_S]
        return sorted(usable, key=lambda each: (-len(each.voltages), -each.time))[:ROUNDS_A_CYCLE]

    def _round_of(self, reading: LoadReading | VoltageReading, now: float) -> Round:
        key = 0, 0
        if reading.interval_s >= SHORT_S:
            key = round(reading.interval_s / SHORT_S), round(10 * reading.time / reading.interval_s)
        elif now - reading.time > FRESH_S:
            return Round([], [])
        self._last_heard[key] = now
        return self._open[key]


class SolvedRound(NamedTuple):
    """An entry is one voltage of one meter. All are per unit of the leg's rating."""

    time: float
    interval_s: float
    names: list[str]
    leg: Indices  # each entry's first
    read: Floats
    noise: Floats  # from the last digit
    error: Floats
    predicted: Floats
    probes: (
        sparse.csr_array
    )  # entry × node: the real part of its product with a change of volts is the entry's
    state: Floats  # with each metered load as it was read
    metered: Indices  # the states that this settles
    volts: Complexes  # that this state gives on the present network
    demand: Complexes


def solve_round(
    readings: Round, point: OperatingPoint, linear: Linearisation, spans: Sequence[Span]
) -> SolvedRound | None:
    """None if it has no voltage that can be used."""
    feeder, time, interval_s = point.network.feeder, readings.time, readings.interval_s
    entries = {
        legs[0]: (reading.name, legs, volts, reading.error)
        for reading in readings.voltages
        for legs, volts in reading.by_legs(feeder)
        if is_in_range(feeder, legs, volts) and point.network.live_legs[legs].all()
    }
    began = time - interval_s - QUIET_S
    # When a section went dead or came back is known too roughly to take a mean across it.
    if not entries or any(
        span.end > began and (point.network.live_at(span.positions) != point.network.live).any()
        for span in spans[1:]
    ):
        return None
    names, legs, volts, errors = zip(*entries.values(), strict=True)
    leg, sizes = np.array([*entries]), np.array([len(each) for each in legs])
    rated_v = feeder.legs.rated_v[leg]
    weights = (np.repeat(1 / sizes / rated_v, sizes), np.concatenate(legs), np.append(0, sizes.cumsum()))
    of_legs = sparse.csr_array(weights, shape=(len(leg), len(feeder.legs)))

    state, metered = _as_metered(readings.powers, point, linear)
    past, times = PastNetwork(point, state, spans), np.full(len(leg), time)
    predicted = past.mean(times, 0 * times + interval_s, lambda _, at: of_legs @ abs(feeder.across_legs @ at))
    solved = past.solved(0)[1]
    along = sparse.diags_array(np.exp(-1j * np.angle(feeder.across_legs @ solved)))
    last_digit = 1.0 if all(value == round(value) for value in volts) else 0.1
    return SolvedRound(
        time,
        interval_s,
        [*names],
        leg,
        volts / rated_v,
        last_digit / np.sqrt(12) / rated_v,
        np.array(errors),
        predicted.real,
        sparse.csr_array(of_legs @ along @ feeder.across_legs),
        state,
        metered,
        solved,
        point.demand(state),
    )


def _as_metered(
    powers: Sequence[LoadReading], point: OperatingPoint, linear: Linearisation
) -> tuple[Floats, Indices]:
    space, state = point.space, linear.state.copy()
    share = load_share(point.network.feeder, linear.volts)
    latest = {reading.load: (reading.p_kw, reading.q_kvar) for reading in powers if share[reading.load].real}
    load, (p, q) = np.array([*latest], int), np.reshape([*latest.values()], (-1, 2)).T
    now, has_q = point.demand(state)[load], np.isfinite(q)
    more_p = p / share.real[load] - now.real
    along, across = space.kva_per_state[load, 2:].T
    # Without Q, a load keeps its power factor.
    change = np.where(
        has_q,
        more_p + 1j * (np.nan_to_num(q) / share.imag[load] - now.imag),
        more_p * along / np.maximum(abs(along.real), 0.3 * abs(along)) * np.sign(along.real),
    )
    state[space.fast[load]] += np.column_stack([(change / along).real, (change / across).real])
    return state, np.concatenate([space.of_load[load, ::2].ravel(), space.of_load[load[has_q], 1::2].ravel()])
