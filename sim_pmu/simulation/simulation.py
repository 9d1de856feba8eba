"""Joins the world, the instruments and the timeline into one stream, in the order of delivery."""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np
import orjson

from drivers.c37118.encode import data_frame
from drivers.c37118.model import Format
from drivers.mqtt.message import Message
from sim_pmu.emulators.pypmu import PYPMU_FORMAT, pypmu_data_frame
from sim_pmu.scenario.schema import RecordedPmu, Scenario, SimulatedPmu
from sim_pmu.scenario.timeline import NUDGE_S, BrokerOutage, Operation, PmuOutage, Tap
from sim_pmu.simulation.incidents import Incidents
from sim_pmu.simulation.instrument import Instrument
from sim_pmu.simulation.items import Item, Power, Timed
from sim_pmu.simulation.meters import MeterFleet
from sim_pmu.simulation.outlet import Encoder, Outlet
from sim_pmu.simulation.playback import Playback
from sim_pmu.simulation.world import World

ENCODINGS: dict[str, tuple[Format, Encoder]] = {
    "own": (Format.FLOAT_POLAR, data_frame),
    "pypmu": (PYPMU_FORMAT, pypmu_data_frame),
}


class Simulation:
    """The plant is solved at each of the estimator's ticks, and holds still between them.

    The scenario's seed decides everything. A simulation is played once, and keeps only its incidents.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        rng = np.random.default_rng(scenario.seed)
        self.world = World(scenario, rng.spawn(1)[0])
        self.meters = MeterFleet(scenario, self.world, rng.spawn(1)[0])
        self.incidents = Incidents(scenario, self.world)
        self.blur_s = 0.0  # half the longest window
        self._pmus: list[tuple[Instrument | Playback, Outlet]] = []
        for pmu in scenario.pmus:
            errors, network = rng.spawn(2)
            if isinstance(pmu, SimulatedPmu):
                coding, encode = ENCODINGS[pmu.emulator]
                instrument = Instrument(pmu, coding, self.world, errors)
                outlet = Outlet(pmu.idcode, scenario.timeline, encode, network, instrument.half_window_s)
                self._pmus.append((instrument, outlet))
                self.blur_s = max(self.blur_s, instrument.half_window_s)
            elif isinstance(pmu, RecordedPmu):
                outlet = Outlet(pmu.idcode, scenario.timeline, data_frame, network)
                self._pmus.append((Playback(pmu.capture, pmu.idcode, pmu.speed), outlet))
        self.configurations = {source.configuration.idcode: source.configuration for source, _ in self._pmus}
        self._outages = [event for event in scenario.timeline if isinstance(event, PmuOutage | BrokerOutage)]
        self._away: set[int | None] = set()

    def play(self, start: float) -> Iterator[Timed]:
        """From the Unix time `start`. What is still on its way at the end is never delivered."""
        rate = self.scenario.estimator.rate_hz
        pending: list[tuple[float, int, Item]] = []
        order = itertools.count()
        for tick in itertools.count(math.ceil(start * rate)):
            now, then = tick / rate, (tick + 1) / rate
            if now - start + NUDGE_S >= self.scenario.seconds:
                return
            publishes = tick % round(self.scenario.ticks_per_state) == 0
            for time, item in self._step(start, now, then, publishes):
                heapq.heappush(pending, (time, next(order), item))
            while pending and pending[0][0] < then:
                time, _, item = heapq.heappop(pending)
                yield time, item

    def _step(self, start: float, now: float, then: float, publishes: bool) -> Iterator[Timed]:
        world, elapsed = self.world, now - start
        yield from self._power_changes(now, elapsed)
        moves = world.advance(elapsed)
        self.incidents.observe(elapsed, moves)
        yield from (self._report(cause, to, now) for _, to, cause in moves if cause and cause.reported)
        if publishes:
            yield now, world.truth(now)
        for source, outlet in self._pmus:
            for sample in source.samples(now, then):
                yield from outlet.frames(sample, sample.time - start)
        yield from self.meters.messages(then, 1 / self.scenario.estimator.rate_hz, elapsed)

    def _power_changes(self, now: float, elapsed: float) -> Iterator[Timed]:
        away = {e.pmu if isinstance(e, PmuOutage) else None for e in self._outages if e.active(elapsed)}
        yield from ((now, Power(idcode, idcode not in away)) for idcode in away ^ self._away)
        self._away = away

    def _report(self, cause: Operation, position: float | bool, now: float) -> Timed:
        arrival = now + cause.report_delay_s
        payload = {"time": now, "tap" if isinstance(cause, Tap) else "closed": position}
        topic = f"phasoredge/{self.scenario.site}/set/{cause.element}"
        return arrival, Message(arrival, topic, orjson.dumps(payload))
