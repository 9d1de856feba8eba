"""A replay in which some instruments never reach the estimator, and judge its voltages instead."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from appliance.alignment.tick import Tick
from appliance.calibration.learning import Learner, is_record
from appliance.common.arrays import Floats
from appliance.estimation import Estimator, Knowledge, Mailbox, SensorReading, VoltageReading, nominal_reading
from appliance.grid.feeder import GROUND, Feeder
from appliance.grid.network import Network
from appliance.grid.probes import Probe, probe_matrix
from appliance.reporting.messages import Output
from appliance.site.document import Document
from appliance.site.schema import Site

SAMPLE_S, SAMPLES_KEPT = 0.19, 20_000  # an hour or more, for readings that come late
NEAR_S = 1.5  # a reading with no estimate this near is not scored
LOWEST_PU, HIGHEST_PU = 0.75, 1.25  # beyond these it is an outage or a fault, and no matter of calibration
METER_NOISE = 5e-4


class Instrument(NamedTuple):
    kind: Literal["PMU", "meter", "sensor"]
    number: int  # among the site's PMUs, the feeder's loads or the problem's sensors


class HeldOut(Learner):
    """With none left out it is a plain replay, which notes who read a voltage and when."""

    def __init__(
        self, site: Document[Site], feeder: Feeder, left_out: Collection[Instrument] = (), since: float = 0.0
    ) -> None:
        self._left_out, self._since = left_out, since
        super().__init__(site, feeder)
        problem = self._estimator.problem
        self._own = Knowledge.none(problem.space)
        self._hidden = np.isin(problem.channels.pmu, [k for kind, k in left_out if kind == "PMU"])
        self._heard_channels = np.zeros(len(problem.channels), bool)
        self._heard: set[Instrument] = set()
        self.first, self.last = math.inf, -math.inf
        # By instrument: its readings, and the sums of squares of their errors in per unit and in σ.
        self.sums = defaultdict[Instrument, Floats](lambda: np.zeros(3))

        self._column: dict[Instrument, int] = {}  # the first of its probes
        probes: list[Probe] = []
        for instrument in left_out:
            self._column[instrument] = len(probes)
            probes += self.probes_of(instrument)
        self._to_probes = probe_matrix(Network(feeder, {}), probes) if probes else None
        self._nodes = np.array([np.resize(probe.nodes, 3) for probe in probes], int)
        self._times = deque[float](maxlen=SAMPLES_KEPT)
        # Running sums of each probe's volts and σ, so that any interval's mean is one difference.
        self._totals = deque([np.zeros((2, len(probes)))], maxlen=SAMPLES_KEPT + 1)

    @property
    def heard(self) -> list[Instrument]:
        channels = self._estimator.problem.channels
        pmus = channels.pmu[self._heard_channels & channels.is_voltage].tolist()
        return sorted(self._heard | {Instrument("PMU", number) for number in pmus})

    def name_of(self, instrument: Instrument) -> str:
        kind, number = instrument
        if kind == "PMU":
            return f"PMU {self._site.pmus[number].idcode}"
        if kind == "meter":
            return f"meter {self._feeder.loads[number]}"
        return f"sensor {self._estimator.problem.sensors[number].name}"

    def probes_of(self, instrument: Instrument) -> Sequence[Probe]:
        """The voltages that it reads."""
        (kind, number), problem, feeder = instrument, self._estimator.problem, self._feeder
        if kind == "PMU":
            return [problem.channels.probes[k] for k in self._voltage_channels(number)]
        if kind == "sensor":
            return problem.sensors[number].probes
        legs = feeder.legs.ends[feeder.first_leg[number] : feeder.first_leg[number + 1]]
        return [Probe(ends[ends != GROUND], np.array([1, -1], complex)[ends != GROUND]) for ends in legs]

    def restart(self) -> None:
        self._own = self._estimator.knowledge
        super().restart()

    def restore(self, packed: dict[str, Any]) -> None:
        """A recorded checkpoint learned from every instrument, so a trial goes on with its own knowledge."""
        super().restore(packed)
        if self._left_out:
            timeline = self._estimator.timeline
            now = {name: at for name, at in timeline.now.items() if not is_record(self._feeder, name)}
            self._estimator.resume(now, {k: v for k, v in timeline.origins.items() if k in now}, self._own)
            self._estimator.timeline.known_at = timeline.known_at

    def _new_estimator(self) -> Estimator:
        estimator = super()._new_estimator()
        self._sensors = {
            sensor: Instrument("sensor", number)
            for number, sensor in enumerate(estimator.problem.sensors)
            if sensor.quantity == "magnitude" and not sensor.probes[0].element
        }
        estimator.mailbox = _Sieve(self._takes_voltage, self._takes_sensor)
        return estimator

    def _on_tick(self, tick: Tick) -> list[Output]:
        self.first, self.last = min(self.first, tick.time), max(self.last, tick.time)
        self._heard_channels |= np.isfinite(tick.phasors)
        outputs = super()._on_tick(tick._replace(phasors=np.where(self._hidden, np.nan, tick.phasors)))
        if self._sample(tick.time):
            channels = self._estimator.problem.channels
            for pmu in (each for each in self._left_out if each.kind == "PMU"):
                for probe, k in enumerate(self._voltage_channels(pmu.number)):
                    own, volts = math.hypot(channels.bias[k], channels.noise[k]), abs(tick.phasors[k])
                    self._compare(pmu, range(probe, probe + 1), tick.time, 0, volts, channels.nominal[k], own)
        return outputs

    def _voltage_channels(self, pmu: int) -> list[int]:
        channels = self._estimator.problem.channels
        return list(np.flatnonzero((channels.pmu == pmu) & channels.is_voltage).tolist())

    def _sample(self, time: float) -> bool:
        """Keeps what is published for the places of those left out. False if it is not yet due."""
        if (
            self._to_probes is None
            or time < self._since
            or (self._times and time < self._times[-1] + SAMPLE_S)
        ):
            return False
        if self._estimator.disturbed or (estimate := self._estimator.estimate()) is None:
            return False
        volts = estimate.vm_pu * self._feeder.base_v * np.exp(1j * np.radians(estimate.va_deg, dtype=float))
        now = np.array([abs(self._to_probes @ volts), estimate.vm_sigma_pu[self._nodes].max(axis=1)])
        self._times.append(time)
        self._totals.append(self._totals[-1] + now)
        return True

    def _takes_voltage(self, reading: VoltageReading) -> bool:
        meter, first = Instrument("meter", reading.load), self._feeder.first_leg[reading.load]
        if any(reading.volts):
            self._heard.add(meter)
        if meter not in self._column:
            return True
        for legs, volts in reading.by_legs(self._feeder):
            base_v, probes = self._feeder.legs.rated_v[legs[0]], range(legs.start - first, legs.stop - first)
            last_digit = (1.0 if volts % 1 == 0 else 0.1) / math.sqrt(12) / base_v
            own = math.hypot(reading.error, METER_NOISE, last_digit)
            self._compare(meter, probes, reading.time, reading.interval_s, volts, base_v, own)
        return False

    def _takes_sensor(self, reading: SensorReading) -> bool:
        if not (sensor := self._sensors.get(reading.sensor)):
            return True
        self._heard.add(sensor)
        if sensor not in self._column:
            return True
        base_v = nominal_reading(self._feeder, reading.sensor.probes[0])
        self._compare(sensor, range(1), reading.time, 0, reading.value, base_v, reading.sensor.error)
        return False

    def _compare(
        self,
        who: Instrument,
        probes: range,
        end: float,
        span_s: float,
        volts: float,
        base_v: float,
        own: float,
    ) -> None:
        """One reading against the mean of the estimates during it. `own` is its relative σ."""
        times, stop = self._times, bisect_right(self._times, end)
        start = min(bisect_left(times, end - span_s), stop - 1)
        if not stop or end - times[stop - 1] > NEAR_S or times[start] - (end - span_s) > NEAR_S:
            return
        means = (self._totals[stop] - self._totals[start])[:, self._column[who] + np.array(probes)]
        estimated, sigma = means.mean(axis=1) / (stop - start)
        read, error = volts / base_v, (estimated - volts) / base_v
        if LOWEST_PU < read < HIGHEST_PU and estimated:
            self.sums[who] += [1, error**2, error**2 / (sigma**2 + (own * read) ** 2)]


class _Sieve(Mailbox):
    """Lets through only the readings that its two functions take."""

    def __init__(
        self, takes_voltage: Callable[[VoltageReading], bool], takes_sensor: Callable[[SensorReading], bool]
    ) -> None:
        super().__init__()
        self._takes_voltage, self._takes_sensor = takes_voltage, takes_sensor

    def put_voltage(self, reading: VoltageReading) -> bool:
        return self._takes_voltage(reading) and super().put_voltage(reading)

    def put_sensor(self, reading: SensorReading) -> None:
        if self._takes_sensor(reading):
            super().put_sensor(reading)
