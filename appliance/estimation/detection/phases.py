"""Single-phase loads that hang on another phase than the model's, from the voltages that their meters send.

A meter's voltage follows that of its true phase, and its current lowers that of its true neighbours. So a
move is judged by all the residuals nearby. Their covariance is unknown: what many share counts only once.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Complexes, Floats, Indices
from appliance.estimation.detection import priors
from appliance.estimation.measurements.rounds import SolvedRound
from appliance.grid.feeder import GROUND, Feeder, Positions
from appliance.grid.network import Network
from appliance.grid.tree import Tree

ROUNDS_KEPT, LEAST_ROUNDS, ROUNDS_BETWEEN_TESTS = 96, 20, 5
LEAST_SPACING_S = 50.0  # closer rounds repeat each other
NEIGHBOURS, LEAST_METERS, MOVES_A_CYCLE = 64, 6, 24
LEAST_NOISE = 2e-4


class _Kept(NamedTuple):
    """Of one round, by load."""

    residuals: Floats  # × phase: what it read, less that phase's voltage. NaN if it sent none
    kva: Complexes


class PhaseWatch:
    def __init__(self, feeder: Feeder) -> None:
        order = {bus: place for place, bus in enumerate(Tree(feeder).depth_first())}
        single = np.flatnonzero((np.diff(feeder.first_leg) == 1) & (feeder.rating_kva == 0))
        places = [
            (load, nodes)
            for load in sorted(single.tolist(), key=lambda load: order.get(int(feeder.bus_of_load[load]), 0))
            if (nodes := _phases_of(feeder, feeder.first_leg[load]))
        ]
        self._names = [f"Load.{feeder.loads[load]}" for load, _ in places]
        self._load = np.array([load for load, _ in places], int)
        self._leg = feeder.first_leg[self._load]
        self._phase = feeder.phase_of[feeder.legs.ends[self._leg, 0]] - 1  # that the rounds were solved with
        self._rated_v = feeder.legs.rated_v[self._leg].repeat(3)
        # (load × phase) × node: the voltage that each load would have on each phase.
        on_phase, back = (
            np.array([nodes for _, nodes in places], int).ravel(),
            feeder.legs.ends[self._leg, 1].repeat(3),
        )
        each_node = sparse.eye_array(
            len(feeder.nodes) + 1, len(feeder.nodes), format="csr"
        )  # GROUND's row is empty
        self._across = each_node[on_phase] - each_node[back]
        self._kept: deque[_Kept] = deque(maxlen=ROUNDS_KEPT)
        self._last_time, self._untested = -np.inf, 0
        self._waiting: list[Indices] = []  # groups of neighbours, one for each cycle

    def keep(self, solved: SolvedRound, network: Network) -> None:
        if not len(self._load) or abs(solved.time - self._last_time) < LEAST_SPACING_S:
            return
        self._follow(network, solved.volts)
        residual = np.full(len(network.feeder.legs), np.nan)
        residual[solved.leg] = solved.read - solved.predicted
        by_phase = (abs(self._across @ solved.volts) / self._rated_v).reshape(-1, 3)
        gaps = by_phase - by_phase[np.arange(len(by_phase)), self._phase, None]
        self._kept.append(_Kept(residual[self._leg, None] - gaps, solved.demand[self._load]))
        self._last_time, self._untested = solved.time, self._untested + 1

    def moves(self, network: Network, volts: Complexes) -> Positions:
        """Those that the evidence is strong for, among one group of neighbours."""
        if not self._waiting and len(self._kept) >= LEAST_ROUNDS and self._untested >= ROUNDS_BETWEEN_TESTS:
            rounds = np.sum([np.isfinite(kept.residuals[:, 0]) for kept in self._kept], axis=0)
            heard, self._untested = np.flatnonzero(rounds >= LEAST_ROUNDS), 0
            if len(heard) >= LEAST_METERS:
                self._waiting = np.array_split(heard, -(-len(heard) // NEIGHBOURS))
        if not self._waiting or not network.live_legs[self._leg[group := self._waiting.pop()]].all():
            return {}
        self._follow(network, volts)
        residuals = np.array([kept.residuals[group] for kept in self._kept])
        kva, places = np.array([kept.kva[group] for kept in self._kept]), _places(group)
        drops = self._drops(network, volts, places)[places].reshape(len(group), 3, len(group), 3)
        found = _likelier_phases(residuals, kva, drops, self._phase[group])
        return {self._names[group[load]]: phase + 1.0 for load, phase in found.items()}

    def _drops(self, network: Network, volts: Complexes, places: Indices) -> Complexes:
        """(load × phase) × place: the real part of its product with kVA drawn there is the drop, per unit."""
        across = self._across @ volts
        across = np.where(across, across, 1)
        amps = self._across[places].T.toarray() * (1e3 / across[places].conj())
        along = np.exp(-1j * np.angle(across)) / self._rated_v
        return np.asarray(along[:, None] * (self._across @ network.factors.solve(amps))).conj()

    def _follow(self, network: Network, volts: Complexes) -> None:
        """Bring the kept rounds to the phases that the model now has."""
        phase = network.feeder.phase_of[network.feeder.legs.ends[self._leg, 0]] - 1
        for load in np.flatnonzero(phase != self._phase):
            drops = self._drops(network, volts, 3 * load + np.array([self._phase[load], phase[load]]))
            for kept in self._kept:
                kept.residuals[:] += ((drops[:, 1] - drops[:, 0]) * kept.kva[load]).real.reshape(-1, 3)
        self._phase = phase


def _likelier_phases(residuals: Floats, kva: Complexes, drops: Complexes, phases: Indices) -> dict[int, int]:
    """`residuals` is round × load × phase, and `drops` is load × phase × load × phase."""
    each, trial = np.arange(len(phases)), phases.copy()
    for moves in range(MOVES_A_CYCLE + 1):
        gains = _gains(residuals, kva, drops, trial)
        load, phase = np.unravel_index(gains.argmax(), gains.shape)
        if gains[load, phase] < priors.WRONG_PHASE or moves == MOVES_A_CYCLE:
            break
        change = drops[:, :, load, phase] - drops[:, :, load, trial[load]]
        residuals, trial[load] = residuals + (change * kva[:, load, None, None]).real, phase
    # Each move is judged last, with all the others made, against both other phases.
    gains[each, phases] += priors.WRONG_PHASE
    gains[each, trial] = -np.inf
    sure = (trial != phases) & (gains.max(axis=1) < -priors.STRONG_EVIDENCE)
    return {load: int(trial[load]) for load in np.flatnonzero(sure).tolist()}


def _gains(residuals: Floats, kva: Complexes, drops: Complexes, phases: Indices) -> Floats:
    """Load × phase: the score of moving that load alone."""
    each, gains = np.arange(len(phases)), np.zeros((len(phases), 3))
    present = _centred(residuals[:, each, phases])
    noise = max(
        np.median(np.linalg.svd(present, compute_uv=False)) / np.sqrt(max(present.shape)), LEAST_NOISE
    )
    for other in (phases + 1) % 3, (phases + 2) % 3:
        change = drops[:, :, each, other] - drops[:, :, each, phases]  # load × phase × the load that moves
        trials = residuals[:, each, phases] + (change[each, phases].T[:, None] * kva.T[:, :, None]).real
        trials[each, :, each] = (residuals[:, each, other] + (change[each, other, each] * kva).real).T
        gains[each, other] = _cost(present, noise) - _cost(_centred(trials), noise)
    return gains


def _centred(residuals: Floats) -> Floats:
    """Of … × round × load: without each meter's bias, and with 0 for what was not sent."""
    return np.asarray(np.nan_to_num(residuals - np.nanmean(residuals, axis=-2, keepdims=True)))


def _cost(residuals: Floats, noise: float) -> Floats:
    """−2 ln of the matrix t density, which Gaussian residuals have if their covariance is inverse Wishart."""
    freedom = sum(residuals.shape[-2:])
    gram = residuals.swapaxes(-1, -2) @ residuals / (freedom * noise**2)
    return np.asarray(2 * freedom * np.linalg.slogdet(gram + np.eye(gram.shape[-1]))[1])


def _places(loads: Indices) -> Indices:
    return (3 * loads[:, None] + np.arange(3)).ravel()


def _phases_of(feeder: Feeder, leg: int) -> list[int]:
    """The three nodes that a leg from phase to neutral might hang on. None for any other leg."""
    node, back = feeder.legs.ends[leg]
    if node == GROUND or feeder.phase_of[node] > 3 or (back != GROUND and feeder.phase_of[back] <= 3):
        return []
    names = [f"{feeder.bus_of(node)}.{phase}" for phase in (1, 2, 3)]
    return (
        [feeder.node_index[name] for name in names]
        if all(name in feeder.node_index for name in names)
        else []
    )
