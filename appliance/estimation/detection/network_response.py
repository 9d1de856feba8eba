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
from appliance.estimation.measurements.phasors import Channels, PhasorModel
from appliance.estimation.model.linearisation import Linearisation
from appliance.estimation.model.state_space import SOURCE_SIGMA, SOURCE_UNBALANCE_SIGMA, StateSpace
from appliance.grid.network import SEQUENCES, Network
from appliance.grid.probes import probe_matrix

PROBES = 8  # random currents that stand for those which no channel sees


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
        return Response(
            np.hstack([self.volts, other.volts]), np.vstack([self.phasors, other.phasors]), other.unseen
        )

    def directions(self, sigma: Floats) -> Floats:
        """Two for each cause, so that their sizes can be viewed as complex."""
        parts = (self.phasors / sigma)[:, None] * np.array([[1], [1j]])
        return np.ascontiguousarray(parts.reshape(-1, len(sigma))).view(float)


class NetworkResponse:
    def __init__(self, network: Network, channels: Channels, space: StateSpace) -> None:
        feeder, self.network, self._channels = network.feeder, network, channels
        self._space, probes = space, probe_matrix(network, channels.probes)
        # Channel × node: what each reads for an ampere into each node.
        self.transfer: Complexes = network.factors.solve(probes.T.toarray().astype(complex), trans="T").T
        self.transfer *= network.live
        self._source_volts: Complexes = network.factors.solve(network.source_amps)
        self._source_phasors: Complexes = (probes @ self._source_volts).T

        across = feeder.across_legs @ self._source_volts[:, ::3].sum(axis=1)
        amps = 1e3 * feeder.over_legs(space.kva) / feeder.legs.rated_v * np.exp(1j * np.angle(across))
        each = feeder.across_legs.T @ sparse.diags_array(amps * network.live_legs)
        on_phase = feeder.phase_of[feeder.legs.ends[:, 0], None] == [1, 2, 3]
        self.loads = self._to_currents(
            sparse.hstack([each, each @ on_phase], format="csr")
        )  # alone, and together

        # Behind a small transformer that no PMU stands by, a short circuit draws no more than a load.
        lowest_v = min((feeder.base_v[nodes].min() for nodes in channels.nodes), default=0.0)
        faultable = network.live & (feeder.base_v > 0.9 * lowest_v)
        amps = 1e3 * space.kva.sum() / 3 / feeder.base_v * faultable / np.sqrt(max(faultable.sum() / 3, 1))
        self._short_circuits = []
        for on_phases in (*(feeder.phase_of == phase for phase in (1, 2, 3)), True):
            anywhere = self._to_currents(sparse.diags_array(amps * on_phases).tocsr())
            # It is at one bus, not spread over all, so it moves the voltages near that bus far more.
            self._short_circuits.append(anywhere._replace(unseen=faultable.sum() * anywhere.unseen))

    def sources(self, volts: Complexes, expected: Complexes) -> list[Response]:
        """Each source's three sequences. The positive one scales its share of the present voltages."""
        node_shares, channel_shares = _shares(self._source_volts.T[::3]), _shares(self._source_phasors[::3])
        return [
            Response(
                np.column_stack([volts * at_nodes, self._source_volts[:, 3 * k + 1 : 3 * k + 3]]),
                np.vstack([expected * at_channels, self._source_phasors[3 * k + 1 : 3 * k + 3]]),
            )
            for k, (at_nodes, at_channels) in enumerate(zip(node_shares, channel_shares, strict=True))
        ]

    def hypotheses(self, linear: Linearisation, model: PhasorModel) -> list[Hypotheses]:
        """The table's rows whose subject is a Response."""
        sigma, sources = model.sigma(), self.sources(linear.volts, model.values)

        def rows(
            cause: Cause, responses: list[Response], penalty: Floats | float, scales: Sequence[float]
        ) -> Hypotheses:
            return Hypotheses(
                cause, responses, np.array([r.directions(sigma) for r in responses]), penalty, scales
            )

        # The simplest changes of a source are exact, with loads either as admittances or as modelled.
        shapes = np.vstack([np.eye(3)[0], SEQUENCES.conj() / 3])  # balanced, then each phase alone
        simple = [[source.combined(shape) for shape in shapes] for source in sources]
        simple += [
            [self._as_modelled(k, shape, linear, model) for shape in shapes] for k in range(len(sources))
        ]
        levels, one_phase = (
            [each[0] for each in simple],
            [response for each in simple for response in each[1:]],
        )
        # Real loads are neither: motors feed a sag, and converters draw more.
        sags = [source.joined(self.loads.times(priors.LOAD_RESPONSE)) for source in sources]
        soft = reduce(Response.joined, sources).times(priors.SOURCE_IMPEDANCE)
        faults = [soft.joined(currents) for currents in self._short_circuits]
        return [
            rows(Cause.LOAD, [self.loads], np.array(priors.LOADS_JUMP), priors.LOAD_SCALES),
            rows(Cause.UPSTREAM, levels, priors.SOURCE_STEP, priors.SOURCE_SCALES),
            rows(Cause.UPSTREAM, one_phase, priors.ONE_PHASE_SAG, priors.SOURCE_SCALES[:2]),
            rows(Cause.UPSTREAM, sags, priors.SAG, priors.SOURCE_SCALES),
            rows(Cause.SHORT_CIRCUIT, faults, priors.SHORT_CIRCUIT, priors.FAULT_SCALES),
        ]

    def _as_modelled(
        self, source: int, shape: Complexes, linear: Linearisation, model: PhasorModel
    ) -> Response:
        """A change of a source's three sequences, by the power flow's slopes."""
        space, change = self._space, np.zeros((self._space.size, 1))
        change[space.source_level[source]] = shape[0].real / SOURCE_SIGMA
        change[space.source_unbalance[source].ravel(), 0] = shape[1:].view(float) / SOURCE_UNBALANCE_SIGMA
        return Response(linear.response(change), (model.rows @ change).T)

    def _to_currents(self, amps: sparse.csr_array) -> Response:
        """`amps` is node × cause. Only as many combinations of them as there are channels can be seen."""
        seen = self.transfer @ amps
        visible = np.linalg.qr((seen / self._channels.nominal[:, None]).conj().T)[0]
        draws = np.random.default_rng(0).normal(size=(amps.shape[1], 2 * PROBES)).view(complex)
        hidden = draws - visible @ (visible.conj().T @ draws)
        volts = self.network.factors.solve(amps @ np.hstack([visible, hidden])) * self.network.live[:, None]
        unseen = (abs(volts[:, -PROBES:]) ** 2).mean(axis=1) / 2
        errors = np.diag(priors.IMPEDANCE_ERROR * np.linalg.norm(seen, axis=1))[self._channels.is_voltage]
        return Response(volts[:, :-PROBES], np.vstack([(seen @ visible).T, errors]), unseen)


def _shares(by_source: Complexes) -> Complexes:
    """Source × some: each source's share of their sum."""
    total = by_source.sum(axis=0)
    return np.asarray(by_source / np.where(total != 0, total, np.inf))
