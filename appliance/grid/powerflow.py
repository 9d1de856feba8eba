"""The unbalanced power flow, for many cases at once, by the fixed-point (Z-bus) iteration."""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.grid.feeder import Feeder, Legs
from appliance.grid.network import Network

TOLERANCE_PU = 1e-6  # between the last two iterations; the error left is smaller
MAX_ITERATIONS = 200
EASINGS = (0.5, 0.25, 0.1)  # of the way from the batch's centre to a case with no solution
MAX_DENSE_LEGS = 400  # up to here a dense impedance matrix between the legs beats the sparse factors


class NoSolutionError(ArithmeticError):
    """The power flow does not converge, or no plausible state explains the readings."""


# What numbers may do to sound code. Any other exception is a programming error, and must show as one.
NUMERICAL_FAILURES = (NoSolutionError, np.linalg.LinAlgError)


def nominal_sources(feeder: Feeder) -> Complexes:
    return np.tile(np.array([1, 0, 0], complex), len(feeder.source_volts))


class Cases(NamedTuple):
    """What drives the feeder: a column for each case."""

    demand: Complexes  # leg × case: kW + j kvar at the leg's rated voltage
    source: Complexes  # each source's positive, negative and zero sequence × case, per unit of the file's

    @classmethod
    def of_loads(cls, feeder: Feeder, power: Complexes) -> "Cases":
        """One case: these loads, each balanced, on the sources as the file gives them."""
        return cls(feeder.over_legs(power)[:, None], nominal_sources(feeder)[:, None])


class PowerFlow(Protocol):
    """All that the ensemble filter asks of a power flow."""

    def solve(self, cases: Cases, near: Complexes | None = None) -> Complexes:
        """Node × case, in volts. `near` is a solution to start from: one for all cases, or one each."""


class FixedPoint:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._unloaded: Complexes = network.factors.solve(network.source_amps)

    def solve(self, cases: Cases, near: Complexes | None = None) -> Complexes:
        volts, solved = self._iterate(cases, near)
        if solved.all():
            return volts
        # An ensemble's widest members may ask more than a weak line carries. Each is extrapolated from a
        # milder case in the same direction, so that they do not cost the others their solution.
        for easing in EASINGS if solved.mean() > 0.5 else ():
            milder, found = self._iterate(Cases(*(_eased(part, solved, easing) for part in cases)), None)
            if found.all():
                volts[:, ~solved] = milder[:, :1] + (milder[:, 1:] - milder[:, :1]) / easing
                return volts
        raise NoSolutionError("the power flow does not converge")

    def _iterate(self, cases: Cases, near: Complexes | None) -> tuple[Complexes, Bools]:
        """The voltages, and by case whether they are a solution."""
        network, feeder = self.network, self.network.feeder
        across, rated_v = feeder.across_legs, feeder.legs.rated_v[:, None]
        dense = cases.demand.shape[1] > 1 and len(feeder.legs) <= MAX_DENSE_LEGS
        unloaded = across @ self._unloaded @ cases.source
        volts = unloaded if near is None else across @ near.reshape(len(near), -1)
        volts = np.where(abs(volts) > 0.1 * rated_v, volts, unloaded) + ~network.live_legs[:, None]
        watts = 1e3 * cases.demand * network.live_legs[:, None]
        for _ in range(MAX_ITERATIONS):
            admittance = leg_admittance(feeder.legs, watts, abs(volts))
            extra_amps = (admittance - network.leg_admittance[:, None]) * volts
            if dense:
                following = unloaded - self._impedance[1] @ extra_amps
            else:
                following = unloaded - across @ (drop := network.factors.solve(across.T @ extra_amps))
            change, volts = (following - volts).view(float), following
            if np.all(abs(change).max(axis=1) < TOLERANCE_PU * feeder.legs.rated_v):
                break
        solved = (abs(change) < TOLERANCE_PU * rated_v).all(axis=0).reshape(-1, 2).all(axis=1)
        drop = self._impedance[0] @ extra_amps if dense else drop
        return np.asarray(self._unloaded @ cases.source - drop), np.asarray(solved)

    @cached_property
    def _impedance(self) -> tuple[Complexes, Complexes]:
        """The drop at each node, and across each leg, for an ampere in each leg."""
        across = self.network.feeder.across_legs
        at_nodes = self.network.factors.solve(across.T.toarray().astype(complex))
        return at_nodes, across @ at_nodes


def _eased(inputs: Complexes, solved: Bools, easing: float) -> Complexes:
    """The centre of the solved cases, then each other case drawn towards it."""
    centre = inputs[:, solved].mean(axis=1, keepdims=True)
    return np.hstack([centre, centre + easing * (inputs[:, ~solved] - centre)])


def leg_admittance(legs: Legs, power: Complexes, magnitude_v: Floats) -> Complexes:
    """The admittance that each leg shows at its voltage, given its `power` at rated voltage. Leg × case."""
    per_unit = magnitude_v / legs.rated_v[:, None]
    limited = np.clip(per_unit, np.maximum(legs.lowest_pu, 0.1)[:, None], legs.highest_pu[:, None])
    inverse = 1 / limited
    # The few legs whose admittance, past a limit, is not simply the one at that limit.
    odd = np.flatnonzero((per_unit != limited).any(axis=1))
    odd = odd[legs.steps_at_limits[odd] | (per_unit[odd].min(axis=1) < legs.lowest_pu[odd])]
    at, limit, floor = np.maximum(per_unit[odd], 1e-9), limited[odd], legs.floor_pu[odd, None]
    # As in OpenDSS, the current falls in a straight line from the limit's to the rated one at the floor.
    along = np.clip((at - floor) / np.maximum(limit - floor, 1e-9), 0, 1)
    of_limit = along * np.maximum(limit / at, 1)

    def over_rated(zips: Floats, outer: Floats) -> Floats:
        impedance, current, constant = (zips / legs.rated_v**2)[:, :, None]
        factor = impedance + inverse * (current + inverse * constant)
        if len(odd):
            impedance, current, constant = outer[:, odd, None]
            past = 1 + of_limit * (impedance + (current + constant / limit) / limit - 1)
            factor[odd] = np.where(at == limit, factor[odd], past / legs.rated_v[odd, None] ** 2)
        return np.asarray(factor)

    admittance = np.empty(np.broadcast_shapes(power.shape, inverse.shape), complex)
    admittance.real = power.real * over_rated(legs.zip_p, legs.outer_p)
    admittance.imag = -power.imag * over_rated(legs.zip_q, legs.outer_q)
    return admittance


def drawn_share(feeder: Feeder, volts: Complexes) -> Complexes:
    """For each leg, P drawn over P demanded + j Q drawn over Q demanded, at one set of node voltages."""
    magnitude_v = abs(feeder.across_legs @ volts)[:, None]
    admittance = leg_admittance(feeder.legs, np.full(magnitude_v.shape, 1 + 1j), magnitude_v)
    return np.asarray((admittance.conj() * magnitude_v**2)[:, 0])
