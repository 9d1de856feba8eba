"""Takes meters' and sensors' readings into a filter, but for those that the test refuses."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Floats
from appliance.estimation.detection import priors
from appliance.estimation.detection.slow_readings import (
    check_sensors,
    jumps_within_fuse,
    normalised_meters,
    on_sensors,
)
from appliance.estimation.detection.table import Table
from appliance.estimation.kalman.filter import Filter
from appliance.estimation.kalman.methods import Method
from appliance.estimation.kalman.projection_statistics import SuccessiveInnovations
from appliance.estimation.measurements.batch import Batch
from appliance.estimation.measurements.measurement import Measurement
from appliance.estimation.measurements.meter_voltages import MeterVoltages, Pooled, Pools
from appliance.estimation.measurements.phasors import PhasorMeans
from appliance.estimation.measurements.rounds import Round, Rounds, SolvedRound, solve_round
from appliance.estimation.measurements.scada import SENSOR_LIFE_S, Sensor, SensorReading, sensor_measurement
from appliance.estimation.model.covariance import Covariance, Transition
from appliance.estimation.model.linearisation import Linearisation
from appliance.estimation.model.outputs import Parts
from appliance.estimation.model.positions import PastNetwork, Span
from appliance.estimation.model.state_space import StateSpace

SENSORS_A_CYCLE = 200  # their test grows with the cube of this. The others wait for the next cycle


class Sensed(NamedTuple):
    accepted: list[Measurement]
    refused: dict[str, bool]
    moves: dict[str, float]

    def joined(self, other: "Sensed") -> "Sensed":
        if moves := self.moves or other.moves:  # the readings are taken in once the model has moved
            return Sensed([], {}, moves)
        refused = {name: bad or other.refused.get(name, False) for name, bad in self.refused.items()}
        return Sensed(self.accepted + other.accepted, other.refused | refused, {})


class SlowUpdates:
    def __init__(
        self, space: StateSpace, sensors: Sequence[Sensor], pools: Pools, method: Method, noise_scale: Floats
    ) -> None:
        self._space, self._recursive, self._noise_scale = space, method.recursive, noise_scale
        self._numbers = {sensor: number for number, sensor in enumerate(sensors)}
        self._successive = SuccessiveInnovations() if method.projection else None
        self._waiting: dict[Sensor, SensorReading] = {}
        self._readings: list[SensorReading] = []
        self._pools, self._gathering, self.voltages = pools, Rounds(), MeterVoltages(space, pools)
        self._rounds: list[Round] = []
        self._fresh = False
        self._bad_voltages: set[str] = set()  # their powers, which come in other cycles, do not clear them
        self._pooled: list[tuple[SolvedRound, Pooled]] | None = None
        self._unexplained = np.zeros(pools.biases + 1)  # by pool, per unit. The last is for nodes of none

    @property
    def fresh_rounds(self) -> list[SolvedRound]:
        return [solved for solved, _ in self._pooled or () if self._fresh]

    @property
    def variance(self) -> Floats:
        """By node. Where neighbouring meters agree on a voltage that was refused, they may well be right."""
        return self._unexplained[self._pools.of_node] ** 2

    def earliest(self, now: float) -> float:
        """The time from which this cycle's sensors and voltages tell. A move that they show was before it."""
        starts = (solved.time - solved.interval_s for solved, _ in self._pooled or ())
        return min([now, *starts, *(reading.time for reading in self._readings)])

    def verdicts(self, powers: dict[str, bool], sensed: Sensed) -> dict[str, bool]:
        """Whether each meter and sensor that was heard from is refused."""
        refused = Sensed([], powers, {}).joined(sensed._replace(moves={})).refused
        return {name: bad or name in self._bad_voltages for name, bad in refused.items()}

    def take_meters(
        self, kalman: Filter, parts: Sequence[Measurement], phases: Sequence[Measurement], now: float
    ) -> tuple[Filter, dict[str, bool]]:
        normalised, refused = (
            [normalised_meters(self._space, part, kalman.mean) for part in parts],
            dict[str, bool](),
        )
        for part, sizes in zip(parts, normalised, strict=True):
            jumped, variance = jumps_within_fuse(self._space, part, kalman.mean, sizes)
            if jumped.any():
                kalman, sizes[jumped] = kalman.predict(Transition.adding(Covariance.independent(variance))), 1
            for name, size in zip(part.names, sizes.tolist(), strict=True):
                refused[name] = refused.get(name, False) or not size**2 < priors.BAD_READING
        for number, (part, sizes) in enumerate(zip(parts, normalised, strict=True)):
            taken = np.array([not refused[name] for name in part.names])
            aged = part.only(taken).referred_to(now, self._space, self._noise_scale)
            weighed = self._weighed(aged, [(name, number) for name in aged.names], sizes[taken])
            kalman = updated(kalman, weighed)
        for part in phases:
            taken = np.array([not refused.get(name, True) for name in part.names])
            if taken.any():
                kalman = updated(kalman, [part.only(taken).referred_to(now, self._space, self._noise_scale)])
        return kalman, refused

    def queue(self, batch: Batch, refused: dict[str, bool]) -> None:
        """A recursive filter takes a reading once. The others take the latest of each, every time."""
        now = batch.means.time
        fresh = (
            each for each in (*self._waiting.values(), *batch.sensors) if now - each.time < SENSOR_LIFE_S
        )
        self._waiting = {reading.sensor: reading for reading in fresh}
        self._readings = [*self._waiting.values()][:SENSORS_A_CYCLE]
        for reading in self._readings if self._recursive else ():
            del self._waiting[reading.sensor]

        powers = [reading for reading in batch.loads if not refused.get(reading.name)]
        rounds = self._gathering.complete(now, powers, batch.voltages)
        kept = [each for each in self._rounds if not self._recursive and now - each.time < SENSOR_LIFE_S]
        self._rounds, self._fresh, self._pooled = rounds or kept, bool(rounds), None

    def test(
        self, kalman: Filter, linear: Linearisation, table: Table, means: PhasorMeans, spans: Sequence[Span]
    ) -> Sensed:
        """The sensors, and the meters' voltages."""
        if self._pooled is None:  # the first linearisation serves for all
            self.voltages.follow(table.point.network.feeder)
            rounds = (solve_round(each, table.point, linear, spans) for each in self._rounds)
            self._pooled = [
                (solved, self.voltages.pooled(solved, linear, means.time, self._noise_scale, self._fresh))
                for solved in rounds
                if solved
            ]
        sensed = self._test_sensors(kalman, linear, table, means, spans)
        for solved, pooled in self._pooled:
            sensed = sensed.joined(self._test_pools(kalman, solved, pooled, table, means))
        return sensed

    def _test_sensors(
        self, kalman: Filter, linear: Linearisation, table: Table, means: PhasorMeans, spans: Sequence[Span]
    ) -> Sensed:
        if not self._readings:
            return Sensed([], {}, {})
        sensors = sensor_measurement(self._readings, PastNetwork(table.point, linear.state, spans), linear)
        sensors = sensors.referred_to(means.time, self._space, self._noise_scale)
        numbers = [self._numbers[reading.sensor] for reading in self._readings]
        verdict = check_sensors(kalman, sensors, on_sensors(numbers), table, means)
        if verdict.moves:
            return Sensed([], {}, verdict.moves)
        taken, bad = ~verdict.bad, set(sensors.only(verdict.bad).names)
        accepted = self._weighed(
            sensors.only(taken), np.array(numbers)[taken].tolist(), verdict.normalised[taken]
        )
        return Sensed(accepted, {name: name in bad for name in sensors.names}, {})

    def _test_pools(
        self, kalman: Filter, solved: SolvedRound, pooled: Pooled, table: Table, means: PhasorMeans
    ) -> Sensed:
        feeder, pools = self._space.feeder, pooled.measurement
        per_unit = sparse.diags_array(feeder.base_v * np.exp(1j * np.angle(solved.volts)))
        of_nodes, nodes = (pooled.members @ solved.probes @ per_unit).real, Parts.of(feeder).vm_pu
        verdict = check_sensors(
            kalman,
            pools,
            lambda effect: None if effect.element.rewires else of_nodes @ effect.outputs[nodes],
            table,
            means,
        )
        several = (pooled.members != 0).sum(axis=1) > 1
        self._unexplained[pooled.pool] = (pools.values - pools.rows @ kalman.mean) * (verdict.bad & several)
        bad = {*pooled.outliers, *pools.only(verdict.bad & ~several).names}
        self._bad_voltages = self._bad_voltages.difference(solved.names) | bad
        accepted = [pools.only(~verdict.bad)] if not verdict.bad.all() else []
        return Sensed(accepted, {name: name in bad for name in solved.names}, verdict.moves)

    def _weighed(
        self, readings: Measurement, keys: Sequence[Hashable], normalised: Floats
    ) -> list[Measurement]:
        if not len(readings):
            return []
        if self._successive:
            factors = self._successive.variance_factors(keys, normalised)
            readings = replace(readings, sigma=readings.sigma * np.sqrt(factors))
        return [readings]


def updated(kalman: Filter, measurements: Sequence[Measurement]) -> Filter:
    for measurement in measurements:
        kalman = kalman.update(*measurement.whitened(kalman.mean))
    return kalman
