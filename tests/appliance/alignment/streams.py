"""Made-up PMU streams, and what an aligner makes of them."""

import cmath
import math

import numpy as np

from appliance.alignment.aligner import Aligner
from appliance.site.pmus import Pmu
from drivers.c37118.model import Configuration, Phasor, Sample, Station

T0 = 1_780_000_200


def aligner(pmus=3, rate_hz=30, wait_s=0.02, coast_hz=10, **channel):
    site = [
        Pmu(url="tcp://127.0.0.1:4712", idcode=k + 1, channels={"va": {"voltage": "1.1", **channel}})
        for k in range(pmus)
    ]
    return Aligner(site, rate_hz, wait_s, coast_hz)


def stream(idcode, start=0, end=5, rate=30, delay=0.001, clock=0.0, hz=60.0, name="VA", **fields):
    """(arrival, sample) pairs of a phasor of magnitude `idcode`, which turns at the frequency's offset."""
    station = Station(idcode, "", (Phasor("spare"), Phasor(name)))
    configuration = Configuration(idcode, (station,), rate)
    for k in range(round(start * rate), round(end * rate)):
        phasor = cmath.rect(idcode, math.tau * (hz - 60) * k / rate)
        stamp = T0 + k / rate
        yield stamp + delay, Sample(configuration, station, stamp + clock, [0j, phasor], hz, **fields)


def play(subject, *streams, timers=True, ordered=False):
    """(when it left, tick) pairs. With `timers` deadlines are kept, as they are live."""
    events = [event for each in streams for event in each]
    left = []
    for arrival, sample in events if ordered else sorted(events, key=lambda event: event[0]):
        while timers and subject.deadline is not None and (due := subject.deadline) <= arrival:
            left += [(due, tick) for tick in subject.expire(due)]
        left += [(arrival, tick) for tick in subject.add(arrival, [sample])]
    return left


def present(left, start=-math.inf, end=math.inf):
    """The different sets of PMUs that the ticks of a span hold."""
    ticks = [tick for _, tick in left if start <= tick.time - T0 < end]
    return {tuple(np.flatnonzero(np.isfinite(tick.phasors)) + 1) for tick in ticks}


def waits(left, start=0, end=math.inf):
    return np.array([at - tick.time for at, tick in left if start <= tick.time - T0 < end])


def kinds(subject):
    return [(kind, name) for kind, name, _ in subject.take_notices()]
