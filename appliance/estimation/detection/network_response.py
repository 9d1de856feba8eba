"""How the feeder answers a sag upstream, and currents that its loads or a short circuit draw.

Loads are taken as admittances here. Voltages are then linear in the sources and the currents, at any depth.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Complexes, Floats
from appliance.estimation.detection import priors
from appliance.estimation.detection.likelihood_ratio import Cause, Hypotheses
from appliance.estimation.measurements.phasors import Channels
from appliance.grid.network import SEQUENCES, Network
from appliance.grid.probes import probe_matrix

DRAWS = 8  # of random currents, which stand for all that there could be


class Response(NamedTuple):
    """To some causes, each of a complex size whose parts have a σ of 1."""

    volts: Complexes  # node × cause. Causes past the last column are errors of the model, and move no node
    phasors: Complexes  # cause × channel
    unseen: Floats | float = 0.0  # by node: the variance of what the causes that no channel sees do to it

    def times(self, size: float) -> "Response":
        return Response(size * self.volts, size * self.phasors, size**2 * self.unseen)

    def combined(self, weights: Complexes | Floats) -> "Response":
        """One cause, made of these."""
        return Response((self.volts @ weights)[:, None], (weights @ self.phasors)[None])

    def joined(self, other: "Response") -> "Response":
        """Only the other may have errors of the model."""
        volts, phasors = np.hstack([self.volts, other.volts]), np.vstack([self.phasors, other.phasors])
        return Response(volts, phasors, other.unseen)

    def directions(self, sigma: Floats) -> Floats:
        """Two for each cause, so that their sizes can be viewed as complex."""
        parts = (self.phasors / sigma)[:, None] * np.array([[1], [1j]])
        return np.ascontiguousarray(parts.reshape(-1, len(sigma))).view(float)


class NetworkResponse:
    def __init__(self, network: Network, channels: Channels, kva: Floats) -> None:
        """`kva` is each load's typical power."""
        feeder, self._network, self._channels = network.feeder, network, channels
        probes = probe_matrix(network, channels.probes)
        # Channel × node: what each reads for an ampere into each node.
        self.transfer = network.factors.solve(probes.T.toarray().astype(complex), trans="T").T * network.live
        volts = self.solve(network.source_amps)
        self._sequences = Response(volts, (probes @ volts).T)

        # Each source's loads: one by one, and together on each phase.
        across = feeder.across_legs @ volts[:, ::3]
        amps = 1e3 * kva[feeder.legs.load] * feeder.legs.share * network.live_legs / feeder.legs.rated_v**2
        on_phase = feeder.phase_of[feeder.legs.ends[:, 0], None] == [1, 2, 3]
        alone = [feeder.across_legs.T @ sparse.diags_array(amps * leg_v) for leg_v in across.T]
        together = [each @ on_phase for each in alone]
        self._together = [Response(self.solve(each), (self.transfer @ each).T) for each in together]
        self.loads = [
            self._to_currents(sparse.hstack(both, format="csr")) for both in zip(alone, together, strict=True)
        ]

        # A short circuit may be anywhere, but behind a small transformer it cannot draw much.
        nodes = max(network.live.sum(), 3)
        amps = 1e3 * kva.sum() / feeder.base_v / np.sqrt(3 * nodes) * network.live
        drop_pu = np.sqrt(self._variance(sparse.diags_array(amps) @ _draws(len(amps)))) / feeder.base_v
        amps /= np.maximum(drop_pu * priors.FAULT_SCALES[1], 1)
        on_phases = [*(feeder.phase_of == phase for phase in (1, 2, 3)), True]
        anywhere = [self._to_currents(sparse.diags_array(amps * on).tocsr()) for on in on_phases]
        # It is at one bus, not spread over all, so it moves the voltages near that bus far more.
        self._short_circuits = [each._replace(unseen=nodes * each.unseen) for each in anywhere]

    def solve(self, amps: Complexes) -> Complexes:
        """Node × case: the voltages, for currents into the nodes."""
        return np.asarray(self._network.factors.solve(amps) * self._network.live[:, None])

    def sources(self, volts: Complexes, expected: Complexes) -> list[Response]:
        """Each source's three sequences. The positive one scales its share of the present voltages."""
        at_nodes, at_channels = self._sequences.volts.T.copy(), self._sequences.phasors.copy()
        for unit, present in ((at_nodes, volts), (at_channels, expected)):
            total = unit[::3].sum(axis=0)
            unit[::3] *= present / np.where(total != 0, total, np.inf)
        return [Response(at_nodes[k : k + 3].T, at_channels[k : k + 3]) for k in range(0, len(at_nodes), 3)]

    def hypotheses(self, volts: Complexes, expected: Complexes, sigma: Floats) -> list[Hypotheses]:
        """The table's rows whose subject is a Response."""

        def rows(
            cause: Cause, responses: list[Response], penalty: Floats | float, scales: Sequence[float]
        ) -> Hypotheses:
            directions = np.array([response.directions(sigma) for response in responses])
            return Hypotheses(cause, responses, directions, penalty, scales)

        sources, levels, one_phase, sags = self.sources(volts, expected), [], [], []
        for source, together, loads in zip(sources, self._together, self.loads, strict=True):
            # Real loads are no admittances: motors feed a sag, and converters draw more.
            together = together.times(priors.LOAD_RESPONSE)
            levels.append(source.combined(np.eye(3)[0]).joined(together.combined(np.ones(3))))
            for sequences, phase in zip(SEQUENCES, np.eye(3), strict=True):
                one_phase.append(source.combined(sequences.conj() / 3).joined(together.combined(phase)))
            sags.append(source.joined(loads.times(priors.LOAD_RESPONSE)))
        soft = reduce(Response.joined, sources).times(priors.SOURCE_IMPEDANCE)
        faults = [soft.joined(currents) for currents in self._short_circuits]
        return [
            rows(Cause.LOAD, self.loads, np.array(priors.LOADS_JUMP), priors.LOAD_SCALES),
            rows(Cause.UPSTREAM, levels, priors.SOURCE_STEP, priors.SOURCE_SCALES),
            rows(Cause.UPSTREAM, one_phase, priors.ONE_PHASE_SAG, priors.SOURCE_SCALES[:2]),
            rows(Cause.UPSTREAM, sags, priors.SAG, priors.SOURCE_SCALES),
            rows(Cause.SHORT_CIRCUIT, faults, priors.SHORT_CIRCUIT, priors.FAULT_SCALES),
        ]

    def _to_currents(self, amps: sparse.csr_array) -> Response:
        """`amps` is node × cause. Only as many combinations of them as there are channels can be seen."""
        seen, draws = self.transfer @ amps, _draws(amps.shape[1])
        visible = np.linalg.qr((seen / self._channels.nominal[:, None]).conj().T)[0]
        errors = np.diag(priors.IMPEDANCE_ERROR * np.linalg.norm(seen, axis=1))[self._channels.is_voltage]
        unseen = self._variance(amps @ (draws - visible @ (visible.conj().T @ draws)))
        return Response(self.solve(amps @ visible), np.vstack([(seen @ visible).T, errors]), unseen)

    def _variance(self, drawn_amps: Complexes) -> Floats:
        return np.asarray((abs(self.solve(drawn_amps)) ** 2).mean(axis=1) / 2)


def _draws(causes: int) -> Complexes:
    return np.random.default_rng(0).normal(size=(causes, 2 * DRAWS)).view(complex)
