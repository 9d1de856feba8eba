"""A PMU on the plant: the truth, behind imperfect transformers and a little noise."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from appliance.common.arrays import Complexes
from drivers.c37118.model import Configuration, Format, Phasor, Sample, Station
from sim_pmu.scenario.schema import SimulatedPmu
from sim_pmu.scenario.timeline import NUDGE_S
from sim_pmu.simulation.world import World


def stamps(rate_hz: float, begin: float, end: float) -> Iterator[float]:
    """The reporting instants from `begin` until just before `end`."""
    first, last = (math.ceil((time - NUDGE_S) * rate_hz) for time in (begin, end))
    return (number / rate_hz for number in range(first, last))


class Instrument:
    def __init__(self, pmu: SimulatedPmu, coding: Format, world: World, rng: np.random.Generator) -> None:
        self._pmu, self._source, self._rng = pmu, world.source, rng
        channels = pmu.all_channels
        phasors = tuple(Phasor(name, bool(channel.current)) for name, channel in channels.items())
        self._station = Station(pmu.idcode, f"LAB {pmu.idcode}", phasors, world.plant.nominal_hz, coding)
        self.configuration = Configuration(pmu.idcode, (self._station,), pmu.rate_hz)
        self._probes = [world.plant.probe(channel) for channel in channels.values()]
        # The appliance applies each channel's ratio and angle, so the device sends their inverse.
        wiring = [each.ratio * np.exp(1j * math.radians(each.angle_deg)) for each in channels.values()]
        self._gains = self._errors(pmu.bias) / np.array(wiring)
        self.half_window_s = pmu.window_cycles / world.plant.nominal_hz / 2
        self._start = math.inf
        self._held: deque[tuple[float, Complexes]] = deque()  # ideal phasors, each with when it gave way

    def samples(self, begin: float, end: float) -> Iterator[Sample]:
        """Those whose windows close from `begin`, when the world was last solved, until just before `end`."""
        source, half_s = self._source, self.half_window_s
        self._start = min(self._start, begin)
        self._held.append((end, np.array([probe() for probe in self._probes])))
        while self._held[0][0] <= begin - 2 * half_s:
            self._held.popleft()
        for stamp in stamps(self._pmu.rate_hz, max(begin - half_s, self._start), end - half_s):
            turn = np.exp(1j * (source.angle + math.tau * source.offset_hz * (stamp - begin)))
            phasors = self._average(stamp) * turn * self._gains * self._errors(self._pmu.noise)
            frequency_hz = self._station.nominal_hz + source.offset_hz
            yield Sample(self.configuration, self._station, stamp, phasors.tolist(), frequency_hz)

    def _average(self, stamp: float) -> Complexes:
        """Over the window about the stamp. Before the start, the feeder stood as it did at the start."""
        if not self.half_window_s:
            return self._held[-1][1]
        ends, phasors = zip(*self._held, strict=True)
        passed = np.clip((np.array(ends[:-1]) - stamp) / (2 * self.half_window_s) + 0.5, 0, 1)
        return np.asarray(np.diff(passed, prepend=0, append=1) @ np.array(phasors))

    def _errors(self, sigma: float) -> Complexes:
        magnitude, angle = self._rng.normal(0, sigma, (2, len(self._probes)))
        return np.asarray((1 + magnitude) * np.exp(1j * angle))
