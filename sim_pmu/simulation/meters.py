"""Smart meters: each one's average over an interval, a little wrong and rather late."""

from collections.abc import Iterator

import numpy as np
import orjson

from drivers.mqtt.message import Message
from sim_pmu.scenario.schema import Scenario
from sim_pmu.scenario.site_file import meter_topic
from sim_pmu.scenario.timeline import BadMeter, in_force
from sim_pmu.simulation.items import Timed
from sim_pmu.simulation.world import World


class MeterFleet:
    def __init__(self, scenario: Scenario, world: World, rng: np.random.Generator) -> None:
        self._scenario, self._world, self._rng = scenario, world, rng
        loads, modelled = world.plant.loads, world.modelled_loads
        drawn = rng.choice(modelled, round(scenario.meters.share * len(modelled)), replace=False).tolist()
        named = [p for event in scenario.timeline if isinstance(event, BadMeter) for p in world.places(event)]
        self._places: list[int] = sorted({*drawn, *named})
        self.loads = [loads[place] for place in self._places]
        self._energy = np.zeros(len(loads), complex)
        self._open_s = 0.0

    def messages(self, end: float, step_s: float, elapsed: float) -> Iterator[Timed]:
        """Takes in the plant's power over the step that ends at `end`, which may close the interval."""
        self._energy += self._world.plant.drawn * step_s
        self._open_s += step_s
        if self._open_s + step_s / 2 < self._scenario.meters.interval_s:
            return
        faults = in_force(self._scenario.timeline, BadMeter, elapsed)
        fault_at = {place: fault for fault in faults for place in self._world.places(fault)}
        for place, load in zip(self._places, self.loads, strict=True):
            payload = self._payload(end, complex(self._energy[place] / self._open_s), fault_at.get(place))
            arrival = end + self._scenario.meters.delay_s * self._rng.uniform(0.1, 1)
            yield arrival, Message(arrival, meter_topic(self._scenario.site, load), payload)
        self._energy[:], self._open_s = 0, 0.0

    def _payload(self, end: float, average: complex, fault: BadMeter | None) -> bytes:
        gains = self._rng.normal(1, self._scenario.meters.error, 2) * (fault.factor if fault else 1)
        if fault and fault.payload is not None:
            return fault.payload.encode()
        p_kw, q_kvar = (gains * [average.real, average.imag]).round(4).tolist()
        return orjson.dumps(
            {"time": end, "interval_s": round(self._open_s, 6), "p_kw": p_kw, "q_kvar": q_kvar}
        )
