"""What a cycle leaves for the frame step: a prior, a linear model and a gain, all in the readings' terms."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats, Indices, Singles
from appliance.estimation.detection import priors
from appliance.estimation.detection.innovation import ByMask, InverseCovariance
from appliance.estimation.detection.table import COMMON_ANGLE_SIGMA, Table
from appliance.estimation.kalman.cycle import Analysis
from appliance.estimation.measurements.phasors import angle_weights
from appliance.estimation.model.algebra import squares, whitener
from appliance.estimation.model.outputs import magnitude_slopes, output_slopes, outputs_of
from appliance.estimation.model.settings import FopcSettings
from appliance.estimation.tracking.fopc import Cost
from appliance.grid.feeder import Positions
from appliance.grid.probes import Probe, conductor_matrix, probe_matrix

LEAST_SIGMA_PU, MOST_SIGMA_PU = 1e-6, 0.5  # the most is anywhere from dead to live
DRAWS = 16  # they give a σ to a fifth
SAG_SIGMAS = 5.0  # of a source's state


class Trigger(NamedTuple):
    absent: Indices  # real readings: two a channel
    fill: Floats  # absent × reading: what their innovations are likely to be, given the others
    tests: Floats  # takes the innovation to the evidence, in σ: of each reading, each single move, and a sag


class Posterior(NamedTuple):
    """All that depends on which channels are active: those whose frames the estimate rests on."""

    cost: Cost
    next_frame: InverseCovariance  # of a frame against the last one
    trigger: ByMask[Trigger]  # by the channels that are in a tick
    level: Floats  # the readings that a rise of all active voltages by 1 pu gives, as a unit vector,
    level_sigma: float  # and the σ with which one frame measures such a rise
    vm_sigma_pu: Singles


@dataclass(frozen=True)
class FrameModel:
    table: Table
    positions: Positions
    tap_offsets: Positions  # how far each tap that its control moves unreported is estimated to be from that
    tap_sigmas: Positions
    live: Bools  # by node
    topology_valid: bool  # false once the wiring has changed in a way that a shift cannot follow
    expected: Complexes  # the channels, at the prior mean
    covariance: Floats  # H P Hᵀ
    innovation: InverseCovariance  # of a frame against the prior
    given: ByMask[Posterior]
    outputs: Singles
    output_gain: Singles  # output × weight
    state: Floats
    state_gain: Floats  # P Hᵀ
    per_usual_step: Floats  # takes whitened currents to multiples of what the loads change in a cycle
    misplaced: Singles  # by node: the variance from such a change, since no PMU tells which load it was
    spread: Complexes  # node × some: a root of the voltages' covariance, with every channel active
    error_spread: Complexes  # the same columns, for the network's errors

    @cached_property
    def dead(self) -> list[int]:
        return list(np.flatnonzero(~self.live).tolist())

    @cached_property
    def angle_weights(self) -> Complexes:
        return angle_weights(self.table.channels, self.expected, self.table.sigma)

    @cached_property
    def per_sigma(self) -> Floats:
        return np.asarray(1 / self.table.sigma.repeat(2))

    @cached_property
    def per_unit(self) -> Floats:
        """Takes whitened voltages to per unit, and currents to 0."""
        channels = self.table.channels
        return np.asarray((self.table.sigma / channels.nominal * channels.is_voltage).repeat(2))

    def phasors(self, readings: Floats) -> Complexes:
        return np.asarray(self.expected + self.table.sigma * readings.view(complex))

    def spread_at(self, probes: Sequence[Probe]) -> Complexes:
        """Probe × some: a root of the covariance of what they would read."""
        network = self.table.point.network
        spread = probe_matrix(network, probes) @ self.spread
        if self.error_spread.any():
            spread += (
                conductor_matrix(network, probes) @ network.error_slopes(self.table.volts) @ self.error_spread
            )
        return np.asarray(spread)

    def variance(self, spread: Floats, active: Bools) -> Floats:
        """Of any quantities that are linear in the voltages, given that same function of the spread."""
        return squares(spread) + squares(_unlearned(self.innovation, active)(spread))

    def at(self, positions: Positions, reported: Collection[str] = ()) -> "FrameModel":
        """Shifted at once to other positions, until the next cycle works them out exactly."""
        network, effects, model = self.table.point.network, self.table.effects, self
        for name, to in positions.items():
            if name in reported and name in self.tap_offsets:  # the gain still moves it, so no shift will do
                model = replace(model, positions=positions, topology_valid=False)
            elif distance := to - network.feeder.position(name, self.positions):
                valid = model.topology_valid and name in effects and not effects[name].element.rewires
                model = replace(model, positions=positions, topology_valid=valid)
                if name in effects:
                    expected, outputs = distance * effects[name].phasors, distance * effects[name].outputs
                    model = replace(
                        model, expected=model.expected + expected, outputs=model.outputs + outputs
                    )
        return (
            model
            if model is self or model.topology_valid
            else replace(model, live=network.live_at(positions))
        )


def build_frame_model(analysis: Analysis, fopc: FopcSettings | None) -> FrameModel:
    prior, ahead, linear, table, undecided, _ = analysis
    point, rows, unit = table.point, table.rows, np.eye(len(table.rows))
    free_angle, feeder = np.outer(table.turning, table.turning), point.network.feeder

    state_gain = prior.times(rows.T) / (fopc.regulariser if fopc else 1)
    covariance = rows @ state_gain + free_angle
    innovation = InverseCovariance.of(covariance + unit)
    fit_gain = unit - innovation.precision  # which, for whitened readings, is also the fit's covariance
    stirring = priors.between_frames(point.space).seen_by(rows)
    next_frame = InverseCovariance.of(fit_gain + stirring + free_angle + 2 * unit)
    steps = [
        effect.phasors * effect.element.travel[2] / table.sigma
        for effect in table.effects.values()
        if not effect.off_load
    ]
    moves = np.array(steps, complex).reshape(len(steps), len(table.sigma)).view(float)
    moves = np.vstack([moves, SAG_SIGMAS * rows[:, point.space.sources].T])

    volts, volt_gain = linear.volts_at(prior.mean), linear.response(state_gain)
    output_gain = output_slopes(point, volts, state_gain, volt_gain)
    output_gain[-1] += np.degrees(COMMON_ANGLE_SIGMA * table.turning)
    # The error that is left is what the gain misses of the prior's, and the noise that it lets in.
    root, per_reading = prior.root(), volt_gain @ innovation.precision
    spread = np.hstack([linear.response(root) - per_reading @ (rows @ root), per_reading])
    of_model = point.space.of_model
    model_gain = state_gain[of_model] @ innovation.precision
    model_spread = np.hstack([root[of_model] - model_gain @ (rows @ root), model_gain])
    regulators = point.space.parameters.regulators
    tap_sigmas = point.space.parameters.ratio.data * np.sqrt(
        squares(model_spread[len(point.space.impedance) :])
    )
    vm_spread = magnitude_slopes(feeder, volts, spread)
    least_variance = squares(vm_spread) + undecided + LEAST_SIGMA_PU**2

    draws = np.zeros((len(prior.mean), DRAWS))
    fast = point.space.fast.ravel()
    draws[fast] = np.sqrt(ahead.own[fast, None] / DRAWS) * np.random.default_rng(0).choice(
        [-1, 1], (len(fast), DRAWS)
    )
    misplaced = magnitude_slopes(feeder, volts, linear.response(draws) - per_reading @ (rows @ draws))
    usual_steps = np.sqrt((rows[:, fast] ** 2 @ ahead.own[fast] + 1).reshape(-1, 2).sum(axis=1))

    expected = table.model.at(prior.mean)

    def given(active: Bools) -> Posterior:
        """A frame waits for this when a channel goes, so it only adds to the case with all of them active."""
        precision, counted = innovation.among(active), active.repeat(2).astype(float)
        if fopc and not fopc.preconditioned:
            cost = Cost.plain(covariance, counted, fopc.huber)
        else:
            cost = Cost.preconditioned(covariance, precision, counted, fopc.huber if fopc else np.inf)
        unlearned = _unlearned(innovation, active)
        vm_sigma = np.minimum(np.sqrt(least_variance + squares(unlearned(vm_spread))), MOST_SIGMA_PU)
        widened = next_frame.widened(unlearned(fit_gain))
        weighted = moves @ widened.precision
        move_tests = weighted / np.sqrt(1 + abs((weighted * moves).sum(axis=1, keepdims=True)))
        rise = (expected / table.sigma * (active & table.channels.is_voltage)).view(float)
        level_sigma = 1 / max(float(np.linalg.norm(rise)), 1.0)
        return Posterior(
            cost,
            widened,
            ByMask(partial(_trigger, widened, move_tests), most=32),
            rise * level_sigma,
            level_sigma,
            vm_sigma.astype(np.float32),
        )

    return FrameModel(
        table=table,
        positions=point.network.positions,
        tap_offsets=point.tap_offsets(prior.mean),
        tap_sigmas=dict(zip([each.name for each in regulators], tap_sigmas.tolist(), strict=True)),
        live=point.network.live,
        topology_valid=True,
        expected=expected,
        covariance=covariance,
        innovation=innovation,
        given=ByMask(given),
        outputs=outputs_of(feeder, volts, point.demand(prior.mean)).astype(np.float32),
        output_gain=output_gain.astype(np.float32),
        state=prior.mean,
        state_gain=state_gain,
        per_usual_step=(~table.channels.is_voltage / usual_steps).repeat(2),
        misplaced=squares(misplaced).astype(np.float32),
        spread=spread,
        error_spread=point.space.to_errors(point.reported) @ model_spread,
    )


def _trigger(next_frame: InverseCovariance, move_tests: Floats, present: Bools) -> Trigger:
    absent, fill, unit = next_frame.subset(present)
    return Trigger(absent, fill, np.vstack([next_frame.precision * unit[:, None], move_tests]))


def _unlearned(innovation: InverseCovariance, active: Bools) -> Callable[[Floats], Floats]:
    """From a matrix that ends in a gain, a root of the covariance that the absent channels would remove."""
    absent = np.flatnonzero(~active.repeat(2))
    whiten = whitener(innovation.precision[np.ix_(absent, absent)])
    return lambda gain: np.asarray(gain[:, absent - len(innovation.precision)] @ whiten.T)
