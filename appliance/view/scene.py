"""What a browser is sent, whether the source is live or a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from appliance.reporting.messages import Alarms, Event
from appliance.reporting.status import Online
from appliance.view.diagram import Diagram
from appliance.view.notices import Notice
from appliance.view.reading import Losses, Snapshot

MAX_EVENTS = 200
HISTORY_S = 900
MAX_HISTORY_BYTES = 100 * 2**20
BYTES_A_NODE = 12  # of a Snapshot's arrays


@dataclass
class Scene:
    site: str
    notices: list[Notice]
    diagram: Diagram | None = None
    state: Snapshot | None = None
    stale: bool = True
    status: Online | None = None  # only while it is fresh
    events: Sequence[Event] = ()  # the newest first
    alarms: Alarms | None = None
    losses: Losses | None = None
    replay: dict[str, Any] | None = None  # the span of the file, and the times of its events


class Source(Protocol):
    """Called from many threads. `at` is a time in a replay; None, or any time when live, is the latest."""

    @property
    def diagram(self) -> Diagram | None: ...

    def scene(self, at: float | None) -> Scene: ...

    def recent(self, at: float | None) -> Sequence[Snapshot]:
        """Some of the states of the last HISTORY_S, the oldest first."""


def affordable_states(diagram: Diagram) -> int:
    return max(2, min(HISTORY_S, MAX_HISTORY_BYTES // (BYTES_A_NODE * len(diagram.node_bus))))


def scene_json(scene: Scene, have: str) -> dict[str, Any]:
    """The state's arrays are left out if the browser has them: `have` is the last `state_key` that it got."""
    fields = {name: value for name, value in vars(scene).items() if name not in ("diagram", "state")}
    diagram, state = scene.diagram, scene.state
    fields |= {"model_key": diagram and diagram.key, "state_key": ""}
    if diagram and state:
        fields["state_key"] = f"{diagram.key}@{state.time}"
        if fields["state_key"] != have:
            fields["state"] = state._asdict() | {
                "vm_pu": state.vm_pu.round(5),
                "va_deg": state.va_deg.round(2),
                "vm_sigma_pu": state.vm_sigma_pu.round(6),
                "phase": diagram.phases(state.va_deg),
            }
    return fields


def history_json(diagram: Diagram, states: Sequence[Snapshot], bus: int) -> dict[str, Any]:
    """A dead node's values are null."""
    nodes = np.flatnonzero(diagram.node_bus == bus)
    shape = len(states), len(nodes)
    vm = np.reshape([state.vm_pu[nodes] for state in states], shape).T.copy()
    sigma = np.reshape([state.vm_sigma_pu[nodes] for state in states], shape).T.copy()
    vm[vm == 0] = np.nan
    return {
        "model_key": diagram.key,
        "bus": bus,
        "nodes": nodes.tolist(),
        "time": [state.time for state in states],
        "vm_pu": vm.tolist(),
        "vm_sigma_pu": sigma.tolist(),
        "gap_s": diagram.stale_after_s,
    }
