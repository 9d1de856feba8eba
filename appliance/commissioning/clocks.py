"""Time stamps that are out by whole frames or seconds, and one picture from frames of the same time."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats, Indices
from appliance.estimation import rotation

SLOTS_A_SECOND = 1200  # every standard reporting rate divides it
COARSE_SLOTS = 300  # between fast frames the voltage moves less than the noise, and over this span more
CONVINCING_SIGMAS = 6.0
MAX_GRID = 2**18
SNAPSHOT_FRAMES = 10
COHERENT = 0.7  # the length of a channel's mean direction, below which it carries only noise


class Track(NamedTuple):
    """One PMU's frames."""

    slots: Indices  # time stamps, rising
    period: int  # in slots
    phasors: Complexes  # frame × wire
    is_voltage: Bools
    lead_s: float  # stamp less arrival; NaN where the capture has no arrival times


def as_track(times: Floats, rate_hz: float, phasors: Complexes, is_voltage: Bools, lead_s: float) -> Track:
    slots = np.rint(np.rint(times * rate_hz) / rate_hz * SLOTS_A_SECOND).astype(np.intp)
    slots, firsts = np.unique(slots, return_index=True)
    period = max(round(SLOTS_A_SECOND / rate_hz), 1)
    near = abs(slots - slots[len(slots) // 2]) <= 2 * len(slots) * period  # leaves out wild stamps
    # A raw capture's frames count as arriving at their own stamps.
    return Track(slots[near], period, phasors[firsts[near]], is_voltage, lead_s or math.nan)


def clock_errors(tracks: list[Track]) -> list[int]:
    """By how many slots each PMU's stamps are ahead of the majority's."""
    leads = [0, *(_lead(track, tracks[0]) for track in tracks[1:])]
    votes = Counter(leads)

    def standing(k: int) -> tuple[int, float]:  # a tie goes to the capturing computer's clock
        return votes[leads[k]] * (leads[k] is not None), -abs(round(np.nan_to_num(tracks[k].lead_s)))

    right = leads[max(range(len(tracks)), key=standing)] or 0
    return [0 if lead is None else lead - right for lead in leads]


def _lead(track: Track, reference: Track) -> int | None:
    """From the ripple that all of a feeder's voltages share; failing that, from the times of arrival."""
    frame = math.lcm(track.period, reference.period)
    for span in dict.fromkeys((frame, frame * max(COARSE_SLOTS // frame, 1))):
        if (shift := _matching_shift(track, reference, span)) is not None:
            whole = round(shift / SLOTS_A_SECOND) * SLOTS_A_SECOND
            return whole if abs(shift - whole) < span / 4 else shift
    if math.isnan(seconds := track.lead_s - reference.lead_s):
        return None
    return round(seconds) * SLOTS_A_SECOND if abs(seconds) > 0.75 else 0


def _matching_shift(track: Track, reference: Track, span: int) -> int | None:
    step = math.gcd(track.period, reference.period)
    size = int(np.ptp(track.slots) + np.ptp(reference.slots)) // step + 2
    if size > MAX_GRID:
        return None
    own, other = (_ripples(each, step, span, size) for each in (track, reference))
    sigmas = np.max([_significance(*pair) for pair in zip(own, other, strict=True)], axis=0)
    offsets = np.arange(size)
    offsets[offsets > np.ptp(track.slots) // step] -= size
    shifts, best = offsets * step + track.slots[0] - reference.slots[0], sigmas.argmax()
    if sigmas[best] < CONVINCING_SIGMAS:
        return None
    return int(shifts[best]) if sigmas[best] > 2 * sigmas[shifts == 0].sum() else 0


def _ripples(track: Track, step: int, span: int, size: int) -> tuple[Floats, Floats]:
    """On a grid: the changes of the voltages' size, and of their frequency."""
    volts, stride = np.full((size, track.is_voltage.sum()), np.nan, complex), span // step
    volts[(track.slots - track.slots[0]) // step] = track.phasors[:, track.is_voltage]
    with np.errstate(all="ignore"):
        changes = volts / np.roll(volts, stride, axis=0)
        return _ranks(np.log(abs(changes))), _ranks(np.angle(changes / np.roll(changes, stride, axis=0)))


def _ranks(values: Floats) -> Floats:
    """Of the rows' sums, with variance 1, so that no one jump decides; 0 where there is none."""
    sums = np.where(np.isfinite(values), values, 0).sum(axis=1)
    known, ranks = np.flatnonzero(sums), np.zeros(len(sums))
    ranks[known] = np.sqrt(12) * ((sums[known].argsort().argsort() + 0.5) / max(len(known), 1) - 0.5)
    return ranks


def _significance(first: Floats, second: Floats) -> Floats:
    """For each shift, the correlation in units of what chance gives. Smooth series match more by chance."""

    def correlated(one: Floats | Bools, other: Floats | Bools) -> Floats:
        return np.fft.irfft(np.fft.rfft(one) * np.fft.rfft(other).conj(), len(one))

    overlap = np.rint(correlated(first != 0, second != 0))
    sigmas = correlated(first, second) / np.sqrt(np.maximum(overlap, 1))
    chance = 1.48 * np.median(abs(sigmas[overlap >= overlap.max() / 2]))
    return np.asarray(sigmas / max(chance, 1))


def simultaneous(tracks: list[Track]) -> Iterator[tuple[list[int], Indices]]:
    """The PMUs in groups that have frames of the same instants, with those instants."""
    left = list(range(len(tracks)))
    while left:
        group, slots = [], tracks[left[0]].slots
        for k in left:
            if len(shared := np.intersect1d(slots, tracks[k].slots)):
                group.append(k)
                slots = shared
        left = [k for k in left if k not in group]
        yield group, slots


def snapshot(tracks: list[Track], slots: Indices) -> Complexes:
    """Each wire's mean over the first instants: NaN if it is absent, and 0 if it carries only noise."""
    frames = np.hstack([track.phasors[track.slots.searchsorted(slots[:SNAPSHOT_FRAMES])] for track in tracks])
    present = np.isfinite(frames)
    frames = np.where(present, frames, 0)
    frames *= np.array([[rotation(frame, frames[0])] for frame in frames])
    count = np.maximum(present.sum(axis=0), 1)
    coherence = abs((np.exp(1j * np.angle(frames)) * present).sum(axis=0)) / count
    return np.where(present.any(axis=0), frames.sum(axis=0) / count * (coherence > COHERENT), np.nan)
