"""The daily and yearly shapes that loads, generators, PV systems and storage follow."""

from typing import Any

import numpy as np

from appliance.common.arrays import Floats
from appliance.grid.feeder import Shape

UNEVEN_STEP_S = 900.0  # what a shape with uneven steps is sampled at


class ShapeReader:
    """Loads that follow the same shape share its values."""

    def __init__(self, dss: Any) -> None:
        self._dss = dss
        self._read: dict[str, tuple[Shape, bool]] = {}

    def of(self, element: str, name: str, nameplate: complex) -> Shape | None:
        """How an element such as "Load.home" follows the shape of that name, if it does."""
        dss, kind = self._dss, element.partition(".")[0].lower()
        shape, in_kw = self._read.get(name) or self._read.setdefault(name, self._shape(name))
        dss.Circuit.SetActiveElement(element)
        setting = dss.Properties.Value
        if kind == "storage":  # in its other modes, the shape is only a trigger
            if setting("DispMode").lower() != "follow":
                return None
            values = np.where(shape.values == 0, -float(setting("%IdlingkW")) / 100, shape.values)
            return Shape(shape.step_s, values, full=complex(-float(setting("kWRated"))))
        if kind == "pvsystem":
            peak = float(setting("Pmpp"))
            most = min(float(setting("kVA")), peak * float(setting("%Pmpp")) / 100)
            oversize = peak * float(setting("Irradiance")) / most if most else 0
            if oversize > 1:  # its nameplate is its inverter's limit
                return Shape(shape.step_s, np.minimum(shape.values * oversize, 1))
        elif setting("Status").lower() == "fixed":
            return None
        if not in_kw:
            return shape
        p, q = abs(nameplate.real), nameplate.imag * (1 if kind == "load" else -1)
        q_values = shape.q_values / q if shape.q_values is not None and q else None
        return Shape(shape.step_s, shape.values / (p or 1), q_values)

    def _shape(self, name: str) -> tuple[Shape, bool]:
        shapes = self._dss.LoadShape
        shapes.Name(name)
        step_s, p, q = shapes.SInterval(), np.array(shapes.PMult()), np.array(shapes.QMult())

        def even(values: Floats) -> Floats:
            if step_s:
                return values
            hours, step_h = np.array(shapes.TimeArray()), UNEVEN_STEP_S / 3600
            return np.asarray(np.interp(np.arange(step_h, hours[-1] + step_h / 2, step_h), hours, values))

        has_q = len(q) == len(p) and bool(self._dss.Properties.Value("QMult").strip("[] "))
        return Shape(step_s or UNEVEN_STEP_S, even(p), even(q) if has_q else None), shapes.UseActual()
