"""The table's rows for taps, capacitors and switches that moved with no report."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats, Singles
from appliance.estimation.detection import priors
from appliance.estimation.detection.frame import NEXT_TO_NOTHING, Frame
from appliance.estimation.detection.likelihood_ratio import Cause, Explanation, Hypotheses
from appliance.estimation.measurements.phasors import DEAD_CURRENT, IDLE_CURRENT, Channels
from appliance.estimation.measurements.scada import Sensor, sensor_values
from appliance.estimation.model.linearisation import OperatingPoint
from appliance.estimation.model.outputs import outputs_of
from appliance.grid.feeder import Element, Feeder, Kind, Positions
from appliance.grid.network import Network
from appliance.grid.powerflow import NUMERICAL_FAILURES, FixedPoint
from appliance.grid.probes import probe_matrix

# Each effect takes a power flow, so a cycle works out only so many.
NEW_EFFECTS_A_CYCLE, RENEWED_EFFECTS_A_CYCLE = 48, 3
STALE_PU, STALE_DEMAND, LOOP_SENSITIVITY = 0.02, 0.15, 3.0
BACK_FEED = 0.2  # of its voltage: the most that a dead line is taken to show
ORDER = (Kind.SOURCE, Kind.REGULATOR, Kind.CAPACITOR, Kind.SWITCH)


class Effect(NamedTuple):
    """Of one unit of position: the same in either direction, and for a tap, at any distance."""

    element: Element
    bus: int  # its last
    offset: float  # of a tap: how far it is estimated to be from its position
    phasors: Complexes
    sensors: Floats
    outputs: Singles
    cut_off: Bools  # the channels that read nothing while it is open,
    sensors_cut_off: Bools  # and the sensors
    isolates: bool  # some nodes are dead while it is open
    off_load: (
        bool  # its tap is set by hand on a dead transformer, so it cannot move but the file may be wrong
    )


class _Observed(NamedTuple):
    phasors: Complexes
    sensors: Floats
    outputs: Floats
    live: int  # nodes


class Shift(NamedTuple):
    element: Element
    distance: float


class SwitchingEffects:
    """Keeps the effect of every element that can move, and renews them as the feeder drifts."""

    def __init__(self, feeder: Feeder, channels: Channels, sensors: Sequence[Sensor]) -> None:
        self._feeder, self._channels, self._sensors = feeder, channels, sensors
        self._movable = [e for kind in ORDER for e in feeder.elements.values() if e.kind is kind]
        self._movable += _between_pmus(feeder, channels)
        self._effects: dict[str, Effect] = {}  # the oldest first
        self._taken_at: dict[str, tuple[Floats, float]] = {}  # each node's voltage then, and the demand
        self._positions: Positions = {}

    def renew(self, point: OperatingPoint, state: Floats, volts: Complexes) -> dict[str, Effect]:
        feeder, network = self._feeder, point.network
        moved = {name for name, _ in network.positions.items() ^ self._positions.items()}
        if any(name not in feeder.elements or feeder.elements[name].rewires for name in moved):
            self._effects = {}
        self._positions = network.positions
        self._effects = {name: effect for name, effect in self._effects.items() if name not in moved}
        vm_pu, kva = np.abs(volts) / feeder.base_v, float(abs(point.demand(state)).sum())

        def is_stale(name: str) -> bool:
            then_pu, then_kva = self._taken_at[name]
            # The current around a loop follows the small difference of voltage across its switch.
            drift = np.ptp(vm_pu - then_pu) * (LOOP_SENSITIVITY if feeder.elements[name].rewires else 1)
            return bool(
                max(drift, abs(vm_pu - then_pu).max()) > STALE_PU or abs(kva - then_kva) > STALE_DEMAND * kva
            )

        known = (feeder.elements[name] for name in network.positions if name in feeder.elements)
        elements = dict.fromkeys([*self._movable, *known])
        due = [element for element in elements if element.name not in self._effects][:NEW_EFFECTS_A_CYCLE]
        due += [
            feeder.elements[name] for name in islice(filter(is_stale, self._effects), RENEWED_EFFECTS_A_CYCLE)
        ]
        if due:
            self._effects = {
                name: effect for name, effect in self._effects.items() if effect.element not in due
            }
            before = self._observed(point, network, state, volts)
            for element in due:
                self._effects[element.name] = self._effect(element, before, point, state, volts)
                self._taken_at[element.name] = vm_pu, kva
        return self._effects

    def _effect(
        self, element: Element, before: _Observed, point: OperatingPoint, state: Floats, near: Complexes
    ) -> Effect:
        network, position, after = point.network, point.network.position(element.name), before
        distance = element.tap.step if element.tap else -position or 1.0
        with suppress(*NUMERICAL_FAILURES):  # a move that the feeder could not bear explains nothing
            after = self._observed(
                point, network.at({**network.positions, element.name: position + distance}), state, near
            )
        closed, opened = (after, before) if distance > 0 else (before, after)
        return Effect(
            element,
            int(self._feeder.bus_of_node[element.terminals[-1].max()]),
            point.tap_offsets(state).get(element.name, 0.0),
            (after.phasors - before.phasors) / distance,
            (after.sensors - before.sensors) / distance,
            ((after.outputs - before.outputs) / distance).astype(np.float32),
            (abs(opened.phasors) < NEXT_TO_NOTHING * abs(closed.phasors))
            & (abs(closed.phasors) > DEAD_CURRENT * self._channels.nominal),
            abs(opened.sensors) < NEXT_TO_NOTHING * abs(closed.sensors),
            opened.live < closed.live,
            element.kind is Kind.TRANSFORMER and element.name not in point.reported,
        )

    def _observed(self, point: OperatingPoint, network: Network, state: Floats, near: Complexes) -> _Observed:
        volts = point._replace(flow=FixedPoint(network)).solve(state[:, None], near)[:, 0]
        return _Observed(
            point.space.channel_gain(state) * (probe_matrix(network, self._channels.probes) @ volts),
            sensor_values(self._sensors, network, volts),
            outputs_of(network.feeder, volts, point.demand(state)),
            int(network.live.sum()),
        )


def _between_pmus(feeder: Feeder, channels: Channels) -> list[Element]:
    """The transformers with some voltage channels behind them, but not all."""
    return [
        each
        for each, share in channels.shares_behind(feeder).items()
        if each.kind is Kind.TRANSFORMER and share < 1
    ]


def switching_hypotheses(
    effects: Collection[Effect],
    positions: Positions,
    whitened: Callable[[Effect], Floats],
    parts: Floats,
    watched: bool,
) -> list[Hypotheses]:
    """`parts` is some × reading: those whose share of an effect may each be off, such as the three phases."""
    taps, tap_shifts, tap_penalties = list[list[Shift]](), [], list[float]()
    others, other_shifts, other_penalties = list[list[Shift]](), [], list[float]()
    banks = defaultdict[int, list[tuple[Element, Floats]]](list)
    for effect in effects:
        element, shift = effect.element, whitened(effect)
        if element.control and element.phases == 1:
            banks[effect.bus].append((element, shift))
        position, (lowest, highest, step) = positions.get(element.name, element.position), element.travel
        if effect.off_load:
            ratios = 1 + priors.OFF_LOAD_STEP * np.arange(-4, 5)  # from one end of ±2 steps to the other
            distances = [each - position for each in element.position / ratios if abs(each - position) > 1e-3]
            taps += [[Shift(element, float(distance))] for distance in distances]
            tap_shifts.append(np.outer(distances, shift))
            tap_penalties += len(distances) * [priors.WRONG_OFF_LOAD_TAP]
        elif element.tap:
            position += effect.offset
            steps = np.arange(round((lowest - position) / step), round((highest - position) / step) + 1)
            steps = steps[steps != 0]
            further = priors.FURTHER_TAP_STEP * (np.minimum(abs(steps), priors.MOST_TAP_STEPS) - 1)
            taps += [[Shift(element, distance)] for distance in (steps * step).tolist()]
            tap_shifts.append(np.outer(steps * step, shift))
            tap_penalties += [*(priors.TAP_STEP + priors.UNWATCHED_TAP_STEP * abs(steps) + watched * further)]
        else:
            others.append([Shift(element, -position or 1.0)])
            other_shifts.append(others[-1][0].distance * shift)
            other_penalties.append(priors.SWITCH_OPERATES if element.rewires else priors.CAPACITOR_SWITCHES)
    for together, shift in _in_unison(banks.values()):
        taps.append(together)
        tap_shifts.append(shift[None])
        tap_penalties.append(priors.TAP_STEP + priors.STEPS_IN_UNISON)
    none = np.empty((0, parts.shape[1]))
    stepped, switched = np.vstack([none, *tap_shifts]), np.vstack([none, *other_shifts])
    by_step, by_switch = np.array(tap_penalties)[:, None], np.array(other_penalties)[:, None]
    errors = (
        switched
        * np.array([1 if move.element.rewires else priors.CAPACITOR_ERROR for (move,) in others])[:, None]
    )
    return [
        Hypotheses(Cause.SWITCHING, taps, stepped[:, None], by_step, (priors.TAP_ERROR,), stepped),
        Hypotheses(
            Cause.SWITCHING, others, errors[:, None] * parts, by_switch, priors.SWITCHING_SCALES, switched
        ),
    ]


def _in_unison(banks: Iterable[list[tuple[Element, Floats]]]) -> Iterator[tuple[list[Shift], Floats]]:
    """The units of a bank answer the same change after the same delay, so they often step at once."""
    for units in (some for bank in banks for size in (2, 3) for some in combinations(bank, size)):
        for sign in (1, -1):
            shifts = [Shift(unit, sign * unit.travel[2]) for unit, _ in units]
            yield (
                shifts,
                np.sum(
                    [each.distance * shift for each, (_, shift) in zip(shifts, units, strict=True)], axis=0
                ),
            )


def frame_hypotheses(
    effects: Collection[Effect], frame: Frame, phases: Bools, watched: bool
) -> list[Hypotheses]:
    """What an opening cuts off reads nothing, whatever the loads do. `phases` is phase × channel."""
    positions, channels, possible, exact = frame.null.positions, frame.channels, [], {}
    left = np.where(channels.is_voltage, BACK_FEED, NEXT_TO_NOTHING) * abs(frame.expected)
    alive = abs(frame.phasors) > left + 3 * IDLE_CURRENT * channels.nominal
    for effect in (effect for effect in effects if not (watched and effect.off_load)):
        closed = positions.get(effect.element.name, effect.element.position) > 0
        exact[effect.element] = cut_off = effect.cut_off & frame.present & closed
        # From outside, a section that goes dead looks like loads that go off.
        witnessed = not effect.isolates or (effect.cut_off & frame.present).any()
        if witnessed and not (cut_off & alive).any():
            possible.append(
                effect._replace(phasors=np.where(cut_off, frame.expected - frame.phasors, effect.phasors))
            )
    parts = phases.repeat(2, axis=1).astype(float)
    taps, others = switching_hypotheses(
        possible, positions, lambda e: frame.whiten(e.phasors), parts, watched
    )
    uncertain = np.array([~exact[move.element] for (move,) in others.subjects], bool).reshape(
        len(others.subjects), 1, len(alive)
    )
    errors = others.directions.view(complex) * uncertain
    return [taps, others._replace(directions=np.hstack([errors, 1j * errors]).view(float))]


def positions_found(explanation: Explanation, positions: Positions) -> dict[str, float]:
    found: dict[str, float] = {}
    for element, distance in (shift for each in explanation.of(Cause.SWITCHING) for shift in each.subject):
        start = found.get(element.name, positions.get(element.name, element.position))
        found[element.name] = round(float(np.clip(start + distance, *element.reach)), 6)
    return found
