"""Where taps, capacitors and switches stand, and where they stood."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Complexes, Floats
from appliance.estimation.model.linearisation import OperatingPoint
from appliance.grid.feeder import Feeder, Positions
from appliance.grid.network import Network
from appliance.grid.powerflow import FixedPoint

MOVES_KEPT = 32  # each may cost a power flow. A reading from before them all meets the oldest network kept
JUST_REPORTED_S = 3.0  # so long after a report, the phasors cannot undo it
INSTANT_S = 1e-3


class Span(NamedTuple):
    start: float
    end: float
    positions: Positions


class Timeline:
    """The one owner of positions. Everything else is handed `now` or `spans()`, which never change."""

    def __init__(self, feeder: Feeder, positions: Positions) -> None:
        self._feeder = feeder
        self.now = positions
        self.known_at: dict[str, float] = {}  # by element: how new our knowledge of its position is
        self.reported: frozenset[str] = frozenset()  # ever, since the start
        self._reported_at: dict[str, float] = {}
        self._moves: deque[tuple[float, str, float]] = deque(maxlen=MOVES_KEPT)  # when, what, from where

    def position(self, name: str) -> float:
        return self._feeder.position(name, self.now)

    def move(self, time: float, name: str, position: float, reported_at: float | None = None) -> None:
        self._moves.append((time, name, self.position(name)))
        self.now = {**self.now, name: position}
        if reported_at is not None:
            self._reported_at[name] = reported_at
            self.reported |= {name}

    def just_reported(self, time: float) -> list[str]:
        if self._reported_at:
            self._reported_at = {
                k: at for k, at in self._reported_at.items() if abs(time - at) < JUST_REPORTED_S
            }
        return [*self._reported_at]

    def spans(self) -> list[Span]:
        """The present one first, and back to the beginning."""
        spans, end, positions = [], math.inf, self.now
        for time, name, before in sorted(self._moves, key=lambda move: move[0])[::-1]:
            spans.append(Span(time, end, positions))
            end, positions = time, {**positions, name: before}
        return [*spans, Span(-math.inf, end, positions)]

    def forget_past(self) -> None:
        self._moves.clear()


class PastNetwork:
    """The feeder at one state, solved with the positions of any earlier time."""

    def __init__(self, point: OperatingPoint, state: Floats, spans: Sequence[Span] = ()) -> None:
        self.space, self._spans = point.space, spans or [Span(-math.inf, math.inf, point.network.positions)]
        positions = [span.positions for span in self._spans]

        @cache
        def solved(span: int) -> tuple[Network, Complexes]:
            network = point.network.at(positions[span])
            return network, point._replace(flow=FixedPoint(network)).solve(state[:, None])[:, 0]

        self.solved = solved  # span 0 is the present

    def mean(
        self, time: Floats, interval_s: Floats, quantity: Callable[[Network, Complexes], Complexes | Floats]
    ) -> Complexes:
        """For each reading, the mean over its interval of a quantity that has a value for each reading."""
        start, total = time - np.maximum(interval_s, INSTANT_S), np.zeros(len(time), complex)
        for number, span in enumerate(self._spans):
            share = (np.minimum(time, span.end) - np.maximum(start, span.start)) / (time - start)
            if (share > 0).any():
                total += np.maximum(share, 0) * quantity(*self.solved(number))
        return total
