"""The nodes that a replay is asked for. The estimate is always of the whole feeder."""

from collections.abc import Sequence

from appliance.reporting.messages import Model, Output
from drivers.errors import Fault, InputError, suggestion


class NodeChoice:
    def __init__(self, model: Model, names: Sequence[str], source: str) -> None:
        """`names` are nodes or buses, and none stands for all. `source` is the flag that gave them."""
        known: dict[str, list[int]] = {}
        for place, node in enumerate(model["nodes"]):
            known[node.lower()] = [place]
            known.setdefault(node.lower().rpartition(".")[0], []).append(place)
        if unknown := [name for name in names if name.lower() not in known]:
            causes = (f"the feeder has no node or bus {name!r}{suggestion(name, known)}" for name in unknown)
            raise InputError(*(Fault(source, "", cause) for cause in causes))
        self._places = list(dict.fromkeys(place for name in names for place in known[name.lower()]))
        self.model = model.copy()
        if self._places:
            self.model["nodes"] = [model["nodes"][place] for place in self._places]
            self.model["base_v"] = [model["base_v"][place] for place in self._places]

    def of(self, output: Output) -> Output:
        if output["type"] != "state" or not self._places:
            return output
        state, dead = output.copy(), set(output["dead"])
        for field in ("vm_pu", "va_deg", "vm_sigma_pu"):
            state[field] = output[field][self._places]
        state["dead"] = [new for new, place in enumerate(self._places) if place in dead]
        return state
