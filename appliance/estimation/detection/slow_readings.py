"""The test on meters' and sensors' readings, which a cycle makes before it takes them in."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Floats
from appliance.estimation.detection import priors
from appliance.estimation.detection.likelihood_ratio import Cause, Hypotheses, identify
from appliance.estimation.detection.switching import Effect, positions_found, switching_hypotheses
from appliance.estimation.detection.table import Table
from appliance.estimation.measurements.measurement import Measurement
from appliance.estimation.measurements.phasors import PhasorMeans
from appliance.estimation.model.algebra import inverse
from appliance.estimation.model.covariance import Gaussian
from appliance.estimation.model.state_space import StateSpace


class SensorVerdict(NamedTuple):
    bad: Bools
    normalised: Floats  # each innovation over its σ
    moves: dict[str, float]


def normalised_meters(space: StateSpace, meters: Measurement, state: Floats) -> Floats:
    """Each innovation over how far a healthy load may be from its estimate. Each meter is tested alone."""
    variance = 1 + space.load_jumps()
    along, across = space.of_load[:, ::2], space.of_load[:, 1::2]
    variance[across] = variance[along] / space.model.across**2  # at any power factor
    swing = meters.rows**2 @ variance
    return np.asarray((meters.values - meters.rows @ state) / np.sqrt(meters.sigma**2 + swing))


def jumps_within_fuse(
    space: StateSpace, meters: Measurement, state: Floats, normalised: Floats
) -> tuple[Bools, Floats]:
    """The readings that only a charger or a solar roof explains, and the variance that each state needs."""
    change = meters.values - meters.rows @ state
    lasting = np.zeros(space.size)
    lasting[space.slow] = 1
    reach = meters.rows**2 @ lasting
    far_already = (meters.rows @ (lasting * state)) ** 2 > priors.BAD_READING * reach  # so it may jump back
    jumped = ((normalised**2 >= priors.BAD_READING) | far_already) & (abs(change) < priors.HOME_FUSE_KVA)
    variance = lasting * ((meters.rows**2).T @ (jumped * (change / np.where(reach, reach, np.inf)) ** 2))
    return jumped, variance


def on_sensors(numbers: list[int]) -> Callable[[Effect], Floats | None]:
    """`numbers` are the sensors' places in the site. Only a sensor within it shows a section dead."""
    return lambda effect: (
        effect.sensors[numbers] if not effect.isolates or effect.sensors_cut_off[numbers].any() else None
    )


def check_sensors(
    prior: Gaussian,
    sensors: Measurement,
    shift: Callable[[Effect], Floats | None],
    table: Table,
    means: PhasorMeans,
) -> SensorVerdict:
    """`shift` is what a move does to them, if they could show it. The phasors say what has not happened."""
    space, positions, phasors = (
        table.point.space,
        table.point.network.positions,
        table.model.measurement(means),
    )
    (own, innovation), (others, rest) = sensors.whitened(prior.mean), phasors.whitened(prior.mean)
    rows, innovation, count = np.vstack([own, others]), np.append(innovation, rest), len(sensors)
    covariance = rows @ prior.times(rows.T) + priors.between_cycles(space).seen_by(rows) + np.eye(len(rows))

    # One reading proves no off-load tap.
    shifts = {
        each.element: moved
        for each in table.effects.values()
        if not each.off_load and (moved := shift(each)) is not None
    }

    def whitened(effect: Effect) -> Floats:
        on_readings, on_phasors = shifts[effect.element], effect.phasors[means.frames > 0].view(float)
        return np.append(sensors.whiten(on_readings), phasors.whiten(on_phasors))

    alone = np.pad(sensors.whiten(np.diag(sensors.sigma)), ((0, 0), (0, len(rest))))  # one reading's error
    alone /= np.linalg.norm(alone, axis=1, keepdims=True)
    spread, own_size = np.sqrt(((alone @ covariance) * alone).sum(axis=1)), alone @ innovation
    errors = alone * np.maximum(abs(own_size), 3 * spread)[:, None]
    movable = [effect for effect in table.effects.values() if effect.element in shifts]
    hypotheses = [
        Hypotheses(Cause.INSTRUMENT, [*np.arange(count)], errors[:, None], priors.BAD_READING),
        *switching_hypotheses(movable, positions, whitened, np.ones((1, len(rows))), watched=False),
    ]
    explanation = identify(innovation, inverse(covariance), hypotheses)
    bad = np.isin(np.arange(count), [hypothesis.subject for hypothesis in explanation.of(Cause.INSTRUMENT)])
    return SensorVerdict(bad, own_size / spread, positions_found(explanation, positions))
