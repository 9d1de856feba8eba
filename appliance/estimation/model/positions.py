"""Where taps, capacitors and switches stand, and where they stood."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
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


class Origin(Enum):
    """How a position is known."""

    REPORTED = auto()
    FOUND = auto()  # the instruments showed it
    OUTAGE = auto()  # the likeliest way in which a section went dead, or came back
    ASSUMED = auto()  # the file has it so, or its control should have put it there


class Move(NamedTuple):
    time: float
    name: str
    position: float
    origin: Origin


class Span(NamedTuple):
    start: float
    end: float
    positions: Positions


class Timeline:
    """The one owner of positions. Everything else is handed `now` or `spans()`, which never change."""

    def __init__(
        self, feeder: Feeder, positions: Positions, origins: Mapping[str, Origin] | None = None
    ) -> None:
        self._feeder = feeder
        self.now, self.origins = positions, dict(origins or {})
        self.known_at: dict[str, float] = {}  # by element: how new our knowledge of its position is
        self.reported: frozenset[str] = frozenset()  # ever, since the start
        self._reported_at: dict[str, float] = {}
        self._moves: deque[tuple[float, str, float]] = deque(maxlen=MOVES_KEPT)  # when, what, from where

    def position(self, name: str) -> float:
        return self._feeder.position(name, self.now)

    def move(self, move: Move, heard_at: float) -> None:
        time, name, position, origin = move
        # Spans are unwound by time, so it may not slip in before an earlier move of the same thing.
        time = max([time, *(at for at, moved, _ in self._moves if moved == name)])
        self._moves.append((time, name, self.position(name)))
        self.now, self.origins = {**self.now, name: position}, {**self.origins, name: origin}
        if origin is Origin.REPORTED:
            self._reported_at[name] = heard_at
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
