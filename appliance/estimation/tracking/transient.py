"""The estimate of a frame that is not yet understood: the last quiet fit, plus its likeliest explanation."""

from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats, Singles
from appliance.estimation.detection.likelihood_ratio import Cause, Explanation
from appliance.estimation.detection.network_response import Response
from appliance.estimation.detection.table import Verdict
from appliance.estimation.model.algebra import squares
from appliance.estimation.model.outputs import Parts, load_share, magnitude_slopes, node_volts, outputs_of
from appliance.estimation.tracking.frame_step import Fit, FrameStep

DRAWS = 16  # of the explanation's sizes; they give its σ to a fifth
UNPLACED = 0.2  # of its deepest dip: a short circuit is placed only once it is over
LOAD_MODEL_ERROR = 0.02  # of a change of voltage, for taking loads as admittances


class Transient(NamedTuple):
    fit: Fit  # without the disturbance
    rotation: complex
    volts: Complexes | None  # what the disturbance adds to each node
    variance: Floats | float  # of the magnitudes, beyond the fit's

    def unheard(self) -> "Transient":
        """For a tick without frames, in which a disturbance may have ended or doubled."""
        if self.volts is None:
            return self
        change_pu = abs(self.volts) / self.fit.model.table.point.space.feeder.base_v
        return self._replace(variance=np.maximum(self.variance, change_pu**2))

    def outputs(self) -> Singles:
        """Magnitudes come from the complex voltages, since a slope is no good over half a per unit."""
        outputs, feeder = self.fit.outputs(), self.fit.model.table.point.network.feeder
        if self.volts is None:
            return outputs
        parts, before = Parts.of(feeder), node_volts(feeder, outputs)
        share = load_share(feeder, before)
        p, q = (
            outputs[part] / np.where(of, of, 1)
            for part, of in ((parts.p_kw, share.real), (parts.q_kvar, share.imag))
        )
        return outputs_of(feeder, (before + self.volts) * self.fit.model.live, p + 1j * q).astype(np.float32)


def follow(before: Fit, verdict: Verdict, step: FrameStep, active: Bools) -> Transient:
    frame, model = verdict.frame, before.model.at({**before.model.positions, **verdict.moves})
    moved, feeder = before._replace(model=model, predicted=before.estimate), model.table.point.space.feeder
    if not model.topology_valid:
        return Transient(moved, 0, None, 0.0)
    # Until a move or a bad channel has lasted, it may only be one PMU's window that is ahead of another's.
    nodes, usable = Parts.of(feeder).vm_pu, ~verdict.set_aside
    variance = (model.outputs - before.model.outputs)[nodes].astype(float) ** 2
    doubted = frame.present & frame.channels.is_voltage & ~(usable & verdict.fits & verdict.explanation.fits)

    volts, disturbance = None, np.zeros_like(frame.phasors)
    if verdict.disturbed:
        at_nodes, at_channels, unseen = _disturbance(verdict.explanation)
        volts, disturbance, change_pu = at_nodes[:, 0], at_channels[0], abs(at_nodes[:, 0]) / feeder.base_v
        # The frame step takes what the disturbance leaves, and so makes up for some of its errors.
        weights = model.innovation.among(usable) @ frame.whiten(at_channels[1:]).T
        errors = (
            magnitude_slopes(feeder, model.table.volts, at_nodes[:, 1:]) - model.output_gain[nodes] @ weights
        )
        variance += squares(errors) + unseen / feeder.base_v**2 + (LOAD_MODEL_ERROR * change_pu) ** 2
        variance += verdict.has(Cause.SHORT_CIRCUIT) * (UNPLACED * change_pu.max()) ** 2

    innovation = moved.compare(frame.phasors - disturbance, usable)
    fit = step.correct(moved, innovation.readings, usable, active & (usable | ~frame.present))
    misses = (
        abs(abs(frame.phasors) - abs(model.phasors(fit.estimate.fit) + disturbance)) / frame.channels.nominal
    )
    variance += misses[doubted].max(initial=0) ** 2
    return Transient(fit, innovation.rotation * frame.rotation, volts, variance)


def _disturbance(explanation: Explanation) -> tuple[Complexes, Complexes, Floats]:
    """Node × case and case × channel: the likeliest, then draws of its error. And the unseen variance."""
    draws = explanation.size_root @ np.random.default_rng(0).normal(size=(len(explanation.sizes), DRAWS))
    sizes, parts = np.vstack([explanation.sizes, draws.T / np.sqrt(DRAWS)]), []
    for hypothesis, columns in explanation.columns():
        if isinstance(response := hypothesis.subject, Response):
            causes = hypothesis.scale * np.ascontiguousarray(sizes[:, columns]).view(complex)
            at_nodes = response.volts @ causes[:, : response.volts.shape[1]].T
            parts.append((at_nodes, causes @ response.phasors, hypothesis.scale**2 * response.unseen))
    at_nodes, at_channels, unseen = (np.asarray(sum(each)) for each in zip(*parts, strict=True))
    return at_nodes, at_channels, unseen
