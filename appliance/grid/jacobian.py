"""How node voltages answer small changes of demand and source, without ever forming the dense matrix."""

import numpy as np
from scipy import sparse

from appliance.common.arrays import Complexes, Floats
from appliance.grid.network import Network, factor
from appliance.grid.powerflow import Cases, drawn_share, leg_admittance


def as_inputs(cases: Cases) -> Floats:
    """Cases as real columns: each leg's P, each leg's Q, the sources' real, then imaginary parts."""
    return np.vstack([cases.demand.real, cases.demand.imag, cases.source.real, cases.source.imag])


def as_cases(inputs: Floats, legs: int) -> Cases:
    (p, q), (real, imaginary) = np.split(inputs[: 2 * legs], 2), np.split(inputs[2 * legs :], 2)
    return Cases(p + 1j * q, real + 1j * imaginary)


class Jacobian:
    """The power flow linearised at one solution. Inputs are laid out as by `as_inputs`."""

    def __init__(self, network: Network, demand: Complexes, volts: Complexes) -> None:
        feeder = network.feeder
        across, self._size = feeder.across_legs, len(volts)
        leg_v = np.where(network.live_legs, across @ volts, 1)
        watts, magnitude = (1e3 * demand * network.live_legs)[:, None], np.asarray(abs(leg_v))[:, None]
        admittance = leg_admittance(feeder.legs, watts, magnitude)[:, 0]
        above, below = (
            (leg_admittance(feeder.legs, watts, magnitude * (1 + step))[:, 0] - admittance) / step
            for step in (1e-6, -1e-6)
        )
        # The smaller, since some load models step at their limits.
        slope: Complexes = np.where(abs(above) < abs(below), above, below)

        def at_nodes(per_leg: Complexes) -> sparse.csr_array:
            return across.T @ sparse.diags_array(per_leg) @ across

        # A leg's current is y(|v|) v, so it answers both dv and its conjugate: hence a real matrix.
        direct = network.admittance + at_nodes(admittance + slope / 2 - network.leg_admittance)
        mirrored = at_nodes(slope / 2 * leg_v / leg_v.conj())
        plus, minus = direct + mirrored, direct - mirrored
        self._factors = factor(
            sparse.block_array([[plus.real, -minus.imag], [plus.imag, minus.real]], format="csc")
        )

        amps_a_kw = -1e3 * network.live_legs / leg_v.conj()
        share, source = drawn_share(feeder, volts), sparse.csr_array(network.source_amps)
        legs = [across.T @ sparse.diags_array(amps_a_kw * part) for part in (share.real, -1j * share.imag)]
        injected = sparse.hstack([*legs, source, 1j * source])
        self._injected = sparse.vstack([injected.real, injected.imag], format="csr")

    def response(self, changes: Floats) -> Complexes:
        """Node × case: the change of each voltage, for each column of changed inputs."""
        return self._solved(self._injected @ changes)

    def response_to_amps(self, amps: Complexes) -> Complexes:
        """The same for currents into the nodes."""
        return self._solved(np.vstack([amps.real, amps.imag]))

    def _solved(self, injected: Floats) -> Complexes:
        solved = self._factors.solve(injected)
        return np.asarray(solved[: self._size] + 1j * solved[self._size :])

    def rows(self, probes: sparse.csr_array) -> Complexes:
        """Probe × input: the slope of `probes @ volts`, by one adjoint solve for each real reading."""
        parts = sparse.block_array([[probes.real, -probes.imag], [probes.imag, probes.real]])
        slopes = self._injected.T @ self._factors.solve(parts.T.toarray(), trans="T")
        real, imaginary = np.split(slopes.T, 2)
        return np.asarray(real + 1j * imaginary)
