"""Currents, losses and unbalance at an estimate, with their uncertainty. Too slow for the hot path."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Complexes, Floats
from appliance.estimation import Fit
from appliance.grid.feeder import GROUND, Feeder
from appliance.grid.network import SEQUENCES, Network
from appliance.grid.powerflow import FixedPoint
from appliance.grid.probes import Probe, probe_matrix
from appliance.reporting.messages import Flows


class Currents(NamedTuple):
    volts: Complexes
    amps: Floats  # each branch's phases in turn
    sigma: Floats
    loss_kva: complex


class FlowSolver:
    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._probes = [
            Probe(branch.terminals[0], np.eye(branch.terminals.shape[1], dtype=complex)[phase], branch)
            for branch in feeder.branches
            for phase in range(branch.phases)
        ]
        phases = np.array([branch.phases for branch in feeder.branches], int)
        self._branch, self._lasts = np.arange(len(phases)).repeat(phases), np.cumsum(phases) - 1
        self._ratings = np.array([branch.rated_amps or np.nan for branch in feeder.branches])
        self._three_phase = np.array(
            [[feeder.node_index.get(f"{bus}.{k}", GROUND) for k in "123"] for bus in feeder.buses]
        )
        self._matrices = lru_cache(maxsize=1)(self._build_matrices)
        self._spread: tuple[Complexes, Complexes] = np.empty(0, complex), np.empty(0, complex)

    def solve(self, fit: Fit) -> Currents:
        """By a full power flow: a linear voltage is too coarse for the current in a short line."""
        model, point = fit.model, fit.model.table.point
        network, into_branches, lossy = self._matrices(point.network.at(model.positions))
        volts = point._replace(flow=FixedPoint(network)).solve(fit.state()[:, None])[:, 0]
        amps = into_branches @ volts
        if self._spread[0] is not model.spread:  # once a cycle
            self._spread = model.spread, model.spread_at(self._probes)
        spread = self._spread[1]
        variance = model.variance((spread * np.exp(-1j * np.angle(amps))[:, None]).real, fit.active)
        return Currents(volts, abs(amps), np.sqrt(variance), 1e-3 * complex(np.vdot(lossy @ volts, volts)))

    def loading(self, currents: Currents) -> tuple[Floats, Floats]:
        """By branch, with its σ: that of the most loaded phase. NaN where there is no rating."""
        worst = np.lexsort((currents.amps, self._branch))[self._lasts]
        return currents.amps[worst] / self._ratings, currents.sigma[worst] / self._ratings

    def message(self, time: float, currents: Currents) -> Flows:
        loading = self.loading(currents)[0]
        phases = np.append(currents.volts, 0)[self._three_phase]
        positive, negative = abs(phases @ SEQUENCES[:, :2].conj()).T
        whole = np.all(phases != 0, axis=1) & (positive > 0)
        return Flows(
            type="flows",
            time=time,
            amps=currents.amps.astype(np.float32),
            amps_sigma=currents.sigma.astype(np.float32),
            loading=_with_nulls(loading.round(4)),
            loss_kw=round(currents.loss_kva.real, 3),
            loss_kvar=round(currents.loss_kva.imag, 3),
            unbalance=_with_nulls((negative / np.where(whole, positive, np.nan)).round(5)),
        )

    def _build_matrices(self, network: Network) -> tuple[Network, sparse.csr_array, sparse.csr_array]:
        return network, probe_matrix(network, self._probes), network.matrix_of(self._feeder.branches)


def _with_nulls(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
