"""What each instrument last said of its supply: live, dead, or nothing when a reading was due."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from appliance.common.arrays import Bools, Complexes, Indices
from appliance.estimation.detection import priors
from appliance.estimation.detection.frame import NEXT_TO_NOTHING
from appliance.estimation.measurements.batch import Batch
from appliance.estimation.measurements.meters import LoadReading
from appliance.estimation.measurements.phasors import DEAD_CURRENT, Channels, nominal_reading
from appliance.estimation.measurements.rounds import VoltageReading, is_in_range
from appliance.grid.feeder import GROUND, Feeder

BACK_FED_PU = 0.5  # the most that an open phase gets from the others, through loads between phases
LATE_S, LATE_SHARE = 30.0, 0.2  # a reading may come this long, and this much of a period, after it is due


@dataclass
class Witness:
    instrument: Hashable
    nodes: list[int]
    needs: int  # it is dead if so many of those are
    misleads_s: float  # it says so, or goes dark alone, once in this long
    is_current: bool = False
    live: float = -math.inf  # when it was last known to be
    dark: tuple[float, float] | None = None  # between these times it went dead, if that is its last word
    dark_at: float = -math.inf  # when it last said so
    # Of a meter's regular readings:
    stamp: float = -math.inf
    arrival: float = -math.inf
    period_s: float = 0.0

    def says(self, live: bool, earliest: float, time: float) -> None:
        """That it was live at some time from `earliest` on, or went dead between then and `time`."""
        if live and earliest >= self.dark_at:
            self.live, self.dark = max(self.live, earliest), None
        elif not live and time >= self.live:
            self.dark, self.dark_at = self.dark or (earliest, time), time

    def missed(self, now: float) -> int:
        """How many readings in a row."""
        overdue_s = now - self.arrival - LATE_S - LATE_SHARE * self.period_s
        return max(int(overdue_s / self.period_s), 0) if self.period_s else 0


class Witnesses:
    def __init__(self, channels: Channels) -> None:
        self.all: dict[Hashable, Witness] = {}
        self.meters_heard = -math.inf  # silence says nothing while all are silent
        self._channels = channels
        self._last: tuple[float, Complexes] = -math.inf, np.full(len(channels), np.nan, complex)
        self._flowed = np.zeros(len(channels))  # each current's last, while it flowed

    def hear(self, feeder: Feeder, batch: Batch) -> None:
        now = batch.means.time
        for power in batch.loads:
            meter = self._heard_from(feeder, power, now)
            if power.p_kw:
                meter.says(True, power.time - power.interval_s, power.time)
        for voltage in batch.voltages:
            self._hear_voltage(feeder, voltage, now)
        for sensor, time, value in batch.sensors:
            if sensor.quantity == "magnitude" and not (probe := sensor.probes[0]).element:
                fresh = Witness(sensor.name, probe.nodes.tolist(), 1, priors.SENSOR_READS_ZERO_S)
                witness = self.all.setdefault(sensor, fresh)
                if (live := value > BACK_FED_PU * nominal_reading(feeder, probe)) or witness.live > -math.inf:
                    witness.says(live, time if live else witness.live, time)

    def look(self, time: float, phasors: Complexes, doubted: Bools) -> None:
        """One tick of the PMUs. A voltage that is `doubted` has been low for longer than a fault lasts."""
        channels, size, (before, last) = self._channels, abs(phasors), self._last
        voltage, low = channels.is_voltage, BACK_FED_PU * channels.nominal
        live = size > np.where(voltage, BACK_FED_PU, 2 * DEAD_CURRENT) * channels.nominal
        dark = np.where(
            voltage, (size < low) & (doubted | (abs(last) < low)), size < NEXT_TO_NOTHING * self._flowed
        )
        self._flowed[live], self._last = size[live], (time, phasors)
        for k in np.flatnonzero(live | dark).tolist():
            witness = self.all.get(k) or self.all.setdefault(k, self._channel(k))
            # A voltage that has never been seen is more likely not wired.
            if witness.nodes and (live[k] or witness.live > -math.inf):
                witness.says(bool(live[k]), time if live[k] else min(witness.live, before), time)

    def _channel(self, k: int) -> Witness:
        probe, pmu = self._channels.probes[k], int(self._channels.pmu[k])
        if not probe.element:
            return Witness(pmu, self._channels.nodes[k].tolist(), 1, priors.CHANNEL_READS_ZERO_S)
        far = (
            probe.element.terminals[-1, np.flatnonzero(probe.weights)]
            if not probe.element.tap
            else np.empty(0, int)
        )
        return Witness(pmu, _without_ground(far), len(far), priors.CHANNEL_READS_ZERO_S, is_current=True)

    def _hear_voltage(self, feeder: Feeder, reading: VoltageReading, now: float) -> None:
        time, began = reading.time, reading.time - reading.interval_s
        if not any(volts > 0 for volts in reading.volts):
            if all(volts == 0 for volts in reading.volts):
                meter = self._meter(feeder, reading)
                meter.says(False, min(began, max(meter.live, began - reading.interval_s)), time)
            return
        meter = self._heard_from(feeder, reading, now)
        meter.says(True, began, time)
        for legs, volts in reading.by_legs(feeder):
            if (live := is_in_range(feeder, legs, volts)) or not volts:
                phase = meter if len(legs) > 1 or meter.needs == 1 else self._meter(feeder, reading, legs)
                phase.says(
                    live,
                    time - reading.interval_s / 4 if live else max(phase.live, began - phase.period_s),
                    time,
                )

    def _heard_from(self, feeder: Feeder, reading: LoadReading | VoltageReading, now: float) -> Witness:
        meter, self.meters_heard = self._meter(feeder, reading), now
        if now != meter.arrival and reading.time != meter.stamp:
            gap_s = now - meter.arrival if meter.stamp > -math.inf and not meter.dark else 0.0
            meter.period_s = max(reading.interval_s, gap_s, 0.8 * meter.period_s)
            meter.stamp, meter.arrival = reading.time, now
        return meter

    def _meter(
        self, feeder: Feeder, reading: LoadReading | VoltageReading, legs: range | None = None
    ) -> Witness:
        """A whole meter is dead with all its phases, and one phase with either of its nodes."""
        key, own = (reading.load, legs), legs or range(*feeder.first_leg[reading.load : reading.load + 2])
        nodes = _without_ground(feeder.legs.ends[own, 0] if len(own) > 1 else feeder.legs.ends[own[0]])
        if key not in self.all:
            self.all[key] = Witness(("meter", reading.load), nodes, len(own), priors.SERVICE_FAILS_S)
        self.all[key].nodes = nodes  # its phase may have been corrected
        return self.all[key]


def _without_ground(nodes: Indices | Iterable[int]) -> list[int]:
    return [int(node) for node in nodes if node != GROUND]
