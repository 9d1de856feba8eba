"""Reads just enough of the captures: a stretch of each PMU's frames."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from appliance.site.schema import Site
from drivers.c37118.model import Sample, Station

STRETCH_S, LEAST_FRAMES, MOST_FRAMES = 60, 300, 7200
PATIENCE_S = 600  # of one station's data: how long the others are looked for


@dataclass
class Heard:
    """One station's latest frames, so that all stretches are of the same time."""

    station: Station
    rate_hz: float
    samples: deque[Sample]
    frames: int = 0
    lead_s: float = -math.inf  # stamp less arrival, of the promptest frame
    usable: list[Sample] = field(default_factory=list)  # by STAT and the time quality


def listen(site: Site, frames: Iterable[tuple[float, list[Sample]]]) -> dict[int, Heard]:
    """By idcode. Stations that the site does not name are there too, without their frames."""
    heard, own = dict[int, Heard](), {pmu.idcode for pmu in site.pmus}
    awaited = set(own)
    for arrival, samples in frames:
        for sample in samples:
            idcode = sample.station.idcode
            one = heard.get(idcode)
            if one is None or (one.station is not sample.station and one.station != sample.station):
                rate_hz = sample.configuration.rate_hz
                length = min(max(round(STRETCH_S * rate_hz), LEAST_FRAMES), MOST_FRAMES) * (idcode in own)
                one = heard[idcode] = Heard(sample.station, rate_hz, deque(maxlen=length))
            one.samples.append(sample)
            one.frames += 1
            one.lead_s = max(one.lead_s, sample.time - arrival)
            if len(one.samples) == one.samples.maxlen:
                awaited.discard(idcode)
            if one.frames > PATIENCE_S * one.rate_hz:
                awaited.clear()
        if not awaited:
            break
    for one in heard.values():
        one.usable = [sample for sample in one.samples if sample.valid]
    return heard
