"""The filter's parameters, element by element: the model's value, ours, and what the data showed."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse

from appliance.calibration.impedances import line_ohms, positive_sequence, source_ohms, transformer_percent
from appliance.calibration.learning import Learned
from appliance.common.arrays import Floats, Indices
from appliance.grid.feeder import Kind

SHOWN = 0.2  # of the prior variance. If the data removed less, a value is mostly the model's own
OWN_SHOWN = 0.01  # the same, for the parameter that an element shares with none but its pool
OF_A_TRANSFORMER = 3 / 8  # of `model_error.impedance`

Topic = Literal["tap", "phase", "missing_load", "impedance", "source", "bias"]


@dataclass(frozen=True)
class Value:
    model: float
    ours: float
    sigma: float | None = None  # None for a choice among a few values
    variance_removed: float | None = None  # the share of the prior's


@dataclass(frozen=True)
class Row:
    topic: Topic
    subject: str
    quantity: str
    value: Value
    angle_deg: Value | None = None
    shown: bool = True
    pool: int = 1  # how many elements share its error
    note: str = ""

    @property
    def factor(self) -> complex:
        """Our impedance over the model's. The angle counts only if the data showed it too."""
        assert self.angle_deg
        turn = math.radians(self.angle_deg.ours - self.angle_deg.model)
        shown = (self.angle_deg.variance_removed or 0) >= SHOWN
        return cmath.rect(self.value.ours / self.value.model, turn * shown)


def listing(learned: Learned, dss: Any, impedance_sigma: float) -> list[Row]:
    """Topic by topic, the most informative first. `dss` holds the feeder's circuit."""
    rows = [*_records(learned)]
    for topic in (_impedances(learned, dss, impedance_sigma), _source(learned), _biases(learned)):
        rows += sorted(topic, key=lambda row: (not row.shown, -(row.value.variance_removed or 0)))
    return rows


def _records(learned: Learned) -> Iterator[Row]:
    feeder = learned.problem.space.feeder
    for name, position in sorted(learned.records.items(), reverse=True):
        value, element = Value(feeder.position(name, {}), position), feeder.elements.get(name)
        if element and element.tap:
            yield Row("tap", name, f"tap of winding {element.tap.winding + 1}", value)
        else:
            yield Row("phase", name, "phase", value)
    for found in learned.missing:
        value = Value(0.0, float(found.kw), float(found.sigma_kw))
        yield Row("missing_load", found.element, "kW", value, note="somewhere behind it, when it was found")


def _marginal(learned: Learned, states: Indices) -> tuple[Floats, Floats]:
    at = np.flatnonzero(np.isin(learned.problem.space.lasting, states))
    return learned.knowledge.mean[at], learned.knowledge.covariance[np.ix_(at, at)]


def _removed(variance: float, prior: float = 1.0) -> float:
    return float(np.clip(1 - variance / prior, 0, 1)) if prior else 0.0


def _impedances(learned: Learned, dss: Any, impedance_sigma: float) -> Iterator[Row]:
    space = learned.problem.space
    mean, covariance = _marginal(learned, space.impedance)
    weights = sparse.csr_array(space.parameters.impedance, copy=True)
    weights.eliminate_zeros()
    sharing = np.bincount(weights.indices)
    for number, element in enumerate(space.feeder.elements.values()):
        span = slice(*weights.indptr[number : number + 2])
        at, weight = weights.indices[span], weights.data[span]
        if not len(at):
            continue
        is_line, own = element.kind is Kind.LINE, at.max()  # the sections' parameters come last
        z = positive_sequence(line_ohms(element)) if is_line else transformer_percent(dss, element)[1][0]
        error, among = weight @ mean[at], covariance[np.ix_(at, at)]
        (size, size_prior), (turn, turn_prior) = (
            (float(part @ among @ part), float(part @ part)) for part in (weight.real, weight.imag)
        )
        removed, pool = _removed(size, size_prior), int(sharing[own])
        shown = removed >= SHOWN and _removed(covariance[own, own]) >= OWN_SHOWN
        note = "" if shown else "not shown" if removed < SHOWN else "not shown, but others like it were"
        if pool > 1:  # how it differs from the rest of its pool is no parameter, and stays in doubt
            size += max((impedance_sigma * (1 if is_line else OF_A_TRANSFORMER)) ** 2 - size_prior, 0)
            note = "; ".join(filter(None, [note, f"pooled: one error for {pool} elements"]))
        ours, angle = float(abs(z) * math.exp(error.real)), math.degrees(cmath.phase(z))
        # Neither R nor X may turn negative.
        turned = float(np.clip(angle + math.degrees(error.imag), min(angle, 0), max(angle, 90)))
        yield Row(
            "impedance",
            element.name,
            "|Z| Ω" if is_line else "|Z| %",
            Value(float(abs(z)), ours, ours * math.sqrt(max(size, 0)), removed),
            Value(angle, turned, math.degrees(math.sqrt(max(turn, 0))), _removed(turn, turn_prior)),
            shown,
            pool,
            note,
        )


def _source(learned: Learned) -> Iterator[Row]:
    space = learned.problem.space
    mean, covariance = _marginal(learned, space.source_impedance)
    name = next(iter(space.feeder.source_volts))
    for k, per_sigma in enumerate(abs(space.parameters.source_ohms).tolist()):
        z = source_ohms(space.feeder.elements[name])[0]
        model, removed = round(float((z.real, z.imag)[k]), 12) + 0.0, _removed(covariance[k, k])
        ours = max(model + per_sigma * float(mean[k]), 0.0)  # the filter knows no bound
        value, shown = Value(model, ours, per_sigma * math.sqrt(covariance[k, k]), removed), removed >= SHOWN
        yield Row("source", name, ("R Ω", "X Ω")[k], value, shown=shown, note="" if shown else "not shown")


def _biases(learned: Learned) -> Iterator[Row]:
    channels = learned.problem.channels
    mean, covariance = _marginal(learned, learned.problem.space.bias.ravel())
    for number, (name, prior) in enumerate(zip(channels.names, channels.bias.tolist(), strict=True)):
        size, angle = (
            Value(0.0, unit * float(mean[k]), unit * math.sqrt(covariance[k, k]), _removed(covariance[k, k]))
            for k, unit in enumerate((100 * prior, math.degrees(prior)), 2 * number)
        )
        shown = max(size.variance_removed or 0, angle.variance_removed or 0) >= SHOWN
        note = "" if shown else "not shown"
        if learned.knowledge.time is None and size.ours:
            shown, note = True, "its σ was not kept, and is the prior's"
        yield Row("bias", name, "bias %", size, angle, shown, note=note)
