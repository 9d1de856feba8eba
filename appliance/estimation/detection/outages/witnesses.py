"""What each instrument last said of its supply: live, dead, or nothing when a reading was due."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum, auto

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
CLOCKS_S = 5.0  # a meter's stamp may be off by this much
SILENT_AFTER = 2  # readings missed
REGULAR_AFTER = 3  # even gaps. Some devices speak only when their power changes


class Role(Enum):
    METER = auto()
    SENSOR = auto()
    VOLTAGE = auto()  # of a PMU
    CURRENT = auto()
    CHECKPOINT = auto()  # stands for the witnesses of an earlier run


GOES_DARK_ALONE_S = {
    Role.METER: priors.SERVICE_FAILS_S,
    Role.SENSOR: priors.SENSOR_READS_ZERO_S,
    Role.VOLTAGE: priors.CHANNEL_READS_ZERO_S,
    Role.CURRENT: priors.CHANNEL_READS_ZERO_S,
    Role.CHECKPOINT: math.inf,
}


@dataclass
class Witness:
    role: Role
    instrument: int | str
    nodes: list[int]
    needs: int = 1  # it is dead if so many of those are
    live: float = -math.inf  # when it was last known to be
    dark: tuple[float, float] | None = None  # between these times it went dead, if that is its last word
    dark_at: float = -math.inf  # when it last said so
    # Of a meter's regular readings:
    stamp: float = -math.inf
    arrival: float = -math.inf
    period_s: float = 0.0
    regular: int = 0  # gaps in a row

    @property
    def vouched(self) -> float:
        """When it last showed its nodes live. A current may flow in an open phase, fed from the others."""
        return -math.inf if self.role is Role.CURRENT else self.live

    def says(self, live: bool, earliest: float, time: float) -> None:
        """That it was live at some time from `earliest` on, or went dead between then and `time`."""
        if live and earliest >= self.dark_at:
            self.live, self.dark = max(self.live, earliest), None
        elif not live and time >= self.live:
            self.dark, self.dark_at = self.dark or (earliest, time), time

    def missed(self, now: float) -> int:
        """How many readings in a row."""
        overdue_s = now - self.arrival - LATE_S - LATE_SHARE * self.period_s
        return max(int(overdue_s / self.period_s), 0) if self.regular >= REGULAR_AFTER else 0


class Witnesses:
    def __init__(self, channels: Channels) -> None:
        self._all: dict[Hashable, Witness] = {}
        self._meters_heard = -math.inf  # silence says nothing while all are silent
        self._channels = channels
        self._last: tuple[float, Complexes] = -math.inf, np.full(len(channels), np.nan, complex)
        self._flowed = np.zeros(len(channels))  # each current's last, while it flowed

    def present(self) -> list[Witness]:
        """What a checkpoint said stands only until a witness in its section is live."""
        witnesses = [each for each in self._all.values() if each.nodes]
        for stored in (each for each in witnesses if each.role is Role.CHECKPOINT and each.dark):
            section = set(stored.nodes)
            if any(
                each.vouched > stored.dark_at and len(section.intersection(each.nodes)) >= each.needs
                for each in witnesses
            ):
                stored.dark = None
        return witnesses

    def recall(self, opening: str, dead: Bools, now: float) -> None:
        nodes = np.flatnonzero(dead).tolist()
        self._all[opening] = Witness(
            Role.CHECKPOINT, opening, nodes, len(nodes), dark=(now, now), dark_at=now
        )

    def any_missing(self, now: float) -> bool:
        return any(each.nodes and (each.dark or self.is_silent(each, now)) for each in self._all.values())

    def is_silent(self, meter: Witness, now: float) -> bool:
        others_heard = self._meters_heard > meter.arrival + (SILENT_AFTER - 0.5) * meter.period_s
        return others_heard and meter.missed(now) >= SILENT_AFTER

    def last_missed(self, meter: Witness, now: float) -> float:
        """The time of the last reading that did not come, though others' did."""
        missed = meter.missed(now) and min(
            meter.missed(now), (self._meters_heard - meter.stamp) // meter.period_s
        )
        return meter.stamp + missed * meter.period_s if missed > 0 else -math.inf

    def hear(self, feeder: Feeder, batch: Batch) -> None:
        now = batch.means.time
        if now < max(self._meters_heard, self._last[0]) - LATE_S:  # the clocks were set back
            self._all, self._meters_heard = {}, -math.inf
        for power in batch.loads:
            meter = self._heard_from(feeder, power, now)
            if power.p_kw:
                meter.says(True, power.time - power.interval_s, power.time)
        for voltage in batch.voltages:
            self._hear_voltage(feeder, voltage, now)
        for sensor, time, value in batch.sensors:
            if sensor.quantity == "magnitude" and not (probe := sensor.probes[0]).element:
                fresh = Witness(Role.SENSOR, sensor.name, probe.nodes.tolist())
                witness = self._all.setdefault(sensor, fresh)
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
            witness = self._all.get(k) or self._all.setdefault(k, self._channel(k))
            # A voltage that has never been seen is more likely not wired.
            if witness.nodes and (live[k] or witness.live > -math.inf):
                witness.says(bool(live[k]), time if live[k] else min(witness.live, before), time)

    def _channel(self, k: int) -> Witness:
        probe, pmu = self._channels.probes[k], int(self._channels.pmu[k])
        if not probe.element:
            return Witness(Role.VOLTAGE, pmu, self._channels.nodes[k].tolist())
        far = (
            probe.element.terminals[-1, np.flatnonzero(probe.weights)]
            if not probe.element.tap
            else np.empty(0, int)
        )
        return Witness(Role.CURRENT, pmu, _without_ground(far), len(far))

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
        meter, self._meters_heard = self._meter(feeder, reading), now
        if now != meter.arrival and reading.time != meter.stamp:
            gap_s, prompt = now - meter.arrival, now - reading.time < reading.interval_s + LATE_S
            if reading.interval_s and prompt:
                meter.period_s, meter.regular = reading.interval_s, REGULAR_AFTER
            elif math.isfinite(gap_s) and not meter.dark:
                even = abs(gap_s - meter.period_s) < LATE_S / 2 + LATE_SHARE * gap_s
                meter.period_s, meter.regular = gap_s, (meter.regular + 1) * even
            meter.stamp, meter.arrival = reading.time, now
        return meter

    def _meter(
        self, feeder: Feeder, reading: LoadReading | VoltageReading, legs: range | None = None
    ) -> Witness:
        """A whole meter is dead with all its phases, and one phase with either of its nodes."""
        key, own = (reading.load, legs), legs or range(*feeder.first_leg[reading.load : reading.load + 2])
        nodes = _without_ground(feeder.legs.ends[own, 0] if len(own) > 1 else feeder.legs.ends[own[0]])
        if key not in self._all:
            self._all[key] = Witness(Role.METER, reading.load, nodes, len(own))
        self._all[key].nodes = nodes  # its phase may have been corrected
        return self._all[key]


def _without_ground(nodes: Indices) -> list[int]:
    return [int(node) for node in nodes if node != GROUND]
