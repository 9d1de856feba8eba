"""The feeder's buses as a tree from its first source, with the switches as the file has them."""

from collections import defaultdict
from collections.abc import Iterator

from appliance.grid.feeder import Element, Feeder


class Tree:
    def __init__(self, feeder: Feeder) -> None:
        joining: dict[str, dict[str, list[Element]]] = defaultdict(lambda: defaultdict(list))
        for element in (branch for branch in feeder.branches if branch.position):
            first, *others = feeder.buses_of(element)
            for other in others:
                joining[first][other].append(element)
                joining[other][first].append(element)
        self._feeds: dict[
            str, tuple[str, list[Element]]
        ] = {}  # by bus: the one before it, and what joins them
        waiting = [("", feeder.bus_of(feeder.reference))]
        while waiting:
            before, bus = waiting.pop()
            if bus not in self._feeds:
                self._feeds[bus] = before, joining[before][bus]
                waiting += [(bus, after) for after in joining[bus]]

    def outward(self) -> Iterator[Element]:
        """Depth first, so that neighbours follow each other. What closes a loop is left out."""
        return (element for _, elements in self._feeds.values() for element in elements)

    def toward_source(self, bus: str) -> Iterator[Element]:
        while bus in self._feeds:
            bus, elements = self._feeds[bus]
            yield from elements
