"""The nodes that the `publish` section names, found in the model."""

from collections import defaultdict
from collections.abc import Sequence

from appliance.site.document import Document
from appliance.site.schema import Site
from drivers.errors import Fault, InputError, suggestion


def select_nodes(site: Document[Site], nodes: Sequence[str]) -> dict[str, list[list[int]]]:
    """For each section present, the places in `nodes` of each name that it lists. Raises InputError."""
    publish = site.value.publish
    buses, singles = defaultdict[str, list[int]](list), {}
    for place, node in enumerate(nodes):
        buses[node.lower().rpartition(".")[0]].append(place)
        singles[node.lower()] = [place]
    chosen, faults = {}, list[Fault]()
    for section, key, what, known in (
        ("thin", "nodes", "node or bus", buses | singles),
        ("node_topics", "nodes", "node or bus", buses | singles),
        ("virtual_pmus", "buses", "bus", buses),
    ):
        if settings := getattr(publish, section):
            names = getattr(settings, key)
            chosen[section] = [known.get(name.lower(), []) for name in names]
            for index, name in enumerate(names):
                if name.lower() not in known:
                    cause = f"the feeder has no {what} {name!r}{suggestion(name, known)}"
                    faults.append(site.fault(("publish", section, key, index), cause))
    if faults:
        raise InputError(*faults)
    return chosen
