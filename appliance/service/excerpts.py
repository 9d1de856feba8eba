"""Parts of the state on topics of their own, at a lower rate: for a thin link, and for single nodes."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import Literal
from urllib.parse import quote

from typing_extensions import TypedDict

from appliance.reporting.binary_state import ThinState, names_crc, pack_state
from appliance.reporting.messages import Model, State
from appliance.service.outbox import encode
from appliance.site.service import NodeTopics, Thin

VERSION = 1


class ThinModel(TypedDict):
    type: Literal["thin_model"]
    version: int
    format: Literal["json", "binary"]
    nodes: list[str]
    base_v: list[float]


class ThinJson(TypedDict):
    type: Literal["thin_state"]
    time: float
    vm_pu: list[float]
    va_deg: list[float]
    vm_sigma_pu: list[float]
    fits: bool
    pmu_age_s: float | None
    suspect: list[str]


class NodeState(TypedDict):
    type: Literal["node"]
    time: float
    node: str
    vm_pu: float
    va_deg: float
    vm_sigma_pu: float
    fits: bool


class _Metronome:
    """Picks the first state at or after each multiple of 1/rate_hz."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._beat: int | None = None

    def strikes(self, time: float) -> bool:
        before, self._beat = self._beat, math.floor((time + 1e-5) * self._rate_hz)
        return self._beat != before


class ThinExcerpt:
    def __init__(self, settings: Thin, model: Model, chosen: list[list[int]]) -> None:
        self._places = list(dict.fromkeys(chain(*chosen) if chosen else range(len(model["nodes"]))))
        self._metronome = _Metronome(settings.rate_hz)
        self.model = ThinModel(
            type="thin_model",
            version=VERSION,
            format=settings.format,
            nodes=[model["nodes"][place] for place in self._places],
            base_v=[model["base_v"][place] for place in self._places],
        )
        self._crc = names_crc(self.model["nodes"])

    def messages(self, state: State) -> Iterator[tuple[str, bytes]]:
        if not self._metronome.strikes(state["time"]):
            return
        time, fits, age_s, suspect = state["time"], state["fits"], state["pmu_age_s"], state["suspect"]
        vm, va, sigma = (
            values[self._places].astype(float)
            for values in (state["vm_pu"], state["va_deg"], state["vm_sigma_pu"])
        )
        if self.model["format"] == "binary":
            thin = ThinState(time, vm, va, sigma, fits, age_s, len(suspect))
            yield "thin/state", pack_state(thin, self._crc)
            return
        message = ThinJson(
            type="thin_state",
            time=time,
            vm_pu=vm.round(6).tolist(),
            va_deg=va.round(4).tolist(),
            vm_sigma_pu=sigma.round(7).tolist(),
            fits=fits,
            pmu_age_s=age_s,
            suspect=suspect,
        )
        yield "thin/state", encode(message)


class NodeExcerpts:
    def __init__(self, settings: NodeTopics, model: Model, chosen: list[list[int]]) -> None:
        names = {place: model["nodes"][place] for place in chain(*chosen)}
        # Percent-coding keeps a `/`, `+` or `#` in a name from acting in the topic.
        self._nodes = [(place, name, f"node/{quote(name, safe='')}") for place, name in names.items()]
        self._metronome = _Metronome(settings.rate_hz)

    def messages(self, state: State) -> Iterator[tuple[str, bytes]]:
        if not self._metronome.strikes(state["time"]):
            return
        for place, name, topic in self._nodes:
            message = NodeState(
                type="node",
                time=state["time"],
                node=name,
                vm_pu=round(float(state["vm_pu"][place]), 6),
                va_deg=round(float(state["va_deg"][place]), 4),
                vm_sigma_pu=round(float(state["vm_sigma_pu"][place]), 7),
                fits=state["fits"],
            )
            yield topic, encode(message)
