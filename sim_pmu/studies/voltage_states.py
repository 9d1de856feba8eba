"""The EKF and WLS of Macii et al., whose state is each node's voltage magnitude, then each one's angle.

The feeder has one phase, its first node is the source's, and every other node has one load.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from appliance.common.arrays import Complexes, Floats
from appliance.estimation import Covariance, KalmanFilter, Measurement, Transition, as_real
from appliance.grid.feeder import Feeder
from appliance.grid.network import Network
from appliance.grid.probes import current_probe, probe_matrix
from appliance.planning.spots import Spot
from sim_pmu.studies.setting import Readings, twice

START_VARIANCE, LINEARISATION_VARIANCE = 0.01, 1e-12  # pu² and rad²
MAX_ITERATIONS, CONVERGED_PU = 10, 1e-5


class VoltageModel:
    """Reads P and Q of each load and each metered line, the source's magnitude, and each phasor's parts."""

    def __init__(self, feeder: Feeder, lines: Sequence[str], spots: Sequence[Spot]) -> None:
        network, self._base_v = Network(feeder, {}), feeder.base_v
        flows = [current_probe(feeder, f"{line}.1") for line in lines]
        loaded = feeder.legs.ends[:, 0]
        drawn = -network.matrix_of(feeder.branches).toarray()[loaded]
        self._amps = np.vstack([drawn, probe_matrix(network, flows).toarray()])
        self._at = np.array([*loaded, *(flow.nodes[0] for flow in flows)])
        places, probes = (
            [at for spot in spots for at in spot.probes],
            [p for spot in spots for p in spot.probes.values()],
        )
        self._phasors = probe_matrix(network, probes).toarray()
        self._names = [*twice([*feeder.loads, *lines]), feeder.nodes[0], *twice(places)]
        self.loads, self.lines = slice(2 * len(loaded)), slice(2 * len(loaded), 2 * len(self._at))
        self.source = self.lines.stop
        self.flat = np.append(np.ones(len(feeder.nodes)), np.zeros(len(feeder.nodes) - 1))

    def volts(self, state: Floats) -> Complexes:
        """The source's angle is 0, and is no state."""
        nodes = len(self._base_v)
        return np.asarray(self._base_v * state[:nodes] * np.exp(1j * np.append(0, state[nodes:])))

    def state(self, volts: Complexes) -> Floats:
        return np.append(abs(volts) / self._base_v, np.angle(volts[1:] / volts[0]))

    def predicted(self, state: Floats) -> tuple[Floats, Floats]:
        """The readings at this state, and their slopes."""
        volts = self.volts(state)
        slopes = np.hstack([np.diag(volts / state[: len(volts)]), np.diag(1j * volts)[:, 1:]])
        at, amps = 1e-3 * volts[self._at], self._amps @ volts
        power = 1e-3 * slopes[self._at] * amps.conj()[:, None] + at[:, None] * (self._amps @ slopes).conj()
        values = [(at * amps.conj()).view(float), state[:1], (self._phasors @ volts).view(float)]
        rows = [as_real(power), np.eye(1, len(state)), as_real(self._phasors @ slopes)]
        return np.concatenate(values), np.vstack(rows)

    def measurement(self, state: Floats, readings: Readings) -> Measurement:
        return readings.linearised(self._names, state, *self.predicted(state))


class Changes(NamedTuple):
    """The variance of what a step changes."""

    loads: Floats  # P and Q of each
    source: float


def shared_change(change: Readings, slopes: Floats, variance: Floats) -> Floats:
    """Equations (7) to (11) in closed form: a line's change, shared among its loads by their variance.

    `slopes` is line × load. With several lines metered, each feeder's change stays with its own loads.
    """
    before = KalmanFilter.start(np.zeros(len(variance)), Covariance.independent(variance))
    return before.update(slopes / change.sigma[:, None], change.values / change.sigma).mean


class VoltageFilter:
    """Equations (13) to (17). The update is the appliance's, in Joseph's form."""

    def __init__(self, model: VoltageModel, changes: Changes, injections: bool = True) -> None:
        self._model, self._changes, self._injections = model, changes, injections
        self._posterior: KalmanFilter | None = None
        self._last: Readings  # once there is a posterior

    def __call__(self, readings: Readings) -> Complexes:
        if self._posterior is None:  # one linear step from a flat start would leave an error to be unlearned
            start = self._model.state(snapshot(self._model, readings))
            prior = KalmanFilter.start(start, Covariance.independent(np.full(len(start), START_VARIANCE)))
        else:
            prior = self._posterior.predict(self._step(self._posterior.mean, readings))
        measurement = self._model.measurement(prior.mean, readings)
        self._posterior, self._last = prior.update(*measurement.whitened(prior.mean)), readings
        return self._model.volts(self._posterior.mean)

    def _step(self, state: Floats, readings: Readings) -> Transition:
        model, lines, variance = self._model, self._model.lines, self._changes.loads
        rows = model.predicted(state)[1]
        inputs = linalg.inv(np.vstack([rows[model.loads], rows[model.source]]))  # G, then the source's column
        change = Readings(
            (readings.values - self._last.values)[lines], np.hypot(readings.sigma, self._last.sigma)[lines]
        )
        shift = inputs[:, :-1] @ shared_change(change, rows[lines] @ inputs[:, :-1], variance)
        noise = Covariance(
            np.full(len(state), LINEARISATION_VARIANCE), inputs * np.sqrt([*variance, self._changes.source])
        )
        return Transition(np.ones(len(state)), noise, shift * self._injections)


def snapshot(model: VoltageModel, readings: Readings) -> Complexes:
    """WLS by Gauss-Newton from a flat start, with a QR factorisation."""
    state = model.flat
    for _ in range(MAX_ITERATIONS):
        change = linalg.lstsq(*model.measurement(state, readings).whitened(state), lapack_driver="gelsy")[0]
        state = state + change
        if abs(change).max() < CONVERGED_PU:
            break
    return model.volts(state)
