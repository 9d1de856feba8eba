"""A PMU on the plant: the truth, behind imperfect transformers and a little noise."""

import math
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

    def samples(self, begin: float, end: float) -> Iterator[Sample]:
        """Those stamped from `begin`, when the world was last solved, until just before `end`."""
        source = self._source
        for stamp in stamps(self._pmu.rate_hz, begin, end):
            turn = np.exp(1j * (source.angle + math.tau * source.offset_hz * (stamp - begin)))
            ideal = np.array([probe() for probe in self._probes])
            phasors = ideal * turn * self._gains * self._errors(self._pmu.noise)
            frequency_hz = self._station.nominal_hz + source.offset_hz
            yield Sample(self.configuration, self._station, stamp, phasors.tolist(), frequency_hz)

    def _errors(self, sigma: float) -> Complexes:
        magnitude, angle = self._rng.normal(0, sigma, (2, len(self._probes)))
        return np.asarray((1 + magnitude) * np.exp(1j * angle))
