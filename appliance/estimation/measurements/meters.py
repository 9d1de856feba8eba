"""Smart-meter readings, as observations of the loads' present state.

A reading is an average that arrives late. Each part of a load fades with a known time constant, so the
average is a known multiple of that part now, plus a remainder of known variance. No history is kept,
and a reading of any length and age can be used.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Bools, Complexes, Floats, Indices
from appliance.estimation.detection.priors import sudden_change
from appliance.estimation.model.settings import TransformerLosses
from appliance.estimation.model.state_space import StateSpace

Forecast = Callable[[float], Complexes]  # each load's demand at a time, kW + j kvar
METER_FLOOR = 0.002  # of the load's typical power: a reading of zero is not exact


class LoadReading(NamedTuple):
    name: str
    load: int
    time: float  # when the interval ended
    interval_s: float
    p_kw: float
    q_kvar: float  # NaN if unknown
    p_sigma: float
    q_sigma: float


class Moment(NamedTuple):
    time: float
    forecast: Forecast
    drawn: Complexes  # by load: P drawn over P demanded + j the same for Q
    pace: Floats  # of each load's fast states, over the load model's


class Observed(NamedTuple):
    """One real number from each reading: `rows @ state = values`, give or take `sigma`."""

    rows: sparse.csr_array
    values: Floats
    sigma: Floats
    plausible_sigma: Floats  # how far a healthy load may be from where we think it is
    known: Bools


def observe_loads(space: StateSpace, readings: Sequence[LoadReading], now: Moment) -> list[Observed]:
    """Along each load's forecast, then across it; P alone where Q is unknown. At most one reading a load."""
    load = np.array([reading.load for reading in readings])
    time, interval_s, p, q, p_sigma, q_sigma = np.array([reading[2:] for reading in readings]).T
    has_q, states = np.isfinite(q), space.of_load[load]
    demand = p / now.drawn.real[load] + 1j * np.where(has_q, q, 0) / now.drawn.imag[load]
    beyond = demand - _forecast_during(now.forecast, load, time - interval_s / 2)
    kept, remainder = _average_given_now(
        space.time_constant_s[states], interval_s, np.maximum(now.time - time, 0)
    )
    remainder[:, 2:] *= now.pace[load]

    wide = 1 + sudden_change(space).own[states]
    swing = space.kva[load] ** 2 * (space.relative_sigma[load] ** 2 * wide).sum(axis=1)

    def toward(direction: Complexes, known: Bools) -> Observed:
        kva = (space.kva_per_state[load] * direction.conj()[:, None]).real
        instrument = (p_sigma * direction.real) ** 2 + np.where(has_q, q_sigma * direction.imag, 0) ** 2
        variance = instrument + (METER_FLOOR * space.kva[load]) ** 2 + (kva**2 * remainder).sum(axis=1)
        entries = ((kva * kept).ravel(), (np.arange(len(load)).repeat(states.shape[1]), states.ravel()))
        return Observed(
            sparse.csr_array(entries, shape=(len(load), space.size)),
            (beyond * direction.conj()).real,
            np.sqrt(variance),
            np.sqrt(variance + swing),
            known,
        )

    along = np.where(has_q, space.direction[load], 1)
    return [toward(along, np.ones(len(load), bool)), toward(1j * along, has_q)]


def through_transformer(reading: LoadReading, transformer: TransformerLosses) -> LoadReading:
    """A low-voltage reading carried to the primary side: equations (5) to (8) of Huang et al."""
    known = np.isfinite(reading.q_kvar)
    p, q, q_sigma = reading.p_kw, reading.q_kvar if known else 0.0, reading.q_sigma if known else 0.0
    per_kw = transformer.short_circuit_kw / transformer.kva**2
    per_kvar = transformer.short_circuit_kvar / transformer.kva**2
    squared = p * p + q * q
    return reading._replace(
        p_kw=p + transformer.no_load_kw + per_kw * squared,
        q_kvar=reading.q_kvar + transformer.no_load_kvar + per_kvar * squared,
        p_sigma=float(np.hypot((1 + 2 * per_kw * p) * reading.p_sigma, 2 * per_kw * q * q_sigma)),
        q_sigma=float(np.hypot(2 * per_kvar * p * reading.p_sigma, (1 + 2 * per_kvar * q) * q_sigma)),
    )


def _average_given_now(time_constant_s: Floats, interval_s: Floats, age_s: Floats) -> tuple[Floats, Floats]:
    """A fading state's past average as a multiple of its value now, and the share of variance left."""
    span = np.maximum(interval_s[:, None] / time_constant_s, 1e-6)
    kept = -np.expm1(-span) / span * np.exp(-age_s[:, None] / time_constant_s)
    return kept, np.maximum(2 * (span + np.expm1(-span)) / span**2 - kept**2, 0)


def _forecast_during(forecast: Forecast, load: Indices, times: Floats) -> Complexes:
    minutes, which = np.unique(np.round(times / 60), return_inverse=True)
    values = np.empty(len(load), complex)
    for number, minute in enumerate(minutes):
        values[which == number] = forecast(60 * minute)[load[which == number]]
    return values
