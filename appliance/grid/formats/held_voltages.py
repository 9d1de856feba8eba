"""Generators that regulate voltage, fixed at the reactive power that does so under the file's loads."""

import logging
from typing import Any

import numpy as np

from appliance.common.arrays import Floats
from appliance.grid.formats.translation import HeldVoltage, Translation
from drivers.errors import Fault, InputError

MAX_REGULATING_GENERATORS = 50
_TOLERANCE_PU = 1e-7
_MAX_STEPS = 15

log = logging.getLogger(__name__)


def hold_voltages(dss: Any, translation: Translation) -> None:
    held = translation.held
    if not held:
        return
    names = ", ".join(each.generator for each in held[:5]) + (" and others" if held[5:] else "")
    if len(held) > MAX_REGULATING_GENERATORS:
        cause = f"more than {MAX_REGULATING_GENERATORS} generators regulate voltage: {names}"
        raise InputError(Fault(translation.file, held[0].place, cause))
    tolerance = dss.Solution.Convergence()
    dss.Solution.Convergence(1e-10)
    if not _settle(dss, held):
        cause = f"found no reactive power at which {names} hold their voltage; give them a fixed one"
        raise InputError(Fault(translation.file, held[0].place, cause))
    dss.Solution.Convergence(tolerance)
    log.warning("%s: voltage regulation is replaced by a fixed reactive power in %s", translation.file, names)


def _settle(dss: Any, held: list[HeldVoltage]) -> bool:
    """Newton's method, which leaves the generators at its last step."""
    kvar = np.array([_activate(dss, each).kvar() for each in held])
    nudges = np.diag([0.1 * each.bus.kv**2 for each in held])  # 1e-4 pu for each ohm to the source
    for _ in range(_MAX_STEPS):
        errors = _errors(dss, held, kvar)
        if not dss.Solution.Converged():
            return False
        if np.abs(errors).max() < _TOLERANCE_PU:
            return True
        slopes = np.array([_errors(dss, held, kvar + nudge) - errors for nudge in nudges]).T
        kvar = kvar - nudges @ np.linalg.lstsq(slopes, errors)[0]
    return False


def _errors(dss: Any, held: list[HeldVoltage], kvar: Floats) -> Floats:
    for each, value in zip(held, kvar, strict=True):
        dss.Text.Command(f"Edit {each.generator} kvar={value}")
    dss.Solution.Solve()
    errors = []
    for each in held:
        dss.Circuit.SetActiveBus(each.bus.name)
        errors.append(np.mean(dss.Bus.puVmagAngle()[::2]) - each.per_unit)
    return np.array(errors)


def _activate(dss: Any, held: HeldVoltage) -> Any:
    dss.Generators.Name(held.generator.partition(".")[2])
    return dss.Generators
