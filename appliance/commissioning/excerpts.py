"""Reads just enough of the captures: an excerpt of each PMU's frames."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from appliance.site.schema import Site
from drivers.c37118.model import Sample, Station

EXCERPT_S, LEAST_FRAMES, MOST_FRAMES = 60, 300, 7200
PATIENCE_S = 600  # of one station's data: how long the others are looked for


@dataclass
class Excerpt:
    """One station's latest frames, so that all excerpts are of the same time."""

    station: Station
    rate_hz: float
    samples: deque[Sample]
    frames: int = 0
    lead_s: float = -math.inf  # stamp less arrival, of the promptest frame
    usable: list[Sample] = field(default_factory=list)  # by STAT and the time quality


def read_excerpts(site: Site, frames: Iterable[tuple[float, list[Sample]]]) -> dict[int, Excerpt]:
    """By idcode. Stations that the site does not name are there too, without their frames."""
    excerpts, own = dict[int, Excerpt](), {pmu.idcode for pmu in site.pmus}
    awaited = set(own)
    for arrival, samples in frames:
        for sample in samples:
            idcode = sample.station.idcode
            excerpt = excerpts.get(idcode)
            if not excerpt or (excerpt.station is not sample.station and excerpt.station != sample.station):
                rate_hz = sample.configuration.rate_hz
                length = min(max(round(EXCERPT_S * rate_hz), LEAST_FRAMES), MOST_FRAMES) * (idcode in own)
                excerpt = excerpts[idcode] = Excerpt(sample.station, rate_hz, deque(maxlen=length))
            excerpt.samples.append(sample)
            excerpt.frames += 1
            excerpt.lead_s = max(excerpt.lead_s, sample.time - arrival)
            if len(excerpt.samples) == excerpt.samples.maxlen:
                awaited.discard(idcode)
            if excerpt.frames > PATIENCE_S * excerpt.rate_hz:
                awaited.clear()
        if not awaited:
            break
    no_gps = {pmu.idcode for pmu in site.pmus if not pmu.gps}
    for idcode, excerpt in excerpts.items():
        excerpt.usable = [
            each for each in excerpt.samples if each.valid or (idcode in no_gps and each.measured)
        ]
    return excerpts
