"""What each regulator's control sees, against its set point. It keeps the two close: a pseudo-measurement."""

import numpy as np

from appliance.estimation.measurements.measurement import Measurement
from appliance.estimation.model.linearisation import Linearisation, OperatingPoint
from appliance.grid.probes import control_probes

IN_BAND = 0.35  # σ over the band's width: anywhere within it, and now and then waiting just outside


def control_measurement(point: OperatingPoint, linear: Linearisation, time: float) -> Measurement | None:
    """For the live regulators whose taps have never been reported."""
    controls = {
        element: element.control
        for element in point.space.parameters.regulators
        if element.control and element.control.sensed and element.name not in point.reported
    }
    if not controls:
        return None
    probed = linear.read(point.network, [probe for element in controls for probe in control_probes(element)])
    ohms = np.array([control.compensator_ohms for control in controls.values()])
    set_v, band_v = np.array([(control.set_v, control.band_v) for control in controls.values()]).T
    seen = probed.values[::2] + ohms * probed.values[1::2]
    slopes = probed.rows[::2] + ohms[:, None] * probed.rows[1::2]
    rows = (slopes * np.exp(-1j * np.angle(seen))[:, None]).real
    return Measurement(
        names=[element.name for element in controls],
        time=np.full(len(rows), time),
        interval_s=np.zeros(len(rows)),
        rows=rows,
        values=set_v - abs(seen) + rows @ linear.state,
        sigma=IN_BAND * band_v,
    ).only(seen != 0)
