"""What a cycle leaves for the frame step: a prior, a linear model and a gain, all in the readings' terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats, Singles
from appliance.estimation.detection.innovation import ByMask, Gate
from appliance.estimation.detection.priors import (
    LASTING_DROP_ERRORS,
    SUDDEN_DROP_ERRORS,
    calm_change,
    impedance_errors,
    lasting_error,
    sudden_change,
)
from appliance.estimation.detection.switching import Moves
from appliance.estimation.kalman.filter import Covariance, Filter
from appliance.estimation.measurements.phasors import Channels, angle_reference, as_real, expect
from appliance.estimation.model.algebra import whitener
from appliance.estimation.model.linearisation import Linearisation, OperatingPoint
from appliance.estimation.model.outputs import magnitude_slopes, output_slopes, output_values
from appliance.estimation.model.settings import FopcSettings
from appliance.estimation.tracking.fopc import Cost
from appliance.grid.feeder import Positions

COMMON_ANGLE_SIGMA = 0.02  # radians: what is left of the free angle once a frame has been turned
LEAST_SIGMA_PU = 1e-6
HINT = 3.0  # χ² that a move would explain


class Informed(NamedTuple):
    """All that depends on which channels are feeding the estimate."""

    cost: Cost
    sudden: Gate  # tests the next frame against the last fit
    calm: Callable[[], Gate]  # the same, if loads did not jump; seldom needed, so made on demand
    move_hints: Floats  # move × reading: passes 1 on a change that looks like that move
    vm_sigma_pu: Singles


@dataclass(frozen=True)
class FrameModel:
    channels: Channels
    conditions: OperatingPoint
    positions: Positions
    live: Bools  # by node
    energised: Bools  # by channel. The others read noise, which has no angle and agrees with anything
    settled: bool  # false once the wiring has changed in a way that a shift cannot follow
    moves: Moves
    expected: Complexes  # the channels, at the prior mean
    sigma: Floats
    posterior: Gate  # of a frame against the prior
    covariance: Floats
    given: ByMask[Informed]
    forecast: Complexes  # the channels, if every state were at zero
    lasting: Gate  # tests a frame against that
    outputs: Singles
    output_gain: Singles  # output × weight
    state: Floats
    state_gain: Floats
    spread: Complexes  # node × some: a root of the voltages' covariance, with every channel in

    @cached_property
    def dead(self) -> list[int]:
        return list(np.flatnonzero(~self.live).tolist())

    @cached_property
    def reference(self) -> Complexes:
        return angle_reference(self.channels, self.expected, self.sigma)

    @cached_property
    def per_sigma(self) -> Floats:
        return np.asarray(1 / self.sigma.repeat(2))

    def position(self, name: str) -> float:
        return self.conditions.space.feeder.position(name, self.positions)

    def variance(self, spread: Floats, informed: Bools) -> Floats:
        """Of any quantities that are linear in the voltages, given that same function of `self.spread`."""
        return _squares(spread) + _squares(_unlearned(self.posterior, informed)(spread))

    def at(self, positions: Positions) -> "FrameModel":
        """Shifted at once to other positions, until the next cycle works them out exactly."""
        feeder = self.conditions.space.feeder
        changed = {
            name: to - self.position(name) for name, to in positions.items() if to != self.position(name)
        }
        if not changed:
            return self
        distances = np.array([changed.get(element.name, 0.0) for element in self.moves.elements])
        rewired = [name for name in changed if feeder.elements[name].rewires]
        live = dict(zip((element.name for element in self.moves.elements), self.moves.live, strict=True))
        shift = distances @ self.moves.readings
        return replace(
            self,
            positions=positions,
            live=self._live_after(rewired, live),
            settled=self.settled and not rewired and changed.keys() <= live.keys(),
            expected=self.expected + shift,
            forecast=self.forecast + shift,
            outputs=(self.outputs + distances @ self.moves.outputs).astype(np.float32),
        )

    def _live_after(self, rewired: list[str], after_move: dict[str, Bools]) -> Bools:
        network, live = self.conditions.network, self.live
        for name in after_move.keys() & rewired:
            undone = self.position(name) != network.position(name)
            switched = after_move[name] != network.live
            live = np.where(switched, network.live if undone else after_move[name], live)
        return live


def build_frame_model(
    channels: Channels,
    conditions: OperatingPoint,
    linear: Linearisation,
    prior: Filter,
    moves: Moves,
    tuning: FopcSettings,
) -> FrameModel:
    space, expectation = conditions.space, expect(channels, conditions, linear)
    expected, sigma = expectation.at(prior.mean), expectation.sigma()
    rows = as_real(expectation.rows / sigma[:, None])
    turning = COMMON_ANGLE_SIGMA * (1j * expected / sigma).view(float)
    free_angle, unit = np.outer(turning, turning), np.eye(len(rows))

    state_gain = prior.times(rows.T) / tuning.regulariser
    covariance = rows @ state_gain + free_angle
    posterior = Gate.of(covariance + unit)
    drops = expectation.rows @ space.all_demand(conditions.forecast, prior.mean) * channels.is_voltage

    def allowing(change: Covariance, drop_errors: tuple[float, float]) -> Floats:
        impedances = impedance_errors(drops / sigma, channels.of_pmu, drop_errors)
        return np.asarray(change.seen_by(rows) + impedances + free_angle + unit)

    fit_gain = unit - posterior.precision  # which, for whitened readings, is also the fit's covariance
    sudden = Gate.of(fit_gain + allowing(sudden_change(space), SUDDEN_DROP_ERRORS))
    calm = Gate.of(fit_gain + allowing(calm_change(space), (0, 0)))
    steps = (moves.readings * [[element.travel[2]] for element in moves.elements] / sigma).view(float)
    volts, volt_gain = linear.volts_at(prior.mean), linear.response(state_gain)
    output_gain = output_slopes(conditions, volts, state_gain, volt_gain)
    output_gain[-1] += np.degrees(COMMON_ANGLE_SIGMA * turning)

    # The error that is left is what the gain misses of the prior's, and the noise that it lets in.
    root, per_reading = prior.root(), volt_gain @ posterior.precision
    spread = np.hstack([linear.response(root) - per_reading @ (rows @ root), per_reading])
    vm_spread = magnitude_slopes(space.feeder, volts, spread)
    least_variance = _squares(vm_spread) + LEAST_SIGMA_PU**2

    def given(informed: Bools) -> Informed:
        """A frame waits for this when a channel goes, so it only adds to the case with all of them in."""
        precision, counted = posterior.among(informed), informed.repeat(2).astype(float)
        if tuning.preconditioned:
            cost = Cost.preconditioned(covariance, precision, counted, tuning.huber)
        else:
            cost = Cost.plain(covariance, counted, tuning.huber)
        unlearned = _unlearned(posterior, informed)
        vm_sigma = np.sqrt(least_variance + _squares(unlearned(vm_spread)))
        gate = sudden.widened(unfitted := unlearned(fit_gain))
        pulls = steps @ gate.precision
        hints = 2 * pulls / (HINT + (pulls * steps).sum(axis=1, keepdims=True))
        return Informed(cost, gate, cache(lambda: calm.widened(unfitted)), hints, vm_sigma.astype(np.float32))

    return FrameModel(
        channels=channels,
        conditions=conditions,
        positions=conditions.network.positions,
        live=conditions.network.live,
        energised=expectation.energised,
        settled=True,
        moves=moves,
        expected=expected,
        sigma=sigma,
        posterior=posterior,
        covariance=covariance,
        given=ByMask(given),
        forecast=expectation.at(np.zeros(space.size)),
        lasting=Gate.of(allowing(lasting_error(space), LASTING_DROP_ERRORS)),
        outputs=output_values(conditions, prior.mean, volts).astype(np.float32),
        output_gain=output_gain.astype(np.float32),
        state=prior.mean,
        state_gain=state_gain,
        spread=spread,
    )


def _unlearned(posterior: Gate, informed: Bools) -> Callable[[Floats], Floats]:
    """From a matrix that ends in a gain, a root of the covariance that the absent channels would remove."""
    absent = np.flatnonzero(~informed.repeat(2))
    whiten = whitener(posterior.precision[np.ix_(absent, absent)])
    return lambda gain: np.asarray(gain[:, absent - len(posterior.precision)] @ whiten.T)


def _squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("qc,qc->q", rows, rows))
