"""Arrival times for a raw stream, which has only the frames' own stamps to go by.

Stamps run on steadily, in stretches, with jumps between them. A jump forward may be a real gap or a clock
gone wild, and only what follows can tell. So at the first jump the whole file is surveyed once. A stretch
that is believed arrives at its stamps; a wild one follows straight on from the frame before it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, takewhile

from drivers.text.times import YEAR_2000

JUMP_PERIODS = 3.5  # a longer step, either way, starts a new stretch
MAX_GAP_S = 365 * 86_400.0  # a longer one is a clock being set
MAX_REPEAT_S = 10.0  # a step back as short as this is a backlog sent again, or a leap second
MAX_LONE_GAP_S, MAX_LONE_GAP_PERIODS = 60.0, 300  # one frame alone does not prove a gap longer than both
MAX_STRETCHES = 100_000  # that a survey keeps; later ones are believed
EARLIEST_STAMP = YEAR_2000  # the standard is younger

_RETURN_SHARE = 0.05  # a jump that lands this near an earlier course, for its size, has come back to it
_LOOK_BACK = 64  # stretches

Stamp = tuple[float, float]  # a frame's time, and its stream's period


@dataclass(slots=True)
class _Stretch:
    first: int  # its first frame's number
    offset: float  # its stamps less the time that has passed in stretches; only a gap should raise it
    period: float
    frames: int = 0
    lone: bool = False  # a single frame, and no stretches on both sides of it bear it out

    @property
    def slack(self) -> float:
        return JUMP_PERIODS * self.period


class Timeline:
    def __init__(self, stamps: Callable[[], Iterable[Stamp]]) -> None:
        """`stamps` reads the file again. It is called at most once."""
        self._stamps = stamps
        self._wild: set[int] | None = None  # each wild stretch's first frame
        self._frames = 0
        self._stamp = self._arrival = self._shift = 0.0

    def arrivals(self, stamps: list[Stamp]) -> list[float]:
        """For the file's next frames. The first call should bring enough to show a wild start."""
        if stamps and not self._frames:
            self._start(stamps)
        previous, arrival, shift = self._stamp, self._arrival, self._shift
        arrivals = []
        for frame, (stamp, period) in enumerate(stamps, self._frames):
            slack = JUMP_PERIODS * period
            if not -slack <= stamp - previous <= slack:
                believed = stamp > arrival - max(slack, MAX_REPEAT_S) and not self._is_wild(frame)
                shift = 0.0 if believed else arrival + period - stamp
            if stamp + shift > arrival:
                arrival = stamp + shift
            arrivals.append(arrival)
            previous = stamp
        self._stamp, self._arrival, self._shift = previous, arrival, shift
        self._frames += len(stamps)
        return arrivals

    def _start(self, stamps: list[Stamp]) -> None:
        self._stamp = self._arrival = stamps[0][0]
        if self._stamp < EARLIEST_STAMP or len(_stretches(stamps)) > 1:
            self._arrival = self._survey()
            self._shift = self._arrival - self._stamp

    def _is_wild(self, frame: int) -> bool:
        if self._wild is None:
            self._survey()
        return frame in (self._wild or ())

    def _survey(self) -> float:
        """Finds the wild stretches, and gives the time at which the first frame arrived."""
        stretches = _stretches(self._stamps())
        believed = _in_order(_without_excursions(stretches))
        self._wild = {stretch.first for stretch in stretches} - {stretch.first for stretch in believed}
        return believed[0].offset


def _stretches(stamps: Iterable[Stamp]) -> list[_Stretch]:
    stretches: list[_Stretch] = []
    previous = passed = 0.0
    for frame, (stamp, period) in enumerate(stamps):
        if stretches and abs(stamp - previous) <= JUMP_PERIODS * period:
            passed += stamp - previous
        elif len(stretches) == MAX_STRETCHES:
            break
        else:
            passed += period if stretches else 0.0
            stretches.append(_Stretch(frame, stamp - passed, period))
        stretches[-1].frames += 1
        previous = stamp
    return stretches


def _without_excursions(stretches: list[_Stretch]) -> list[_Stretch]:
    """Where the clock comes back to an earlier course, all that lay between was wild, however long."""
    kept: list[_Stretch] = []
    for stretch in stretches:
        near = max(stretch.slack, _RETURN_SHARE * abs(stretch.offset - kept[-1].offset)) if kept else 0.0
        for between, earlier in enumerate(_latest(kept)):
            if abs(stretch.offset - earlier.offset) <= near:
                del kept[len(kept) - between :]
                break
        kept.append(stretch)
    return kept


def _in_order(stretches: list[_Stretch]) -> list[_Stretch]:
    """Where stretches cannot all be right, the side with more frames is."""
    for k, stretch in enumerate(stretches):
        between = (
            0 < k < len(stretches) - 1 and stretches[k - 1].offset < stretch.offset < stretches[k + 1].offset
        )
        stretch.lone = stretch.frames == 1 and not between
    kept: list[_Stretch] = []
    for stretch in stretches:
        rivals = list(takewhile(partial(_cannot_precede, stretch), _latest(kept)))
        if stretch.frames > sum(rival.frames for rival in rivals):
            kept[len(kept) - len(rivals) :] = [stretch]
    return kept


def _cannot_precede(later: _Stretch, earlier: _Stretch) -> bool:
    step = later.offset - earlier.offset
    if earlier.lone or later.lone:
        return not -later.slack <= step <= max(MAX_LONE_GAP_PERIODS * later.period, MAX_LONE_GAP_S)
    return not -max(later.slack, MAX_REPEAT_S) <= step <= MAX_GAP_S


def _latest(stretches: list[_Stretch]) -> Iterator[_Stretch]:
    return islice(reversed(stretches), _LOOK_BACK)
