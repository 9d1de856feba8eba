"""A case as the estimator would see it at the forecast: linear, Gaussian, and with no reading yet."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Floats
from appliance.estimation import (
    SOURCE_UNBALANCE_SIGMA,
    Channels,
    Covariance,
    Filter,
    LoadReading,
    LowRankFilter,
    OperatingPoint,
    Parameters,
    PastNetwork,
    Rows,
    StateSpace,
    Transition,
    as_real,
    by_jacobian,
    meter_measurements,
    phasor_model,
    variance_along,
)
from appliance.grid.network import Network
from appliance.grid.powerflow import FixedPoint, NoSolutionError
from appliance.planning.case import Case
from appliance.planning.spots import evenly
from appliance.site.binding import load_statistics
from drivers.errors import Fault, InputError

MAX_LOADS = 3000
MAX_WATCHED = 400  # nodes whose errors are counted; a larger feeder gives an even spread of its own
FREE_ANGLE_SIGMA = 0.2  # radians: so far above any PMU's error that it says nothing
METER_ROUNDS = 12  # older readings add next to nothing


class Readings(NamedTuple):
    """Two real rows for each channel, and the σ of each row's errors."""

    rows: Floats
    noise: Floats  # new in every frame
    floor: Floats  # what averaging does not shrink
    bias: Floats

    def of_one_frame(self) -> Floats:
        """Whitened. To an estimator with no memory, a bias is noise like any other."""
        return np.asarray(self.rows / np.sqrt(self.noise**2 + self.floor**2 + self.bias**2)[:, None])


class Errors(NamedTuple):
    """Standard errors of the node voltages, per unit."""

    armsev: float  # root mean square over the nodes, of the phasor: equation (15) of PASE
    magnitude: float  # the same of the magnitude alone
    worst_node: float  # of the magnitude


class Model:
    def __init__(self, case: Case) -> None:
        """Raises InputError."""
        feeder, self.case = case.feeder, case
        if len(feeder.loads) > MAX_LOADS:
            cause = f"has {len(feeder.loads):,} loads, and a plan takes up to {MAX_LOADS:,}"
            raise InputError(Fault(feeder.path, "", cause))
        # The space gets a single bias, which every channel shares: its angle is a frame's common angle.
        self.space = space = StateSpace(
            feeder,
            case.typical,
            load_statistics(case.model),
            np.ones(1),
            Parameters.of(feeder, case.impedance_sigma),
        )
        self.prior = space.prior()._replace(own=np.ones(space.size))
        self._scale = np.ones(space.size)
        self._scale[space.bias[0]] = 0, FREE_ANGLE_SIGMA
        self._scale[space.source_unbalance] = case.source_unbalance / SOURCE_UNBALANCE_SIGMA
        if case.fixed_source:
            self._scale[[*space.sources, *space.bias[0]]] = 0

        self.network = Network(feeder, {})
        forecast = 0 * case.typical if case.unloaded else case.typical
        self._point = OperatingPoint(space, forecast, self.network, FixedPoint(self.network))
        try:
            self._linear = by_jacobian(self._point, LowRankFilter.start(np.zeros(space.size), self.prior))
        except NoSolutionError:
            raise InputError(Fault(feeder.path, "", "has no power flow at the forecast loads")) from None
        self._past = PastNetwork(self._point, self._linear.state)
        self.voltages = self._voltage_rows()

    def readings(self, *groups: Channels) -> Readings:
        parts = [self._readings(channels) for channels in groups]
        return Readings(*map(np.concatenate, zip(*parts, strict=True)))

    def step(self, seconds: float) -> Transition:
        step = self.space.step(seconds)
        step.decay[self.space.bias], step.noise.own[self.space.bias] = 0, 1
        return step

    def meter_rows(self, age_s: float) -> list[Rows]:
        """One reading of every meter, whose interval ended so long ago. Whitened."""
        case, state = self.case, np.zeros(self.space.size)
        readings = [
            LoadReading("", load, -age_s, case.meter_interval_s, p, q, error * abs(p), error * abs(q))
            for load, error in case.meter_errors.items()
            for p, q in [(case.typical[load].real, case.typical[load].imag)]
        ]
        parts = meter_measurements(readings, self._past, lambda _: case.typical)
        return [part.referred_to(0, self.space, 1 + state).whitened(state)[0] for part in parts]

    @cached_property
    def metered(self) -> Filter:
        """What the forecast and the meters tell, midway between two readings."""
        belief: Filter = LowRankFilter.start(np.zeros(self.space.size), self.prior)
        if meters := self.meter_rows(0):
            for intervals in [1] * (METER_ROUNDS - 1) + [0.5]:
                belief = informed(belief, *meters).predict(self.step(intervals * self.case.meter_interval_s))
        return belief

    @cached_property
    def as_installed(self) -> Filter:
        """That, and a frame of the PMUs that are there."""
        return informed(self.metered, self.readings(self.case.installed).of_one_frame())

    def errors(self, belief: Filter) -> Errors:
        """The belief may hold more states than the model, after them."""
        rows = np.pad(self.voltages, ((0, 0), (0, len(belief.mean) - self.space.size)))
        variance = np.maximum(variance_along(rows, belief), 0).reshape(-1, 2)
        figures = variance.sum(axis=1).mean(), variance[:, 0].mean(), variance[:, 0].max()
        return Errors(*np.sqrt(figures).tolist())

    def _readings(self, channels: Channels) -> Readings:
        if not len(channels):
            return Readings(np.empty((0, self.space.size)), *np.empty((3, 0)))
        shared = replace(channels, bias=np.ones(len(channels)))
        expected = phasor_model(shared, self._point, self._linear)
        sigmas = expected.noise, expected.floor, channels.bias * abs(expected.values)
        return Readings(as_real(expected.rows) * self._scale, *(sigma.repeat(2) for sigma in sigmas))

    def _voltage_rows(self) -> Floats:
        """For each watched node: along its phasor, then across it, with angles from the reference node's."""
        feeder, volts = self.case.feeder, self._linear.volts
        energised = np.flatnonzero(abs(volts) > 0.5 * feeder.base_v).tolist()  # not dead, and no neutral
        nodes = [feeder.reference, *evenly(energised, MAX_WATCHED)]
        probed = self._linear.probed(sparse.eye_array(len(volts), format="csr")[nodes])
        relative = probed.rows * self._scale / probed.values[:, None]
        per_unit = abs(probed.values) / feeder.base_v[nodes]
        return as_real((per_unit[:, None] * (relative - 1j * relative[0].imag))[1:])


def informed(belief: Filter, *readings: Rows) -> Filter:
    """What a reading does to the covariance does not depend on its value."""
    for rows in readings:
        if rows.shape[0]:
            belief = belief.update(rows, np.zeros(rows.shape[0]))
    return belief


def widened(noise: Covariance, own: Floats) -> Covariance:
    """With more states, each on its own."""
    return Covariance(np.append(noise.own, own), np.pad(noise.shared, ((0, len(own)), (0, 0))))
