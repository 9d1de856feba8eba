"""Draws each unreported tap toward where its control would put it, no faster than a control acts."""

from dataclasses import replace

import numpy as np

from appliance.common.arrays import Bools, Floats
from appliance.estimation.detection.table import Table
from appliance.estimation.kalman.filter import Filter
from appliance.estimation.measurements.measurement import Measurement
from appliance.estimation.model.covariance import Covariance, Gaussian, Transition, variance_along
from appliance.estimation.model.state_space import StateSpace

RESPONSE_S = 90.0  # the longest that a control usually waits, so as not to hunt
OUT_OF_BAND_SIGMAS = 2.0
IN_VIEW_SIGMAS = 10.0  # of one frame
MISSED_STEPS = 0.05  # the share of those in view that pass for the source's


def response_share(seconds: float) -> float:
    """Of the way that a control goes in a cycle. The first cycle, of no length, finds it at rest."""
    return float(-np.expm1(-seconds / RESPONSE_S)) if seconds else 1.0


def held_in_view(step: Transition, table: Table, heard: Bools) -> Transition:
    """A tap whose steps the PMUs see does not wander between them. A slow change is then the source's."""
    space, decay, variance = table.point.space, step.decay.copy(), step.noise.own.copy()
    for regulator, state in zip(space.parameters.regulators, space.tap, strict=True):
        if effect := table.effects.get(regulator.name):
            sigmas = abs(effect.phasors) * regulator.travel[2] / table.sigma
            if (sigmas[heard & table.channels.is_voltage] > IN_VIEW_SIGMAS).any():
                decay[state], variance[state] = decay[state] ** MISSED_STEPS, variance[state] * MISSED_STEPS
    return step._replace(decay=decay, noise=step.noise._replace(own=variance))


def pending(state: Gaussian, space: StateSpace, controls: Measurement | None) -> Floats:
    """A control out of its band may have acted, or may be waiting. By state: a variance to cover both."""
    variance = np.zeros(space.size)
    if controls:
        rows, states = (
            np.asarray(controls.rows),
            {each.name: k for each, k in zip(space.parameters.regulators, space.tap, strict=True)},
        )
        gap, taps = controls.values - rows @ state.mean, [states[name] for name in controls.names]
        lacking = np.maximum(gap**2 - variance_along(rows, state), 0) * (
            abs(gap) > OUT_OF_BAND_SIGMAS * controls.sigma
        )
        variance[taps] = np.minimum(lacking / rows[:, taps].diagonal() ** 2, 1)
    return variance


def controlled(prior: Filter, space: StateSpace, controls: Measurement, share: float) -> Filter:
    """The update takes the prior at most `share` of the way."""
    if (extra := pending(prior, space, controls)).any():
        prior = prior.predict(Transition.adding(Covariance.independent(extra)))
    variance = variance_along(np.asarray(controls.rows), prior)

    # It says the same in every cycle, so it may never narrow the prior to less than the band.
    gain = np.minimum(1 - controls.sigma**2 / variance, share)
    if not (taken := gain > 0).any():
        return prior
    sigma = np.sqrt(variance[taken] * (1 / gain[taken] - 1))
    return prior.update(*replace(controls.only(taken), sigma=sigma).whitened(prior.mean))


def at_earlier_loads(controls: Measurement, space: StateSpace, now: Gaussian, earlier: Floats) -> Measurement:
    """For a method that remembers no tap, and would else move it with the loads of each frame."""
    by_loads, loads = np.zeros(controls.rows.shape), np.append(space.of_load, space.load_unbalance)
    by_loads[:, loads] = controls.rows[:, loads]
    variance = controls.sigma**2 + variance_along(by_loads, now) + (by_loads @ (now.mean - earlier)) ** 2
    values = controls.values - by_loads @ earlier
    return replace(controls, rows=controls.rows - by_loads, values=values, sigma=np.sqrt(variance))
