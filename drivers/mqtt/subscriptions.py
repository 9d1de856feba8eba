"""What to ask a broker for, so that it holds back a topic that floods and sends the rest."""

from collections.abc import Iterable

from drivers.mqtt.topics import MAX_TOPIC_CHARACTERS, TopicTree, has_wildcard, matches

MAX_KNOWN_TOPICS = 50_000


class Subscriptions:
    """MQTT cannot leave one topic out of a wildcard. So the wildcard gives way to its other known topics."""

    def __init__(self, filters: Iterable[str], expected: Iterable[str] = ()) -> None:
        self.muted: set[str] = set()
        self._filters = set(filters)
        self._wildcards = set(filter(has_wildcard, self._filters))
        self._known: set[str] = set()
        for topic in expected:
            self.learn(topic)

    def learn(self, topic: str) -> None:
        fits = len(self._known) < MAX_KNOWN_TOPICS and len(topic) <= MAX_TOPIC_CHARACTERS
        if fits and not has_wildcard(topic):
            self._known.add(topic)

    def wildcards_over(self, topic: str) -> set[str]:
        return {wildcard for wildcard in self._wildcards if matches(wildcard, topic)}

    def wanted(self) -> set[str]:
        withdrawn = {wildcard for topic in self.muted for wildcard in self.wildcards_over(topic)}
        if not withdrawn:
            return self._filters - self.muted
        covered = TopicTree[str]()
        for wildcard in withdrawn:
            covered.add(wildcard, wildcard)
        return (self._filters - withdrawn).union(filter(covered.find, self._known)) - self.muted
