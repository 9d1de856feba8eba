"""The Python API, for notebooks and scripts. docs/python.md describes it; all other modules are internal."""

import os
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from appliance.commissioning.inspection import SoundSite, inspect
from appliance.common.arrays import Bools, Complexes, Floats, Singles
from appliance.pipeline import Pipeline
from appliance.replay import player
from appliance.replay.node_choice import NodeChoice
from appliance.replay.window import Window
from appliance.reporting import binary_state
from appliance.reporting.binary_state import ThinState
from appliance.reporting.messages import Event, State
from drivers.c37118.model import Sample
from drivers.captures.reader import read_captures
from drivers.errors import Fault, InputError

__all__ = [
    "Frames",
    "InputError",
    "Site",
    "States",
    "ThinState",
    "load_site",
    "read_capture",
    "read_state",
    "replay",
]

File = str | os.PathLike[str]
Files = File | Iterable[File]
Time = float | str | datetime


class Site:
    """A site file and its feeder, both checked. `load_site` makes one."""

    def __init__(self, sound: SoundSite) -> None:
        self._sound = sound
        self.name = sound.site.value.site
        self.nodes, self.loads = list(sound.feeder.nodes), list(sound.feeder.loads)
        self.base_v: Floats = sound.feeder.base_v.copy()
        self.warnings = sound.warnings

    def __repr__(self) -> str:
        return f"<Site {self.name!r}: {len(self.nodes)} nodes, {len(self.loads)} loads>"


@dataclass(frozen=True, eq=False, repr=False)
class States:
    """What `replay` estimated. The arrays are time × node, or time × load."""

    nodes: list[str]
    loads: list[str]
    time: Floats
    vm_pu: Singles
    va_deg: Singles
    vm_sigma_pu: Singles
    p_kw: Singles
    q_kvar: Singles
    fits: Bools
    suspect: list[list[str]]
    events: list[Event]

    def __repr__(self) -> str:
        return f"<States: {len(self.time)} times × {len(self.nodes)} nodes, {len(self.events)} events>"


@dataclass(frozen=True, eq=False, repr=False)
class Frames:
    """What one station sent, in the order of arrival. An absent value is NaN."""

    station: str
    channels: list[str]
    time: Floats
    phasors: Complexes  # time × channel
    frequency_hz: Floats
    stat: NDArray[np.uint16]
    usable: Bools

    def __repr__(self) -> str:
        return f"<Frames of {self.station!r}: {len(self.time)} times × {len(self.channels)} channels>"


def load_site(path: File) -> Site:
    """Raises InputError with every fault that `phasoredge check` would name."""
    with _file_faults():
        return Site(inspect(_path(path)))


def replay(
    site: Site | File,
    captures: Files = (),
    messages: Files = (),
    *,
    start: Time | None = None,
    end: Time | None = None,
    nodes: str | Iterable[str] = (),
) -> States:
    """Estimate from captures and MQTT message logs, as `phasoredge replay` does. Each call starts afresh."""
    site = site if isinstance(site, Site) else load_site(site)
    document, feeder, _ = site._sound
    window = Window.between(start, end, ("start", "end"))
    states, events = list[State](), list[Event]()
    with _file_faults(), threadpool_limits(1):  # the matrices are too small to gain from threads
        pipeline = Pipeline(document, feeder)
        chosen = NodeChoice(pipeline.model, [nodes] if isinstance(nodes, str) else list(nodes), "nodes")
        outputs = player.replay(document, pipeline, _paths(captures), _paths(messages), window=window)
        for output in map(chosen.of, outputs):
            if output["type"] == "state":
                states.append(output)
            elif output["type"] == "event":
                events.append(output)

    def table(rows: list[Singles], columns: list[str]) -> Singles:
        return np.array(rows, np.float32).reshape(len(rows), len(columns))

    names = list(chosen.model["nodes"])
    return States(
        nodes=names,
        loads=list(feeder.loads),
        time=np.array([state["time"] for state in states]),
        vm_pu=table([state["vm_pu"] for state in states], names),
        va_deg=table([state["va_deg"] for state in states], names),
        vm_sigma_pu=table([state["vm_sigma_pu"] for state in states], names),
        p_kw=table([state["p_kw"] for state in states], feeder.loads),
        q_kvar=table([state["q_kvar"] for state in states], feeder.loads),
        fits=np.array([state["fits"] for state in states], bool),
        suspect=[state["suspect"] for state in states],
        events=events,
    )


def read_capture(captures: Files) -> dict[int, Frames]:
    """Each station's frames, by its idcode."""
    stations = dict[int, _Columns]()
    with _file_faults():
        for _, samples in read_captures(_paths(captures)):
            for sample in samples:
                if sample.station.idcode not in stations:
                    stations[sample.station.idcode] = _Columns(sample.station.name)
                stations[sample.station.idcode].add(sample)
    return {idcode: stations[idcode].frames() for idcode in sorted(stations)}


def read_state(payload: bytes, nodes: Sequence[str] | None = None) -> ThinState:
    """A binary state from `thin/state`. Given the `nodes` of `thin/model`, it checks that it is of those."""
    try:
        return binary_state.read_state(bytes(payload), nodes)
    except ValueError as error:
        raise InputError(Fault("payload", "", str(error))) from None


@dataclass
class _Columns:
    """Packed numbers, since samples take ten times the room. A new configuration may bring new channels."""

    station: str
    scalars: "array[float]" = field(default_factory=lambda: array("d"))
    channels: "dict[str, array[float]]" = field(default_factory=dict)  # row, real part, imaginary part
    rows: int = 0

    def add(self, sample: Sample) -> None:
        self.scalars.extend((sample.time, sample.frequency_hz, sample.stat, sample.usable))
        for phasor, value in zip(sample.station.phasors, sample.phasors, strict=True):
            self.channels.setdefault(phasor.name, array("d")).extend((self.rows, value.real, value.imag))
        self.rows += 1

    def frames(self) -> Frames:
        phasors = np.full((self.rows, len(self.channels)), np.nan, complex)
        for column, values in enumerate(self.channels.values()):
            rows, real, imaginary = np.reshape(values, (-1, 3)).T
            phasors[rows.astype(int), column] = real + 1j * imaginary
        time, hz, stat, usable = np.reshape(self.scalars, (-1, 4)).T
        return Frames(
            self.station, list(self.channels), time, phasors, hz, stat.astype(np.uint16), usable > 0
        )


def _path(file: File) -> Path:
    return Path(file).expanduser()


def _paths(files: Files) -> list[Path]:
    return [_path(files)] if isinstance(files, str | os.PathLike) else [_path(file) for file in files]


@contextmanager
def _file_faults() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(Fault(error.filename or "", "", error.strerror or str(error))) from error
