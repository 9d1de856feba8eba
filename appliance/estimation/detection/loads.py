"""The table's rows for one load that jumps, and for all those of a bus or a section together."""

import numpy as np

from appliance.common.arrays import Floats
from appliance.estimation.detection import priors
from appliance.estimation.detection.likelihood_ratio import Cause, Hypotheses
from appliance.estimation.measurements.phasors import PhasorModel
from appliance.estimation.model.state_space import APPLIANCE_KVA, StateSpace
from appliance.grid.feeder import Feeder

# Each load has a row, unless so many would make a test slow: then those that the channels feel most.
MOST_WORK, LEAST_ROWS = 20_000_000, 100  # rows × readings²
ACROSS = 0.3  # of a jump, the part that changes the power factor


def load_hypotheses(space: StateSpace, model: PhasorModel, rows: Floats) -> list[Hypotheses]:
    """`rows` is the whitened H."""
    by_load = rows.T[space.fast] / space.relative_sigma[:, 2:, None]  # load × (along, across) × reading
    jumps = by_load * np.hypot(1, APPLIANCE_KVA / space.kva)[:, None, None] * [[1], [ACROSS]]
    jumps = np.vstack([jumps, _by_bus(space.feeder, jumps)])
    felt = np.argsort(-abs(jumps[:, 0]).max(axis=1, initial=0), kind="stable")
    felt = felt[: max(MOST_WORK // (1 + len(rows) ** 2), LEAST_ROWS)]

    # A section is the whole feeder, or the loads whose currents pass some PMU.
    channels = model.channels
    base_v = space.feeder.base_v[[nodes[0] for nodes in channels.nodes]]
    kva = 1e-3 * base_v[:, None] * abs(model.rows[:, space.fast[:, 0]])
    behind = (channels.of_pmu & ~channels.is_voltage) @ kva > abs(space.kva_per_state[:, 2]) / 2
    sections = np.vstack([space.consumers, behind & space.consumers])
    # Its loads rise or fall together, or generation that the model lacks takes real power from them.
    along, across = by_load[:, 0], by_load[:, 1]
    real_power = along * space.direction.real[:, None] - across * space.direction.imag[:, None]
    together = np.vstack([sections @ along, sections @ real_power])
    return [
        Hypotheses(Cause.LOAD, [*felt], jumps[felt], priors.ONE_LOAD_JUMPS),
        Hypotheses(Cause.LOAD, [*together], together[:, None], priors.SECTION_JUMPS),
    ]


def _by_bus(feeder: Feeder, by_load: Floats) -> Floats:
    """The sum for each bus with several loads. A model often splits one customer into its phases."""
    sums = np.zeros((len(feeder.buses), *by_load.shape[1:]))
    np.add.at(sums, feeder.bus_of_load, by_load)
    return sums[np.bincount(feeder.bus_of_load, minlength=len(sums)) > 1]
