"""A state in few bytes, for thin links, and its reader. docs/messages.md gives the layout."""

import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Floats

MAGIC, VERSION = b"PE", 1
HEADER = struct.Struct("<2sBBIdfHxxI")  # magic, version, flags, names' CRC, time, PMU age, suspects, nodes
NODE = np.dtype([("vm_pu", "<u2"), ("va_deg", "<i2"), ("vm_sigma_pu", "<f2")])
PU_STEP, DEGREE_STEP = 2.0**-15, 180 / 2**15
FITS = 1


class ThinState(NamedTuple):
    time: float
    vm_pu: Floats
    va_deg: Floats
    vm_sigma_pu: Floats
    fits: bool
    pmu_age_s: float | None
    suspects: int  # how many


def names_crc(nodes: Sequence[str]) -> int:
    return zlib.crc32("\n".join(nodes).encode())


def pack_state(state: ThinState, crc: int) -> bytes:
    """`crc` is `names_crc` of the nodes. A magnitude of 2 pu or more is sent as the largest value."""
    nodes = np.empty(len(state.vm_pu), NODE)
    nodes["vm_pu"] = np.clip(np.rint(state.vm_pu / PU_STEP), 0, 0xFFFF)
    nodes["va_deg"] = np.rint(state.va_deg / DEGREE_STEP).astype(np.int64)  # 180° wraps to −180°
    nodes["vm_sigma_pu"] = np.minimum(state.vm_sigma_pu, np.finfo(np.float16).max)
    age_s = -1.0 if state.pmu_age_s is None else max(state.pmu_age_s, 0.0)
    suspects = min(state.suspects, 0xFFFF)
    head = HEADER.pack(MAGIC, VERSION, FITS * bool(state.fits), crc, state.time, age_s, suspects, len(nodes))
    return head + nodes.tobytes()


def read_state(payload: bytes, nodes: Sequence[str] | None = None) -> ThinState:
    """Given the `nodes` of `thin/model`, it also checks that the state is of those. Raises ValueError."""
    if len(payload) < HEADER.size or not payload.startswith(MAGIC):
        raise ValueError("not a binary state")
    _, version, flags, crc, time, age_s, suspects, count = HEADER.unpack_from(payload)
    if version != VERSION:
        raise ValueError(f"a binary state of version {version}; this phasoredge reads version {VERSION}")
    if len(payload) != HEADER.size + count * NODE.itemsize:
        raise ValueError(f"{len(payload)} bytes cannot be a state of {count} nodes")
    if nodes is not None and crc != names_crc(nodes):
        raise ValueError("the state is of other nodes; read thin/model again")
    values = np.frombuffer(payload, NODE, offset=HEADER.size)
    vm_pu, va_deg = values["vm_pu"] * PU_STEP, values["va_deg"] * DEGREE_STEP
    sigma = values["vm_sigma_pu"].astype(float)
    return ThinState(time, vm_pu, va_deg, sigma, bool(flags & FITS), None if age_s < 0 else age_s, suspects)
