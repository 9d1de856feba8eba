"""Smart-meter readings, as measurements of the loads' states."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Bools, Complexes, Floats, Indices
from appliance.estimation.measurements.measurement import Measurement
from appliance.estimation.model.outputs import load_share
from appliance.estimation.model.positions import PastNetwork
from appliance.estimation.model.settings import TransformerLosses
from appliance.estimation.model.state_space import UNEVEN, StateSpace
from appliance.grid.feeder import Feeder

Forecast = Callable[[float], Complexes]  # each load's demand at a time, kW + j kvar
METER_FLOOR = 0.002  # of the load's typical power: a reading of zero is not exact
LEAST_SHARE_DRAWN = 0.05  # a load that drew less of its demand was dead, and its meter says nothing of it


class LoadReading(NamedTuple):
    name: str
    load: int
    time: float  # when the interval ended
    interval_s: float
    p_kw: float
    q_kvar: float  # NaN if unknown
    p_sigma: float
    q_sigma: float
    phases_kw: tuple[float, ...] = ()  # L1, L2 and L3, if known
    phases_kvar: tuple[float, ...] = ()


def meter_measurements(
    readings: Sequence[LoadReading], past: PastNetwork, forecast: Forecast
) -> list[Measurement]:
    """Along each load's forecast, then across it; P alone where Q is unknown. At most one reading a load."""
    if not readings:
        return []
    space, load = past.space, np.array([reading.load for reading in readings])
    time, interval_s, p, q, p_sigma, q_sigma = np.array([reading[2:8] for reading in readings]).T
    drawn = past.mean(time, interval_s, lambda network, volts: load_share(network.feeder, volts)[load])
    supplied, has_q, states = drawn.real > LEAST_SHARE_DRAWN, np.isfinite(q), space.of_load[load]
    drawn[~supplied] = 1 + 1j
    demand = p / drawn.real + 1j * np.where(has_q, q, 0) / drawn.imag
    beyond = demand - _forecast_during(forecast, load, time - interval_s / 2)

    def toward(direction: Complexes, known: Bools) -> Measurement:
        kva = (space.kva_per_state[load] * direction.conj()[:, None]).real
        instrument = (p_sigma * direction.real) ** 2 + np.where(has_q, q_sigma * direction.imag, 0) ** 2
        entries = (kva.ravel(), (np.arange(len(load)).repeat(states.shape[1]), states.ravel()))
        return Measurement(
            names=[reading.name for reading in readings],
            time=time,
            interval_s=interval_s,
            rows=sparse.csr_array(entries, shape=(len(load), space.size)),
            values=(beyond * direction.conj()).real,
            sigma=np.sqrt(instrument + (METER_FLOOR * space.kva[load]) ** 2),
        ).only(known)

    along = np.where(has_q, space.direction[load], 1)
    return [part for part in (toward(along, supplied), toward(1j * along, supplied & has_q)) if len(part)]


def phase_measurements(readings: Sequence[LoadReading], space: StateSpace) -> list[Measurement]:
    """How unevenly three-phase loads in wye draw: each pattern of P, then of Q."""
    feeder, parts = space.feeder, []
    for toward, field in ((1, "phases_kw"), (1j, "phases_kvar")):
        known = [each for each in readings if len(getattr(each, field)) == 3 and _is_wye(feeder, each.load)]
        if not known:
            continue
        load, powers = (
            np.array([each.load for each in known]),
            np.array([getattr(each, field) for each in known]),
        )
        time, interval_s, p, _, p_sigma, _ = np.array([each[2:8] for each in known]).T
        error = (
            p_sigma / np.maximum(abs(p), 1e-9) * np.linalg.norm(powers, axis=1)
            + METER_FLOOR * space.kva[load]
        )
        states = space.load_unbalance[np.searchsorted(space.three_phase, load)]
        for pattern in UNEVEN.T / np.sqrt(3):
            kva = (pattern @ space.unbalance_kva(load) / toward).real
            rows = sparse.csr_array(
                (kva.ravel(), states.ravel(), 4 * np.arange(len(load) + 1)), (len(load), space.size)
            )
            parts.append(
                Measurement([each.name for each in known], time, interval_s, rows, powers @ pattern, error)
            )
    return parts


def _is_wye(feeder: Feeder, load: int) -> bool:
    returns = feeder.legs.ends[feeder.first_leg[load] : feeder.first_leg[load + 1], 1]
    return len(returns) == 3 and len(set(returns)) == 1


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
        phases_kw=(),  # the windings' connection is not known
        phases_kvar=(),
        q_sigma=float(np.hypot(2 * per_kvar * p * reading.p_sigma, (1 + 2 * per_kvar * q) * q_sigma)),
    )


def _forecast_during(forecast: Forecast, load: Indices, times: Floats) -> Complexes:
    minutes, which = np.unique(np.round(times / 60), return_inverse=True)
    values = np.empty(len(load), complex)
    for number, minute in enumerate(minutes):
        values[which == number] = forecast(60 * minute)[load[which == number]]
    return values
