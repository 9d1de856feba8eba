"""An element's series impedance, as its file has it."""

from itertools import combinations
from typing import Any

import numpy as np

from appliance.common.arrays import Complexes, Floats
from appliance.grid.feeder import Element
from appliance.grid.network import SEQUENCES


def line_ohms(line: Element) -> Complexes:
    """Conductor × conductor, over its whole length. An open conductor has zeros."""
    size = line.terminals.shape[1]
    return np.linalg.pinv(-line.admittance[:size, size:], 1e-9).astype(complex)


def positive_sequence(ohms: Complexes) -> complex:
    """With fewer than three conductors, their mean self impedance."""
    return complex(sequences(ohms[:3, :3])[0] if len(ohms) >= 3 else ohms.diagonal().mean())


def sequences(ohms: Complexes) -> Complexes:
    """Positive, negative and zero."""
    return np.asarray((SEQUENCES.conj().T @ ohms @ SEQUENCES).diagonal() / 3)


def source_ohms(source: Element) -> Complexes:
    """By sequence."""
    return sequences(np.linalg.inv(source.admittance[:3, :3]).astype(complex))


def winding_pairs(windings: int) -> Floats:
    """Pair × winding, in the order of OpenDSS's XscArray."""
    return np.asarray(np.eye(windings)[np.array([*combinations(range(windings), 2)])].sum(axis=1))


def transformer_percent(dss: Any, transformer: Element) -> tuple[Floats, Complexes]:
    """Each winding's resistance, and the short-circuit impedance of each pair of windings."""
    dss.Transformers.Name(transformer.name.partition(".")[2])
    r, x = (
        np.array(dss.Properties.Value(name).strip("[] ").replace(",", " ").split(), float)
        for name in ("%Rs", "XscArray")
    )
    return r, winding_pairs(len(r)) @ r + 1j * x
