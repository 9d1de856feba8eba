"""MQTT topic filters, looked up at a cost that does not grow with their number."""

from typing import Generic, TypeVar

from drivers.text.plain import quoted

MAX_TOPIC_CHARACTERS = 512

T = TypeVar("T")


def check_filter(topic_filter: str) -> str:
    """Raises ValueError for what a broker would refuse."""
    *levels, last = topic_filter.split("/")
    if not 0 < len(topic_filter) <= MAX_TOPIC_CHARACTERS or not topic_filter.isprintable():
        raise ValueError(f"a topic has 1 to {MAX_TOPIC_CHARACTERS} printable characters")
    if any("#" in level for level in levels) or ("#" in last and last != "#"):
        raise ValueError(f"in {quoted(topic_filter)}, # must be the whole of the last level")
    if any("+" in level and level != "+" for level in (*levels, last)):
        raise ValueError(f"in {quoted(topic_filter)}, + must be a whole level")
    return topic_filter


def has_wildcard(topic_filter: str) -> bool:
    return "+" in topic_filter or "#" in topic_filter


def matches(topic_filter: str, topic: str) -> bool:
    tree = TopicTree[bool]()
    tree.add(topic_filter, True)
    return bool(tree.find(topic))


class TopicTree(Generic[T]):
    __slots__ = ("_branches", "_values")

    def __init__(self) -> None:
        self._branches: dict[str, TopicTree[T]] = {}
        self._values: list[T] = []

    def add(self, topic_filter: str, value: T) -> None:
        tree = self
        for level in topic_filter.split("/"):
            tree = tree._branches.get(level) or tree._branches.setdefault(level, TopicTree())
        tree._values.append(value)

    def find(self, topic: str) -> list[T]:
        """The values of the most exact filter that matches: level by level, a name before + before #."""
        return self._find(topic.split("/"))

    def _find(self, levels: list[str]) -> list[T]:
        for key in (levels[0], "+") if levels else ():
            if key in self._branches and (found := self._branches[key]._find(levels[1:])):
                return found
        if not levels and self._values:
            return self._values
        return self._branches["#"]._values if "#" in self._branches else []
