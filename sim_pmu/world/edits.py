"""Changes to an open circuit, which make a plant differ from its feeder's file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from appliance.grid.formats.interpreter import Interpreter
from appliance.grid.formats.statements import split_statements
from drivers.errors import InputError
from sim_pmu.world.households import around_one


class EditError(ValueError):
    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def apply_edits(dss: Any, edits: Sequence[str]) -> None:
    """Each is screened like a line of a feeder's file."""
    if not edits:
        return
    interpreter = Interpreter()
    interpreter.dss = dss
    for index, edit in enumerate(edits):
        try:
            interpreter.run(split_statements(Path("edits"), edit))
        except InputError as error:
            raise EditError(index, error.faults[0].cause) from error
        if not dss.Basic.NumCircuits():
            raise EditError(index, "it leaves no circuit")


def scatter_impedances(dss: Any, sigma: float, rng: np.random.Generator) -> None:
    """Through the lengths, which work however a line's impedance was given."""
    for line, factor in zip(dss.Lines, around_one(rng, sigma, (dss.Lines.Count(),)), strict=False):
        if not line.IsSwitch():
            line.Length(line.Length() * factor)
