"""A regulator's control keeps the voltage that it sees within its band. That is a pseudo-measurement."""

from collections.abc import Collection

import numpy as np

from appliance.estimation.measurements.measurement import Measurement
from appliance.estimation.model.covariance import Gaussian
from appliance.estimation.model.linearisation import Linearisation, OperatingPoint
from appliance.grid.probes import control_probes

IN_BAND = 0.35  # σ over the band's width: anywhere within it, and now and then waiting just outside


def control_measurements(
    point: OperatingPoint, linear: Linearisation, prior: Gaussian, reported: Collection[str], time: float
) -> list[Measurement]:
    """It says the same in every cycle, so each has just the weight that narrows the prior to the band."""
    regulators = [
        (element, element.control)
        for element in point.space.parameters.regulators
        if element.control and element.control.sensed is not None and element.name not in reported
    ]
    if not regulators:
        return []
    probed = linear.read(
        point.network, [probe for element, _ in regulators for probe in control_probes(element)]
    )
    ohms = np.array([control.compensator_ohms for _, control in regulators])
    seen, slopes = (
        probed.values[::2] + ohms * probed.values[1::2],
        probed.rows[::2] + ohms[:, None] * probed.rows[1::2],
    )
    rows = (slopes * np.exp(-1j * np.angle(seen))[:, None]).real
    set_v, band_v = np.array([(control.set_v, control.band_v) for _, control in regulators]).T
    variance = (rows * prior.times(rows.T).T).sum(axis=1)
    weight = (IN_BAND * band_v) ** -2 - 1 / np.maximum(variance, 1e-12)
    taken = (weight > 0) & (seen != 0)
    measurement = Measurement(
        names=[element.name for element, _ in regulators],
        time=np.full(len(rows), time),
        interval_s=np.zeros(len(rows)),
        rows=rows,
        values=set_v - abs(seen) + rows @ linear.state,
        sigma=np.where(taken, weight, 1) ** -0.5,
    )
    return [measurement.only(taken)] if taken.any() else []
