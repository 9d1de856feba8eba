"""Smart meters: each one's average over an interval, a little wrong and rather late, and its last gasp."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from appliance.common.arrays import Complexes, Floats
from drivers.mqtt.message import Message
from sim_pmu.scenario.schema import Scenario
from sim_pmu.scenario.site_file import meter_topic
from sim_pmu.scenario.timeline import BadMeter, in_force
from sim_pmu.simulation.items import Timed
from sim_pmu.simulation.world import World


class MeterFleet:
    """A meter goes by its load's place in the plant. Power and voltage are kept for each leg of a load."""

    def __init__(self, scenario: Scenario, world: World, rng: np.random.Generator) -> None:
        self._scenario, self._settings, self._world, self._rng = scenario, scenario.meters, world, rng
        self._plant = plant = world.plant
        modelled = world.modelled_loads
        drawn = rng.choice(modelled, round(scenario.meters.share * len(modelled)), replace=False).tolist()
        named = [p for event in scenario.timeline if isinstance(event, BadMeter) for p in world.places(event)]
        self._places: list[int] = sorted({*drawn, *named})
        self.loads = [plant.loads[place] for place in self._places]
        self._by_phase = {p for p in self._places if self._settings.per_phase and plant.legs.counts[p] == 3}
        self._volts_rng = rng.spawn(1)[0]  # of its own, so that volts leave the other draws as they are
        self._volts_gain = self._volts_rng.normal(1, self._settings.volts_bias, len(plant.leg_volts))
        self._dead = plant.dead
        self._energy: Complexes = np.zeros(len(plant.leg_volts), complex)
        self._volt_seconds = np.zeros(len(plant.leg_volts))
        self._open_s = 0.0

    def messages(self, end: float, step_s: float, elapsed: float) -> Iterator[Timed]:
        """Takes in the plant's power over the step that ends at `end`, which may close the interval."""
        power = self._power()
        self._energy += power * step_s
        self._volt_seconds += self._plant.leg_volts * step_s
        self._open_s += step_s
        if self._settings.volts:
            yield from self._gasps_and_returns(end - step_s, power, elapsed)
        if self._open_s + step_s / 2 < self._settings.interval_s:
            return
        mean, volts = np.asarray(self._energy / self._open_s, complex), self._volt_seconds / self._open_s
        when, faults = {"time": end, "interval_s": round(self._open_s, 6)}, self._faults(elapsed)
        for place in self._places:
            payload = self._payload(place, when, mean, volts, faults.get(place), self._rng)
            arrival = end + self._settings.delay_s * self._rng.uniform(0.1, 1)
            if not self._plant.dead[place]:  # only now, so that an outage leaves the others' draws alone
                yield self._message(place, arrival, payload)
        self._energy[:], self._volt_seconds[:], self._open_s = 0, 0, 0.0

    def _power(self) -> Complexes:
        """A meter that sends one total has it all on its first leg."""
        plant, power = self._plant, np.zeros_like(self._energy)
        power[plant.legs.first] = plant.drawn
        for place in self._by_phase:
            power[plant.legs.of(place)] = plant.drawn_by_phase(place)
        return power

    def _gasps_and_returns(self, now: float, power: Complexes, elapsed: float) -> Iterator[Timed]:
        changed, self._dead = self._plant.dead != self._dead, self._plant.dead
        if not changed.any():
            return
        rng, faults = self._volts_rng, self._faults(elapsed)
        for place in (place for place in self._places if changed[place]):
            arrival = now + self._settings.last_gasp_s * rng.uniform(0.1, 1)
            if not self._dead[place]:
                payload = self._payload(
                    place, {"time": now}, power, self._plant.leg_volts, faults.get(place), rng
                )
                yield self._message(place, arrival, payload)
            elif rng.random() < self._settings.last_gasp_share:
                gasp = {"time": now, "volts": 0, "p_kw": 0, "q_kvar": 0}
                yield self._message(place, arrival, orjson.dumps(gasp))

    def _faults(self, elapsed: float) -> dict[int, BadMeter]:
        faults = in_force(self._scenario.timeline, BadMeter, elapsed)
        return {place: fault for fault in faults for place in self._world.places(fault)}

    def _payload(
        self,
        place: int,
        when: dict[str, float],
        power: Complexes,
        volts: Floats,
        fault: BadMeter | None,
        rng: np.random.Generator,
    ) -> bytes:
        p_gain, q_gain = rng.normal(1, self._settings.error, 2) * (fault.factor if fault else 1)
        if fault and fault.payload is not None:
            return fault.payload.encode()
        legs, by_phase = self._plant.legs.of(place), place in self._by_phase
        drawn: Any = power[legs] if by_phase else power[legs.start]
        reading = {"p_kw": (p_gain * drawn.real).round(4), "q_kvar": (q_gain * drawn.imag).round(4)}
        if self._settings.volts:
            read = self._volts_rng.normal(self._volts_gain[legs], self._settings.volts_noise) * volts[legs]
            reading["volts"] = (read if by_phase else read.mean()).round(1)
        return orjson.dumps(when | {key: value.tolist() for key, value in reading.items()})

    def _message(self, place: int, arrival: float, payload: bytes) -> Timed:
        return arrival, Message(arrival, meter_topic(self._scenario.site, self._plant.loads[place]), payload)
